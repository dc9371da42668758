"""What the exact zeros of a matrix say: which states act on which."""

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._core import subspaces


def paths(A: Array) -> NDArray[np.bool_]:
    """Entry (i, j) says whether state j is state i, or acts on it through any chain of others."""
    return subspaces.paths(A) != 0


def irreducible_blocks(A: Array) -> list[NDArray[np.intp]]:
    """The groups of states that act on each other, in an order that makes A block upper triangular.

    For a symmetric A they are its uncoupled parts.
    """
    return subspaces.irreducible_blocks(A)


def uncoupled_parts(matrix: Array) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The rows and columns of each diagonal block, once the matrix is permuted to have the most."""
    rows, columns = matrix.shape
    if matrix.size and matrix.all():
        return [(np.arange(rows), np.arange(columns))]
    graph = np.zeros((rows + columns, rows + columns))
    graph[:rows, rows:], graph[rows:, :rows] = matrix, matrix.T
    parts = sorted(irreducible_blocks(graph), key=min)
    return [(part[part < rows], part[part >= rows] - rows) for part in parts]
