"""The E of descriptor equations E x' = A x + ...: its scales, and its inverse where it has one."""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array

# Inverting a worse E would cost more digits than the rank decisions can spare.
_LEAST_RECIPROCAL_CONDITION = 1e-6


def divide_by_e(E: Array, A: Array, *inputs: Array) -> list[Array] | None:
    """inv(E) times A and each input matrix; None unless E is safely invertible."""
    if E.shape[0] != E.shape[1]:
        return None
    rows, columns = pencil_scales(E, A)
    scaled = rows * E * columns
    factors, pivots, singular = scipy.linalg.lapack.dgetrf(scaled)
    if singular:
        return None
    norm = max(1.0, np.linalg.norm(scaled, 1))
    if scipy.linalg.lapack.dgecon(factors, norm)[0] < _LEAST_RECIPROCAL_CONDITION:
        return None

    def solve(matrix: Array) -> Array:
        return columns.T * scipy.linalg.lu_solve((factors, pivots), rows * matrix)

    return [solve(matrix) for matrix in (A, *inputs)]


def pencil_scales(E: Array, A: Array) -> tuple[Array, Array]:
    """A column and a row of powers of two that bring the rows and columns of E to size 1."""
    # A has a say in the scales, so that a row or column of E that is mere rounding stays small.
    sizes = np.abs(E) + np.finfo(float).eps ** 0.75 * np.abs(A)
    rows = _inverse_power_of_two(sizes.max(axis=1, keepdims=True))
    columns = _inverse_power_of_two((rows * sizes).max(axis=0, keepdims=True))
    return rows, columns


def _inverse_power_of_two(sizes: Array) -> Array:
    return np.ldexp(1.0, -np.frexp(sizes)[1])
