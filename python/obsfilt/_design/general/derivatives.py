"""Continuous time: a constraint without noise may be differentiated, and then says something new.

The method is ours. A constraint 0 = c x + k, with k known, fixes the state c x. Its derivative
0 = c (A x + Bd d + Bw w + ...) + k' takes its place. Each round removes a state, so the rounds end.
"""

from dataclasses import replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._design.general.table import Table
from obsfilt._numerics.rank import RankRule


def differentiate_exact_rows(table: Table, count: int, rule: RankRule) -> Table:
    """Use the first `count` rows that read zero until each of those left holds noise of its own.

    A row that sees d is solved for it. One that sees neither d nor w is solved for a state, whose
    equation then takes its place.
    """
    while True:
        others = len(table.constraints) - count
        table = _solve_for_unknowns(table, count, rule)
        count = len(table.constraints) - others
        rows = table.constraints[:count]
        noise = rule.compress(rows[:, table.w], table.size)
        if noise.rank == count:
            return table
        clean = noise.cokernel.T @ rows
        table = replace(
            table, constraints=np.vstack([noise.image.T @ rows, table.constraints[count:]])
        )
        table = _solve_for_states(table, clean, rule)
        count = len(table.constraints) - others


def _solve_for_unknowns(table: Table, count: int, rule: RankRule) -> Table:
    rows = table.constraints[:count]
    seen = rule.compress(rows[:, table.d], table.size)
    if not seen.rank:
        return table
    table = replace(
        table, constraints=np.vstack([seen.cokernel.T @ rows, table.constraints[count:]])
    )
    stack = table.stacked()
    left = stack[:, table.d] @ seen.kernel
    stack -= stack[:, table.d] @ seen.pseudoinverse() @ rows
    stack = np.hstack([stack[:, table.x], left, stack[:, table.d.stop :]])
    return table.with_stack(stack, unknowns=left.shape[1]).with_updated_norm()


def _solve_for_states(table: Table, clean: Array, rule: RankRule) -> Table:
    seen = rule.compress(clean[:, table.x], table.size)
    if not seen.rank:
        return table
    # The rows say that coimage' x = fixed @ known.
    fixed = -seen.image.T @ clean[:, table.known] / seen.values[:, None]
    room = ((0, 0), (0, table.measurements))
    fixed = np.pad(fixed, room)
    table = table.with_stack(np.pad(table.stacked(), room), exact=np.pad(table.exact, room))
    equations = seen.coimage.T @ table.dynamics
    equations[:, table.known] -= _derivative(fixed, table)
    table = replace(table, constraints=np.vstack([equations, table.constraints]))
    stack = table.stacked()
    stack[:, table.known] += stack[:, table.x] @ seen.coimage @ fixed
    return table.with_stack(stack).on_states(seen.kernel).with_updated_norm()


def _derivative(rows: Array, table: Table) -> Array:
    """The derivative of rows over the known columns, the last of which they leave unused."""
    states = len(table.exact)
    derivative = rows[:, :states] @ table.exact
    derivative[:, states + table.measurements :] += rows[
        :, states : rows.shape[1] - table.measurements
    ]
    return derivative
