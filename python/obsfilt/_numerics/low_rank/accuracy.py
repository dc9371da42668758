"""How far a small system may be from a large one, for each output and input, and the check of it.

Each entry of the response is held to its own peak, so that neither the units of an input nor those
of a sensor matter. The rows of a long signal are judged together, by their length.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import (
    CLEAR_OF_ROUNDING,
    FINEST_RESPONSE,
    WEAKEST_COUPLING,
    WEAKEST_PART,
)
from obsfilt._numerics.low_rank.factorization import EPS, TINY, row_sizes, triangle_of
from obsfilt._numerics.low_rank.progress import Report
from obsfilt._numerics.low_rank.shifts import Resolvent
from obsfilt._numerics.low_rank.system import LargeSystem, SmallSystem, continuous_modes

_LONGEST_BY_ROWS = 64
# The rows of a long signal are also judged in the balanced units, if these differ by more.
_LIKE_UNITS = 16.0
# A step of the grid is at most this share of the distance to the nearest pole.
_GRID_STEP = 0.3
_BEYOND_POLES = 30.0
# Further points are checked while their factorizations have fewer entries than this in all.
_CHEAP_ENTRIES = 5 * 10**5


class Groups:
    """The outputs that are judged together. `given` marks the groups in the user's units."""

    def __init__(self, system: LargeSystem) -> None:
        self._members: list[tuple[slice, Array | None]] = []
        sizes, start = row_sizes(system.C), 0
        for length in system.blocks:
            rows = slice(start, start + length)
            if length <= _LONGEST_BY_ROWS:
                self._members += [(slice(i, i + 1), None) for i in range(start, rows.stop)]
            else:
                self._members.append((rows, None))
                used = sizes[rows][sizes[rows] > 0]
                if used.max(initial=0.0) > _LIKE_UNITS * used.min(initial=np.inf):
                    units = np.where(sizes[rows] > 0, sizes[rows], np.inf)
                    self._members.append((rows, 1 / units[:, None]))
            start += length
        self.given = np.array([weights is None for _, weights in self._members], dtype=bool)

    def norms(self, outputs: NDArray[Any]) -> Array:
        """The length of each group in each column: (groups, columns)."""
        return np.array([np.linalg.norm(part, axis=0) for part in self._parts(outputs)])

    def compressed(self, outputs: Array) -> tuple[Array, NDArray[np.intp]]:
        """Fewer rows, in which every mix of the columns has the same `norms`; and their groups."""
        parts = [triangle_of(part) for part in self._parts(outputs)]
        return np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def rounding(self, system: LargeSystem, resolvent: Resolvent, solved: NDArray[Any]) -> Array:
        """The size of the rounding in the `norms` of the outputs of a solution."""
        error = np.abs(system.C @ resolvent.rounding(solved))
        return self.norms(error + EPS * (abs(system.C) @ np.abs(solved)))

    def _parts(self, outputs: NDArray[Any]) -> list[NDArray[Any]]:
        return [
            outputs[rows] if weights is None else weights * outputs[rows]
            for rows, weights in self._members
        ]


def group_norms(responses: ComplexArray, group_of: NDArray[np.intp]) -> Array:
    """From (frequencies, compressed rows, inputs) to (frequencies, groups, inputs)."""
    starts = np.flatnonzero(np.diff(group_of, prepend=-1))
    return np.sqrt(np.add.reduceat(responses.real**2 + responses.imag**2, starts, axis=1))


@dataclass(frozen=True, eq=False)
class Allowance:
    """`errors` is (groups, inputs). The response is near 1 in the units `outputs` and `inputs`.

    `peaks` is a lower bound on each input's peak, or inf if its response is only rounding.
    """

    errors: Array
    outputs: Array
    inputs: Array
    peaks: Array

    @property
    def in_units(self) -> Array:
        """The errors that are allowed in the entries that have a response, in those units."""
        unit = np.outer(self.outputs, self.inputs)
        return self.errors[unit > 0] / unit[unit > 0]

    @property
    def evenly(self) -> Array:
        """The errors if each entry is held as strictly as the strictest, in those units."""
        unit = np.outer(self.outputs, self.inputs)
        return np.where(unit > 0, self.in_units.min(initial=1.0) * unit, np.inf)


def allowance(
    stable: Array, total: Array, rounding: Array, sizes: Array, given: NDArray[np.bool_], tol: float
) -> Allowance:
    """From the peaks of the stable part and of the whole response, and the sizes of B's columns.

    An integrator makes the whole peak as high as one likes, and that must not excuse the rest.
    """
    rounding = CLEAR_OF_ROUNDING * rounding
    peaks = np.maximum(np.minimum(stable, total), WEAKEST_PART * total)
    peaks[total <= rounding] = 0.0
    outputs, inputs = _even_units(peaks, [peaks[given].max(axis=0), sizes, _mean_sizes(peaks)])
    unit = np.outer(outputs, inputs)
    errors = np.maximum(peaks, WEAKEST_COUPLING * unit)
    errors[given] = np.minimum(errors[given], peaks[given].max(axis=0))
    errors = np.maximum(tol / np.sqrt(given.sum()) * errors, FINEST_RESPONSE * unit)
    # Where the whole of an entry is rounding, no more can be asked of it.
    errors = np.maximum(errors, np.where(peaks > 0, rounding / CLEAR_OF_ROUNDING, rounding))
    highest = np.where(peaks > 0, total, 0.0)[given].max(axis=0)
    errors[unit == 0] = np.inf
    return Allowance(errors, outputs, inputs, np.where(highest > 0, highest, np.inf))


