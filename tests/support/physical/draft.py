"""A plant in the making: equations are written as in a textbook, with many-digit coefficients."""

import math

import numpy as np
from flint import arb

_MATRICES = {
    "x": ("A", "C", "Cz"),
    "u": ("Bu", "Du", "Dzu"),
    "d": ("Bd", "Dd", "Dzd"),
    "w": ("Bw", "Dw", "Dzw"),
}


class Signal:
    """A linear combination of variables, each a pair such as ("x", 3)."""

    def __init__(self, terms=()):
        self.terms = dict(terms)

    def __add__(self, other):
        terms = dict(self.terms)
        for variable, weight in other.terms.items() if other else ():
            terms[variable] = terms.get(variable, 0) + weight
        return Signal(terms)

    def __mul__(self, factor):
        return Signal((variable, weight * factor) for variable, weight in self.terms.items())

    def __truediv__(self, divisor):
        return self * (1 / arb(divisor))

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


class Draft:
    """Collects states, inputs, equations, sensors and targets; builders may share one."""

    def __init__(self, rng):
        self.rng = rng
        self.counts = dict.fromkeys(_MATRICES, 0)
        self.equations, self.sensors, self.targets, self.tags = {}, [], [], set()
        # A builder that writes difference equations sets the period.
        self.dt = 0.0
        self._unknown_loads, self._exact_sensors = self.chance(0.4), self.chance(0.12)
        self._keeps_e = self.chance(0.15)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, items):
        """A random part of the items, not empty."""
        return [item for item in items if self.chance(0.55)] or [self.pick(*items)]

    def between(self, low, high):
        """A number of three digits, uniform in its logarithm."""
        return arb(float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}"))

    def _new(self, kind):
        self.counts[kind] += 1
        return Signal({(kind, self.counts[kind] - 1): arb(1)})

    def states(self, count):
        return [self._new("x") for _ in range(count)]

    def known(self):
        return self._new("u")

    def noise(self, size):
        return self._new("w") * size

    def law(self, state, right, inertia=1):
        """inertia state' = right. An inertia of 0 makes the equation algebraic."""
        ((_, index),) = state.terms
        self.equations[index] = (arb(inertia), Signal() + right)

    def bias(self, size, kind=None):
        """A new state that is constant, wanders, or returns to zero within hours."""
        kind = kind or self.pick("constant", "walk", "markov")
        (state,) = self.states(1)
        time = self.between(1e2, 1e5) * (self.dt or 1)
        rate = Signal() if kind == "constant" else self.noise(size / time.sqrt())
        if kind == "markov":
            rate -= state / time
        self.law(state, state + rate * self.dt if self.dt else rate)
        self.tags.add(f"{kind} bias")
        return state

    def load(self, size):
        """A disturbance: white noise, to which an unknown input or a bias may be added."""
        white = self.noise(size)
        if self._unknown_loads and self.chance(0.75):
            unknown = self._new("d")
            if self.chance(0.25):
                self.targets.append(unknown)
            return white + unknown
        return white + self.bias(size) if self.chance(0.2) else white

    def sensor(self, signal, noise, biased=0.1):
        """A reading with noise of this density; it may be exact instead, or have a bias."""
        if self._exact_sensors and self.chance(0.5):
            self.tags.add("exact sensor")
        else:
            signal += self.noise(noise)
            if self.chance(biased):
                signal += self.bias(noise * 10)
        self.sensors.append(signal)

    def estimate(self, *signals):
        """Ask for all of these, or for a part."""
        self.targets += signals if self.chance(0.55) else self.some(signals)

    def matrices(self, other_units):
        """Arrays of many-digit numbers, named as for `Plant`; in SI or in prefixed units."""
        n = self.counts["x"]

        def units(count):
            powers = self.rng.choice([-6, -3, -2, 0, 0, 0, 3, 6], count) * other_units
            return np.array([arb(10) ** int(power) for power in powers], object)

        inertias = np.array([self.equations[i][0] for i in range(n)], object)
        implicit = self._keeps_e or any(inertia == 0 for inertia in inertias)
        columns = {kind: units(count) for kind, count in self.counts.items() if kind != "w"}
        groups = (
            (
                [self.equations[i][1] for i in range(n)],
                columns["x"] * (1 if implicit else inertias),
            ),
            (self.sensors, units(len(self.sensors))),
            (self.targets, units(len(self.targets))),
        )
        result = {"E": np.diag(inertias)} if implicit else {}
        for place, (signals, rows) in enumerate(groups):
            for kind, names in _MATRICES.items():
                result[names[place]] = np.zeros((len(signals), self.counts[kind]), object)
            for row, signal in enumerate(signals):
                for (kind, column), weight in signal.terms.items():
                    unit = columns[kind][column] if kind in columns else 1
                    result[_MATRICES[kind][place]][row, column] = _tidy(weight, unit / rows[row])
        return result


def _tidy(weight, factor):
    """Terms that cancel are written as 0."""
    return 0 if weight.contains(0) else (weight * factor).mid()
