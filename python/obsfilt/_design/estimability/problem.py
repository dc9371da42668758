"""The question of what y reveals about z in spite of d, in balanced form.

With u and y at zero, x stays in V* of (A, Bd, C, Dd). So f' x can be estimated from all of y just
if f vanishes on V*. Without later samples, f must also vanish on the part of S* that y misses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._core import subspaces
from obsfilt._model.balancing import balance_plant
from obsfilt._model.base import signal_sizes
from obsfilt._model.plant import Plant, without_e
from obsfilt._numerics.descriptor import semi_explicit, split_e
from obsfilt._numerics.hidden_modes import unseen_states
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region, modes_of
from obsfilt._numerics.scaling import Balanced
from obsfilt._numerics.staircase import output_nulling


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows that act on the pair (state, unknown input); what u adds is known, and left out.

    For a plant with an invertible E the pair is the balanced (x, d). Any other plant's equations
    may tie u to the state, so there u is an unknown input, which the last rows of y measure.
    """

    # The derivative or advance of the state, the measurements, and z.
    dynamics: Array
    y: Array
    z: Array
    # The plant's own balanced x and d, where x = state_scales * (the balanced x).
    x: Array
    d: Array
    state_scales: Array
    # The state as rows on the plant's x, and the units of y and z.
    state_map: Array
    y_scales: Array
    z_scales: Array
    size: float
    discrete: bool
    rule: RankRule
    # What to call each entry of x, z and d.
    labels: dict[str, list[str]]

    @property
    def states(self) -> int:
        return len(self.dynamics)

    @property
    def blocks(self) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from the unknown input to the measurements."""
        n = self.states
        return self.dynamics[:, :n], self.dynamics[:, n:], self.y[:, :n], self.y[:, n:]

    @cached_property
    def primal(self) -> NullingStructure:
        """The motions that y does not show."""
        return NullingStructure(*self.blocks, self.rule, self.size)

    @cached_property
    def dual(self) -> NullingStructure:
        """The functionals of the state that an observer can follow whatever d does."""
        A, B, C, D = self.blocks
        return NullingStructure(A.T, C.T, B.T, D.T, self.rule, self.size)

    def all_pairs(self, states: Array) -> Array:
        """Columns that span the pairs with a state among these, and any input."""
        return scipy.linalg.block_diag(states, np.eye(self.y.shape[1] - self.states))

    def unseen_pairs(self, states: Array) -> Array:
        """For states that span between S* and S* + V*, the pairs that y does not show at once."""
        pairs, _, seen = self._as_seen(states)
        return pairs @ np.linalg.qr(seen.T, mode="complete")[0][:, len(seen) :]

    def fit_by_sensors(self, rows: Array, states: Array) -> Array:
        """For such states, the least K that makes rows - K y smallest on them and on the input."""
        pairs, sensors, seen = self._as_seen(states)
        return rows @ pairs @ np.linalg.pinv(seen, rcond=0) @ sensors.T

    def _as_seen(self, states: Array) -> tuple[Array, Array, Array]:
        """All pairs with these states, the sensor combinations that see them, and what they see.

        The staircase has counted those combinations, so the last matrix has full row rank.
        """
        pairs = self.all_pairs(states)
        sensors = self.dual.nulling.free_inputs.outside
        return pairs, sensors, sensors.T @ self.y @ pairs

    def with_idle_modes_unknown(self, region: Region) -> Problem:
        """The problem with an unknown input on each state that enters nothing an observer needs.

        Such states have only modes outside the region, so no observer follows them in any case.
        But their modes then need not be split from slow ones, as a shaft angle from a thermal lag.
        """
        n, A = self.states, self.blocks[0]
        (unseen,) = unseen_states(A, np.vstack([self.y, self.z])[:, :n]).nonzero()
        if not len(unseen):
            return self
        needed = np.ones((1, n))
        for block in subspaces.irreducible_blocks(A[unseen][:, unseen]):
            states = unseen[block]
            needed[:, states] = region.holds(modes_of(A[states][:, states]), self.size).any()
        idle = unseen_states(A, needed)
        room = ((0, 0), (0, int(idle.sum())))
        y, z, x, d = (np.pad(rows, room) for rows in (self.y, self.z, self.x, self.d))
        dynamics = np.hstack([self.dynamics * ~idle[:, None], self.size * np.eye(n)[:, idle]])
        return replace(self, dynamics=dynamics, y=y, z=z, x=x, d=d)

    def with_sensors(self, rows: Array) -> Problem:
        """The problem with these rows of `x` or `d` measured too."""
        return replace(self, y=np.vstack([self.y, self.size * rows]), rule=RankRule(self.rule.tol))


def any_problem(plant: Plant, rule: RankRule) -> Problem:
    """The problem of any dense plant."""
    explicit = without_e(plant)
    system = balance_plant(explicit or plant, "du")
    n, unknowns = plant.A.shape[1], plant.Bd.shape[1]
    y_scales, z_scales = np.split(system.outputs, [len(plant.C)])
    if explicit is not None:
        dynamics = np.hstack([system.A, system.B[:, :unknowns]])
        y, z = np.vsplit(np.hstack([system.C, system.D[:, :unknowns]]), [len(plant.C)])
        x, d = np.vsplit(np.eye(n + unknowns), [n])
        state, size = x[:, :n], system.size
    else:
        dynamics, variables, state = _motions(system, rule)
        x, d, u = np.vsplit(variables, [n, n + unknowns])
        y, z = np.vsplit(np.hstack([system.C, system.D]) @ variables, [len(plant.C)])
        y = np.vstack([y, system.size * u])
        y_scales = np.append(y_scales, system.inputs[unknowns:] / system.size)
        size = max(system.size, size_of(dynamics))
    units = system.states, state / system.states, y_scales, z_scales
    return Problem(dynamics, y, z, x, d, *units, size, plant.dt > 0, rule, _labels(plant))


def _motions(system: Balanced, rule: RankRule) -> tuple[Array, Array, Array]:
    """All solutions of a descriptor system, as a system with free inputs.

    Gives its dynamics and the original (x, inputs), both as rows on its (state, free input); and
    its state, as rows on x.
    """
    assert system.E is not None
    mass = split_e(system.E, rule)
    # The variables that E does not hold act as inputs, which must keep the algebraic rows at zero.
    turn = scipy.linalg.block_diag(
        np.hstack([mass.coimage, mass.kernel]), np.eye(len(system.inputs))
    )
    equations = np.hstack([system.A, system.B]) @ turn
    moving, algebraic = semi_explicit(mass, equations)
    A, B = np.hsplit(moving, [mass.rank])
    C, D = np.hsplit(algebraic, [mass.rank])
    allowed = output_nulling(A, B, C, D, rule, max(system.size, size_of(moving)))
    pairs = allowed.pairs(allowed.inside)
    return allowed.inside.T @ moving @ pairs, turn @ pairs, (mass.coimage @ allowed.inside).T


def _labels(plant: Plant) -> dict[str, list[str]]:
    sizes = signal_sizes(plant)
    return {
        signal: list(plant.names.get(signal) or (f"{signal}[{i}]" for i in range(sizes[signal])))
        for signal in "xzd"
    }
