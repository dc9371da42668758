"""A small system with the frequency response of a large sparse one.

The algebraic equations give a feedthrough, the modes that do not decay are kept as they are, and
the rest is expanded by ADI steps and then truncated. Joining these steps in this way is ours.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.limits import MAX_EXPLICIT_STATES, MAX_KEPT_MODES, MAX_LOW_RANK_COLUMNS
from obsfilt._base.tolerances import PROBE_LEFT
from obsfilt._numerics.low_rank.accuracy import Allowance, Check, Groups, allowance, whole_check
from obsfilt._numerics.low_rank.algebraic import equation_speeds
from obsfilt._numerics.low_rank.expansion import (
    chain_of,
    explicit_form,
    split_by_stability,
)
from obsfilt._numerics.low_rank.factorization import EPS, TINY, random_columns
from obsfilt._numerics.low_rank.iteration import Iteration, NotConverged, column_norms
from obsfilt._numerics.low_rank.modes import KeptModes
from obsfilt._numerics.low_rank.progress import Report, silent
from obsfilt._numerics.low_rank.system import (
    LargeSystem,
    SmallSystem,
    independent_columns,
    joined,
)
from obsfilt._numerics.low_rank.truncation import Truncation

# The shares of the tolerance for the first residual, the response to it, and the truncation.
_EXPANSION_SHARE = 0.02
_MISSED_SHARE = 0.1
_TRUNCATION_SHARE = 0.6
# With so few states there is nothing to gain, and the explicit form is the result.
_FEW_STATES = 8
# An expansion may have this many columns however small the plant is.
_LEAST_COLUMNS = 400
# Over more decades of speed than these, rounding in a dense form moves the slow modes.
_STIFF_DECADES = 6
_STEPS_PER_DECADE = 40
_MOST_FRUITLESS_SEARCHES = 8
_SPREAD_POINTS = 9


@dataclass(frozen=True, eq=False)
class Reduction:
    """The small system and its feedthrough. Its first `kept` states are modes of the large one."""

    small: SmallSystem
    D: Array
    kept: int
    # None if there is no response to compare.
    check: Check | None = None
    # The inputs that drive finite modes, to which the check applies.
    active: NDArray[np.bool_] | None = None

    def verify(self, system: LargeSystem, least: int, report: Report = silent) -> float:
        """The largest relative error that `Check.run` measures."""
        if self.check is None or (active := self.active) is None:
            return 0.0
        system.pencil.release()
        small = replace(self.small, B=self.small.B[:, active])
        return self.check.run(_with_inputs(system, active), small, self.D[:, active], least, report)


def reduced_response(
    system: LargeSystem, tol: float, report: Report = silent, *, search_at_rest: bool = True
) -> Reduction:
    """Approximate the response from each input to `tol`, relative to its peak.

    Without `search_at_rest`, a mode at zero ends in `NotConverged`, as does a plant with no
    low-rank form.
    """
    system = system.without_algebraic_inputs()
    active = np.asarray(system.B.any(axis=0))
    reduction = _Reducer(_with_inputs(system, active), tol, report).run(search_at_rest)
    B = np.zeros((len(reduction.small.A), len(active)))
    B[:, active] = reduction.small.B
    return replace(reduction, small=replace(reduction.small, B=B), D=system.D, active=active)


def _with_inputs(system: LargeSystem, chosen: NDArray[np.bool_]) -> LargeSystem:
    return replace(system, B=system.B[:, chosen], D=system.D[:, chosen])


class _Reducer:
    def __init__(self, system: LargeSystem, tol: float, report: Report) -> None:
        self._system, self._pencil, self._tol, self._report = system, system.pencil, tol, report
        self._groups, self._kept = Groups(system), KeptModes(system.pencil)
        self._has_response = bool(system.B.shape[1] and system.C.shape[0])
        self._fruitless_searches = 0

    def run(self, search_at_rest: bool) -> Reduction:
        states = self._pencil.finite.count
        if states <= _FEW_STATES and self._has_response:
            return self._only(explicit_form(self._system, self._kept))
        if states <= _FEW_STATES:
            return self._by_dense_form()
        if search_at_rest:
            self._report("looking for modes at rest")
            self._kept.find_at_rest()
        if states > MAX_EXPLICIT_STATES:
            return self._by_iteration(MAX_LOW_RANK_COLUMNS)
        try:
            return self._by_iteration(self._columns_before_dense_form())
        except NotConverged:
            return self._by_dense_form()

    def _columns_before_dense_form(self) -> int:
        """Past these the dense form is the smaller expansion; but it is bad for a stiff plant."""
        speeds = equation_speeds(*self._pencil.continuous)
        decades = np.log10(speeds.max() / speeds.min())
        width = len(independent_columns(self._system.B)[0]) + 1
        if_stiff = int(_STEPS_PER_DECADE * decades * width) if decades > _STIFF_DECADES else 0
        columns = max(3 * self._pencil.finite.count // 2, _LEAST_COLUMNS, if_stiff)
        return min(columns, MAX_LOW_RANK_COLUMNS)

    def _by_dense_form(self) -> Reduction:
        self._report(f"taking all {self._pencil.finite.count:,} modes in dense form")
        whole = explicit_form(self._system, self._kept)
        if not len(whole.A):
            return self._only(self._kept_part())
        lasting, expansion = split_by_stability(whole, self._system)
        kept = self._kept_part(lasting)
        if not len(expansion.A) or not self._has_response:
            return self._only(kept)
        truncation = Truncation(expansion, kept, self._system, self._groups)
        slowest = complex(-1.1 * np.abs(expansion.poles).min())
        return self._truncated(truncation, self._allowance(truncation, slowest), kept, [])

    def _by_iteration(self, most_columns: int) -> Reduction:
        while True:
            B = self._kept.removed_from(self._system.B)
            sources, mix = independent_columns(B if self._has_response else B[:, :0])
            sizes = column_norms(B[:, sources])
            # A random column is damped along with the inputs. That proves the rest stable, and
            # leaves a shift near every slow mode, as the estimate of what is missed needs.
            probe = self._pencil.finite.project(random_columns(len(B), 1))
            iteration = Iteration(
                self._pencil,
                np.hstack([B[:, sources] / sizes, self._kept.removed_from(probe)]),
                quadratic=False,
                most_columns=most_columns,
                confine=self._confined if self._kept.count or self._pencil.discrete else None,
                report=self._report,
            )
            reduction = self._expanded(iteration, sources.tolist(), sizes[:, None] * mix)
            if reduction is not None:
                return reduction

    def _confined(self, residual: Array) -> Array:
        if self._pencil.discrete:  # where an algebraic equation is an unstable mode, s = 1
            residual = self._pencil.finite.project(residual)
        return self._kept.removed_from(residual)

    def _expanded(self, iteration: Iteration, sources: list[int], mix: Array) -> Reduction | None:
        """None if more modes have been set aside, so that the iteration must start again."""
        goal = np.full(len(sources) + 1, _EXPANSION_SHARE * self._tol)
        goal[-1] = PROBE_LEFT / np.sqrt(self._pencil.size)
        kept = self._kept_part()
        while True:
            while not (iteration.reductions <= goal).all():
                iteration.step(goal)
                if self._sets_aside(iteration.undamped):
                    return None
                iteration.undamped = []
            if not sources:
                return self._only(kept)
            expansion = chain_of(iteration, sources, mix)
            truncation = Truncation(expansion, kept, self._system, self._groups)
            shifts = sorted(self._pencil.shifts, key=abs)
            allowed = self._allowance(truncation, shifts[0])
            # What is missed is nearly all-pass, with many like Hankel values. A truncation among
            # those would have nearly undamped modes, so they must lie below it in every entry.
            misses = [self._missed(iteration, mix, shift) / allowed.evenly for shift in shifts]
            excess = np.max(misses, axis=(1, 2)) / _MISSED_SHARE
            if excess.max() <= 1 or goal[0] < EPS:
                return self._truncated(truncation, allowed, kept, [abs(shifts[excess.argmax()])])
            goal[:-1] = max(iteration.reductions[:-1].max() / (4 * excess.max()), EPS / 2)

    def _sets_aside(self, estimates: list[complex]) -> bool:
        if not estimates or self._fruitless_searches > _MOST_FRUITLESS_SEARCHES:
            return False
        self._report("computing a mode that does not decay")
        if not sum(map(self._kept.find_near, estimates)):
            self._fruitless_searches += 1
            return False
        if self._kept.count > MAX_KEPT_MODES:
            raise NotConverged(
                f"it has no low-rank form: more than {MAX_KEPT_MODES} of its modes are unstable or "
                "undamped; check the sign of A, or add damping"
            )
        return True

    def _missed(self, iteration: Iteration, mix: Array, shift: complex) -> Array:
        """The response to the residual at a shift's mirror image.

        With a shift near each mode, its peak on the boundary is a small multiple of the largest.
        """
        solved = self._pencil.shifted(shift).solve(iteration.residual[:, :-1])
        return self._gain_at(shift) * self._groups.norms(self._system.C @ solved @ mix)

    def _gain_at(self, shift: complex) -> float:
        """At most the discrete response over that of the continuous pencil, near this shift."""
        return abs(1 - shift) if self._pencil.discrete else 1.0

    def _allowance(self, truncation: Truncation, slowest: complex) -> Allowance:
        system, resolvent = self._system, self._pencil.shifted(slowest)
        rounding = self._groups.rounding(system, resolvent, resolvent.solve(system.B))
        # What no path leads to is zero, whatever rounding a dense form has put there.
        total = np.where(rounding > 0, truncation.total_peaks, 0.0)
        rounding *= self._gain_at(slowest)
        sizes, given = np.maximum(column_norms(system.B), TINY), self._groups.given
        return allowance(truncation.stable_peaks, total, rounding, sizes, given, self._tol)

    def _kept_part(self, *more: SmallSystem) -> SmallSystem:
        parts = [cluster.part_of(self._system) for cluster in self._kept.clusters]
        return joined([*parts, *more], self._system)

    def _only(self, kept: SmallSystem) -> Reduction:
        system = self._system
        check = whole_check(system, kept, self._groups, self._tol) if self._has_response else None
        return Reduction(kept, system.D, len(kept.A), check)

    def _truncated(
        self, truncation: Truncation, allowed: Allowance, kept: SmallSystem, doubtful: list[float]
    ) -> Reduction:
        stable, worst = truncation.within(allowed, _TRUNCATION_SHARE, self._report)
        grid = truncation.frequencies[1:]
        spread = np.geomspace(grid[0], grid[-1], _SPREAD_POINTS)
        frequencies = [worst, spread[0], *doubtful, *spread[:0:-2], *spread[1::2]]
        # A little aside, the points are ones at which nothing was fitted or chosen.
        check = Check(self._groups, allowed, [1.001 * f for f in frequencies], self._tol)
        small = joined([kept, stable], self._system) if len(kept.A) else stable
        return Reduction(small, self._system.D, len(kept.A), check)
