"""The diagonal blocks of the system pencil P(s) = [A - sI, B; C, D], found by permutations alone.

The Dulmage-Mendelsohn decomposition orders rows and columns so that P is block triangular: a wide
block, irreducible square ones, and a tall one. If each has full normal rank, the zeros of P are
those of the blocks. A chain falls into one block for each link, however weak the links are.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.checks import Array

_Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Pencil:
    """The system matrix [A B; C D], in which A is `states` by `states`."""

    table: Array
    states: int

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        table, n = self.table, self.states
        return table[:n, :n], table[:n, n:], table[n:, :n], table[n:, n:]

    def block(self, rows: _Indices, columns: _Indices) -> "Pencil":
        """A block is a system too. Its states are those whose row and column it both holds."""
        shared = np.intersect1d(rows[rows < self.states], columns)
        order = (np.concatenate([shared, np.setdiff1d(side, shared)]) for side in (rows, columns))
        return Pencil(self.table[np.ix_(*order)], len(shared))


def diagonal_blocks(pencil: Pencil) -> list[Pencil]:
    """The blocks that are not empty, in no particular order."""
    pattern = pencil.table != 0
    pattern[np.diag_indices(pencil.states)] = True
    column_of = scipy.sparse.csgraph.maximum_bipartite_matching(
        scipy.sparse.csr_matrix(pattern), "column"
    )
    matched = np.flatnonzero(column_of >= 0)
    row_of = np.full(pattern.shape[1], -1)
    row_of[column_of[matched]] = matched
    tall = _overdetermined(pattern, column_of, row_of)
    wide = _overdetermined(pattern.T, row_of, column_of)[::-1]
    rows = np.setdiff1d(matched, np.concatenate([tall[0], wide[0]]))
    links = scipy.sparse.csr_matrix(pattern[np.ix_(rows, column_of[rows])])
    count, labels = scipy.sparse.csgraph.connected_components(links, connection="strong")
    squares = [(rows[labels == k], column_of[rows[labels == k]]) for k in range(count)]
    return [pencil.block(*part) for part in (wide, *squares, tall) if all(map(len, part))]


def _overdetermined(
    pattern: NDArray[np.bool_], column_of: _Indices, row_of: _Indices
) -> tuple[_Indices, _Indices]:
    """The rows and columns that alternating paths reach from the unmatched rows."""
    rows, columns = column_of < 0, np.zeros(pattern.shape[1], bool)
    front = np.flatnonzero(rows)
    while len(front):
        reached = pattern[front].any(axis=0) & ~columns
        front = row_of[reached]
        rows[front], columns = True, columns | reached
    return np.flatnonzero(rows), np.flatnonzero(columns)
