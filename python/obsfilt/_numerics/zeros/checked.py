"""Invariant zeros by the staircase, checked by a method that judges each entry by its own size.

The staircase takes a feedthrough below `tol` times the system's size for zero. Along a chain that
feedthrough is a product of couplings, or a power of the sampling step, so it is far smaller and yet
known to all its digits. Each such decision loses a zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, warn
from obsfilt._base.tolerances import (
    CLEAR_FEEDTHROUGH,
    CLOSE_MARGIN,
    RANK,
    REMOTE_ZERO,
    ROUNDING,
    ROUNDING_GAP,
    ZERO_ERROR,
)
from obsfilt._base.wording import counted
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import modes_of
from obsfilt._numerics.scaling import Balanced, balance, system_matrix
from obsfilt._numerics.zeros.pencil_blocks import Pencil, diagonal_blocks
from obsfilt._numerics.zeros.zero_dynamics import zero_dynamics


def checked_zeros(A: Array, B: Array, C: Array, D: Array, tol: float | None) -> ComplexArray:
    """The sorted zeros. A `tol` above the default asks for weak paths to be ignored."""
    rule, system = RankRule(tol), balance(A, B, C, D)
    structure = _structure(system, rule)
    plain = structure.zeros()
    if rule.tol > RANK or _has_clear_feedthrough(system):
        return plain
    pencil = Pencil(system_matrix(system.A, system.B, system.C, system.D), len(A))
    found = _by_blocks(pencil, system.size, rule.tol)
    if found is None:
        invertible = len(C) == B.shape[1] and not structure.nulling.free_inputs.dim
        return _unconfirmed(plain, doubtful=invertible or rule.margin < CLOSE_MARGIN)
    if len(found.zeros) == len(plain):
        return _more_accurate(plain, found)

    sizes = _relative_sizes(A, B, C, D)
    # An entry that balancing restores was small only by its units.
    tiny = (sizes < ROUNDING) & (np.abs(pencil.table) < CLEAR_FEEDTHROUGH * system.size)
    cleaned = _by_blocks(Pencil(np.where(tiny, 0.0, pencil.table), len(A)), system.size, rule.tol)
    if cleaned is None or len(cleaned.zeros) == len(plain):
        if _is_rounding(sizes, plain, found):
            return plain
        if len(found.zeros) < len(plain) and cleaned is not None:
            return _unconfirmed(plain, doubtful=rule.margin < CLOSE_MARGIN)
    return _vetted(found, rests_on_tiny=cleaned is None or len(cleaned.zeros) != len(found.zeros))


def _structure(system: Balanced, rule: RankRule) -> NullingStructure:
    return NullingStructure(system.A, system.B, system.C, system.D, rule, system.size)


def _has_clear_feedthrough(system: Balanced) -> bool:
    """Whether D, or C B if D is zero, plainly has full rank, so that no zero can be lost."""
    leading = system.D if system.D.any() else system.C @ (system.B / system.size)
    return RankRule(CLEAR_FEEDTHROUGH).rank_of(leading, system.size) == min(leading.shape)


def _relative_sizes(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The entries of [A B; C D], once A, each column of B and each row of C peak at 1."""
    rate = np.abs(A).max(initial=0.0) or 1.0
    inputs = np.abs(B).max(axis=0, initial=0.0) / rate
    outputs = np.abs(C).max(axis=1, initial=0.0)[:, None] / rate
    inputs[inputs == 0], outputs[outputs == 0] = 1, 1
    return np.abs(system_matrix(A, B / inputs, C / outputs, D / inputs / outputs)) / rate


@dataclass(frozen=True, eq=False)
class _BlockZeros:
    """The zeros of the blocks that were left to the staircase, and the others' zero dynamics."""

    others: list[ComplexArray]
    dynamics: list[Array]
    size: float

    def _of_copy(self, copy: int) -> ComplexArray:
        modes = [modes_of(stack[copy]) for stack in self.dynamics]
        return np.sort_complex(np.concatenate([np.zeros(0), *self.others, *modes]))

    @cached_property
    def zeros(self) -> ComplexArray:
        return self._of_copy(0)

    @cached_property
    def error(self) -> float:
        """How far a change in the last digits of the entries moves the zeros."""
        return max(self.distance(self._of_copy(copy)) for copy in (1, 2))

    def distance(self, zeros: ComplexArray) -> float:
        """The worst gap to as many other zeros, relative to each one's size or the system's."""
        gaps = np.abs(zeros[:, None] - self.zeros) / np.maximum(np.abs(self.zeros), self.size)
        return float(gaps[scipy.optimize.linear_sum_assignment(gaps)].max(initial=0.0))


def _by_blocks(pencil: Pencil, size: float, tol: float) -> _BlockZeros | None:
    """None unless each block is known to have full normal rank, and some yield to elimination."""
    random, dynamics, others = np.random.default_rng(0), [], []
    blocks = diagonal_blocks(pencil)
    for block in blocks:
        tall = Pencil(max(block.table, block.table.T, key=len), block.states)
        if (stack := zero_dynamics(tall, random)) is not None:
            dynamics.append(stack)
            continue
        if len(blocks) == 1 or len(tall.table) == tall.table.shape[1]:
            return None
        structure = _structure(balance(*tall.matrices()), RankRule(tol))
        if structure.nulling.free_inputs.dim:
            return None
        others.append(structure.zeros())
    return _BlockZeros(others, dynamics, size) if dynamics else None


def _more_accurate(plain: ComplexArray, found: _BlockZeros) -> ComplexArray:
    """The better of two lists of the same length."""
    gap = found.distance(plain)
    if gap <= RANK:
        return plain
    if min(gap, found.error) > ZERO_ERROR:
        _warn_of_error(found)
    return found.zeros if gap > found.error else plain


def _unconfirmed(plain: ComplexArray, *, doubtful: bool) -> ComplexArray:
    if doubtful:
        warn(
            "a rank decision was too close to call, so zeros may be missing or spurious; "
            "compare the results for a larger and a smaller tol"
        )
    return plain


def _is_rounding(sizes: Array, plain: ComplexArray, found: _BlockZeros) -> bool:
    """Whether the tiny entries, over which the two methods count differently, are mere rounding.

    Those of a sampled chain fall off step by step. Rounding lies apart from all other entries, or
    adds only zeros that are far beyond all others.
    """
    further = np.sort(np.abs(found.zeros))[len(plain) :]
    remote = len(further) and further[0] > REMOTE_ZERO * np.abs(plain).max(initial=found.size)
    return bool(remote) or not ((sizes >= ROUNDING) & (sizes < ROUNDING_GAP)).any()


def _vetted(found: _BlockZeros, *, rests_on_tiny: bool) -> ComplexArray:
    """Zeros that the staircase miscounted, with a word on how far they can be trusted."""
    if found.error > 1 / 2:
        raise AccuracyError(
            f"this system seems to have {counted(len(found.zeros), 'zero')}, but the last digits "
            "of its entries decide where they lie, as in a long chain that is finely sampled; use "
            "the continuous model or a longer step, or a tol above 1e-10 to ignore the weak paths"
        )
    if found.error > ZERO_ERROR:
        _warn_of_error(found)
    elif rests_on_tiny:
        warn(
            f"these zeros rest on entries below {ROUNDING:g} of their neighbours, which were taken "
            "as exact; a matrix exponential may not compute them so, and a tol above 1e-10 "
            "ignores them"
        )
    return found.zeros


def _warn_of_error(found: _BlockZeros) -> None:
    warn(
        f"some of these zeros are uncertain by {found.error:.0e} of their size: they repeat, or "
        "depend on the last digits of the entries"
    )
