"""Builders of things that move, in SI units. Each returns the range of its sampling periods."""

from itertools import pairwise

from flint import arb

GRAVITY = 9.80665


def tracker(m):
    """Position and up to three derivatives, seen by a radar."""
    x = m.states(m.pick(2, 2, 3, 3, 4))
    for state, derivative in pairwise(x):
        m.law(state, derivative)
    manoeuvre = x[-1] / m.between(1, 100) if m.chance(0.3) else 0
    m.law(x[-1], m.load(m.between(1e-3, 30)) - manoeuvre)
    if m.chance(0.9):
        m.sensor(x[0], m.between(1e-4, 30))
    if not m.sensors or m.chance(0.3):
        m.sensor(x[1], m.between(1e-3, 1))
    m.estimate(*x)
    return 1e-4, 10


def orbit(m):
    """The Clohessy-Wiltshire equations, from low orbit to geostationary."""
    rate, push, noise = m.between(7.29e-5, 1.2e-3), m.between(1e-8, 1e-4), m.between(1e-3, 10)
    x, y, vx, vy = states = m.states(4)
    m.law(x, vx)
    m.law(y, vy)
    m.law(vx, 3 * rate**2 * x + 2 * rate * vy + m.noise(push))
    m.law(vy, -2 * rate * vx + m.known() / m.between(10, 1e4) + m.load(push))
    positions = [x, y]
    if m.chance(0.4):
        z, vz = m.states(2)
        m.law(z, vz)
        m.law(vz, -(rate**2) * z + (m.noise(push) if m.chance(0.8) else 0))
        positions, states = [x, y, z], [*states, z, vz]
    for position in positions if m.chance(0.6) else m.some(positions):
        m.sensor(position, noise, biased=0.05)
    m.estimate(*states)
    return 0.1, 300


def navigator(m):
    """The errors of an inertial navigator aided by GNSS: one channel, or all 15 states."""
    grade, kind = m.between(1e-3, 1), m.pick("constant", "walk", "markov")
    axes = 3 if m.chance(0.15) else 1
    position, velocity, tilt = m.states(axes), m.states(axes), m.states(axes)
    earth, latitude, radius = arb(7.292e-5), m.between(0.1, 1.3), arb(6.371e6)
    spin = [earth * latitude.cos(), 0, -earth * latitude.sin()]
    force = [m.pick(0, m.between(0.1, 3)), 0, -GRAVITY]
    fix, doppler = m.between(0.01, 5), m.chance(0.5)

    def cross(a, b, i):
        return b[(i + 2) % 3] * a[(i + 1) % 3] - b[(i + 1) % 3] * a[(i + 2) % 3]

    for i in range(axes):
        if axes == 1:
            push, turn = -GRAVITY * tilt[0], velocity[0] / radius
        else:
            push = cross(force, tilt, i) - 2 * cross(spin, velocity, i)
            push += position[2] * (2 * GRAVITY / radius) if i == 2 else 0
            turn = [velocity[1], -velocity[0], 0 * velocity[0]][i] / radius - cross(spin, tilt, i)
        m.law(position[i], velocity[i])
        m.law(velocity[i], push + m.bias(grade * 1e-2, kind) + m.noise(grade * 2e-3))
        m.law(tilt[i], turn + m.bias(grade * 1e-4, kind) + m.noise(grade * 1e-4))
        m.sensor(position[i], fix, biased=0)
        if doppler:
            m.sensor(velocity[i], fix / 30, biased=0)
    m.estimate(*position, *velocity, *(tilt if m.chance(0.5) else []))
    return 5e-3, 1


def attitude(m):
    """A satellite's axis with a flexible panel, a star tracker and a drifting gyro."""
    angle, rate, bend, bending = x = m.states(4)
    inertia, mode, damping = m.between(1, 1e4), m.between(0.5, 30), m.between(1e-3, 0.02)
    torque = m.known() + m.load(m.between(1e-6, 1e-3))
    m.law(angle, rate)
    m.law(rate, torque, inertia)
    m.law(bend, bending)
    m.law(bending, torque / inertia - mode**2 * bend - 2 * damping * mode * bending)
    share = m.between(0.01, 0.5)
    m.sensor(angle + share * bend, m.between(1e-6, 1e-4), biased=0)
    if m.chance(0.7):
        m.sensor(rate + share * bending, m.between(1e-7, 1e-4), biased=0.8)
    m.estimate(*x)
    return 1e-3, 1


def suspension(m):
    """A quarter car on an uneven road."""
    body, wheel, rising, hopping = x = m.states(4)
    mass, unsprung = m.between(200, 5e3), m.between(25, 100)
    strut = mass * m.between(30, 150) * (wheel - body) + mass * m.between(2, 8) * (hopping - rising)
    tyre = m.between(1e5, 1e6) * (m.load(m.between(1e-4, 1e-2)) - wheel)
    m.law(body, rising)
    m.law(wheel, hopping)
    m.law(rising, strut + m.known(), mass)
    m.law(hopping, tyre - strut, unsprung)
    readings = [(strut / mass, 1e-2), ((tyre - strut) / unsprung, 0.1), (wheel - body, 1e-4)]
    for signal, noise in m.some([*readings, (body, 1e-3)]):
        m.sensor(signal, noise * m.between(0.03, 3))
    m.estimate(*(x if m.chance(0.6) else [wheel - body, hopping - rising]))
    return 1e-4, 2e-2


