"""Keeps a loud noise out of the rows that need not hold it.

Balancing gives each entry of w a scale of its own, so the reduction may add a row of loud noise to
a quiet one. In the true units of w, the quiet row is then only a small difference of two loud ones,
which the Riccati equation would lose. The method is ours: a pivoted QR of the rows that read zero
gathers the loud noises in the first of them, and multiples of those are taken off all other rows.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import INDEPENDENT_NOISE
from obsfilt._design.general.table import Table
from obsfilt._numerics.rank import RankRule

# A row is changed only if that leaves less than this share of its noise.
_WORTHWHILE = 1e-3


def separate_loud_noise(table: Table, noise_units: Array, *, feedthrough: bool) -> Table:
    """The same problem, in which no quiet measurement is a difference of loud ones."""
    noise = table.constraints[:, table.w] / noise_units
    if min(noise.shape) < 2:
        return table
    turn, triangle, order = scipy.linalg.qr(noise, pivoting=True, check_finite=False)
    sizes, order = np.abs(triangle.diagonal()), order[: min(noise.shape)]
    quietest = sizes[RankRule().significant(sizes * noise_units[order], table.size)].min(
        initial=np.inf
    )
    loud = np.count_nonzero(INDEPENDENT_NOISE * sizes > quietest)
    if not loud:
        return table
    rows, columns = turn[:, :loud].T @ table.constraints, table.w.start + order[:loud]
    pivots = np.linalg.solve(rows[:, columns], rows)

    def loudness(block: Array) -> Array:
        return np.abs(block[:, table.w] / noise_units).max(axis=1, keepdims=True, initial=0.0)

    def cleared(block: Array) -> Array:
        quieter = block - block[:, columns] @ pivots
        return np.where(loudness(quieter) < _WORTHWHILE * loudness(block), quieter, block)

    is_mixed = (cleared(table.constraints) != table.constraints).any(axis=1).sum() > loud
    return replace(
        table,
        dynamics=cleared(table.dynamics),
        constraints=turn.T @ table.constraints if is_mixed else table.constraints,
        outputs=cleared(table.outputs) if feedthrough else table.outputs,
    )
