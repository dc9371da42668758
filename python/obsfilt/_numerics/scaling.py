"""Scales for the states, inputs and outputs that make rank decisions independent of units."""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import ROUNDING
from obsfilt._core import subspaces


@dataclass(frozen=True, eq=False)
class Balanced:
    """A system in new units, each a power of two: x = states * (the new x), and so on.

    Equation i has been divided by `equations[i]`, which without E is `states[i]`. Time is not
    scaled. A, each column of [B; D] and each row of [C D] are of about the same `size`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None
    states: Array
    equations: Array
    inputs: Array
    outputs: Array
    size: float


def system_matrix(A: Array, B: Array, C: Array, D: Array | None) -> Array:
    """[A B; C D], where no D means zero."""
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    return np.vstack([np.hstack([A, B]), np.hstack([C, D])])


def balance(
    A: Array,
    B: Array,
    C: Array,
    D: Array | None = None,
    *,
    E: Array | None = None,
    discrete: bool = False,
) -> Balanced:
    """Balance a system. Its units change the result only by the rounding to powers of two.

    Stack into B and C every signal that the work will touch. `discrete` keeps the size at 1 or
    more, as the identity in zI - A is.
    """
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    return Balanced(*subspaces.balance((A, B, C, D), E, discrete))


def equilibrate(matrix: Array, rounding: float = ROUNDING) -> tuple[Array, Array]:
    """Powers of two r and c that give `matrix / r[:, None] * c` rows and columns of size near 1.

    An entry below `rounding` times the largest in its column is not enlarged.
    """
    # The core solves a dense system with one unknown for each scale.
    size = 8 * 3 * sum(matrix.shape) ** 2
    require_memory(size, "balancing this system", "use fewer states or signals")
    return subspaces.equilibrate(matrix, rounding)
