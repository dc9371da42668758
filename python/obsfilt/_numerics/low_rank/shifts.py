"""Shifted solves with a sparse pencil. Factorizations are most of the time, so they are reused."""

from collections import OrderedDict
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.limits import require_memory

# A factorized shift stands in for a wanted one if it leaves at most this share of that mode.
_NEAR_ENOUGH = 0.45
# The factorizations that are kept hold at most this many numbers.
_KEPT_ENTRIES = 10**8
# A shift is kept this far off the mirror image of a mode, where A + shift E could be singular.
_DETUNING = 1.02


class ShiftedPencil:
    """Solves (A + shift E) X = W, for shifts in the left half plane."""

    def __init__(self, A: Any, E: Any) -> None:
        self.A, self.E = scipy.sparse.csr_array(A), scipy.sparse.csr_array(E)
        self._kept: OrderedDict[complex, Any] = OrderedDict()
        pattern = (abs(self.A) + abs(self.E)).astype(bool)
        self._symmetric_pattern = (pattern != pattern.T).nnz <= pattern.nnz // 4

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
            elif not shifts and mode.imag <= -_NEAR_ENOUGH * mode.real:
                shifts.append(complex(-_DETUNING * abs(mode)))
            elif not shifts:
                shifts.append(complex(_DETUNING * mode.real, mode.imag))
        return list(dict.fromkeys(shifts))

    def solve(self, shift: complex, right: Array) -> NDArray[Any]:
        if shift not in self._kept:
            self._factorize(shift)
        self._kept.move_to_end(shift)
        return self._kept[shift].solve(right.astype(complex) if shift.imag else right)

    def _factorize(self, shift: complex) -> None:
        while len(self._kept) > 1 and sum(lu.nnz for lu in self._kept.values()) > _KEPT_ENTRIES:
            self._kept.popitem(last=False)
        largest = max((lu.nnz for lu in self._kept.values()), default=self.A.nnz)
        require_memory(40 * largest, "a sparse factorization", "use a coarser model")
        matrix = (self.A + (shift if shift.imag else shift.real) * self.E).tocsc()
        factors = factorize(matrix, self._symmetric_pattern)
        if factors is None:
            raise AccuracyError(f"the plant has a mode at {-shift:.6g}, where a solve was needed")
        self._kept[shift] = factors


def factorize(matrix: Any, symmetric_pattern: bool = True) -> Any:
    """The sparse LU of a matrix in CSC form; None if it is singular."""
    options: dict[str, Any] = {}
    if symmetric_pattern:
        # Minimum degree halves the fill of a mesh, as long as the pivots stay on the diagonal.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01}
        # Its supernodes are small, so narrow panels are faster.
        options |= {"panel_size": 4, "relax": 1}
    try:
        return scipy.sparse.linalg.splu(
            matrix, options={"SymmetricMode": symmetric_pattern}, **options
        )
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return None
