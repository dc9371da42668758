"""Removes from a table its unknown inputs and its undetectable modes, or says why z needs them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._design.general import reasons
from obsfilt._design.general.equations import Equations
from obsfilt._design.general.table import Table
from obsfilt._numerics.hidden_modes import HiddenModes, hidden_modes, rows_in_use, undetectable
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region
from obsfilt._numerics.staircase import InputContaining, input_containing


@dataclass(frozen=True, eq=False)
class Unbiased:
    """A detectable table without d, whose target is z(k - delay) at the least delay."""

    table: Table
    delay: int
    # Whether the target needs the present y to cancel d.
    needs_feedthrough: bool
    # Why only the certificate of a finished observer can confirm that there is one; or empty.
    doubt: str


def remove_unknowns(equations: Equations, rule: RankRule) -> Unbiased:
    """Raises InfeasibleError, with the reason, if no delay lets a stable observer ignore d."""
    table, delay, needs_feedthrough = equations.table, 0, False
    if table.unknowns:
        reach = input_containing(*table.system(table.d), rule, table.size)
        delay = _least_delay(equations, reach, rule)
        if delay and not equations.discrete:
            raise reasons.refusal(reasons.needs_differentiator("to cancel d"), table, rule)
        if delay:
            table = table.with_late_target(delay)
            reach = input_containing(*table.system(table.d), rule, table.size)
        needs_feedthrough = not rule.vanishes(_on_reach(table.target, table, reach), table.size)
        if needs_feedthrough:
            table = _cancel_in_target(table, reach)
        table = table.blind_to(table.d, reach).modulo(reach.inside)
        table = table.with_stack(np.delete(table.stacked(), table.d, axis=1), unknowns=0).regrown()
    hidden = _harmless_modes(table, equations, rule)
    share = size_of(table.target[:, table.x] @ hidden.idle) / table.size
    doubt = reasons.faintly_in_z(share) if share > rule.tol else ""
    doubt = reasons.SCATTERED_MODE if hidden.scattered else doubt
    return Unbiased(table.modulo(hidden.idle), delay, needs_feedthrough, doubt)


def _on_reach(rows: Array, table: Table, reach: InputContaining) -> Array:
    """What rows see of all that is arbitrary at one step: the state within S*, and d."""
    return np.hstack([rows[:, table.x] @ reach.inside, rows[:, table.d]])


def _least_delay(equations: Equations, reach: InputContaining, rule: RankRule) -> int:
    """The number of later readings after which no arbitrary motion that moves z is still unseen."""
    table = equations.table
    seeing = reach.clean_outputs.outside.T @ _on_reach(table.zero, table, reach)
    unseen = (
        scipy.linalg.svd(seeing)[2][len(seeing) :].T if len(seeing) else np.eye(seeing.shape[1])
    )
    successor = reach.inside.T @ _on_reach(table.next, table, reach)
    target = _on_reach(table.target, table, reach)
    for delay in range(unseen.shape[1] + 1):
        if rule.vanishes(target @ unseen, table.size):
            return delay
        exposed = rule.compress(unseen[: reach.dim], 1.0).cokernel
        staying = rule.compress(exposed.T @ successor @ unseen, table.size).kernel
        if staying.shape[1] == unseen.shape[1]:
            break
        unseen = unseen @ staying
    moved = rows_in_use(target @ unseen, rule.inclusion * table.size)
    movers = rows_in_use(unseen[reach.dim :][: equations.named_unknowns], rule.inclusion)
    raise reasons.refusal(reasons.unseen_motion(moved, movers, equations.names), table, rule)


def _cancel_in_target(table: Table, reach: InputContaining) -> Table:
    seeing = reach.clean_outputs.outside.T @ table.zero
    weights = np.linalg.lstsq(
        _on_reach(seeing, table, reach).T, _on_reach(table.target, table, reach).T, rcond=0
    )[0]
    return replace(table, target=table.target - weights.T @ seeing)


def _harmless_modes(table: Table, equations: Equations, rule: RankRule) -> HiddenModes:
    """The hidden modes, if z sees none that is unstable; else an error names them."""
    A, _, C, _ = table.system(table.d)
    given = equations.table
    data = given.next[:, given.x] if equations.as_given else A[:0]
    region = Region(equations.discrete)
    hidden = hidden_modes(A, C, table.target[:, table.x], region, rule, table.size, data)
    if not len(hidden.unstable):
        return hidden
    modes, names = hidden.unstable * equations.units.rate, equations.names
    if hidden.doubtful:
        raise reasons.too_slow_to_tell(modes, hidden.moved, names)
    by_d = _masked_by_d(equations, rule)
    reason = reasons.undetectable_modes(modes, hidden.moved, names, masked_by_d=by_d)
    raise reasons.refusal(reason, table, rule)


def _masked_by_d(equations: Equations, rule: RankRule) -> bool:
    """Whether, but for d, z would see no undetectable mode."""
    table = equations.table
    if not (table.unknowns and equations.named_unknowns):
        return False
    A, _, C, _ = table.system(table.d)
    blind = undetectable(A, C, Region(equations.discrete), RankRule(rule.tol), table.size)
    return rule.vanishes(table.target[:, table.x] @ blind.inside, table.size)
