"""From a plant to its table: balancing, and the algebraic equations of a descriptor plant.

Each sensor is a constraint 0 = C x + Dd d + Dw w + Du u - y. The treatment of E is ours: in the
semi-explicit form, the variables that E does not hold are further unknown inputs, and the algebraic
rows are further constraints, as if they were sensors that always read zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._design.general.derivatives import differentiate_exact_rows
from obsfilt._design.general.table import Table
from obsfilt._model.balancing import balance_plant
from obsfilt._model.conditioning import even_coordinates
from obsfilt._model.plant_arrays import PlantArrays
from obsfilt._numerics.descriptor import semi_explicit, split_e
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.staircase import output_nulling


@dataclass(frozen=True, eq=False)
class Units:
    """What one unit of the table's m, w and z is to the user; and of its speed, if continuous."""

    measurements: Array
    noises: Array
    estimated_outputs: Array
    rate: float


@dataclass(frozen=True, eq=False)
class Equations:
    """A plant as a table whose constraints end with those of y."""

    table: Table
    units: Units
    discrete: bool
    sensors: int
    # How many of the table's first unknowns are still the entries of the plant's d.
    named_unknowns: int
    # Whether the table holds the plant's own entries, merely scaled, and so no rounding of ours.
    as_given: bool
    # Whether the table's y is the plant's y of one step before, which the observer must store.
    stores_y: bool = False


def write_equations(plant: PlantArrays, rule: RankRule, *, feedthrough: bool) -> Equations:
    """The table of a plant whose E is I or has no inverse. Poor coordinates raise `rule.tol`."""
    even = even_coordinates(plant)
    equations, E = _balanced(plant if even is None else even.arrays)
    if even is not None:
        rule.tol = max(rule.tol, even.tol)
        start = equations.table.start @ even.inverse
        equations = replace(equations, table=replace(equations.table, start=start), as_given=False)
    if E is None:
        return equations
    table, sensors = _split_algebraic(equations.table, E, rule), equations.sensors
    algebraic = len(table.constraints) - sensors
    if not algebraic:
        return replace(equations, table=table)
    if not equations.discrete:
        table = differentiate_exact_rows(table, algebraic, rule)
        return replace(equations, table=table, named_unknowns=0)
    # Algebraic rows may always be used at once, so y alone is held back from the estimate.
    table = _run_ahead(table, sensors, rule, y_lag=int(not feedthrough))
    return replace(equations, table=table, stores_y=not feedthrough)


def _balanced(plant: PlantArrays) -> tuple[Equations, Array | None]:
    """The table, with E x' in place of x', and that E."""
    (ny, nx), nd, nw = plant.C.shape, plant.Bd.shape[1], plant.Bw.shape[1]
    discrete = plant.dt > 0
    scaled = balance_plant(plant, "dwu")
    rate = 1.0 if discrete else scaled.size
    stack = np.block([[scaled.A, scaled.B], [scaled.C, scaled.D]]) / rate
    first_y, rows = nx + nd + nw, len(plant.A)
    stack = np.hstack([stack[:, :first_y], -np.eye(len(stack), ny, -rows), stack[:, first_y:]])
    outputs = scaled.outputs * rate
    measurements = np.concatenate([outputs[:ny], scaled.inputs[nd + nw :]])
    table = Table(
        dynamics=stack[:rows],
        constraints=stack[rows : rows + ny],
        outputs=stack[rows + ny :],
        start=np.diag(1 / scaled.states),
        exact=np.zeros((0, len(measurements))),
        exact_start=np.zeros((0, nx)),
        unknowns=nd,
        noises=nw,
        measurements=len(measurements),
        size=scaled.size / rate,
    )
    units = Units(measurements, scaled.inputs[nd : nd + nw], outputs[ny:], rate)
    return Equations(table, units, discrete, ny, nd, scaled.E is None), scaled.E


def _split_algebraic(table: Table, E: Array, rule: RankRule) -> Table:
    """Variables that E does not see join d; rows that it leaves empty are measurements of zero."""
    split = split_e(E, rule)
    x, d, rest = np.hsplit(table.stacked(), [E.shape[1], E.shape[1] + table.unknowns])
    table = table.with_stack(np.hstack([x @ split.coimage, d, x @ split.kernel, rest]))
    differential, algebraic = semi_explicit(split, table.dynamics)
    return replace(
        table,
        dynamics=differential,
        constraints=np.vstack([algebraic, table.constraints]),
        start=split.coimage.T @ table.start,
        unknowns=table.unknowns + split.kernel.shape[1],
    ).with_updated_norm()


def _run_ahead(table: Table, sensors: int, rule: RankRule, y_lag: int) -> Table:
    """Make use of future algebraic rows, which above index one say something of the present.

    The table's state runs as many steps ahead as they help. So y and z come late, and so does u,
    which until then is unknown.
    """
    algebraic = len(table.constraints) - sensors
    with_u = _with_unknown_u(table, sensors)
    A, B, C, D = with_u.system(with_u.d)
    consistent = output_nulling(A, B, C[:algebraic], D[:algebraic], rule, table.size)
    ahead = consistent.steps
    if not ahead:
        return _with_late_measurements(table, algebraic, 0, sensors, y_lag)
    inputs = table.measurements - sensors
    table = _with_late_measurements(with_u, algebraic, sensors, inputs, ahead)
    table = _with_late_measurements(table, algebraic + inputs, 0, sensors, ahead + y_lag)
    table = table.with_late_outputs(ahead)

    # Any unknowns that obey the algebraic rows will do to carry the start ahead.
    A, B, _, _ = table.system(table.d)
    carried = A + np.pad(B @ consistent.friend, ((0, 0), (0, len(A) - len(with_u.dynamics))))
    return replace(table, start=np.linalg.matrix_power(carried, ahead) @ table.start)


def _with_unknown_u(table: Table, sensors: int) -> Table:
    """The table in which u has joined d, and is measured by rows just before those of y."""
    inputs = table.measurements - sensors
    before, w, y, u = np.hsplit(
        table.stacked(), [table.d.stop, table.w.stop, table.w.stop + sensors]
    )
    stack = np.hstack([before, u, w, y, np.zeros_like(u)])
    width, algebraic = stack.shape[1], len(table.constraints) - sensors
    measured = np.eye(inputs, width, table.d.stop) - np.eye(inputs, width, width - inputs)
    table = table.with_stack(stack, unknowns=table.unknowns + inputs)
    return replace(
        table, constraints=np.insert(table.constraints, [algebraic] * inputs, measured, axis=0)
    )


def _with_late_measurements(
    table: Table, row: int, measurement: int, count: int, steps: int
) -> Table:
    """Let `count` entries of m, each with its row, report what those rows saw `steps` ago."""

    def own_entries(table: Table) -> Array:
        return np.eye(count, table.dynamics.shape[1], table.known.start + measurement)

    rows = slice(row, row + count)
    table, late = table.with_registers(table.constraints[rows] + own_entries(table), steps)
    zero = table.constraints.copy()
    zero[rows] = late - own_entries(table)
    return replace(table, constraints=zero)
