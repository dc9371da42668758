"""From a plant to its table: balancing, and the algebraic equations of a descriptor plant."""

from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._design.general.derivatives import differentiate_exact_rows
from obsfilt._design.general.table import Table
from obsfilt._model.balancing import balance_plant
from obsfilt._model.base import signal_sizes
from obsfilt._model.conditioning import condition
from obsfilt._model.names import Names
from obsfilt._model.plant import Plant
from obsfilt._numerics.descriptor import semi_explicit, split_e
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.staircase import output_nulling


@dataclass(frozen=True, eq=False)
class Units:
    """What one unit of the table's m, w and z is to the user; and of its speed, if continuous."""

    readings: Array
    noises: Array
    targets: Array
    rate: float


@dataclass(frozen=True, eq=False)
class Equations:
    """A plant as a table whose rows that read zero end with those of y."""

    table: Table
    units: Units
    discrete: bool
    sensors: int
    # How many of the table's first unknowns are still the entries of the plant's d.
    named_unknowns: int
    names: Names
    # Whether the table holds the plant's own entries, merely scaled, and so no rounding of ours.
    as_given: bool
    # Whether the table's y is the plant's y of one step before, which the observer must store.
    stores_y: bool = False


def write_equations(plant: Plant, rule: RankRule, *, feedthrough: bool) -> Equations:
    """The table of a plant, in which E is gone. Poor coordinates raise the rule's tolerance."""
    conditioned = condition(plant)
    equations, E = _balanced(conditioned.plant)
    if conditioned.inverse is not None:
        rule.tol = max(rule.tol, conditioned.tol)
        start = equations.table.start @ conditioned.inverse
        equations = replace(equations, table=replace(equations.table, start=start), as_given=False)
    if E is None:
        return equations
    table, sensors = _split_algebraic(equations.table, E, rule), equations.sensors
    algebraic = len(table.zero) - sensors
    if not algebraic:
        return replace(equations, table=table)
    if not equations.discrete:
        table = differentiate_exact_rows(table, algebraic, rule)
        return replace(equations, table=table, named_unknowns=0)
    # Algebraic rows may always be used at once, so y alone is held back from the estimate.
    table = _run_ahead(table, sensors, rule, y_lag=int(not feedthrough))
    return replace(equations, table=table, stores_y=not feedthrough)


def _balanced(plant: Plant) -> tuple[Equations, Array | None]:
    """The table, with E x' in place of x', and that E."""
    sizes, discrete = signal_sizes(plant), plant.dt > 0
    ny, nd, nw = sizes["y"], sizes["d"], sizes["w"]
    scaled = balance_plant(plant, "dwu")
    rate = 1.0 if discrete else scaled.size
    stack = np.block([[scaled.A, scaled.B], [scaled.C, scaled.D]]) / rate
    first_y, rows = sizes["x"] + nd + nw, len(plant.A)
    stack = np.hstack([stack[:, :first_y], -np.eye(len(stack), ny, -rows), stack[:, first_y:]])
    outputs = scaled.outputs * rate
    readings = np.concatenate([outputs[:ny], scaled.inputs[nd + nw :]])
    table = Table(
        next=stack[:rows],
        zero=stack[rows : rows + ny],
        target=stack[rows + ny :],
        start=np.diag(1 / scaled.states),
        exact=np.zeros((0, len(readings))),
        exact_start=np.zeros((0, sizes["x"])),
        unknowns=nd,
        noises=nw,
        readings=len(readings),
        size=scaled.size / rate,
    )
    units = Units(readings, scaled.inputs[nd : nd + nw], outputs[ny:], rate)
    return Equations(table, units, discrete, ny, nd, plant.names, scaled.E is None), scaled.E


def _split_algebraic(table: Table, E: Array, rule: RankRule) -> Table:
    """Variables that E does not see join d; rows that it leaves empty are measurements of zero."""
    split = split_e(E, rule)
    x, d, rest = np.hsplit(table.stacked(), [E.shape[1], E.shape[1] + table.unknowns])
    table = table.with_stack(np.hstack([x @ split.coimage, d, x @ split.kernel, rest]))
    differential, algebraic = semi_explicit(split, table.next)
    return replace(
        table,
        next=differential,
        zero=np.vstack([algebraic, table.zero]),
        start=split.coimage.T @ table.start,
        unknowns=table.unknowns + split.kernel.shape[1],
    ).regrown()


def _run_ahead(table: Table, sensors: int, rule: RankRule, y_lag: int) -> Table:
    """Make use of future algebraic rows, which above index one say something of the present.

    The table's state runs as many steps ahead as they help. So y and z come late, and so does u,
    which until then is unknown.
    """
    algebraic = len(table.zero) - sensors
    with_u = _with_unknown_u(table, sensors)
    A, B, C, D = with_u.system(with_u.d)
    consistent = output_nulling(A, B, C[:algebraic], D[:algebraic], rule, table.size)
    ahead = consistent.steps
    if not ahead:
        return _with_late_readings(table, algebraic, 0, sensors, y_lag)
    inputs = table.readings - sensors
    table = _with_late_readings(with_u, algebraic, sensors, inputs, ahead)
    table = _with_late_readings(table, algebraic + inputs, 0, sensors, ahead + y_lag)
    table = table.with_late_target(ahead)

    # Any unknowns that obey the algebraic rows will do to carry the start ahead.
    A, B, _, _ = table.system(table.d)
    carried = A + np.pad(B @ consistent.friend, ((0, 0), (0, len(A) - len(with_u.next))))
    return replace(table, start=np.linalg.matrix_power(carried, ahead) @ table.start)


def _with_unknown_u(table: Table, sensors: int) -> Table:
    """The table in which u has joined d, and is measured by rows just before those of y."""
    inputs = table.readings - sensors
    before, w, y, u = np.hsplit(
        table.stacked(), [table.d.stop, table.w.stop, table.w.stop + sensors]
    )
    stack = np.hstack([before, u, w, y, np.zeros_like(u)])
    width, algebraic = stack.shape[1], len(table.zero) - sensors
    measured = np.eye(inputs, width, table.d.stop) - np.eye(inputs, width, width - inputs)
    table = table.with_stack(stack, unknowns=table.unknowns + inputs)
    return replace(table, zero=np.insert(table.zero, [algebraic] * inputs, measured, axis=0))


def _with_late_readings(table: Table, row: int, reading: int, count: int, steps: int) -> Table:
    """Let `count` entries of m, each with its row, report what those rows saw `steps` ago."""

    def own_entries(table: Table) -> Array:
        return np.eye(count, table.next.shape[1], table.known.start + reading)

    rows = slice(row, row + count)
    table, late = table.with_registers(table.zero[rows] + own_entries(table), steps)
    zero = table.zero.copy()
    zero[rows] = late - own_entries(table)
    return replace(table, zero=zero)
