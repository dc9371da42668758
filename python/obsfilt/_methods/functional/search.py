"""The search for the unbiased filter of least level.

With Gamma2 fixed the problem is convex, and a gain solver settles it. Otherwise its answers are
the starts of descents on the measured level, which end as soon as one meets the proved floor.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import scipy.linalg

from obsfilt._base import tolerances
from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._core import search
from obsfilt._gains.lmi.solver import lmi_gains
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._methods.functional.floor import floors, scalar_floor
from obsfilt._methods.functional.unbiased import UnbiasedFilters
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import spectral_radius

# Exact sensors leave residuals without noise, so the kernels get fictitious noise of these sizes.
# The weakest gives the tightest floor; a stronger one keeps the poles of a filter off the boundary.
_NOISE_TO_SCALE = 1e-3
_NOISES_FOR_FLOOR = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_NOISES_FOR_GAIN = (1e-4, 1e-7)
# Weaker noise must cut the level to this fraction, or it only slows the filter down.
_WORTHWHILE = 0.7
# This fraction of the error under the first fictitious noise is rounding.
_NO_ERROR = 1e-12
# Relative differences: of levels that count as equal, and to the floor where the search ends.
_SAME_LEVEL = 1e-6
_NEAR_FLOOR = 1e-5
_EXCESSES = (1e-3, 1e-4, 1e-2, 1e-5)
_RANDOM_STARTS = 6
_CONFIRMATIONS = 4
_MOST_STEPS = 500
_STALL = 1e-11
# All descents together may take about this many steps, times the cube of (order + 10).
_WORK = 2e7
_MOST_PARAMETERS = 3000


def of_unit_size(filters: UnbiasedFilters) -> tuple[UnbiasedFilters, bool]:
    """The class around a good stable filter, and whether that filter is free of error.

    The filter is a Kalman filter, with fictitious noise that is weakened while the level falls.
    """
    kernel = filters.errors.white_kernel()
    noise = size_of(kernel.B, kernel.D) or 1.0
    filters, level = _around_kalman_filter(filters, _NOISE_TO_SCALE * noise)
    rounding = _NO_ERROR * filters.unit
    while level > rounding:
        try:
            finer, finer_level = _around_kalman_filter(filters, _NOISE_TO_SCALE)
        except np.linalg.LinAlgError:
            break
        if not finer_level < _WORTHWHILE * level:
            break
        filters, level = finer, finer_level
    return filters, level <= rounding


def _around_kalman_filter(filters: UnbiasedFilters, noise: float) -> tuple[UnbiasedFilters, float]:
    kernel = filters.errors.white_kernel().with_noise(noise)
    kalman = RiccatiGains(kernel, feedthrough=False).kalman()
    assert kalman.P is not None
    innovation = kernel.C @ kalman.P @ kernel.C.T + kernel.D @ kernel.D.T
    filters = filters.around(kalman.L, kalman.P, innovation)
    return filters, filters.unit * filters.errors.level(np.zeros(filters.errors.shape))


def _central_gains(
    kernel: RegularProblem, method: str, level: float | None = None
) -> FilterGains | None:
    """The gains at a level, by default the least; None if there are none, or none are found."""
    if method == "lmi":
        with suppress(np.linalg.LinAlgError):
            return lmi_gains(kernel, "hinf", gamma=level, feedthrough=False)
        return None
    riccati = RiccatiGains(kernel, feedthrough=False)
    for within in (_SAME_LEVEL, tolerances.LEAST_LEVEL):
        with suppress(np.linalg.LinAlgError):
            return riccati.hinf(level, within=within)
    return None


def _relax(kernel: RegularProblem) -> tuple[float, FilterGains | None]:
    """A floor under the level of the relaxed kernel, and its best gains if they are found."""
    for amplitude in _NOISES_FOR_FLOOR:
        riccati = RiccatiGains(kernel.with_noise(amplitude), feedthrough=False)
        if best := _central_gains(riccati.kernel, "riccati"):
            break
    else:
        return max(floors(kernel, [])), None
    assert best.gamma is not None
    floor = 0.0
    for proved in floors(kernel, chain(_central_filters(riccati, best.gamma), [best])):
        floor = max(floor, proved)
        if best.gamma <= floor * (1 + _SAME_LEVEL):
            break
    return floor, best


def _central_filters(riccati: RiccatiGains, least: float) -> Iterator[FilterGains]:
    """Rounding spoils the witness of the best filter; one a little worse has nearly the same."""
    for excess in _EXCESSES:
        with suppress(np.linalg.LinAlgError):
            yield riccati.hinf(least * (1 + excess))


class LevelSearch:
    """Holds the best filter `Z` found in a class of unit size, its `level`, and a `floor`.

    Poles are kept `margin` inside the unit circle, unless those at Z = 0 are nearer already.
    """

    def __init__(self, errors: ErrorClass, method: str, margin: float) -> None:
        self._errors, self._method = errors, method
        self.Z = np.zeros(errors.shape)
        self.level = errors.level(self.Z)
        if self.level == math.inf:
            raise AccuracyError("no unbiased filter is stable by more than rounding")
        self._radius = max(1 - margin, self._spectral_radius(self.Z))
        self._steps_left = int(_WORK / (len(self.Z) + 10) ** 3)
        self.floor, self._relaxed = _relax(errors.relaxed_kernel())

    def run(self, gamma: float | None) -> None:
        """Search until the floor is met or, with a `gamma`, half the way from it to the floor."""
        confirmations = 0
        for start in self._starts():
            before = self.level
            level = self._improve(start, self._goal(gamma))
            if self.level <= self._goal(gamma, _NEAR_FLOOR):
                return
            confirmations = 0 if self.level < before else confirmations
            confirmations += level <= self.level * (1 + _NEAR_FLOOR)
            if confirmations == _CONFIRMATIONS:
                return

    def prefer_faster(self, gamma: float) -> None:
        """Give up level for speed where the best filter is needlessly slow for this `gamma`."""
        goal = self._goal(gamma)
        central = self._with_best_gain(np.zeros_like(self.Z), goal)
        level = self._cost(central)[0]
        if level <= goal and 1 - self._spectral_radius(central) > 2 * (
            1 - self._spectral_radius(self.Z)
        ):
            self.Z, self.level = central, level

    def _goal(self, gamma: float | None, gap: float = _SAME_LEVEL) -> float:
        if gamma is None or gamma < self.floor:
            return self.floor * (1 + gap)
        return (self.floor + gamma) / 2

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
        for _ in range(_RANDOM_STARTS):
            amplitudes = 10 ** rng.uniform(-1, 1, sum(errors.shape))
            kernel = errors.white_kernel().with_noise(amplitudes)
            with suppress(np.linalg.LinAlgError):
                yield RiccatiGains(kernel, feedthrough=False).kalman().L

    def _with_best_gain(self, Z: Array, goal: float | None = None) -> Array:
        """The best filter with the Gamma2 of Z, or the central one at `goal`; failing that, Z."""
        errors, best, level = self._errors, Z, math.inf
        if not errors.keeping:
            return Z
        kernel = errors.fixed_kernel(Z)
        for amplitude in _NOISES_FOR_GAIN:
            gains = _central_gains(kernel.with_noise(amplitude), self._method, goal)
            if gains is None:
                continue
            found = Z + gains.L @ np.eye(errors.keeping, len(errors.G))
            found_level = self._cost(found)[0]
            if found_level < level * (1 - _SAME_LEVEL):
                best, level = found, found_level
            if level <= (goal or self.floor) * (1 + _NEAR_FLOOR):
                break
        return best

    def _improve(self, start: Array, goal: float) -> float:
        """Descend from a start, and keep the result if it is the best. Gives its level."""
        steps = min(self._steps_left, _MOST_STEPS) if start.size <= _MOST_PARAMETERS else 0
        Z, level = start, self._cost(start)[0]
        if steps:
            Z, level, taken = search.minimize(
                self._cost, start, most_steps=steps, tolerance=_STALL, target=goal
            )
            self._steps_left -= taken
        if level < self.level * (1 - _SAME_LEVEL / 10):
            self.Z, self.level = Z, level
        if len(Z) == 1 and level < math.inf:
            self.floor = max(self.floor, scalar_floor(self._errors, Z, level))
        return level

    def _cost(self, Z: Array) -> tuple[float, Array | None]:
        if not np.isfinite(Z).all() or self._spectral_radius(Z) > self._radius:
            return math.inf, None
        return self._errors.level_with_slope(Z)

    def _spectral_radius(self, Z: Array) -> float:
        return spectral_radius(self._errors.at(Z)[0])
