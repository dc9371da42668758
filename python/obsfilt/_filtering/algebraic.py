"""Descriptor equations E x' = A x + ... as a state equation with unknown inputs; our method.

Gauss-Jordan elimination brings E to [I K; 0 0]. With x = (p, f), the state is s = p + K f, and the
zero rows are algebraic equations. Those that contain f are solved for it. What is left of f is a
further unknown input, and the equations that are left are sensors that read zero.

The recursion takes entries at face value, so a zero must not come out as rounding. Elimination
keeps the zeros that the data have, and beside each entry is the size of its terms, against which
any other is recognized.
"""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import CANCELLED_ENTRY
from obsfilt._model.balancing import balance_plant
from obsfilt._model.plant import Plant, input_matrices


@dataclass(frozen=True, eq=False)
class Explicit:
    """A plant with E = I in the state `to_state @ x`. Its first sensors are `equations`."""

    plant: Plant
    to_state: Array
    equations: int


def clean_product(left: Array, right: Array) -> Array:
    """The product, with zeros where its terms cancel."""
    product = left @ right
    return np.where(np.abs(product) > CANCELLED_ENTRY * (np.abs(left) @ np.abs(right)), product, 0)


class _Table:
    """The rows are the equations, y and z. The columns take x', x, u, w and d."""

    def __init__(self, plant: Plant) -> None:
        drive, to_y, to_z = input_matrices(plant)
        self.values: Array = np.block(
            [
                [plant.E, plant.A, drive],
                [np.zeros_like(plant.C), plant.C, to_y],
                [np.zeros_like(plant.Cz), plant.Cz, to_z],
            ]
        )
        self._terms = np.abs(self.values)
        scaled = balance_plant(plant, "dw")
        self._row_units, self._column_units = scaled.equations.copy(), np.tile(scaled.states, 2)

    def subtract(self, left: Array, left_terms: Array, right: Array, right_terms: Array) -> None:
        """Subtract the outer product of a column and a row."""
        self.values -= np.outer(left, right)
        for sizes in (np.outer(np.abs(left), right_terms), np.outer(left_terms, np.abs(right))):
            np.maximum(self._terms, sizes, out=self._terms)
        self.values[np.abs(self.values) <= CANCELLED_ENTRY * self._terms] = 0

    def eliminate(self, rows: list[int], columns: list[int]) -> list[tuple[int, int]]:
        """Solve as many of the rows for as many of the columns as can be; those leave the lists."""
        pivots = []
        while (block := self.values[np.ix_(rows, columns)]).any():
            sizes = np.abs(block) * self._column_units[columns] / self._row_units[rows, None]
            i, j = np.unravel_index(sizes.argmax(), sizes.shape)
            row, column = rows.pop(i), columns.pop(j)
            pivot = self.values[row, column]
            self.values[row] /= pivot
            self._terms[row] /= abs(pivot)
            self._row_units[row] = self._column_units[column]
            gains, terms = self.values[:, column].copy(), self._terms[:, column].copy()
            gains[row] = terms[row] = 0
            self.subtract(gains, terms, self.values[row].copy(), self._terms[row].copy())
            pivots.append((row, column))
        return pivots

    def substitute(self, row: int, column: int, states: int) -> None:
        """Write x[column] as s less K f, with the K of this row of E."""
        weights, terms = np.zeros((2, self.values.shape[1]))
        x = slice(states, 2 * states)
        weights[x], terms[x] = self.values[row, :states], self._terms[row, :states]
        weights[states + column] = terms[states + column] = 0
        own = states + column
        self.subtract(self.values[:, own].copy(), self._terms[:, own].copy(), weights, terms)

    def differentiate(self, row: int, target: int, dynamics: dict[int, int]) -> None:
        """Make row `target` the derivative of an equation in s; `dynamics` has each entry's row."""
        columns, rows = list(dynamics), list(dynamics.values())
        weights = self.values[row, columns]
        terms = self._terms[row, columns] @ self._terms[rows]
        self.values[target] = clean_product(weights, self.values[rows])
        self._terms[target] = terms


def explicit_form(plant: Plant) -> Explicit:
    """For a dense descriptor plant. Raises InputError if it is continuous and needs derivatives."""
    table, (count, n) = _Table(plant), plant.A.shape
    algebraic, free = list(range(count)), list(range(n))
    pivots = sorted(table.eliminate(algebraic, free), key=lambda pivot: pivot[1])
    for row, column in pivots:
        table.substitute(row, column, n)
    to_state = {n + column: table.values[row, :n].copy() for row, column in pivots}
    dynamics, free = {n + column: row for row, column in pivots}, [n + column for column in free]
    table.values[:, :n] = 0
    while True:
        table.eliminate(algebraic, free)
        algebraic = [row for row in algebraic if table.values[row].any()]
        if plant.dt or not algebraic:
            break
        _lower_index(table, algebraic, dynamics, 2 * n)

    nu, nw, ny = plant.Bu.shape[1], plant.Bw.shape[1], len(plant.C)
    inputs = list(range(2 * n, table.values.shape[1]))
    by_column = {"u": inputs[:nu], "w": inputs[nu : nu + nw], "d": inputs[nu + nw :] + free}
    x, y, z = (
        table.values[rows]
        for rows in (
            list(dynamics.values()),
            [*algebraic, *range(count, count + ny)],
            list(range(count + ny, len(table.values))),
        )
    )
    matrices = {"A": x, "C": y, "Cz": z}
    matrices = {name: rows[:, list(dynamics)] for name, rows in matrices.items()}
    for signal, columns in by_column.items():
        matrices |= {p + signal: rows[:, columns] for p, rows in (("B", x), ("D", y), ("Dz", z))}
    state_map = np.array([to_state[column] for column in dynamics]).reshape(len(dynamics), n)
    return Explicit(Plant(dt=plant.dt, names=None, **matrices), state_map, len(algebraic))


def _lower_index(
    table: _Table, algebraic: list[int], dynamics: dict[int, int], inputs: int
) -> None:
    """Solve an equation for one state, whose own equation becomes the derivative of that one."""
    if table.values[algebraic, inputs:].any():
        raise InputError(
            "the algebraic equations of this continuous plant tie its state, or its inputs, to "
            "the inputs u, w or d, so it needs their derivatives, which held signals and white "
            "noise lack; make such an input a state, or give a discrete plant"
        )
    [(row, column)] = table.eliminate([algebraic.pop(0)], list(dynamics))
    table.differentiate(row, dynamics[column], dynamics)
    algebraic.append(dynamics.pop(column))
