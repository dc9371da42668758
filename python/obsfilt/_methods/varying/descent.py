"""A local search for the T of a given order, among those for which [T; C] has full column rank.

O'Brien and Kiriakidis take T as given; the search is ours. Let the columns of V span the kernel of
T. With K = [By; Dy], the error system from w is read off

    E = [T A, T Bw; Cz, Dzw] - K [C, Dw],

and the filter is unbiased if the columns of E for x vanish on V. That fixes K on as many sensors as
V has columns. Near a start, T = [I X] and V = [-X; I], so X and the rest of K are free parameters.
BFGS descends on the norm of E over both. Between descents, Riccati equations give the best K.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from obsfilt._base.attempts import attempt, successes
from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import LEAST_LEVEL
from obsfilt._core import search
from obsfilt._gains import Goal
from obsfilt._gains.problem import RegularProblem, with_fewest_noises
from obsfilt._methods.varying.reduced_plant import best_gains
from obsfilt._numerics.factors import compress_factor, whitening
from obsfilt._numerics.region import spectral_radius
from obsfilt._numerics.slopes import peak_with_slope, variance_bound_with_slope, variance_with_slope

_Measure: TypeAlias = Callable[[Array, Array, Array, Array], tuple[float, Array | None]]

_STABLE_STARTS = 24
_RANDOM_STARTS = 40
# In each round, so many of the best points descend for so many steps.
_ROUNDS = ((8, 20), (3, 60), (2, 150), (1, 150))
# The noise that is added to find well-scaled coordinates, beside the plant's own.
_DITHER = 1e-3
# A pole stays this share as far from the unit circle as the Kalman filter's slowest. The level can
# go on falling by a trifle as a pole nears the circle, where the filter never forgets its start.
_POLE_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class _Point:
    """The kernel of a T, and the cost of a filter with it."""

    kernel: Array
    cost: float


class _Chart:
    """The filters near a kernel V, with T = [I 0] there and the sensors that see V first."""

    def __init__(self, problem: RegularProblem, kernel: Array) -> None:
        n, self._lost = kernel.shape
        self._n, self._order = n, n - self._lost
        self._basis = basis = np.roll(np.linalg.qr(kernel, mode="complete").Q, -self._lost, axis=1)
        sensors = np.linalg.qr(problem.C @ kernel, mode="complete").Q.T
        self._states = basis.T @ np.hstack([problem.A @ basis, problem.B])
        self._outputs = np.hstack([problem.Z @ basis, problem.Zw])
        readings = sensors @ np.hstack([problem.C @ basis, problem.D])
        self._pinned, self._spare = np.vsplit(readings, [self._lost])
        self._used = np.r_[: self._order, n : readings.shape[1]]

    def _parts(self, point: Array) -> tuple[Array, Array]:
        X, K = np.split(point, [self._order * self._lost])
        rows = self._order + len(self._outputs)
        return X.reshape(self._order, self._lost), K.reshape(rows, len(self._spare))

    def _error(self, X: Array, K: Array) -> tuple[Array, Array, Array]:
        """E, V, and the inverse of what the pinned sensors see of V."""
        n, order = self._n, self._order
        V = np.vstack([-X, np.eye(self._lost)])
        rows = np.vstack([self._states[:order] + X @ self._states[order:], self._outputs])
        rows -= K @ self._spare
        inverse = np.linalg.inv(self._pinned[:, :n] @ V)
        return rows - rows[:, :n] @ V @ inverse @ self._pinned, V, inverse

    def _system(self, E: Array) -> tuple[Array, Array, Array, Array]:
        n, order = self._n, self._order
        return E[:order, :order], E[:order, n:], E[order:, :order], E[order:, n:]

    def centre(self, goal: Goal) -> Array:
        """The point with X = 0 and the best K."""
        X = np.zeros((self._order, self._lost))
        K = np.zeros((self._order + len(self._outputs), len(self._spare)))
        if len(self._spare):
            A, B, Z, Zw = self._system(self._error(X, K)[0])
            C, D = self._spare[:, : self._order], self._spare[:, self._n :]
            gains = best_gains(RegularProblem(A, B, C, D, Z, Zw, discrete=True), goal)
            K = np.vstack([gains.L, gains.J])
        return np.concatenate([X, K], axis=None)

    def kernel(self, point: Array) -> Array:
        return self._basis @ np.vstack([-self._parts(point)[0], np.eye(self._lost)])

    def cost(self, measure: _Measure, radius: float, point: Array) -> tuple[float, Array | None]:
        """The measure of the error and its gradient, if the poles are within the radius."""
        with np.errstate(all="ignore"):
            found = attempt(partial(self._cost, measure, radius, point), skip_impossible=True)
        return found or (math.inf, None)

    def _cost(self, measure: _Measure, radius: float, point: Array) -> tuple[float, Array] | None:
        E, V, inverse = self._error(*self._parts(point))
        system = self._system(E)
        if not (np.isfinite(E).all() and spectral_radius(system[0]) < radius):
            return None
        value, slope = measure(*system)
        if slope is None:
            return None
        by_rows = np.zeros(E.shape)
        by_rows[:, self._used] = slope
        multipliers = -by_rows @ self._pinned.T @ inverse.T
        by_rows[:, : self._n] += multipliers @ V.T
        order = self._order
        by_X = by_rows[:order] @ self._states[order:].T - E[:, :order].T @ multipliers
        return value, np.concatenate([by_X, -by_rows @ self._spare.T], axis=None)


class _Search:
    def __init__(self, problem: RegularProblem, goal: Goal, radius: float) -> None:
        self._problem, self._goal, self._radius = problem, goal, radius
        self._measure: _Measure = variance_with_slope
        if goal.gamma is not None:
            self._measure = partial(variance_bound_with_slope, gamma=goal.gamma, discrete=True)
        elif goal.objective == "hinf":
            self._measure = partial(peak_with_slope, discrete=True)

    def descend(self, steps: int, target: float, kernel: Array) -> _Point | None:
        chart = _Chart(self._problem, kernel)
        cost = partial(chart.cost, self._measure, self._radius)
        point = chart.centre(self._goal)
        value = cost(point)[0]
        if steps and value < math.inf:
            point, value, _ = search.minimize(
                cost, point, most_steps=steps, tolerance=1e-8, target=target
            )
        return _Point(chart.kernel(point), value) if value < math.inf else None

    def best(self, kernels: list[Array], target: float) -> list[_Point]:
        """The best points that the rounds lead to. They end once one has reached the target."""
        points: list[_Point] = []
        for count, steps in ((len(kernels), 0), *_ROUNDS):
            step = partial(self.descend, steps, target)
            for point in successes(step, kernels[:count], skip_impossible=True):
                points.append(point)
                if point.cost <= target:
                    return [point]
            points = _distinct(points)
            kernels = [point.kernel for point in points]
        return points[: _ROUNDS[1][0]]


def _distinct(points: list[_Point]) -> list[_Point]:
    """By rising cost, with one of those that have reached the same minimum."""
    kept: list[_Point] = []
    for point in sorted(points, key=lambda point: point.cost):
        if not kept or point.cost > kept[-1].cost * (1 + LEAST_LEVEL):
            kept.append(point)
    return kept


def searched_kernels(
    problem: RegularProblem, lost: int, goal: Goal, least: float, level: float | None
) -> list[Array]:
    """Kernels of `lost` columns, at most the rank of C, whose T make the error small.

    The problem is detectable and scaled, with independent rows in [C D]. `goal` is the least H2 or
    H-infinity norm, which is `least` at full order. With a `level`, the bound on the variance under
    it is lowered too.
    """
    n, (nz, sensors) = len(problem.A), (len(problem.Z), len(problem.C))
    entries = (n - lost) * sensors + nz * (sensors - lost)
    require_memory(32 * entries**2, f"the search over {entries:,} numbers", "give T")
    unit = least or 1.0
    white, back, radius = _whitened(replace(problem, Z=problem.Z / unit, Zw=problem.Zw / unit))
    starts = list(_starts(white, lost))
    points = _Search(white, goal, radius).best(starts, (least / unit) * (1 + LEAST_LEVEL / 10))
    # A descent can end nearer to the unit circle than can be verified, unlike the first start.
    kernels = [*(point.kernel for point in points), starts[0]]
    if level is not None:
        mixed = _Search(white, Goal("hinf", level / unit), radius)
        kernels += [point.kernel for point in mixed.best(kernels, 0.0)[:1]]
    return [back @ kernel for kernel in kernels]


def _whitened(problem: RegularProblem) -> tuple[RegularProblem, Array, float]:
    """The problem in which the Kalman filter's error and innovations have unit covariance.

    Also the map back to the given state, and the radius within which the poles must stay.
    """
    spreads = np.linalg.norm(np.vstack([problem.B, problem.D]), axis=1)
    dither = _DITHER * np.where(spreads > 0, spreads, spreads[spreads > 0].min(initial=1.0))
    dithered = problem.with_noise(dither)
    kalman = Goal("h2").gains(dithered, True)
    assert kalman.P is not None
    scales = np.sqrt(kalman.P.diagonal())
    correlation = kalman.P / scales / scales[:, None]
    forth, back = whitening(correlation, _DITHER**2, is_covariance=True).maps(_DITHER)
    forth, back = forth / scales, scales[:, None] * back
    innovations = np.hstack([problem.C @ back, dithered.D])
    sensors = np.linalg.inv(compress_factor(innovations))
    B, D, Zw = with_fewest_noises(forth @ problem.B, sensors @ problem.D, problem.Zw)
    A, C, Z = forth @ problem.A @ back, sensors @ problem.C @ back, problem.Z @ back
    slowest = spectral_radius(problem.A - kalman.L @ problem.C)
    return RegularProblem(A, B, C, D, Z, Zw, discrete=True), back, 1 - _POLE_MARGIN * (1 - slowest)


def _starts(problem: RegularProblem, lost: int) -> Iterator[Array]:
    """Kernels that give stable filters, and then random ones."""
    random = np.random.default_rng(0)
    n, sensors = len(problem.A), len(problem.C)
    sharpest = np.linalg.svd(problem.C)[0].T[:lost]
    trials = [(sharpest, _DITHER, _DITHER)]
    for index in range(1, _STABLE_STARTS):
        mix = sharpest if index % 4 == 1 else random.standard_normal((lost, sensors))
        on_states, on_sensors = 10 ** random.uniform(-3, 1, 2)
        trials.append((mix, on_states, on_sensors))
    yield from successes(lambda trial: _as_if_exact(problem, *trial), trials, skip_impossible=True)
    yield from random.standard_normal((_RANDOM_STARTS, n, lost))


def _as_if_exact(problem: RegularProblem, mix: Array, on_states: float, on_sensors: float) -> Array:
    """The kernel for Luenberger's observer, which takes x1 = mix y at face value.

    It follows x2 - G x1, where G is a Kalman gain for x2 from the next x1, under added noise.
    """
    lost = len(mix)
    known, rest = np.vsplit(np.linalg.qr((mix @ problem.C).T, mode="complete").Q.T, [lost])
    others = np.linalg.qr(mix.T, mode="complete").Q.T[lost:]
    C = np.vstack([known @ problem.A, others @ problem.C]) @ rest.T
    D = np.vstack([known @ problem.B, others @ problem.D])
    A, B = rest @ problem.A @ rest.T, rest @ problem.B
    smaller = RegularProblem(A, B, C, D, A[:0], B[:0], discrete=True)
    added = np.repeat([on_states, on_sensors], [len(A), len(C)])
    return known.T + rest.T @ Goal("h2").gains(smaller.with_noise(added), False).L[:, :lost]
