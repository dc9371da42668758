"""The maximum of a log-likelihood of which only the values, and maybe the gradient, are known.

The method is ours. A positive parameter is searched by its logarithm. Far below its best value it
then lies on a plateau, where no gradient shows the way, so each is also scanned by decades. A scan
that levels off at its highest value marks the parameter as at zero, or as undetermined. The others
go to BFGS, in units of their standard errors, and to Newton's method on a Hessian from differences.
That Hessian gives the standard errors, and its flat directions what else is undetermined.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import FLAT_LIKELIHOOD, LEFT_AT_MAXIMUM, WEAK_CURVATURE
from obsfilt._core import search

Mask = NDArray[np.bool_]

_DECADE = math.log(10)
# The decades that one scan covers, and that it tries at once on a plateau; the fall that ends it.
_SCAN_DECADES, _LEAP, _SCAN_FALL = 100, 10, 3.0
_LARGEST_LOGARITHM = 600.0
# Differences are taken over this many standard errors, but at most this far in a logarithm.
_DIFFERENCE, _LONGEST_DIFFERENCE = 0.015, 0.3
_ROUNDS, _NEWTON_STEPS, _REACHES = 25, 4, 20
# A parameter has a part in a flat direction of unit length if its entry is larger.
_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended."""

    values: Array
    log_likelihood: float
    # inf for an undetermined parameter. For one at zero, the value that costs 1/2.
    errors: Array
    at_zero: Mask
    converged: bool


