"""Scales for the states, inputs and outputs that make rank decisions independent of units."""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import BALANCED_SIGNALS_PER_STATE, MAX_BALANCED_SIGNALS, require_memory
from obsfilt._base.tolerances import ROUNDING
from obsfilt._base.wording import counted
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
    rows, columns = A.shape
    table = np.empty((rows + len(C), columns + B.shape[1]))
    table[:rows, :columns], table[:rows, columns:] = A, B
    table[rows:, :columns], table[rows:, columns:] = C, 0.0 if D is None else D
    return table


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
    equations, states = A.shape
    signals = B.shape[1] + len(C)
    _require_few_signals(states, signals)
    _require_room(states + signals + (0 if E is None else equations))
    table = system_matrix(A, B, C, D)
    rows, columns, size = subspaces.balance(table, states, E, discrete, ROUNDING)
    table = table / rows[:, None] * columns
    return Balanced(
        A=table[:equations, :states],
        B=table[:equations, states:],
        C=table[equations:, :states],
        D=table[equations:, states:],
        E=None if E is None else E / rows[:equations, None] * columns[:states],
        states=columns[:states],
        equations=rows[:equations],
        inputs=columns[states:],
        outputs=rows[equations:],
        size=size,
    )


def _require_few_signals(states: int, signals: int) -> None:
    limit = MAX_BALANCED_SIGNALS + BALANCED_SIGNALS_PER_STATE * states
    if signals > limit:
        raise InputError(
            f"this system has {signals:,} inputs and outputs, above the limit of {limit:,} for "
            f"{counted(states, 'state')}; use fewer (Plant.from_covariances describes any noise "
            "with one input for each state and sensor)"
        )


def _require_room(scales: int) -> None:
    """The core solves a dense system with one unknown for each scale."""
    require_memory(8 * 3 * scales**2, "balancing this system", "use fewer states or signals")


def equilibrate(matrix: Array, rounding: float = ROUNDING) -> tuple[Array, Array]:
    """Powers of two r and c that give `matrix / r[:, None] * c` rows and columns of size near 1.

    An entry below `rounding` times the largest in its column is not enlarged.
    """
    _require_room(sum(matrix.shape))
    rows, columns, _ = subspaces.balance(matrix, 0, matrix[:, :0], True, rounding)
    return rows, columns
