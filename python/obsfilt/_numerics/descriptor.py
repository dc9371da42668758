"""The E of descriptor equations E x' = A x + ...: its scales, its inverse, and its split.

With E = [U1 U2] diag(S, 0) [V1 V2]', and x = V1 x1 + V2 x2, the equations are semi-explicit:

    x1' = inv(S) U1' (A x + ...),    0 = U2' (A x + ...).

The certifier splits E by its own code, so that it shares no such fault with a design.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import INVERTIBLE_E, ROUNDING_IN_E
from obsfilt._numerics.rank import Compression, RankRule, size_of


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
    if scipy.linalg.lapack.dgecon(factors, norm)[0] < INVERTIBLE_E:
        return None

    def solve(matrix: Array) -> Array:
        return columns.T * scipy.linalg.lu_solve((factors, pivots), rows * matrix)

    return [solve(matrix) for matrix in (A, *inputs)]


def split_e(E: Array, rule: RankRule) -> Compression:
    """U1, U2, S, V1 and V2 of a balanced E."""
    return rule.compress(E, max(1.0, size_of(E)))


def semi_explicit(split: Compression, right_sides: Array) -> tuple[Array, Array]:
    """The rows that give x1', and those that read zero."""
    return split.image.T @ right_sides / split.values[:, None], split.cokernel.T @ right_sides


def pencil_scales(E: Array, A: Array) -> tuple[Array, Array]:
    """A column and a row of powers of two that bring the rows and columns of E to size 1."""
    # A has a say in the scales, so that a row or column of E that is mere rounding stays small.
    sizes = np.abs(E) + ROUNDING_IN_E * np.abs(A)
    rows = _inverse_power_of_two(sizes.max(axis=1, keepdims=True))
    columns = _inverse_power_of_two((rows * sizes).max(axis=0, keepdims=True))
    return rows, columns


def _inverse_power_of_two(sizes: Array) -> Array:
    return np.ldexp(1.0, -np.frexp(sizes)[1])
