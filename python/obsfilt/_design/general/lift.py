"""From the reduced table to its regular problem, and from the gains to the user's observer.

The method is ours. At the estimate s, with w = 0, the constraints are minus the innovation, so

    s' = (dynamics - L constraints) v,    estimate = (outputs - J constraints) v.

A term G m' in s' = A s + ... is absorbed by the state s - G m, which adds A G m in its place.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import INCLUSION, LIFTED_FEEDTHROUGH, ROUNDING
from obsfilt._design.general.equations import Equations
from obsfilt._design.general.refusal import Code, Refusal, RefusalError
from obsfilt._design.general.table import Table
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.rank import size_of


class ObserverArrays(NamedTuple):
    """The matrices of an `Observer`, in the user's units."""

    A: Array
    By: Array
    C: Array
    Bu: Array
    Dy: Array
    Du: Array
    initial_map: Array


def _cleaned(matrix: Array, size: float) -> Array:
    """Zeros restored, or a later balancing would take rounding for a signal in small units.

    Anything larger stays, since slow modes magnify the loss of a weak coupling.
    """
    return np.where(np.abs(matrix) > ROUNDING * size, matrix, 0.0)


def regular_problem_of(table: Table, equations: Equations) -> RegularProblem:
    """The regular problem, with w, z and time in the user's units."""
    units = equations.units
    stack = _cleaned(table.stacked()[:, : table.w.stop], table.size)
    # An entry of A that the reduction has not touched is data, however small.
    motion, given = table.dynamics[:, table.x], equations.table.dynamics[:, equations.table.x]
    np.copyto(stack[table.x, table.x], motion, where=np.isin(motion, given))
    stack[:, table.w] /= units.noises
    table = table.with_stack(stack)
    A, B, C, D = table.system(table.w)
    outputs = table.outputs * units.estimated_outputs[:, None]
    Z, Zw = outputs[:, table.x], outputs[:, table.w]
    return RegularProblem(A * units.rate, B * units.rate, C, D, Z, Zw, equations.discrete)


def lift(
    table: Table, equations: Equations, L: Array, J: Array, *, lag: int, feedthrough: bool
) -> ObserverArrays:
    """The exact part, followed by the filter with these gains, which gives z `lag` steps late."""
    # The filter's registers hold z in the user's units, and the table's in its own.
    registers = np.tile(equations.units.estimated_outputs, lag)
    L = L / np.concatenate([np.ones(len(table.dynamics)), registers])[:, None]
    table = table.with_late_outputs(lag)
    units, states = equations.units, len(table.dynamics) + len(table.exact)
    rows = np.vstack(
        [
            table.dynamics - L / units.rate @ table.constraints,
            np.pad(table.exact, ((0, 0), (table.known.start, 0))),
            table.outputs - J / units.estimated_outputs[:, None] @ table.constraints,
        ]
    )
    rows = np.delete(rows, table.w, axis=1)
    A, C = np.vsplit(rows[:, :states], [states])
    C = _cleaned(C, equations.table.size)
    start = np.vstack([table.start, table.exact_start])
    B, D, start = _without_derivatives(A, C, rows[:, states:], start, equations, table.size)
    # The terms that a gain adds to C and to D cancel each other, so even the weakest must stay.
    if (
        not J.any()
        and np.abs(D[:, : equations.sensors]).max(initial=0) <= LIFTED_FEEDTHROUGH * table.size
    ):
        D[:, : equations.sensors] = 0.0
    B, D = (
        B * units.rate / units.measurements,
        _cleaned(D, equations.table.size) / units.measurements,
    )
    A, C, D = (
        A * units.rate,
        C * units.estimated_outputs[:, None],
        D * units.estimated_outputs[:, None],
    )
    (By, Bu), (Dy, Du) = (np.hsplit(M, [equations.sensors]) for M in (B, D))
    if equations.stores_y:
        sensors = equations.sensors
        scales = units.measurements[:sensors]
        A = np.pad(np.hstack([A, By * scales]), ((0, sensors), (0, 0)))
        C, Dy = np.hstack([C, Dy * scales]), np.zeros_like(Dy)
        By = scipy.linalg.block_diag(By[:, :0], np.diag(1 / scales))
        Bu, start = (np.pad(M, ((0, sensors), (0, 0))) for M in (Bu, start))
    if not feedthrough and Dy.any():
        raise RefusalError(Refusal(Code.NEEDS_FEEDTHROUGH))
    return ObserverArrays(A, By, C, Bu, Dy, Du, start)


def _without_derivatives(
    A: Array, C: Array, inputs: Array, start: Array, equations: Equations, size: float
) -> tuple[Array, Array, Array]:
    """B, D and the start, once a change of state has absorbed the derivatives of m."""
    original, states = equations.table, len(A)
    count = inputs.shape[1] // original.measurements if original.measurements else 1
    by_order = [block.copy() for block in np.hsplit(inputs, count)]
    motion, _, sensed, _ = original.system(original.d)
    sensed = sensed[len(sensed) - equations.sensors :]
    for order in range(count - 1, 0, -1):
        absorbed, direct = np.vsplit(by_order[order], [states])
        if size_of(direct) > INCLUSION * size:
            raise RefusalError(Refusal(Code.DERIVATIVE_FOR_EXACT_ROWS))
        by_order[order - 1] += np.vstack([A, C]) @ absorbed
        derivative = sensed @ np.linalg.matrix_power(motion, order - 1) @ original.start
        start = start - absorbed[:, : equations.sensors] @ derivative
    return by_order[0][:states], by_order[0][states:], start
