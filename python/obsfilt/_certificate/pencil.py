"""Solves a descriptor system for its outputs, in terms of its inputs and their advances.

The designs never use this reduction, so a fault in theirs cannot hide behind the same fault here.
Each algebraic row is solved for a free variable if it sees one, and else for a state, whose own
equation then becomes algebraic, one advance later. The method is ours.
In continuous time, read "derivative" for "advance".
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._numerics.rank import size_of


@dataclass(frozen=True, eq=False)
class Solution:
    """s' = A s + B v + Bf f and output = C s + D(q) v + Df f, wherever constraints(q) v = 0.

    f is what the equations leave free. A polynomial in the advance q is a stack of coefficients,
    the constant first. The state is s = start x - lift(q) v.
    """

    A: Array
    B: Array
    Bf: Array
    C: Array
    D: Array
    Df: Array
    constraints: Array
    start: Array
    lift: Array

    @classmethod
    def of_state_space(cls, A: Array, B: Array, C: Array, D: Array) -> "Solution":
        """The solution where E = I, which leaves nothing to solve."""
        constraints, lift = np.zeros((1, 0, B.shape[1])), np.zeros((0, *B.shape))
        return cls(A, B, B[:, :0], C, D[None], D[:, :0], constraints, np.eye(len(A)), lift)

    def with_registers(self) -> tuple[Array, Array, Array, Array, Array]:
        """A proper (A, B, C, D) from the highest advance of v, and f; registers hold the others.

        Last comes, for each lower advance, what it adds to the first state.
        """
        (states, inputs), free = self.B.shape, self.Bf.shape[1]
        lead = max(len(self.D) - 1, len(self.lift))
        order = states + lead * inputs
        dynamics = np.zeros((order, order + inputs + free))
        dynamics[:states, : states + inputs] = np.hstack([self.A, self.B])
        dynamics[:states, order + inputs :] = self.Bf
        dynamics[states:, states + inputs : order + inputs] = np.eye(lead * inputs)
        through = np.pad(self.D, ((0, lead + 1 - len(self.D)), (0, 0), (0, 0)))
        output = np.hstack([self.C, *through, self.Df])
        preload = np.zeros((lead, order, inputs + free))
        preload[: len(self.lift), :states, :inputs] = -self.lift
        for advance in range(lead):
            preload[advance, :, :inputs] += np.eye(order, inputs, -states - advance * inputs)
        return (
            dynamics[:, :order],
            dynamics[:, order:],
            output[:, :order],
            output[:, order:],
            preload,
        )


def solve_pencil(E: Array, A: Array, B: Array, C: Array, D: Array, tol: float) -> Solution:
    """Solve E x' = A x + B v, output = C x + D v, given in balanced form; `tol` decides ranks."""
    equations = _Equations(E, A, B, C, D, tol)
    while True:
        equations.solve_for_free()
        if not equations.algebraic:
            return equations.solution()
        equations.solve_for_states()


