"""The one table of equations that each step of the reduction rewrites."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._numerics.hidden_modes import eliminate
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.staircase import InputContaining


@dataclass(frozen=True, eq=False)
class Table:
    """x' = dynamics v, 0 = constraints v and z = outputs v, for v = (x, d, w, known), balanced.

    The known columns are the states of `exact`, then m = (y, u), and in continuous time as many
    derivatives of m as the reduction has needed.
    """

    dynamics: Array
    constraints: Array
    outputs: Array
    # The state that fits a state x0 of the plant is `start @ x0`.
    start: Array
    # The dynamics, over the known columns, of states that are estimated without error.
    exact: Array
    exact_start: Array
    unknowns: int
    noises: int
    # The length of m.
    measurements: int
    # Ranks are judged against the largest size that the table has had.
    size: float

    @property
    def x(self) -> slice:
        return slice(0, len(self.dynamics))

    @property
    def d(self) -> slice:
        return slice(self.x.stop, self.x.stop + self.unknowns)

    @property
    def w(self) -> slice:
        return slice(self.d.stop, self.d.stop + self.noises)

    @property
    def known(self) -> slice:
        return slice(self.w.stop, self.dynamics.shape[1])

    def system(self, inputs: slice) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from some columns to the constraints."""
        return (
            self.dynamics[:, self.x],
            self.dynamics[:, inputs],
            self.constraints[:, self.x],
            self.constraints[:, inputs],
        )

    def stacked(self) -> Array:
        return np.vstack([self.dynamics, self.constraints, self.outputs])

    def with_stack(self, stack: Array, **changes: int | Array) -> Table:
        """The table with new columns, in rows that are grouped as before."""
        groups = np.vsplit(stack, [len(self.dynamics), len(self.dynamics) + len(self.constraints)])
        rows = dict(zip(("dynamics", "constraints", "outputs"), groups, strict=True))
        return replace(self, **rows, **changes)  # type: ignore[arg-type]

    def with_updated_norm(self) -> Table:
        """The table with its size raised to what small pivots have made of its entries."""
        return replace(self, size=max(self.size, size_of(self.stacked()[:, : self.w.stop])))

    def on_states(self, basis: Array) -> Table:
        """The table for basis' x, where orthonormal `basis` spans all that the rows depend on."""
        table = replace(self, dynamics=basis.T @ self.dynamics, start=basis.T @ self.start)
        stack = table.stacked()
        return table.with_stack(np.hstack([stack[:, self.x] @ basis, stack[:, self.x.stop :]]))

    def modulo(self, subspace: Array) -> Table:
        """The table on the quotient by an invariant subspace, on which the other rows vanish."""
        if not subspace.shape[1]:
            return self
        pivots, rest, M = eliminate(subspace, self.dynamics[:, self.x], self.constraints[:, self.x])
        moved, start = (rows[rest] - M @ rows[pivots] for rows in (self.dynamics, self.start))
        table = replace(self, dynamics=moved, start=start)
        return table.with_stack(np.delete(table.stacked(), pivots, axis=1))

    def blind_to(self, inputs: slice, reach: InputContaining) -> Table:
        """The table in which S*, the reach of some inputs, is invariant and unseen.

        The inputs get zero columns, which is right beyond S*.
        """
        table = replace(
            self,
            dynamics=self.dynamics + reach.injection @ self.constraints,
            constraints=reach.clean_outputs.inside.T @ self.constraints,
        )
        stack = table.stacked()
        stack[:, inputs] = 0
        return table.with_stack(stack)

    def with_registers(self, rows: Array, steps: int) -> tuple[Table, Array]:
        """The table with a shift register on some rows, and those rows as they were `steps` ago."""
        states, width = len(self.dynamics), len(rows)
        added = steps * width
        if not added:
            return self, rows

        def widened(block: Array) -> Array:
            return np.hstack([block[:, :states], np.zeros((len(block), added)), block[:, states:]])

        table = self.with_stack(widened(self.stacked()))
        held = np.eye(added, table.dynamics.shape[1], states)
        longer = np.vstack([table.dynamics, widened(rows), held[:-width]])
        start = np.pad(self.start, ((0, added), (0, 0)))
        return replace(table, dynamics=longer, start=start), held[-width:]

    def with_late_outputs(self, steps: int) -> Table:
        """The table for z(k - steps)."""
        table, outputs = self.with_registers(self.outputs, steps)
        return replace(table, outputs=outputs)
