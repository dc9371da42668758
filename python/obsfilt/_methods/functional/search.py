"""The search for the unbiased filter of least gamma: min over Z of the norm of `ErrorClass`.

With Gamma2 fixed the problem is convex, and a gain solver settles it; Gamma2 = 0 is Theorem 3 of
Darouach and Zasadzinski (2009). The rest is ours, in place of their Theorem 2: those answers start
descents, which end as soon as one meets the proved lower bound. A descent follows the central path
of the bounded real inequality. Where that is too large, or is cut short, BFGS on the measured norm
takes its place.

Each attempt here poses a problem of its own, with fictitious noise or a trial gamma. If that is
impossible the user's need not be, so it is skipped as an inaccurate one is.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import scipy.linalg

from obsfilt._base import tolerances
from obsfilt._base.attempts import attempt, successes
from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._core import search
from obsfilt._gains.lmi.solver import lmi_gains
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._methods.functional.lower_bounds import lower_bounds, scalar_lower_bound
from obsfilt._methods.functional.unbiased import UnbiasedFilters
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import spectral_radius

# Exact sensors leave residuals without noise, so the problems get fictitious noise of these sizes.
# The weakest gives the tightest bound; a stronger one keeps a filter's poles off the boundary.
_NOISE_TO_SCALE = 1e-3
_NOISES_FOR_BOUND = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_NOISES_FOR_GAIN = (1e-4, 1e-7)
# Weaker noise must cut the level to this fraction, or it only slows the filter down.
_WORTHWHILE = 0.7
# Relative differences: of levels that count as equal, and to the lower bound where the search ends.
_SAME_GAMMA = 1e-6
_NEAR_BOUND = 1e-5
_EXCESSES = (1e-3, 1e-4, 1e-2, 1e-5)
_RANDOM_STARTS = 6
_CONFIRMATIONS = 4
# A path starts this fraction above the squared level. A step costs the cube of its unknowns.
_PATH_ROOM = 0.05
_MOST_PATH_UNKNOWNS = 300
_MOST_STEPS = 500
_STALL = 1e-11
# All runs of BFGS together may take about this many steps, times the cube of (order + 10).
_WORK = 2e7
_MOST_PARAMETERS = 3000


def of_unit_size(filters: UnbiasedFilters) -> tuple[UnbiasedFilters, bool]:
    """The class around a good stable filter, and whether that filter is free of error.

    The filter is a Kalman filter, with fictitious noise that is weakened while the level falls.
    """
    problem = filters.errors.white_problem()
    noise = size_of(problem.B, problem.D) or 1.0
    filters, gamma = _around_kalman_filter(filters, _NOISE_TO_SCALE * noise)
    rounding = tolerances.EXACT_FILTER * filters.unit
    while gamma > rounding:
        weaker = partial(_around_kalman_filter, filters, _NOISE_TO_SCALE)
        finer = attempt(weaker, skip_impossible=True)
        if finer is None or not finer[1] < _WORTHWHILE * gamma:
            break
        filters, gamma = finer
    return filters, gamma <= rounding


def _around_kalman_filter(filters: UnbiasedFilters, noise: float) -> tuple[UnbiasedFilters, float]:
    problem = filters.errors.white_problem().with_noise(noise)
    kalman = RiccatiGains(problem, feedthrough=False).kalman()
    assert kalman.P is not None
    innovation = problem.C @ kalman.P @ problem.C.T + problem.D @ problem.D.T
    filters = filters.around(kalman.L, kalman.P, innovation)
    return filters, filters.unit * filters.errors.hinf_norm(np.zeros(filters.errors.shape))


def _central_gains(
    problem: RegularProblem, method: str, gamma: float | None = None
) -> FilterGains | None:
    """The gains at a level, by default the least; None if there are none, or none are found."""
    if method == "lmi":
        by_lmi = partial(lmi_gains, problem, "hinf", gamma=gamma, feedthrough=False)
        return attempt(by_lmi, skip_impossible=True)
    riccati = RiccatiGains(problem, feedthrough=False)
    accuracies = _SAME_GAMMA, tolerances.LEAST_LEVEL
    found = successes(
        lambda within: riccati.hinf(gamma, within=within), accuracies, skip_impossible=True
    )
    return next(found, None)


def _relax(problem: RegularProblem) -> tuple[float, FilterGains | None]:
    """A lower bound on the relaxed problem's gamma, and its best gains if they are found."""

    def solved(amplitude: float) -> tuple[RiccatiGains, FilterGains] | None:
        riccati = RiccatiGains(problem.with_noise(amplitude), feedthrough=False)
        best = _central_gains(riccati.problem, "riccati")
        return None if best is None else (riccati, best)

    found = next(successes(solved, _NOISES_FOR_BOUND), None)
    if found is None:
        return max(lower_bounds(problem, [])), None
    riccati, best = found
    assert best.gamma is not None
    lower_bound = 0.0
    for proved in lower_bounds(problem, chain(_central_filters(riccati, best.gamma), [best])):
        lower_bound = max(lower_bound, proved)
        if best.gamma <= lower_bound * (1 + _SAME_GAMMA):
            break
    return lower_bound, best


def _central_filters(riccati: RiccatiGains, least: float) -> Iterator[FilterGains]:
    """Rounding spoils the witness of the best filter; one a little worse has nearly the same."""
    gammas = (least * (1 + excess) for excess in _EXCESSES)
    return successes(riccati.hinf, gammas, skip_impossible=True)


