"""Removes from a table its unknown inputs and its undetectable modes, or says why z needs them.

The method is ours. Let S* be the least subspace with (A + G C) S* in S* and im (Bd + G Dd) in S*
for some G. Adding G times the constraints to the dynamics changes no solution, and leaves x modulo
S* free of d, as are the constraints h with h' C S* = 0 and h' Dd = 0. The other constraints must
cancel what z sees of S* and d; z is delayed until they can.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._design.general.equations import Equations
from obsfilt._design.general.refusal import Code, Refusal, RefusalError, margins_of
from obsfilt._design.general.table import Table
from obsfilt._numerics.hidden_modes import HiddenModes, hidden_modes, rows_in_use, undetectable
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region
from obsfilt._numerics.staircase import InputContaining, input_containing


@dataclass(frozen=True, eq=False)
class Unbiased:
    """A detectable table without d, whose outputs are z(k - delay) at the least delay."""

    table: Table
    delay: int
    # Whether the outputs need the present y to cancel d.
    needs_feedthrough: bool
    # Why only the certificate of a finished observer can confirm that there is one.
    doubt: Refusal | None


def remove_unknowns(equations: Equations, rule: RankRule) -> Unbiased:
    """Refuses if no delay lets a stable observer ignore d."""
    table, delay, needs_feedthrough = equations.table, 0, False
    if table.unknowns:
        reach = input_containing(*table.system(table.d), rule, table.size)
        delay = _least_delay(equations, reach, rule)
        if delay and not equations.discrete:
            raise RefusalError(Refusal(Code.DERIVATIVE_TO_CANCEL_D, margins_of(rule, table.size)))
        if delay:
            table = table.with_late_outputs(delay)
            reach = input_containing(*table.system(table.d), rule, table.size)
        needs_feedthrough = not rule.vanishes(_on_reach(table.outputs, table, reach), table.size)
        if needs_feedthrough:
            table = _cancel_in_outputs(table, reach)
        table = table.blind_to(table.d, reach).modulo(reach.inside)
        table = table.with_stack(
            np.delete(table.stacked(), table.d, axis=1), unknowns=0
        ).with_updated_norm()
    hidden = _harmless_modes(table, equations, rule)
    share = size_of(table.outputs[:, table.x] @ hidden.idle) / table.size
    doubt = Refusal(Code.FAINTLY_IN_Z, share=share) if share > rule.tol else None
    doubt = Refusal(Code.SCATTERED_MODE) if hidden.scattered else doubt
    return Unbiased(table.modulo(hidden.idle), delay, needs_feedthrough, doubt)


def _on_reach(rows: Array, table: Table, reach: InputContaining) -> Array:
    """What rows see of all that is arbitrary at one step: the state within S*, and d."""
    return np.hstack([rows[:, table.x] @ reach.inside, rows[:, table.d]])


def _least_delay(equations: Equations, reach: InputContaining, rule: RankRule) -> int:
    """The least L for which y(0..k+L) determines z(k), whatever d is."""
    table = equations.table
    seeing = reach.clean_outputs.outside.T @ _on_reach(table.constraints, table, reach)
    unseen = (
        scipy.linalg.svd(seeing)[2][len(seeing) :].T if len(seeing) else np.eye(seeing.shape[1])
    )
    successor = reach.inside.T @ _on_reach(table.dynamics, table, reach)
    outputs = _on_reach(table.outputs, table, reach)
    for delay in range(unseen.shape[1] + 1):
        if rule.vanishes(outputs @ unseen, table.size):
            return delay
        exposed = rule.compress(unseen[: reach.dim], 1.0).cokernel
        staying = rule.compress(exposed.T @ successor @ unseen, table.size).kernel
        if staying.shape[1] == unseen.shape[1]:
            break
        unseen = unseen @ staying
    moved = rows_in_use(outputs @ unseen, rule.inclusion * table.size)
    movers = rows_in_use(unseen[reach.dim :][: equations.named_unknowns], rule.inclusion)
    raise RefusalError(Refusal(Code.UNSEEN_MOTION, margins_of(rule, table.size), moved, movers))


def _cancel_in_outputs(table: Table, reach: InputContaining) -> Table:
    seeing = reach.clean_outputs.outside.T @ table.constraints
    weights = np.linalg.lstsq(
        _on_reach(seeing, table, reach).T, _on_reach(table.outputs, table, reach).T, rcond=0
    )[0]
    return replace(table, outputs=table.outputs - weights.T @ seeing)


def _harmless_modes(table: Table, equations: Equations, rule: RankRule) -> HiddenModes:
    """The hidden modes, if z sees none that is unstable; else a refusal names them."""
    A, _, C, _ = table.system(table.d)
    given = equations.table
    data = given.dynamics[:, given.x] if equations.as_given else A[:0]
    region = Region(equations.discrete)
    hidden = hidden_modes(A, C, table.outputs[:, table.x], region, rule, table.size, data)
    if not len(hidden.unstable):
        return hidden
    modes = hidden.unstable * equations.units.rate
    if hidden.doubtful:
        raise RefusalError(Refusal(Code.TOO_SLOW_TO_TELL, None, hidden.moved, modes=modes))
    code = Code.MASKED_BY_D if _masked_by_d(equations, rule) else Code.UNDETECTABLE
    raise RefusalError(Refusal(code, margins_of(rule, table.size), hidden.moved, modes=modes))


def _masked_by_d(equations: Equations, rule: RankRule) -> bool:
    """Whether, but for d, z would see no undetectable mode."""
    table = equations.table
    if not (table.unknowns and equations.named_unknowns):
        return False
    A, _, C, _ = table.system(table.d)
    blind = undetectable(A, C, Region(equations.discrete), RankRule(rule.tol), table.size)
    return rule.vanishes(table.outputs[:, table.x] @ blind.inside, table.size)
