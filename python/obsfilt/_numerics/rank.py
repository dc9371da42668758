"""The one rank rule: a singular value s counts if s > tol * size.

`size` is that of the balanced matrix from which the one at hand was cut or computed.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, as_number
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import INCLUSION, RANK


def size_of(*matrices: Array) -> float:
    """The length of the longest row or column: a cheap stand-in for the 2-norm."""
    size = 0.0
    for matrix in matrices:
        largest = float(np.abs(matrix).max(initial=0.0))
        if largest:
            squares = np.square(matrix / largest)
            longest = max(squares.sum(axis=0).max(), squares.sum(axis=1).max())
            size = max(size, largest * math.sqrt(longest))
    return size


@dataclass(frozen=True, eq=False)
class Compression:
    """A matrix as `image @ diag(values) @ coimage.T`; all four bases are orthonormal columns."""

    image: Array
    cokernel: Array
    values: Array
    coimage: Array
    kernel: Array

    @property
    def rank(self) -> int:
        return len(self.values)

    def pseudoinverse(self) -> Array:
        return self.coimage / self.values @ self.image.T


class RankRule:
    """Decides ranks against the size of a parent matrix, and remembers the closest decision.

    A block keeps its parent's size: judged by its own, mere rounding would have full rank.
    `margin` is the least factor by which a singular value has missed the threshold, on either side.
    `neglected` is the largest relative value that a staircase has taken for zero.
    """

    def __init__(self, tol: float | None = None) -> None:
        self.tol = RANK if tol is None else as_number(tol, "tol", positive=True)
        if self.tol >= 1:
            raise InputError(f"tol is relative, so it must be below 1, not {self.tol:g}")
        self.margin = math.inf
        self.neglected = 0.0

    @property
    def inclusion(self) -> float:
        """The tolerance for what is computed from subspaces, and so inherits their errors."""
        return max(self.tol, INCLUSION)

    def rank(self, singular_values: Array, size: float) -> int:
        return self._count_above(singular_values, self.tol * size)

    def rank_of(self, matrix: NDArray[Any], size: float) -> int:
        """The rank of a real or complex matrix, where its subspaces are not needed."""
        return self.rank(np.linalg.svd(matrix, compute_uv=False), size)

    def significant(self, values: Array, size: float) -> NDArray[np.bool_]:
        """Which singular values, eigenvalues or pivots count; they may come in any order."""
        self.rank(values[values > 0], size)
        return values > self.tol * size

    def compress(self, matrix: Array, size: float) -> Compression:
        """The four subspaces of a matrix whose parent has this size."""
        rows, columns = matrix.shape
        if matrix.size:
            left, values, right = scipy.linalg.svd(
                matrix, lapack_driver="gesvd", check_finite=False
            )
        else:
            left, values, right = np.eye(rows), np.zeros(0), np.eye(columns)
        return self.partition(left, values, right, size)

    def partition(self, left: Array, values: Array, right: Array, size: float) -> Compression:
        """The four subspaces, from a full SVD `left @ diag(values) @ right`."""
        r = self.rank(values, size)
        return Compression(left[:, :r], left[:, r:], values[:r], right[:r].T, right[r:].T)

    def vanishes(self, residual: Array, size: float) -> bool:
        """Whether what is left outside a computed subspace is zero, by the inclusion tolerance."""
        return not self._count_above(np.array([size_of(residual)]), self.inclusion * size)

    def _count_above(self, values: Array, threshold: float) -> int:
        count = 0
        for value in values.tolist():
            count += value > threshold
            if value and threshold:
                self.margin = min(self.margin, max(value / threshold, threshold / value))
        return count