class GammaSearch:
    """The best filter `Z` found in a class of unit size, its `best_gamma`, and a `lower_bound`.

    Poles are kept `margin` inside the unit circle, unless those at Z = 0 are nearer already.
    """

    def __init__(self, errors: ErrorClass, method: str, margin: float) -> None:
        self._errors, self._method = errors, method
        self.Z = np.zeros(errors.shape)
        self.best_gamma = errors.hinf_norm(self.Z)
        if self.best_gamma == math.inf:
            raise AccuracyError("no unbiased filter is stable by more than rounding")
        self._radius = max(1 - margin, self._spectral_radius(self.Z))
        self._steps_left = int(_WORK / (len(self.Z) + 10) ** 3)
        self.lower_bound, self._relaxed = _relax(errors.relaxed_problem())

    def run(self, gamma: float | None) -> None:
        """Search until the lower bound is met or, with a `gamma`, the mean of the two."""
        confirmations = 0
        for start in self._starts():
            before = self.best_gamma
            reached = self._improve(start, self._goal(gamma))
            if self.best_gamma <= self._goal(gamma, _NEAR_BOUND):
                return
            confirmations = 0 if self.best_gamma < before else confirmations
            confirmations += reached <= self.best_gamma * (1 + _NEAR_BOUND)
            if confirmations == _CONFIRMATIONS:
                return

    def prefer_faster(self, gamma: float) -> None:
        """Give up level for speed where the best filter is needlessly slow for this `gamma`."""
        goal = self._goal(gamma)
        central = self._with_best_gain(np.zeros_like(self.Z), goal)
        reached = self._level(central)
        if reached <= goal and 1 - self._spectral_radius(central) > 2 * (
            1 - self._spectral_radius(self.Z)
        ):
            self.Z, self.best_gamma = central, reached

    def _goal(self, gamma: float | None, gap: float = _SAME_GAMMA) -> float:
        if gamma is None or gamma < self.lower_bound:
            return self.lower_bound * (1 + gap)
        return (self.lower_bound + gamma) / 2

    def _starts(self) -> Iterator[Array]:
        errors = self._errors
        origin = np.zeros(errors.shape)
        if errors.keeping == len(errors.G):
            yield self._with_best_gain(origin)
            return
        if self._relaxed is not None:
            yield self._with_best_gain(self._relaxed.L[: len(origin)])
        yield self._with_best_gain(origin)
        least_gamma2 = scipy.linalg.lstsq(errors.G2.T, -errors.F2.T)[0].T
        yield self._with_best_gain(least_gamma2)
        rng = np.random.default_rng(0)
        noises = (10 ** rng.uniform(-1, 1, sum(errors.shape)) for _ in range(_RANDOM_STARTS))
        yield from successes(self._kalman_gain, noises, skip_impossible=True)

    def _kalman_gain(self, amplitudes: Array) -> Array:
        problem = self._errors.white_problem().with_noise(amplitudes)
        return RiccatiGains(problem, feedthrough=False).kalman().L

    def _with_best_gain(self, Z: Array, goal: float | None = None) -> Array:
        """The best filter with the Gamma2 of Z, or the central one at `goal`; failing that, Z."""
        errors, best, gamma = self._errors, Z, math.inf
        if not errors.keeping:
            return Z
        problem = errors.fixed_problem(Z)
        for amplitude in _NOISES_FOR_GAIN:
            gains = _central_gains(problem.with_noise(amplitude), self._method, goal)
            if gains is None:
                continue
            found = Z + gains.L @ np.eye(errors.keeping, len(errors.G))
            found_gamma = self._level(found)
            if found_gamma < gamma * (1 - _SAME_GAMMA):
                best, gamma = found, found_gamma
            if gamma <= (goal or self.lower_bound) * (1 + _NEAR_BOUND):
                break
        return best

    def _improve(self, start: Array, goal: float) -> float:
        """Descend from a start, and keep the result if it is the best. Gives its level."""
        Z, gamma = min(self._descents(start, goal), key=lambda found: found[1])
        if gamma < self.best_gamma * (1 - _SAME_GAMMA / 10):
            self.Z, self.best_gamma = Z, gamma
        if len(Z) == 1 and gamma < math.inf:
            self.lower_bound = max(self.lower_bound, scalar_lower_bound(self._errors, Z, gamma))
        return gamma

    def _descents(self, start: Array, goal: float) -> Iterator[tuple[Array, float]]:
        """The start and the filters to which it leads, each with its measured level."""
        gamma = self._level(start)
        yield start, gamma
        if not (start.size and goal < gamma < math.inf):
            return
        if start.size + math.comb(len(start) + 1, 2) <= _MOST_PATH_UNKNOWNS:
            path = partial(self._follow_path, start, gamma, goal)
            Z, settled = attempt(path, skip_impossible=True) or (start, False)
            yield Z, self._level(Z)
            if settled:
                return
        steps = min(self._steps_left, _MOST_STEPS)
        if steps and start.size <= _MOST_PARAMETERS:
            Z, gamma, taken = search.minimize(
                self._cost, start, most_steps=steps, tolerance=_STALL, target=goal
            )
            self._steps_left -= taken
            yield Z, gamma

    def _follow_path(self, Z: Array, gamma: float, goal: float) -> tuple[Array, bool]:
        room = _PATH_ROOM * gamma**2
        X, t = self._errors.inner_point(Z, gamma, room)
        return search.central_path(
            self._errors, Z, X, t, gap=room, target=goal, radius=self._radius
        )

    def _is_allowed(self, Z: Array) -> bool:
        return bool(np.isfinite(Z).all()) and self._spectral_radius(Z) <= self._radius

    def _level(self, Z: Array) -> float:
        return self._errors.hinf_norm(Z) if self._is_allowed(Z) else math.inf

    def _cost(self, Z: Array) -> tuple[float, Array | None]:
        return self._errors.hinf_norm_with_slope(Z) if self._is_allowed(Z) else (math.inf, None)

    def _spectral_radius(self, Z: Array) -> float:
        return spectral_radius(self._errors.at(Z)[0])