class _Equations:
    """A table with rows (dynamic, algebraic, output) and columns (state, free, v, q v, ...)."""

    def __init__(self, E: Array, A: Array, B: Array, C: Array, D: Array, tol: float) -> None:
        self.size, self.tol = max(1.0, size_of(A, E)), tol
        left, values, right = self._split(E)
        self.states = len(values)
        self.free, self.algebraic = E.shape[1] - self.states, len(E) - self.states
        self.inputs = B.shape[1]
        self.table = np.block([[left.T @ A @ right, left.T @ B], [C @ right, D]])
        self.table[: self.states] /= values[:, None]
        self.start = right[:, : self.states].T
        self.constraints = np.zeros((0, self.inputs))

    def _split(self, block: Array) -> tuple[Array, Array, Array]:
        """The full singular vectors of a block, and those of its values that are not rounding."""
        if not block.size:
            return np.eye(len(block)), np.zeros(0), np.eye(block.shape[1])
        left, values, right = scipy.linalg.svd(block)
        return left, values[values > self.tol * self.size], right.T

    def _compress_algebraic(self, columns: slice) -> tuple[Array, Array]:
        """Rotate until the first algebraic rows see just the first of `columns`, one each.

        Gives those rows, scaled to unit pivots, and the rotation of the columns.
        """
        rows = slice(self.states, self.states + self.algebraic)
        left, values, right = self._split(self.table[rows, columns])
        self.table[rows] = left.T @ self.table[rows]
        self.table[:, columns] = self.table[:, columns] @ right
        self.table[rows, columns] = 0
        pivots = self.table[rows][: len(values)] / values[:, None]
        pivots[:, columns.start : columns.start + len(values)] = np.eye(len(values))
        return pivots, right

    def _substitute(self, pivots: Array, first_column: int, solved_rows: int) -> None:
        """Eliminate the columns that `pivots` solve for, and drop the leading algebraic rows."""
        columns = slice(first_column, first_column + len(pivots))
        table = np.delete(self.table, slice(self.states, self.states + solved_rows), axis=0)
        self.table = np.delete(table - table[:, columns] @ pivots, columns, axis=1)
        self.algebraic -= solved_rows

    def solve_for_free(self) -> None:
        """Use up the algebraic rows that see a free variable."""
        pivots, _ = self._compress_algebraic(slice(self.states, self.states + self.free))
        self._substitute(pivots, self.states, len(pivots))
        self.free -= len(pivots)

    def solve_for_states(self) -> None:
        """Use up the other algebraic rows; the equation of a state so fixed becomes algebraic."""
        self.table = np.pad(self.table, ((0, 0), (0, self.inputs)))
        pivots, rotation = self._compress_algebraic(slice(0, self.states))
        fixed, first_input = len(pivots), self.states + self.free
        unused = self.table[self.states + fixed : self.states + self.algebraic, first_input:]
        self.constraints = np.vstack([np.pad(self.constraints, ((0, 0), (0, self.inputs))), unused])
        self.table[: self.states] = rotation.T @ self.table[: self.states]
        self.start = (rotation.T @ self.start)[fixed:]
        self.table[:fixed, first_input:] += np.roll(pivots[:, first_input:], self.inputs, axis=1)
        self._substitute(pivots, 0, self.algebraic)
        self.table[: self.states] = np.roll(self.table[: self.states], -fixed, axis=0)
        self.states, self.algebraic = self.states - fixed, fixed

    def solution(self) -> Solution:
        """Move the advances from the state equation to the outputs, by Horner's rule."""
        ends = [self.states, self.states + self.free]
        A, Bf, drive = np.hsplit(self.table[: self.states], ends)
        C, Df, through = np.hsplit(self.table[self.states :], ends)
        size = max(self.size, size_of(self.table[:, ends[1] :]))
        B, D = self._polynomial(drive, size), self._polynomial(through, size)
        for degree in range(len(B) - 1, 0, -1):
            B[degree - 1] += A @ B[degree]
            D[degree - 1] += C @ B[degree]
        constraints = (
            _without_rounding(self._polynomial(self.constraints, size), self.tol * size) / size
        )
        constraints = _trimmed(constraints[:, constraints.any(axis=(0, 2))], 1)
        D[1:] = _without_rounding(D[1:], self.tol * size)
        return Solution(
            A, B[0], Bf, C, _trimmed(D, 1), Df, constraints, self.start, _trimmed(B[1:], 0)
        )

    def _polynomial(self, columns: Array, size: float) -> Array:
        """The stack of coefficients, without the advances that are only rounding."""
        if not self.inputs:
            return np.zeros((1, len(columns), 0))
        stack = np.array(np.hsplit(columns, columns.shape[1] // self.inputs))
        stack[1:] = _without_rounding(stack[1:], self.tol * size)
        return stack


def _without_rounding(polynomial: Array, rounding: float) -> Array:
    largest = np.abs(polynomial).max(axis=2, keepdims=True, initial=0.0)
    return np.where(largest > rounding, polynomial, 0.0)


def _trimmed(polynomial: Array, least: int) -> Array:
    used = np.flatnonzero(polynomial.any(axis=(1, 2)))
    return polynomial[: max(least, used.max(initial=-1) + 1)]
