"""The singular/regular form: what is known exactly is solved for, and a regular kernel is left.

The known data m = (y, u) enter each equation through a polynomial in the advance q, so one table
with the columns [x, d, w, m, q m, q^2 m, ...] holds all that the reduction must rewrite.

It is the form (8) and (10) of Takahashi, Palhares and Peres (1999), with the exact states and d
solved for as in (12) to (16), and the kernel (18) and (20). Working on one table is ours.
"""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import name_entries
from obsfilt._gains.problem import RegularProblem
from obsfilt._model.balancing import balance_plant
from obsfilt._model.base import signal_sizes
from obsfilt._model.plant import Plant, require_explicit
from obsfilt._numerics.hidden_modes import rows_in_use
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.scaling import Balanced
from obsfilt._numerics.staircase import OutputNulling, output_nulling


@dataclass(frozen=True, eq=False)
class SingularForm:
    """With x1 = split.inside' x, in the units of `units` (but w and u in the plant's):

       q x1 = A x1 + B w + Bm(q) m
          0 = C x1 + D w + Dm(q) m
          z = Z x1 + Zw w + Zm(q) m

    A polynomial is a stack of its coefficients, from degree 0 up. D has full row rank.
    """

    problem: RegularProblem
    Bm: Array
    Dm: Array
    Zm: Array
    # For each degree, the largest coefficient of y that was met: the scale of its rounding.
    degree_sizes: Array
    # The states that w and d can hide from y; the functionals blind to them are the exact ones.
    split: OutputNulling
    units: Balanced
    # How many samples after the present one the exact states need.
    advances: int

    @property
    def y_units(self) -> Array:
        return self.units.outputs[: len(self.units.C) - len(self.problem.Z)]

    @property
    def z_units(self) -> Array:
        """A column, by which the rows of z are to be multiplied."""
        return self.units.outputs[len(self.y_units) :, None]


def singular_form(plant: Plant, caller: str) -> SingularForm:
    """Reduce a dense plant, or say why only `design` applies to it."""
    explicit = require_explicit(plant, caller, "use design or functional_filter")
    table = _Table(explicit, caller)
    # A long chain can overflow the polynomials, which only the observer needs, and checks.
    with np.errstate(over="ignore", invalid="ignore"):
        table.solve_for_exact_states()
        table.solve_for_unknown_input()
        return table.form()


