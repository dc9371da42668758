"""What the exact zeros of a matrix say: which states act on which."""

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array


def paths(A: Array) -> NDArray[np.bool_]:
    """Entry (i, j) says whether state j is state i, or acts on it through any chain of others."""
    linked: NDArray[np.bool_] = A != 0
    np.fill_diagonal(linked, True)
    count, before = int(linked.sum()), 0
    while before < count < linked.size:
        weights = linked.astype(np.float32)
        linked = weights @ weights > 0
        count, before = int(linked.sum()), count
    return linked


def irreducible_blocks(A: Array) -> list[NDArray[np.intp]]:
    """The groups of states that act on each other, in an order that makes A block upper triangular.

    For a symmetric A they are its uncoupled parts.
    """
    if not len(A):
        return []
    linked = paths(A)
    if linked.all():
        return [np.arange(len(A))]
    leaders = (linked & linked.T).argmax(axis=1)
    order = np.lexsort((leaders, linked.sum(axis=0)))
    return np.split(order, np.flatnonzero(np.diff(leaders[order])) + 1)


def uncoupled_parts(matrix: Array) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The rows and columns of each diagonal block, once the matrix is permuted to have the most."""
    rows, columns = matrix.shape
    if matrix.size and matrix.all():
        return [(np.arange(rows), np.arange(columns))]
    graph = np.zeros((rows + columns, rows + columns))
    graph[:rows, rows:], graph[rows:, :rows] = matrix, matrix.T
    parts = sorted(irreducible_blocks(graph), key=min)
    return [(part[part < rows], part[part >= rows] - rows) for part in parts]