def _even_units(peaks: Array, guesses: list[Array]) -> tuple[Array, Array]:
    """Units for the rows and the columns, in which the largest peak in each is 1.

    There are many such. From each guess at the columns' units comes one, and that is taken which
    leaves the fewest peaks faint.
    """
    found = []
    for guess in guesses:
        outputs = (peaks * reciprocal(guess)).max(axis=1)
        found.append((outputs, (peaks * reciprocal(outputs)[:, None]).max(axis=0)))
    return max(found, key=lambda units: int((peaks > WEAKEST_COUPLING * np.outer(*units)).sum()))


def _mean_sizes(peaks: Array) -> Array:
    """The columns' factors in the product that fits the logarithms of the nonzero peaks best."""
    used = (peaks > 0).astype(float)
    logarithms = np.log(np.where(used, peaks, 1.0))
    shares = used * reciprocal(used.sum(axis=1))[:, None]
    normal = np.diag(used.sum(axis=0)) - used.T @ shares
    right = logarithms.sum(axis=0) - shares.T @ logarithms.sum(axis=1)
    return np.exp(np.linalg.lstsq(normal, right, rcond=np.sqrt(EPS))[0])


def reciprocal(sizes: Array) -> Array:
    """1 / sizes, but 0 for 0."""
    return 1 / np.where(sizes > 0, sizes, np.inf)


def frequency_grid(poles: ComplexArray) -> Array:
    """Frequencies from 0 on, close enough to find every peak of a response with these poles."""
    grid, last = [0.0], _BEYOND_POLES * np.abs(poles).max()
    while grid[-1] < last:
        distances = np.abs(1j * grid[-1] - poles)
        # Many poles in one place turn the phase fast, though none is near.
        turning = np.sum(-poles.real / distances**2)
        step = min(_GRID_STEP * distances.min(), 1 / max(turning, TINY))
        grid.append(grid[-1] + max(step, 4 * EPS * grid[-1]))
    return np.array(grid)


@dataclass(frozen=True, eq=False)
class Check:
    """Where to compare the two systems, with the likeliest faults first, and what to allow."""

    groups: Groups
    allowed: Allowance
    frequencies: list[float]
    tol: float

    def loosened(self, factor: float) -> Self:
        allowed = replace(self.allowed, errors=factor * self.allowed.errors)
        return replace(self, allowed=allowed, tol=factor * self.tol)

    def run(
        self, system: LargeSystem, small: SmallSystem, D: Array, least: int, report: Report
    ) -> float:
        """The largest error of an input over its peak, at `least` points or more.

        Each point gets a factorization of its own, and the system is taken as it was given. Raises
        AccuracyError for an error that neither the allowance nor rounding explains.
        """
        pencil, groups, worst, entries = system.pencil, self.groups, 0.0, 0
        states = small.states_at(np.array(self.frequencies), discrete=pencil.discrete)
        for done, (frequency, state) in enumerate(zip(self.frequencies, states, strict=True)):
            if done >= least and entries > _CHEAP_ENTRIES:
                break
            report(f"checking the result, at point {done + 1}")
            point = 1j * frequency
            offset = 2 * point / (1 - point) if pencil.discrete else point
            resolvent = pencil.resolvent(float(pencil.discrete), offset)
            if resolvent is None:
                continue
            entries += 2 * resolvent.factors.entries
            solved = -resolvent.solve(system.B)
            exact = system.C @ solved + system.D
            errors, sizes = groups.norms(small.C @ state + D - exact), groups.norms(exact)
            errors[:, ~sizes.any(axis=0)] = 0.0  # an input that reaches nothing has no peak
            allowed = np.maximum(self.allowed.errors, self.tol * sizes)
            if not (errors <= allowed).all():
                allowed += CLEAR_OF_ROUNDING * groups.rounding(system, resolvent, solved)
            if not (errors <= allowed).all():
                where = f"{2 * np.arctan(frequency) if pencil.discrete else frequency:.3g}"
                raise AccuracyError(
                    f"the small model misses the plant by {(errors / allowed).max():.3g} times "
                    f"what tol allows, at the frequency {where}: the plant is too stiff for this "
                    "tol, or a mode is nearly undamped; raise tol"
                )
            error, size = (np.linalg.norm(M[groups.given], axis=0) for M in (errors, sizes))
            worst = max(worst, float((error / np.maximum(self.allowed.peaks, size)).max()))
        return worst


def whole_check(system: LargeSystem, small: SmallSystem, groups: Groups, tol: float) -> Check:
    """That of a small system from which no mode was left out, at frequencies among its modes."""
    discrete = system.pencil.discrete
    speeds = np.abs(continuous_modes(small.A, discrete=discrete))
    speeds = speeds[speeds > np.sqrt(EPS) * speeds.max(initial=0.0)]
    lowest, highest = (speeds.min(), speeds.max()) if len(speeds) else (1.0, 1.0)
    frequencies = np.geomspace(0.37 * lowest, 3.1 * highest, 4)
    states = small.states_at(frequencies, discrete=discrete)
    peaks = np.max([groups.norms(small.C @ state + system.D) for state in states], axis=0)
    highest = peaks[groups.given].max(axis=0)
    errors = np.where(groups.given[:, None], tol * highest, np.inf)
    allowed = Allowance(errors, np.ones(len(peaks)), highest, np.full(len(highest), np.inf))
    return Check(groups, allowed, frequencies.tolist(), tol)
