"""Sparse LU factorizations, and what rounding does to their solutions."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import CLEAR_OF_ROUNDING, SPARSE_SOLVE

EPS = float(np.finfo(float).eps)
TINY = 1e-300

# Rows within this factor of each other do not mislead the pivoting.
_LIKE_ROWS = 16.0


class Factors:
    """The LU factors of a matrix with its rows scaled, and its rows and columns in `order`."""

    def __init__(self, matrix: Any, lu: Any, scales: Array | None, order: Any) -> None:
        self.matrix, self.entries = matrix, int(lu.nnz)
        self._lu, self._scales, self._order = lu, scales, order

    def solve(self, right: NDArray[Any], *, transposed: bool = False) -> NDArray[Any]:
        """The solution for each column of `right`."""
        if self._scales is not None and not transposed:
            right = right * self._scales[:, None]
        if self._order is not None:
            right = right.T.take(self._order[0], axis=1).T
        solved = self._lu.solve(right, "T" if transposed else "N")
        if self._order is not None:
            solved = solved.T.take(self._order[1], axis=1).T
        if self._scales is not None and transposed:
            solved *= self._scales[:, None]
        return solved

    def is_regular(self) -> bool:
        """Whether a solve gives back a random vector: a pivot that is mere rounding does not."""
        probe = random_columns(self.matrix.shape[0], 1)
        return bool(np.abs(self.solve(self.matrix @ probe) - probe).max() <= SPARSE_SOLVE)


class Factorizer:
    """Factorizes matrices of one pattern. The order that limits their fill is found only once."""

    def __init__(self, pattern: Any) -> None:
        pattern = pattern.astype(bool)
        self._symmetric = (pattern != pattern.T).nnz <= pattern.nnz // 4
        self._order: tuple[NDArray[Any], NDArray[Any]] | None = None

    def __call__(self, matrix: Any) -> Factors | None:
        """The factors of a matrix in CSR form; None if it is singular."""
        matrix.eliminate_zeros()
        # SuperLU can crash on a matrix that is singular by its pattern alone.
        if not has_full_structural_rank(matrix):
            return None
        sizes = row_sizes(matrix)
        scales = None if sizes.max() <= _LIKE_ROWS * sizes.min() else 1 / power_of_two(sizes)
        ready = matrix if scales is None else scipy.sparse.diags_array(scales) @ matrix
        order, options = self._order, dict[str, Any]()
        if order is not None:
            ready = ready[order[0]][:, order[0]]
        if self._symmetric:
            # Minimum degree halves the fill of a mesh, as long as the pivots stay on the diagonal.
            options["permc_spec"] = "MMD_AT_PLUS_A" if order is None else "NATURAL"
            # Its supernodes are small, so narrow panels are faster.
            options |= {"diag_pivot_thresh": 0.01, "panel_size": 4, "relax": 1}
        lu = _superlu(ready.tocsc(), options={"SymmetricMode": self._symmetric}, **options)
        if lu is None:
            return None
        if self._symmetric and order is None:
            self._order = np.argsort(lu.perm_c), lu.perm_c.astype(np.intp)
        return Factors(matrix, lu, scales, order)


def _superlu(matrix: Any, **options: Any) -> Any:
    try:
        return scipy.sparse.linalg.splu(matrix, **options)
    except (RuntimeError, MemoryError) as error:
        if "singular" in str(error):
            return None
        if isinstance(error, RuntimeError) and "alloc" not in str(error).lower():
            raise
    raise InputError(
        f"a sparse factorization for {matrix.shape[0]:,} states does not fit in the memory that is "
        "available; use a coarser model"
    )


def has_full_structural_rank(matrix: Any) -> bool:
    """Whether each row of a square matrix can be given a nonzero in a column of its own."""
    if matrix.diagonal().all():
        return True
    parts = (np.ones(matrix.nnz), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    pattern = scipy.sparse.csr_array(parts, shape=matrix.shape)
    return bool(scipy.sparse.csgraph.structural_rank(pattern) == matrix.shape[0])


def row_sizes(matrix: Any) -> Array:
    """The sum of the magnitudes in each row."""
    return abs(matrix) @ np.ones(matrix.shape[1])


def power_of_two(sizes: Array) -> Array:
    return np.exp2(np.round(np.log2(sizes)))


def triangle_of(tall: Array) -> Array:
    """R with R' R = tall' tall. With very many rows, the recursive QR is twice as fast."""
    rows, columns = tall.shape
    if rows <= columns or not columns:
        return tall
    return np.triu(scipy.linalg.lapack.dgeqrt(min(columns, 32), tall)[0][:columns])


def random_columns(rows: int, columns: int, seed: int = 0) -> Array:
    """Normal numbers that are the same at every call, stored by columns."""
    return np.random.default_rng(seed).standard_normal((columns, rows)).T


def rounding_of(terms: Array) -> Array:
    """A sample of the rounding in sums whose terms have these total magnitudes."""
    return EPS * terms * random_columns(len(terms), terms.shape[1], seed=1)


def cleared_product(C: Any, X: Array, error: Array) -> Array:
    """C X, with zeros where it is no more than the `error` of each entry of X could make it.

    A design takes every entry of its plant at its word, so a coupling that is absent must be 0.
    """
    product = C @ X
    noise = abs(C) @ (error + EPS * np.abs(X))
    return np.where(np.abs(product) <= CLEAR_OF_ROUNDING * noise, 0.0, product)
