"""The E of descriptor equations E x' = A x + ...: its scales, its inverse, and its split.

With E = [U1 U2] diag(S, 0) [V1 V2]', and x = V1 x1 + V2 x2, the equations are semi-explicit:

    x1' = inv(S) U1' (A x + ...),    0 = U2' (A x + ...).

The certifier splits E by its own code, so that it shares no such fault with a design.
"""

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._core import subspaces
from obsfilt._numerics.rank import Compression, RankRule, size_of


def divide_by_e(E: Array, A: Array, *inputs: Array) -> list[Array] | None:
    """inv(E) times A and each input matrix; None unless E is safely invertible."""
    solved = subspaces.divide_by_e((E, A, np.hstack([A[:, :0], *inputs])))
    ends = np.cumsum([matrix.shape[1] for matrix in (A, *inputs)])
    return None if solved is None else np.hsplit(solved, ends[:-1])


def split_e(E: Array, rule: RankRule) -> Compression:
    """U1, U2, S, V1 and V2 of a balanced E."""
    return rule.compress(E, max(1.0, size_of(E)))


def semi_explicit(split: Compression, right_sides: Array) -> tuple[Array, Array]:
    """The rows that give x1', and those that read zero."""
    return split.image.T @ right_sides / split.values[:, None], split.cokernel.T @ right_sides
