"""Builders of electrical, thermal and fluid plants, and of time series, in SI units.

Each returns the range of its sampling periods, or None if it has no continuous form to sample.
"""

from itertools import pairwise

from flint import arb


def motor(m):
    """A DC motor whose winding and case warm up a million times slower than its current moves."""
    current, speed, angle, winding, case = x = m.states(5)
    ohms, constant, inertia = m.between(0.05, 20), m.between(5e-3, 1), m.between(1e-6, 1e-1)
    amperes, heat = m.between(0.1, 20), m.between(5, 2e3)
    drop = ohms * current + constant * speed + m.pick(0, 0.0039) * ohms * amperes * winding
    m.law(current, m.known() + m.noise(m.between(1e-5, 1e-2)) - drop, ohms * m.between(2e-5, 1e-2))
    friction = inertia * m.pick(0, m.between(0.01, 3)) * speed
    m.law(speed, constant * current - friction - m.load(constant * m.between(1e-4, 0.1)), inertia)
    m.law(angle, speed)
    flow = (winding - case) * heat / m.between(5, 200)
    m.law(winding, m.pick(0, 2) * ohms * amperes * current - flow + m.noise(0.1), heat)
    m.law(case, flow - case * heat / m.between(50, 1e3), heat * 5)
    for signal, noise in m.some([(current, 1e-3), (angle, 1e-5), (speed, 1e-2), (case, 0.1)]):
        m.sensor(signal, noise * m.between(0.03, 3), biased=0.05)
    m.estimate(*(x if m.chance(0.5) else [current, speed, winding]))
    return 1e-5, 1e-1


def clock(m):
    """Phase, frequency and drift, from quartz to a maser; or two clocks read against each other."""
    quality, order = m.between(1e-14, 1e-9), m.pick(2, 3)

    def one():
        x = m.states(order)
        m.law(x[0], x[1] + m.noise(quality * m.between(0.3, 3)))
        m.law(x[1], (x[2] if order == 3 else 0) + m.noise(quality * m.between(1e-4, 0.1)))
        if order == 3:
            m.law(x[2], m.noise(quality * m.between(1e-10, 1e-6)) if m.chance(0.7) else 0)
        return x

    x = one()
    if m.chance(0.3):
        first, x = x, [a - b for a, b in zip(x, one(), strict=True)]
        m.targets += first[:1] if m.chance(0.2) else []
    m.sensor(x[0], m.between(1e-12, 1e-8), biased=0.05)
    m.estimate(*x)
    return 1e-3, 1e3


def battery(m):
    """A cell with RC pairs, whose charge is counted in coulombs or as a fraction."""
    charge, *pairs = x = m.states(m.pick(2, 3, 3))
    capacity, ohms = m.between(3e3, 1e6), m.between(1e-3, 0.1)
    full = m.pick(1, capacity)
    current = m.known() + m.load(m.between(1e-3, 0.3))
    m.law(charge, -current, capacity / full)
    for voltage, times in zip(pairs, [(0.5, 30), (60, 3e3)], strict=False):
        resistance = ohms * m.between(0.2, 2)
        leakage = voltage / resistance + m.noise(m.between(1e-4, 1e-2))
        m.law(voltage, current - leakage, m.between(*times) / resistance)
    terminal = m.between(0.01, 1.2) / full * charge - sum(pairs) - ohms * current
    m.sensor(terminal, m.between(1e-5, 1e-2))
    m.estimate(*x)
    return 1e-2, 60