class _Table:
    """The equations for q x (`dynamics`), 0 (`measurements`) and z (`estimated_outputs`)."""

    def __init__(self, plant: Plant, caller: str) -> None:
        n, ny, nu, nw, nd = (signal_sizes(plant)[signal] for signal in "xyuwd")
        self.discrete, self.rule, self.ny, self.nm = plant.dt > 0, RankRule(), ny, ny + nu
        self.x, self.d, self.w = slice(0, n), slice(n, n + nd), slice(n + nd, n + nd + nw)
        self.m = slice(n + nd + nw, None)
        self.units = units = balance_plant(plant, "dw")
        self.names = plant.names
        self.size, self.steps = units.size, 0
        self.split = output_nulling(
            units.A, units.B, units.C[:ny], units.D[:ny], self.rule, self.size
        )
        self.degree_sizes = np.zeros(self.split.steps + 1)
        self.degree_sizes[0] = 1.0

        shape = n + len(units.C), self.m.start + len(self.degree_sizes) * self.nm
        require_memory(32 * shape[0] * shape[1], caller, "use design")
        table = np.zeros(shape)
        table[:, : self.m.start] = np.block([[units.A, units.B], [units.C, units.D]])
        data = table[:, self.m]
        data[n : n + ny, :ny] = -np.eye(ny)
        known = np.vstack([plant.Bu, plant.Du, plant.Dzu])
        data[:, ny : self.nm] = known / np.concatenate([units.states, units.outputs])[:, None]
        self.dynamics, self.measurements, self.estimated_outputs = np.split(table, [n, n + ny])

    def solve_for_exact_states(self) -> None:
        """Measurements free of d and w give states, whose own equations then measure more."""
        pending, new = self.split.outside, self.measurements
        self.measurements = new[:0]
        while pending.size:
            exact = self._add_measurements(new)
            seen = self.rule.compress(exact[:, self.x] @ pending, self.size)
            self.steps += 1
            if not seen.rank or self.steps > self.split.steps:
                raise unclear_structure()
            found, pending = pending @ seen.coimage, pending @ seen.kernel
            value = -seen.image.T @ exact[:, self.m] / seen.values[:, None]
            advanced = np.roll(value, self.nm, axis=1)
            self._note_sizes(value)
            self._note_sizes(advanced)
            new = found.T @ self.dynamics
            new[:, self.m] -= advanced
            for rows in (self.dynamics, self.measurements, new, self.estimated_outputs):
                rows[:, self.m] += rows[:, self.x] @ found @ value
        # What is still free of d and w now reads 0 = 0.
        self._add_measurements(new)

    def _add_measurements(self, new: Array) -> Array:
        """Keep the measurements with a d or w of their own, and give the combinations free of both.

        The older measurements stay as they are, since they need fewer advances.
        """
        rows = np.vstack([self.measurements, new])
        free = self.rule.compress(rows[:, self.d.start : self.w.stop], self.size).cokernel
        exact, others = split_off_noise(self.measurements, new, free)
        if not self.rule.vanishes(exact[:, self.x] @ self.split.inside, self.size):
            raise unclear_structure()
        self.measurements = np.vstack([self.measurements, others])
        return exact

    def solve_for_unknown_input(self) -> None:
        """Substitute for d, from the measurements without noise as far as they go."""
        pending = np.eye(self.d.stop - self.d.start)
        parts = self.rule.compress(self.measurements[:, self.w], self.size)
        if parts.rank < len(self.measurements):
            exact, self.measurements = (
                parts.cokernel.T @ self.measurements,
                parts.image.T @ self.measurements,
            )
            pending = self._substitute(exact, pending)
        parts = self.rule.compress(self.measurements[:, self.d] @ pending, self.size)
        if parts.rank:
            noisy, self.measurements = (
                parts.image.T @ self.measurements,
                parts.cokernel.T @ self.measurements,
            )
            # The estimate of d with the least noise is the one that no choice of units changes.
            shared = np.linalg.lstsq(self._noise(self.measurements).T, self._noise(noisy).T)[0].T
            pending = self._substitute(noisy - shared @ self.measurements, pending)
        reached = {
            "the remaining states": self.split.inside.T @ self.dynamics,
            "z": self.estimated_outputs,
        }
        for name, rows in reached.items():
            effect = rows[:, self.d] @ pending
            if not self.rule.vanishes(effect, self.size):
                movers = rows_in_use(pending @ effect.T, self.rule.inclusion * self.size)
                raise InfeasibleError(
                    f"the matching condition fails: part of "
                    f"{name_entries('d', movers, self.names)} reaches {name}, but neither y nor "
                    "the equations of the exact states reveal it, so there is no regular kernel; "
                    "design needs no such condition, and analyze tells what can be estimated"
                )

    def _substitute(self, equations: Array, pending: Array) -> Array:
        """Eliminate the directions of d that these equations fix, and give those that are left."""
        seen = self.rule.compress(equations[:, self.d] @ pending, self.size)
        if seen.rank < len(equations):
            raise unclear_structure()
        solution = pending @ seen.pseudoinverse() @ equations
        self._note_sizes(solution[:, self.m])
        for rows in (self.dynamics, self.measurements, self.estimated_outputs):
            rows -= rows[:, self.d] @ solution
        return pending @ seen.kernel

    def _noise(self, rows: Array) -> Array:
        """The columns of w, in the plant's units."""
        return rows[:, self.w] / self.units.inputs[self.d.stop - self.d.start :]

    def _polynomial(self, data_columns: Array) -> Array:
        shape = len(data_columns), len(self.degree_sizes), self.nm
        return data_columns.reshape(shape).swapaxes(0, 1)

    def _note_sizes(self, data_columns: Array) -> None:
        sizes = np.abs(self._polynomial(data_columns)[..., : self.ny]).max(axis=(1, 2), initial=0)
        self.degree_sizes = np.maximum(self.degree_sizes, sizes)

    def form(self) -> SingularForm:
        basis = self.split.inside
        groups = basis.T @ self.dynamics, self.measurements, self.estimated_outputs
        A, C, Z = (rows[:, self.x] @ basis for rows in groups)
        B, D, Zw = map(self._noise, groups)
        Bm, Dm, Zm = (self._polynomial(rows[:, self.m]) for rows in groups)
        problem = RegularProblem(A, B, C, D, Z, Zw, self.discrete)
        advances = max(self.steps - 1, 0)
        return SingularForm(
            problem, Bm, Dm, Zm, self.degree_sizes, self.split, self.units, advances
        )


def split_off_noise(older: Array, new: Array, free: Array) -> tuple[Array, Array]:
    """The combinations `free` of all these rows, and those of the new ones that they leave."""
    if free.shape[1] > len(new):
        raise unclear_structure()
    others = np.linalg.qr(free[len(older) :], mode="complete").Q[:, free.shape[1] :]
    return free.T @ np.vstack([older, new]), others.T @ new


def unclear_structure() -> AccuracyError:
    return AccuracyError(
        "rounding leaves it unclear which states are known exactly: the plant is too close to one "
        "of another structure; make the entries that should vanish exactly zero, or use design"
    )
