"""Units for the states and equations of a sparse pencil, in time that is linear in its entries.

M = |A| + speed |E| is brought towards equal row and column sums by Sinkhorn's sweeps. They are slow
to undo a wide spread of units, which geometric means do at once; but negligible entries mislead
those. So the sweeps start from both, and the start that raises their objective more is taken.
A few sweeps even out neighbours, which is what pivoting needs. Many would also try to make
convection symmetric, with scales that grow exponentially along the flow.
"""

from typing import Any

import numpy as np
import scipy

from obsfilt._base.checks import Array
from obsfilt._numerics.low_rank.factorization import power_of_two

_SWEEPS = 10
# Scales within this factor of each other are not worth applying.
_LIKE_UNITS = 8.0
# In the mean logarithm of a scale: less is no reason to leave the units that were given.
_CLEAR_GAIN = 0.05


def pencil_scales(A: Any, E: Any) -> tuple[Array, Array]:
    """Powers of two that multiply the rows and the columns. None of these may be zero in both."""
    M = scipy.sparse.csr_array(abs(A) + _typical_speed(A, E) * abs(E))
    given = _equal_sums(M, np.ones(M.shape[1]))
    geometric = _equal_sums(M, _equal_geometric_means(M))
    gain = sum(np.log(new / old).mean() for new, old in zip(geometric, given, strict=True))
    rows, columns = geometric if gain > _CLEAR_GAIN else given
    return _rounded(rows), _rounded(columns)


def _typical_speed(A: Any, E: Any) -> float:
    """The ratio of A to E; where both have an entry, it does not depend on the units."""
    if not A.nnz or not E.nnz:
        return 1.0
    inverse = E.copy()
    inverse.data = 1 / inverse.data
    ratios = A.multiply(inverse).data
    if len(ratios):
        return float(np.median(np.abs(ratios)))
    return float(np.exp(np.log(np.abs(A.data)).mean() - np.log(np.abs(E.data)).mean()))


def _equal_sums(M: Any, columns: Array) -> tuple[Array, Array]:
    for _ in range(_SWEEPS):
        rows = 1 / (M @ columns)
        columns = 1 / (M.T @ rows)
    return rows, columns


def _equal_geometric_means(M: Any) -> Array:
    pattern, logarithms, ones = M.astype(bool).astype(float), M.copy(), np.ones(M.shape[0])
    logarithms.data = np.log(logarithms.data)
    row_sums, column_sums = logarithms @ ones, logarithms.T @ ones
    row_counts, column_counts = pattern @ ones, pattern.T @ ones
    columns = 0 * ones
    for _ in range(_SWEEPS):
        rows = -(row_sums + pattern @ columns) / row_counts
        columns = -(column_sums + pattern.T @ rows) / column_counts
    return np.exp(np.clip(columns - np.median(columns), -200, 200))


def _rounded(scales: Array) -> Array:
    if scales.max() <= _LIKE_UNITS * scales.min():
        return np.ones(len(scales))
    return power_of_two(scales / np.median(scales))