class Ascent:
    """`function` gives -inf where it is undefined. `gradient`, by the logarithms, may give None."""

    def __init__(
        self,
        function: Callable[[Array], float],
        start: Array,
        positive: Mask,
        gradient: Callable[[Array], Array | None] | None = None,
    ) -> None:
        self._function, self._gradient, self._positive = function, gradient, positive
        self._axes = np.eye(len(start))
        self._point = np.where(positive, np.log(np.where(positive, start, 1.0)), start)
        self._start, self._height = self._point.copy(), self._at(self._point)
        self._steps = 1e-3 * np.where(positive | (start == 0), 1.0, np.abs(start))
        self._at_zero, self._level = np.zeros((2, len(start)), dtype=bool)

    def run(self, noises: Mask) -> Maximum:
        """The maximum. `noises`, the positive parameters that only scale noise, are set first."""
        if noises.any():
            self._scan(noises.astype(float))
        for _ in range(_NEWTON_STEPS):
            before = self._height
            self._scan_each(noises)
            if not self._height - before > _SCAN_FALL:
                break
        first = self._climb()
        if not first.at_zero.any():
            return first
        # Another parameter may have taken its place, at the same maximum or at a lower one.
        self._point[first.at_zero] = np.log(first.errors[first.at_zero])
        self._height = self._at(self._point)
        self._at_zero[:] = self._level[:] = False
        second = self._climb()
        is_as_high = second.log_likelihood > first.log_likelihood - LEFT_AT_MAXIMUM
        return second if is_as_high and second.converged >= first.converged else first

    def _climb(self) -> Maximum:
        errors, converged = np.full(len(self._point), math.inf), False
        for _ in range(_ROUNDS):
            start = self._height
            self._quasi_newton()
            before = self._height
            self._scan_each(self._positive)
            for step in (self._axes * self._steps / _DIFFERENCE)[~self._positive]:
                self._reach_out(step)
                self._reach_out(-step)
            if self._height - before > 100 * LEFT_AT_MAXIMUM:
                continue
            errors, converged = self._newton()
            if converged or not self._height - start > self._flat():
                break
        # What has no effect keeps the value that it was given.
        for axis in self._axes[self._level & ~self._at_zero]:
            point = np.where(axis, self._start, self._point)
            if abs(self._at(point) - self._height) < self._flat():
                self._point = point
        values = self._values(self._point)
        errors = errors * np.where(self._positive, values, 1.0)
        for index in np.flatnonzero(self._at_zero).tolist():
            errors[index] = self._error_at_zero(index)
        return Maximum(values, self._height, errors, self._at_zero.copy(), converged)

    def _values(self, point: Array) -> Array:
        return np.where(self._positive, np.exp(point * self._positive), point)

    def _at(self, point: Array) -> float:
        if not (np.abs(point) < np.where(self._positive, _LARGEST_LOGARITHM, math.inf)).all():
            return -math.inf
        return self._function(self._values(point))

    def _flat(self) -> float:
        """The change of the log-likelihood that counts as none."""
        size = abs(self._height) if self._height > -math.inf else 0.0
        return FLAT_LIKELIHOOD * (1 + 1e-6 * size)

    def _scan_each(self, chosen: Mask) -> None:
        for index in np.flatnonzero(chosen).tolist():
            below, above = self._scan(self._axes[index])
            self._at_zero[index], self._level[index] = below and not above, below or above

    def _scan(self, direction: Array) -> tuple[bool, bool]:
        """Move to the best decade. Gives whether it levels off that high below, and above."""
        above = self._walk(direction, may_start_level=True)
        below = self._walk(-direction, may_start_level=above > self._height - 2 * self._flat())
        top = self._height - 2 * self._flat()
        return below > top, above > top

    def _walk(self, direction: Array, *, may_start_level: bool) -> float:
        """Gives the height at which the log-likelihood levels off, or -inf if it does not."""
        origin, first, last = self._point, self._height, self._height
        decades, is_level, may_leap = 0, False, True
        while decades < _SCAN_DECADES:
            stride = 1 if not is_level else _LEAP if may_leap else 2
            point = origin + (decades + stride) * _DECADE * direction
            height = self._at(point)
            if stride == _LEAP and not abs(height - last) < self._flat():
                may_leap = False
                continue
            if height < self._height - _SCAN_FALL:
                break
            is_level, last, decades = abs(height - last) < self._flat(), height, decades + stride
            if height > self._height + self._flat() / 10:
                self._point, self._height = point, height
            if is_level and (not may_start_level or abs(height - first) > 1e3 * self._flat()):
                break
        return last if is_level else -math.inf

    def _reach_out(self, step: Array) -> None:
        """Move to the best of ever longer steps, and search the edge at which a plateau ends."""
        origin, first, low, high = self._point, self._height, 0.0, math.inf
        for _ in range(_REACHES):
            length = max(3 * low, 3) if high == math.inf else (low + high) / 2
            height = self._at(origin + length * step)
            if height > self._height + self._flat():
                self._point, self._height = origin + length * step, height
            elif height < self._height - self._flat():
                if not low or self._height > first:
                    return
                high = length
                continue
            low = length

    def _error_at_zero(self, index: int) -> float:
        def is_near(offset: float) -> bool:
            return self._at(self._point + offset * self._axes[index]) > self._height - 0.5

        low, high = 0.0, 8 * _DECADE
        while is_near(high):
            low, high = high, high + 8 * _DECADE
        while high - low > 0.02:
            middle = (low + high) / 2
            low, high = (middle, high) if is_near(middle) else (low, middle)
        return math.exp(self._point[index] + (low + high) / 2)

    def _sides(self, point: Array, step: Array) -> tuple[float, float]:
        return self._at(point - step), self._at(point + step)

    def _bend(self, step: Array) -> float:
        """Minus the second difference; from one side, if the other is undefined."""
        low, high = self._sides(self._point, step)
        if (low == -math.inf) == (high == -math.inf):
            return 2 * self._height - low - high
        far = self._at(self._point + (2 * step if high > low else -2 * step))
        return 2 * max(low, high) - self._height - far

    def _fit_step(self, direction: Array, length: float) -> tuple[float, float]:
        """The length for differences along a direction, and the bend over it."""
        wanted = max(_DIFFERENCE**2, 1e-10 * abs(self._height))
        longest = _LONGEST_DIFFERENCE / np.abs(direction[self._positive]).max(initial=1e-300)
        length, too_short, too_long = min(length, longest), 0.0, math.inf
        for tries_left in range(9, -1, -1):
            bend = self._bend(length * direction)
            factor = min(max(math.sqrt(wanted / max(abs(bend), 1e-300)), 1e-3), 30)
            if 0.4 < factor < 2.5 or (factor > 1 and length == longest) or not tries_left:
                break
            too_short, too_long = (length, too_long) if factor > 1 else (too_short, length)
            is_bracketed = too_short > 0 and too_long < math.inf
            length = math.sqrt(too_short * too_long) if is_bracketed else length * factor
            length = min(length, longest)
        return length, bend

    def _basis(self) -> tuple[Array, Array]:
        """A difference step for each parameter that bends the log-likelihood, and the bends."""
        bends = np.zeros(len(self._point))
        for index in np.flatnonzero(~self._level).tolist():
            length, bend = self._fit_step(self._axes[index], self._steps[index])
            if self._positive[index] and abs(bend) < self._flat():
                # A straight slope is no plateau: the log-likelihood may grow without bound.
                low, high = self._sides(self._point, _LONGEST_DIFFERENCE * self._axes[index])
                if abs(high - low) > 100 * self._flat():
                    length, bend = _LONGEST_DIFFERENCE, abs(high - low)
            if abs(bend) > self._flat() / 100:
                self._steps[index], bends[index] = length, bend
        return (self._axes * self._steps)[bends != 0], bends[bends != 0]

    def _slopes(self, point: Array, height: float, basis: Array) -> Array:
        """The change of the log-likelihood over each step of the basis."""
        gradient = self._gradient(self._values(point)) if self._gradient else None
        if gradient is not None:
            return basis @ gradient
        slopes = np.empty(len(basis))
        for index, step in enumerate(basis):
            low, high = self._sides(point, step)
            one_sided = high - height if high > low else height - low
            slopes[index] = (high - low) / 2 if min(low, high) > -math.inf else one_sided
        return slopes

    def _quasi_newton(self) -> None:
        if self._height == -math.inf:
            return
        basis, bends = self._basis()
        origin, first = self._point, self._height
        slopes = self._slopes(origin, first, basis)
        # In these units the first step is Newton's for each parameter, but at most a factor of e.
        widest = np.abs(basis[:, self._positive]).max(axis=1, initial=0.0)
        with np.errstate(all="ignore"):
            units = 1 / np.sqrt(np.maximum(np.abs(bends), np.abs(slopes) * widest))
            # The core sizes its first step, and its tolerance, by the value at the start.
            offset = 2 * float(np.sum((units * slopes) ** 2))
        if not LEFT_AT_MAXIMUM < offset < math.inf:
            return

        def descend(shift: Array) -> tuple[float, Array | None]:
            if not shift.any():
                return -offset, -units * slopes
            point = origin + (units * shift) @ basis
            height = self._at(point)
            if height < self._height - _SCAN_FALL:
                return math.inf, None
            if height > self._height:
                self._point, self._height = point, height
            return first - height - offset, -units * self._slopes(point, height, basis)

        tolerance = max(1e-5, LEFT_AT_MAXIMUM / offset / 10)
        start = np.zeros(len(basis))
        search.minimize(descend, start, most_steps=15 + 5 * len(basis), tolerance=tolerance)

    def _newton(self) -> tuple[Array, bool]:
        """The standard errors of the coordinates, and whether this is a maximum."""
        errors = np.full(len(self._point), math.inf)
        for _ in range(_NEWTON_STEPS):
            model = self._quadratic_model() if self._height > -math.inf else None
            if model is None:
                break
            directions, slopes, curvatures, undetermined = model
            errors = np.sqrt((1 / np.abs(curvatures)) @ directions**2)
            errors[undetermined] = math.inf
            # At a saddle there may be no slope to follow.
            lengths = np.where(
                curvatures > 0, slopes / curvatures, np.copysign(np.abs(curvatures) ** -0.5, slopes)
            )
            gain, before = np.sum(slopes**2 / np.abs(curvatures)) / 2, self._height
            is_top = gain < LEFT_AT_MAXIMUM and (curvatures > 0).all()
            self._rise(lengths @ directions, tries=1 if is_top else 8)
            # Differences leave a little slope, or a faint saddle, that no step can follow.
            if is_top or self._height - before < self._flat():
                return errors, bool(gain < 10 * LEFT_AT_MAXIMUM)
        return errors, False

    def _rise(self, step: Array, *, tries: int) -> None:
        step = step / max(1.0, np.abs(step[self._positive]).max(initial=0.0) / _DECADE)
        for attempt in range(tries):
            point = self._point + step / 3**attempt
            if (height := self._at(point)) > self._height:
                self._point, self._height = point, height
                return

    def _quadratic_model(self) -> tuple[Array, Array, Array, Mask] | None:
        """The Hessian's axes that are not flat, their slopes and curvatures, and what is left free.

        None if the log-likelihood is undefined close by.
        """
        basis, bends = self._basis()
        sides = np.array([self._sides(self._point, step) for step in basis]).reshape(-1, 2)
        if not np.isfinite(sides).all():
            return None
        hessian = np.diag(bends)
        for i, j in zip(*np.triu_indices(len(basis), 1), strict=True):
            both = 2 * self._height - sum(self._sides(self._point, basis[i] + basis[j]))
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
        if not np.isfinite(hessian).all():
            return None
        units = np.abs(bends) ** -0.5
        curvatures, axes = np.linalg.eigh(hessian * np.outer(units, units))
        directions = (axes.T * units) @ basis
        slopes = (axes.T * units) @ (sides[:, 1] - sides[:, 0]) / 2
        for index in np.flatnonzero(np.abs(curvatures) < WEAK_CURVATURE).tolist():
            slopes[index], curvatures[index] = self._along_ridge(directions[index])
        flat = curvatures == 0
        undetermined: Mask = np.count_nonzero(basis, axis=0) == 0
        undetermined[~undetermined] = (np.abs(axes[:, flat]) > _SHARE).any(axis=1)
        return directions[~flat], slopes[~flat], curvatures[~flat], undetermined

    def _along_ridge(self, direction: Array) -> tuple[float, float]:
        """The slope and curvature in a weak direction, measured anew; zeros if it is flat.

        A straight line leaves a curved ridge with the fourth power of its length, not the second.
        """
        length, bend = self._fit_step(direction, 1.0)
        low, high = self._sides(self._point, length / 2 * direction)
        half = 2 * self._height - low - high
        if 5 * abs(half) + 100 * self._flat() < abs(high - low) < math.inf:
            # The ridge still rises; this curvature makes Newton's step follow it.
            return (high - low) / length, abs(high - low) / length**2
        if length > 300 or not self._flat() < abs(bend) < math.inf or not 0.2 < half / bend < 0.3:
            return 0.0, 0.0
        return (high - low) / length, 4 * half / length**2
