"""The zero dynamics of a system with no more inputs than outputs, by elimination.

An output c x + d u with d_j != 0 is solved for u_j, which is substituted. If no output has any
feedthrough, c x = 0 is solved for one state, and c (A x + B u) = 0 takes its place. An output that
vanishes is dropped. No step changes the finite zeros of [A - sI, B; C, D]; once no output is left,
they are the modes of A.

The method is ours. Where the staircase judges a number against the whole system, this judges it by
its own uncertainty: the same steps are taken on copies whose entries are disturbed in their last
digits, and a number on which the copies disagree is zero.
"""

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import ENTRYWISE, RANK, ROUNDING
from obsfilt._numerics.zeros.pencil_blocks import Pencil

_COPIES = 4


def zero_dynamics(pencil: Pencil, random: np.random.Generator) -> Array | None:
    """A stack of matrices whose modes are the zeros: first the system's own, then the copies'.

    None if the pencil may lack full column rank, or if a pivot is in doubt.
    """
    shaken = ROUNDING * random.standard_normal((_COPIES, *pencil.table.shape))
    shaken[0] = 0
    tables, n = pencil.table * (1 + shaken), pencil.states
    with np.errstate(all="ignore"):
        while tables.shape[1] > n:
            outputs = tables[:, n:]
            spread = np.abs(outputs - outputs[0]).max(axis=0)
            outputs[:, np.abs(outputs[0]) <= spread * (ENTRYWISE / ROUNDING)] = 0
            if not np.isfinite(outputs).all():
                return None
            if len(idle := np.flatnonzero(~outputs[0].any(axis=1))):
                tables = np.delete(tables, n + idle, axis=1)
                continue
            first = n if outputs[0, :, n:].any() else 0
            sizes = np.abs(outputs[0, :, first:])
            row, column = np.add(np.unravel_index(sizes.argmax(), sizes.shape), (n, first))
            if sizes.max() * ROUNDING < spread[row - n, column] * RANK:
                return None
            equation = tables[:, [row]] / tables[:, row, column, None, None]
            if column < n:
                tables[:, [row]] = equation[:, :, :n] @ tables[:, :n]
                row, n = column, n - 1
            tables -= tables[:, :, [column]] * equation
            tables = np.delete(np.delete(tables, row, axis=1), column, axis=2)
    return tables if tables.shape[2] == n and np.isfinite(tables).all() else None