def car(m):
    """The single-track model in a side wind; fast and tail-heavy, it is unstable."""
    slip, yawing, heading, offset = x = m.states(4)
    mass, speed, front, rear = (m.between(*r) for r in [(900, 2e4), (2, 60), (1, 2), (1, 2)])
    ahead = mass * m.between(40, 90) * (m.known() - (slip + front * yawing) / speed)
    behind = mass * m.between(40, 90) * (rear * yawing - slip) / speed
    wind = m.load(m.between(10, 500))
    m.law(slip, ahead + behind + wind - mass * speed * yawing, mass)
    m.law(yawing, front * ahead - rear * behind + 0.3 * wind + m.noise(20), mass * front * rear)
    m.law(heading, yawing)
    m.law(offset, slip + speed * heading)
    readings = [(yawing, 1e-3), ((ahead + behind + wind) / mass, 0.02), (offset, 0.02)]
    for signal, noise in m.some(readings):
        m.sensor(signal, noise * m.between(0.1, 3), biased=0.2)
    m.estimate(*(x if m.chance(0.5) else x[:2]))
    return 1e-3, 0.1


def aircraft(m):
    """Longitudinal flight through gusts: short period, phugoid and height."""
    surge, heave, pitching, pitch, height, gust = x = m.states(6)
    speed, lift, elevator = m.between(20, 280), m.between(0.4, 4), m.known()
    airspeed, attack = surge - m.load(m.between(0.1, 3)), heave - gust
    m.law(surge, -m.between(5e-3, 0.1) * airspeed + m.between(0.02, 0.2) * attack - GRAVITY * pitch)
    normal = -2 * GRAVITY / speed * airspeed - lift * attack - 0.08 * speed * elevator
    m.law(heave, normal + speed * pitching)
    stiffness = m.between(0.5, 20) * m.pick(1, 1, 1, -0.2) / speed
    m.law(
        pitching, -stiffness * attack - m.between(0.4, 4) * pitching - m.between(1, 20) * elevator
    )
    m.law(pitch, pitching)
    m.law(height, speed * pitch - heave)
    m.law(gust, m.noise(m.between(0.1, 3)) - gust * speed / m.between(50, 750))
    readings = [(airspeed, 0.3), (pitching, 1e-3), (pitch, 3e-3), (height, 1), (normal, 0.02)]
    for signal, noise in m.some(readings):
        m.sensor(signal, noise * m.between(0.1, 3), biased=0.05)
    m.estimate(*x)
    return 1e-3, 0.2


def _chain(m, count, mass, stiffness, grounded):
    """Positions, velocities, masses, and the force of springs and dampers on each mass."""
    q, v = m.states(count), m.states(count)
    lag = m.between(2e-3, 0.1) * (mass / stiffness).sqrt()
    strained = [position + lag * velocity for position, velocity in zip(q, v, strict=True)]
    forces = [0 * q[0]] * count
    for i in range(0 if grounded else 1, count):
        pull = stiffness * m.between(0.5, 2) * (strained[i] - (strained[i - 1] if i else 0))
        forces[i] -= pull
        if i:
            forces[i - 1] += pull
    return q, v, [mass * m.between(0.5, 2) for _ in q], forces


def _vibrating(m, count, mass, frequency, grounded, amplitude):
    stiffness = mass * frequency**2
    q, v, masses, forces = _chain(m, count, mass, stiffness, grounded)
    forces[m.pick(0, -1)] += m.known() + m.load(stiffness * amplitude / frequency.sqrt())
    for position, velocity, inertia, force in zip(q, v, masses, forces, strict=True):
        m.law(position, velocity)
        m.law(velocity, force, inertia)
    noise = amplitude / frequency.sqrt() * m.between(1e-4, 0.1)
    for _ in range(m.pick(1, 2, 2, 3)):
        i = m.pick(*range(count))
        readings = [(q[i], 1), (v[i], frequency), (forces[i] / masses[i], frequency**2)]
        signal, scale = m.pick(*readings, (q[i] - q[i - 1], 1))
        m.sensor(signal, noise * scale, biased=0.05)
    m.estimate(*(q + v if m.chance(0.7) else [q[1] - q[0], v[1] - v[0]]))
    return 2e-3 / float(frequency), 1 / float(frequency)


def building(m):
    """A shear building in the wind, with gauges and accelerometers."""
    mass, frequency = m.between(1e4, 1e6), m.between(10, 80)
    return _vibrating(m, m.pick(2, 3, 3, 4, 5), mass, frequency, True, m.between(1e-4, 1e-2))


def mass_chain(m):
    """Masses that are free to drift together, from a micromachine to a drive train."""
    mass = m.between(1e-9, 1e3)
    frequency = m.between(10, 300) / mass.root(3)
    return _vibrating(m, m.pick(2, 2, 3), mass, frequency, False, mass.root(3) * 1e-4)


def linkage(m):
    """Masses of which two are geared together: index three, continuous or by Euler's rule."""
    mass, frequency, ratio = m.between(0.1, 1e3), m.between(1, 100), m.pick(1, m.between(0.2, 5))
    m.dt = m.pick(0.0, 1.0, 1.0) * float(m.between(1e-3, 0.05) / frequency)
    q, v, masses, forces = _chain(m, 3, mass, mass * frequency**2, m.chance(0.7))
    (reaction,) = m.states(1)
    forces[0] += reaction + m.known()
    forces[1] -= ratio * reaction
    forces[m.pick(0, 2)] += m.load(mass * m.between(0.01, 1))
    for position, velocity, inertia, force in zip(q, v, masses, forces, strict=True):
        m.law(position, position + m.dt * velocity if m.dt else velocity)
        m.law(velocity, inertia * velocity + m.dt * force if m.dt else force, inertia)
    m.law(reaction, q[0] - ratio * q[1], 0)
    for signal in m.some([q[0], q[2], v[1], v[2]]):
        m.sensor(signal, m.between(1e-6, 1e-3))
    m.estimate(*q, *v, *([reaction] if m.dt and m.chance(0.4) else []))
    return None
