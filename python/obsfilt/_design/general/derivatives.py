"""Continuous time: a row without noise may be differentiated, and then says something new."""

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
        others = len(table.zero) - count
        table = _solve_for_unknowns(table, count, rule)
        count = len(table.zero) - others
        rows = table.zero[:count]
        noise = rule.compress(rows[:, table.w], table.size)
        if noise.rank == count:
            return table
        clean = noise.cokernel.T @ rows
        table = replace(table, zero=np.vstack([noise.image.T @ rows, table.zero[count:]]))
        table = _solve_for_states(table, clean, rule)
        count = len(table.zero) - others


def _solve_for_unknowns(table: Table, count: int, rule: RankRule) -> Table:
    rows = table.zero[:count]
    seen = rule.compress(rows[:, table.d], table.size)
    if not seen.rank:
        return table
    table = replace(table, zero=np.vstack([seen.cokernel.T @ rows, table.zero[count:]]))
    stack = table.stacked()
    left = stack[:, table.d] @ seen.kernel
    stack -= stack[:, table.d] @ seen.pseudoinverse() @ rows
    stack = np.hstack([stack[:, table.x], left, stack[:, table.d.stop :]])
    return table.with_stack(stack, unknowns=left.shape[1]).regrown()


def _solve_for_states(table: Table, clean: Array, rule: RankRule) -> Table:
    seen = rule.compress(clean[:, table.x], table.size)
    if not seen.rank:
        return table
    # The rows say that coimage' x = fixed @ known.
    fixed = -seen.image.T @ clean[:, table.known] / seen.values[:, None]
    room = ((0, 0), (0, table.readings))
    fixed = np.pad(fixed, room)
    table = table.with_stack(np.pad(table.stacked(), room), exact=np.pad(table.exact, room))
    equations = seen.coimage.T @ table.next
    equations[:, table.known] -= _derivative(fixed, table)
    table = replace(table, zero=np.vstack([equations, table.zero]))
    stack = table.stacked()
    stack[:, table.known] += stack[:, table.x] @ seen.coimage @ fixed
    return table.with_stack(stack).on_states(seen.kernel).regrown()


def _derivative(rows: Array, table: Table) -> Array:
    """The derivative of rows over the known columns, the last of which they leave unused."""
    states = len(table.exact)
    derivative = rows[:, :states] @ table.exact
    derivative[:, states + table.readings :] += rows[:, states : rows.shape[1] - table.readings]
    return derivative