def heat_rod(m):
    """Conduction through a wall or rod, heated at one end, and cooled or insulated at the other."""
    x = m.states(m.pick(3, 4, 5, 6, 8))
    cell = m.between(5e-3, 0.5) / len(x)
    capacity, conductance = m.between(1e6, 4e6) * cell, m.between(0.5, 400) / cell
    flows = [m.known() + m.load(m.between(10, 1e4))]
    flows += [conductance * (a - b) for a, b in pairwise(x)]
    flows.append(x[-1] * m.pick(0, m.between(5, 1e3), conductance))
    for i, temperature in enumerate(x):
        m.law(temperature, flows[i] - flows[i + 1], capacity)
    for i in sorted({m.pick(0, 0, 1, len(x) // 2, len(x) - 1) for _ in range(2)}):
        m.sensor(x[i], m.between(1e-3, 0.5))
    m.estimate(*x)
    time = float(capacity / conductance)
    return 1e-2 * time, 10 * time


def ladder(m):
    """An RC ladder by nodal analysis; a node without a capacitor gives an algebraic equation."""
    x = m.states(m.pick(3, 4, 5, 6))
    ohms, farads, spread = m.between(10, 1e7), m.between(1e-12, 1e-4), m.pick(2, 10, 100)
    density = (ohms * farads).sqrt() * 1e-3
    nodes = [m.known() + m.load(density), *x]
    pairs = zip(nodes, x, strict=False)
    currents = [(a - b) / (ohms * m.between(1 / spread, spread)) for a, b in pairs]
    currents.append(x[-1] / ohms * m.pick(0, 1))
    stored = [x[0], *m.some(x[1:])]
    for i, node in enumerate(x):
        capacitance = farads * m.between(1 / spread, spread) if node in stored else 0
        thermal = m.noise(density / ohms / 100) if node in stored else 0
        m.law(node, currents[i] - currents[i + 1] + thermal, capacitance)
    for node in m.some([x[0], x[1], x[-1]]):
        m.sensor(node, density * m.between(1e-2, 1), biased=0)
    m.estimate(*x)
    time = float(ohms * farads)
    return 1e-3 * time, time


def converter(m):
    """The LC filter of a buck converter, with a series resistance and perhaps a parasitic."""
    current, stored, output = x = m.states(3)
    henries, farads, series = m.between(1e-7, 1e-3), m.between(1e-6, 1e-3), m.between(1e-3, 0.1)
    source = m.known() + m.noise(m.between(1e-6, 1e-4))
    m.law(current, source - m.between(1e-3, 0.1) * current - output, henries)
    m.law(stored, (output - stored) / series, farads)
    drawn = output / m.between(0.5, 100) + m.load(m.between(1e-6, 1e-3))
    parasitic = m.pick(0, 0, m.between(1e-10, 1e-7))
    m.law(output, current - (output - stored) / series - drawn, parasitic)
    for signal in m.some([current, output]):
        m.sensor(signal, m.between(1e-7, 1e-4), biased=0)
    m.estimate(*(x if m.chance(0.3) else x[:2]))
    time = float((henries * farads).sqrt())
    return 3e-3 * time, time


def power_network(m):
    """Swing equations of generators that feed one load bus, in watts or per unit."""
    count, base = m.pick(2, 2, 3), m.pick(1, m.between(1e7, 1e9))
    angles, speeds, (bus,) = m.states(count), m.states(count), m.states(1)
    flows = [base * m.between(1, 20) * (angle - bus) for angle in angles]
    for angle, speed, flow in zip(angles, speeds, flows, strict=True):
        inertia = base * m.between(4, 20) / 314
        drive = m.known() + m.noise(base * 1e-3) - inertia * m.between(0.05, 2) * speed
        m.law(angle, speed)
        m.law(speed, drive - flow, inertia)
    m.law(bus, sum(flows) - m.load(base * m.between(1e-3, 0.03)), 0)
    readings = [(speeds[0], 1e-3), (speeds[-1], 1e-3), (flows[0], base * 1e-3), (angles[1], 1e-3)]
    for signal, noise in m.some(readings):
        m.sensor(signal, noise * m.between(0.1, 3), biased=0.05)
    m.estimate(*speeds, *(angles if m.chance(0.3) else [a - angles[0] for a in angles[1:]]))
    return 1e-3, 0.1


def tanks(m):
    """A cascade of tanks with a leak; the last may have a pump for its only outlet."""
    levels = m.states(m.pick(2, 3, 4))
    area, time, coupled = m.between(1e-3, 100), m.between(30, 1e4), m.chance(0.5)
    inflow, leaking = m.known() + m.noise(area / time * 1e-2), m.pick(*levels)
    for level, below in zip(levels, [*levels[1:], None], strict=True):
        head = level - below if coupled and below else level
        outflow = head * area / time * m.between(0.2, 5) if below or m.chance(0.6) else m.known()
        leak = m.load(area / time * m.between(1e-3, 0.1)) if level is leaking else 0
        m.law(level, inflow - outflow - leak, area * m.between(0.3, 3))
        inflow = outflow
    pascals = m.pick(1, 9810)
    for level in m.some(levels):
        m.sensor(pascals * level, pascals * m.between(1e-4, 1e-2))
    m.estimate(*levels)
    return 0.05, float(time)


def conveyor(m):
    """A hopper that is fed by a belt, with a dead time of some samples before or after it."""
    m.dt = float(m.between(0.01, 60))
    hopper, *belt = x = m.states(m.pick(2, 3, 4, 6))
    kept, feed = m.pick(1, 1 - m.between(1e-5, 0.5)), m.known() + m.load(m.between(0.01, 10))
    before = m.chance(0.5)
    for section, previous in zip(belt, [feed if before else hopper, *belt], strict=False):
        m.law(section, previous)
    m.law(hopper, kept * hopper + m.dt * (belt[-1] if before else feed))
    m.sensor(hopper if before else belt[-1], m.between(0.01, 10))
    m.estimate(*(x if m.chance(0.4) else [hopper]))


def harmonics(m):
    """A level or trend, and harmonics of a period from a day of hours to a year of them."""
    m.dt, size = m.pick(1.0, 3600.0), m.between(1e-3, 1e4)
    period = m.pick(12, 24, 52.18, 168, 365.25, 1440, 8766)
    (level,) = m.states(1)
    slope = m.bias(size * 1e-3 / m.dt**1.5, m.pick("constant", "walk")) if m.chance(0.5) else 0
    m.law(level, level + slope * m.dt + m.noise(size * m.between(1e-4, 1)))
    wanders, wander, season = m.chance(0.6), size * m.between(1e-5, 0.1), 0
    for k in range(1, m.pick(1, 1, 2, 2, 3, 4, 6) + 1):
        sine, cosine = (arb(2 * k) / period).sin_cos_pi()
        a, b = m.states(2)
        m.law(a, cosine * a + sine * b + (m.noise(wander) if wanders else 0))
        m.law(b, cosine * b - sine * a + (m.noise(wander) if wanders else 0))
        season += a
    m.sensor(level + season, size, biased=0)
    m.estimate(level, season, level + season)
