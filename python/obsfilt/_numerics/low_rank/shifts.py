"""Shifted solves with a sparse pencil. Factorizations are most of the time, so they are reused."""

import copy
from collections import OrderedDict
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._numerics.low_rank.algebraic import finite_part
from obsfilt._numerics.low_rank.factorization import Factorizer, Factors, rounding_of

# A factorized shift stands in for a wanted one if it leaves at most this share of that mode.
_NEAR_ENOUGH = 0.33
# A mode that turns less than this for its decay gets a real shift, at half the cost.
_NEARLY_REAL = 0.45
# The factorizations that are kept hold at most this many numbers.
_KEPT_ENTRIES = 6 * 10**8
# A shift is kept this far off the mirror image of a mode, where A + shift E could be singular.
_DETUNING = 1.02


class Resolvent:
    """Solves with M - gain C, from the factors of M, by Woodbury's identity."""

    def __init__(self, factors: Factors, gain: Array, C: Array) -> None:
        self.factors, self.gain, self._C = factors, gain, C
        # inv(M) gain, and the same for the transposed matrix.
        self._through: dict[bool, NDArray[Any]] = {}

    def solve(self, right: NDArray[Any], *, transposed: bool = False) -> NDArray[Any]:
        if not self.gain.any():
            return self.factors.solve(right, transposed=transposed)
        gain, C = (self._C.T, self.gain.T) if transposed else (self.gain, self._C)
        if transposed in self._through:
            solved = self.factors.solve(right, transposed=transposed)
        else:
            both = self.factors.solve(side_by_side([right, gain]), transposed=transposed)
            solved, self._through[transposed] = np.hsplit(both, [right.shape[1]])
        through = self._through[transposed]
        loop = np.eye(len(C)) - C @ through
        return solved + (np.linalg.solve(loop, C @ solved).T @ through.T).T

    def rounding(self, solved: NDArray[Any]) -> NDArray[Any]:
        """A sample of the error that rounding has made in a solution."""
        sizes, matrix = np.abs(solved), abs(self.factors.matrix)
        if not self.gain.any():
            return self.solve(rounding_of(matrix @ sizes))
        fed_back = np.abs(self.gain) @ (np.abs(self._C) @ sizes)
        # Under a high gain, the solution is a small difference of two without it.
        sizes += np.abs(self._through[False]) @ np.abs(self._C @ solved)
        return self.solve(rounding_of(matrix @ sizes + fed_back)) + rounding_of(sizes)


class ShiftedPencil:
    """The pencil (A - gain C, E), with solves at shifts in the left half plane.

    Shifts apply to `continuous`. In discrete time that is (A - E, A + E), whose modes are
    s = (z - 1) / (z + 1), and whose Gramians are the plant's, halved.
    """

    def __init__(self, A: Any, E: Any, *, discrete: bool = False) -> None:
        self.A, self.E = scipy.sparse.csr_array(A), scipy.sparse.csr_array(E)
        self.discrete, self.size = discrete, self.A.shape[0]
        self.continuous = (self.A - self.E, self.A + self.E) if discrete else (self.A, self.E)
        self.gain, self.C = np.zeros((self.size, 0)), np.zeros((0, self.size))
        self.finite = finite_part(self.A, self.E)
        self._factorize = Factorizer(abs(self.A) + abs(self.E))
        self._kept: OrderedDict[complex, Resolvent] = OrderedDict()

    def with_gain(self, gain: Array, C: Array) -> Self:
        """The same continuous pencil under another gain. The two share their factorizations."""
        closed = copy.copy(self)
        closed.gain, closed.C = np.asfortranarray(gain), C
        return closed

    def times(self, x: NDArray[Any], *, transposed: bool = False) -> NDArray[Any]:
        """(A - gain C) x."""
        if transposed:
            return self.A.T @ x - self.C.T @ (self.gain.T @ x)
        return self.A @ x - self.gain @ (self.C @ x)

    @property
    def shifts(self) -> list[complex]:
        """Those that need no new factorization."""
        return list(self._kept)

    def shifts_for(self, modes: list[complex]) -> list[complex]:
        """Shifts that damp these stable modes. Only the first is worth a new factorization."""
        kept, shifts = np.array(self.shifts, dtype=complex), []
        for mode in (complex(mode.real, abs(mode.imag)) for mode in modes):
            left = np.abs((mode - kept) / (mode + kept.conj()))
            if left.min(initial=1.0) <= _NEAR_ENOUGH:
                shifts.append(complex(kept[left.argmin()]))
            elif not shifts and mode.imag <= -_NEARLY_REAL * mode.real:
                shifts.append(complex(-_DETUNING * abs(mode)))
            elif not shifts:
                shifts.append(complex(_DETUNING * mode.real, mode.imag))
        return list(dict.fromkeys(shifts))

    def shifted(self, shift: complex) -> Resolvent:
        """That of the continuous A - gain C + shift E."""
        if shift not in self._kept:
            A, E = self.continuous
            factors = self._factors(A + (shift if shift.imag else shift.real) * E)
            if factors is None:
                mode = (1 - shift) / (1 + shift) if self.discrete else -shift
                raise AccuracyError(f"the plant has a mode at {mode:.6g}, where a solve was needed")
            self._kept[shift] = Resolvent(factors, self.gain, self.C)
        elif self._kept[shift].gain is not self.gain:
            self._kept[shift] = Resolvent(self._kept[shift].factors, self.gain, self.C)
        self._kept.move_to_end(shift)
        return self._kept[shift]

    def resolvent(self, centre: complex, offset: complex) -> Resolvent | None:
        """That of A - gain C - (centre + offset) E, which is not kept; None at a mode.

        The two terms are taken in turn, so that a small offset is not lost beside the centre.
        """
        centre, offset = (value if value.imag else value.real for value in (centre, offset))
        factors = self._factors((self.A - centre * self.E if centre else self.A) - offset * self.E)
        return None if factors is None else Resolvent(factors, self.gain, self.C)

    def release(self) -> None:
        """Free the factorizations."""
        self._kept.clear()

    def _factors(self, matrix: Any) -> Factors | None:
        """They displace the ones that have gone unused the longest, if memory is short."""
        while True:
            entries = [kept.factors.entries for kept in self._kept.values()]
            if sum(entries) <= _KEPT_ENTRIES or len(entries) == 1:
                size = 40 * max(entries, default=self.A.nnz)
                try:
                    require_memory(size, "a sparse factorization", "use a coarser model")
                except InputError:
                    if len(entries) <= 1:
                        raise
                else:
                    return self._factorize(matrix)
            self._kept.popitem(last=False)


def side_by_side(blocks: list[Array]) -> Array:
    """The blocks' columns, stored by columns as the solves take them."""
    return np.vstack([np.ascontiguousarray(block.T) for block in blocks]).T
