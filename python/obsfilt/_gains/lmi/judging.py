"""Judges gains by a measure of their error system, and improves the best by descent.

The descent is ours. The error system is [A B; Z Zw] - [L; J] [C D], so a measure with slope S in
that matrix has the slope -S [C D]' in the gains. A barrier is -weight log(1 - peak / gamma).
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._core import search
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.slopes import peak_with_slope

# One of those in _numerics/slopes.py.
_Measure: TypeAlias = Callable[..., tuple[float, Array | None]]

_MOST_STEPS = 1000
# A descent takes no more steps than this over the cube of the order.
_WORK = 2e7
_STALL = 1e-12
# The weights of the barrier, relative to the cost.
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


class BestGains:
    """The best [L; J] met so far for a problem whose zero gains are stable, and its `value`.

    The problems are convex in the variables of the LMIs, so a descent meets no false minimum.
    The zero gains stand for a filter from a Riccati equation, and count only with `fall_back`.
    """

    def __init__(
        self, problem: RegularProblem, measure: _Measure, j_is_free: bool, *, fall_back: bool
    ) -> None:
        self._fall_back = fall_back
        self._problem, self._cost = problem, partial(self._measured, measure)
        n = len(problem.A)
        self._steps = min(_MOST_STEPS, int(_WORK / max(n, 1) ** 3))
        self._free_rows = (np.arange(n + len(problem.Z)) < n)[:, None] | j_is_free
        self.gains, self.value = np.zeros((len(self._free_rows), len(problem.C))), math.inf

    def _measured(self, measure: _Measure, gains: Array) -> tuple[float, Array | None]:
        problem = self._problem
        system = problem.error_system(*np.split(gains, [len(problem.A)]))
        value, slope = measure(*system, discrete=problem.discrete)
        if slope is None:
            return value, None
        return value, -slope @ np.hstack([problem.C, problem.D]).T * self._free_rows

    def peak(self) -> float:
        """The H-infinity norm under the best gains."""
        return self._measured(peak_with_slope, self.gains)[0]

    def consider(
        self, proposals: Iterable[Array], done: Callable[[float, float], bool] | None = None
    ) -> None:
        """Keep the best proposal. Stop once `done` holds for a value and the best before it."""
        for proposal in proposals:
            gains = proposal * self._free_rows
            value, before = self._cost(gains)[0], self.value
            if value < before:
                self.gains, self.value = gains, value
            if done and value < math.inf and done(value, before):
                return

    def descend(self, goal: float = 0.0) -> None:
        """Unless the goal is met, descend from the best gains, or from zero if that is better."""
        if self.value <= goal:
            return
        if self._fall_back:
            self.consider([0 * self.gains])
        elif self.value == math.inf:
            raise AccuracyError("SCS proposed no filter of finite cost")
        self.gains, self.value, _ = search.minimize(
            self._cost, self.gains, most_steps=self._steps, tolerance=_STALL, target=goal
        )

    def descend_inside(self, gamma: float, start: Array) -> None:
        """Descend behind a fading barrier that keeps the H-infinity norm under `gamma`."""
        gains = start * self._free_rows
        size = self._cost(gains)[0]
        if size == math.inf:
            return
        steps = self._steps // len(_BARRIERS)
        for weight in _BARRIERS:
            cost = partial(self._with_barrier, gamma, weight * min(size, self.value))
            gains = search.minimize(cost, gains, most_steps=steps, tolerance=_STALL)[0]
            self.consider([gains])

    def _with_barrier(
        self, gamma: float, weight: float, gains: Array
    ) -> tuple[float, Array | None]:
        peak, peak_slope = self._measured(peak_with_slope, gains)
        value, slope = self._cost(gains) if peak < gamma else (math.inf, None)
        if slope is None or peak_slope is None:
            return math.inf, None
        room = gamma - peak
        return value - weight * math.log(room / gamma), slope + weight / room * peak_slope
