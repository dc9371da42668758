"""The balanced plant on which a decoupling controller is designed, and the gains that suit it.

For S in V, `gains_between` solves these conditions, which are linear in K:

    (A + Bu K C) S in V,   im (Bd + Bu K Dd) in V,   (Cz + Dzu K C) S = 0,   Dzd + Dzu K Dd = 0.

With S = V and no direct terms, they are Lemma 3.2.1 and (3.8) of Cevik (1984).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._model.controller import Controller
from obsfilt._model.plant import Plant
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region, modes_of
from obsfilt._numerics.scaling import balance
from obsfilt._numerics.staircase import Split


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant in balanced units, whose measurement is C x + Dd d, with Du u taken off."""

    A: Array
    Bu: Array
    Bd: Array
    C: Array
    Du: Array
    Dd: Array
    Cz: Array
    Dzu: Array
    Dzd: Array
    size: float
    region: Region
    rule: RankRule

    def dual(self) -> Loop:
        """The transposed plant, whose V* is the complement of this one's S*."""
        swapped = {"Bu": self.C, "C": self.Bu, "Bd": self.Cz, "Cz": self.Bd}
        swapped |= {"Dd": self.Dzu, "Dzu": self.Dd, "A": self.A, "Du": self.Du, "Dzd": self.Dzd}
        transposed = {name: matrix.T for name, matrix in swapped.items()}
        return Loop(size=self.size, region=self.region, rule=self.rule, **transposed)

    @property
    def demand(self) -> tuple[str, str]:
        """For messages: what the loop is asked to be, and how to ask for less."""
        if self.region.predicate is None:
            return "stable", "pass stable=False"
        return "within the region", "widen the region"

    def is_stable_under(self, K: Array) -> bool:
        modes = modes_of(self.under(K).A)
        return bool(self.region.holds(modes, self.size).all())

    def nulling(self) -> NullingStructure:
        """The subspaces in which u can hold z at zero."""
        return NullingStructure(self.A, self.Bu, self.Cz, self.Dzu, self.rule, self.size)

    def under(self, K: Array) -> Loop:
        """The plant once K times the measurement is added to u."""
        into_x, into_z = self.Bu @ K, self.Dzu @ K
        return replace(
            self,
            A=self.A + into_x @ self.C,
            Bd=self.Bd + into_x @ self.Dd,
            Cz=self.Cz + into_z @ self.C,
            Dzd=self.Dzd + into_z @ self.Dd,
        )


@dataclass(frozen=True, eq=False)
class Units:
    """The user's signals are these scales times the balanced ones."""

    x: Array
    u: Array
    d: Array
    m: Array
    z: Array

    def controller(self, matrices: list[Array], dt: float, feedback: str) -> Controller:
        A, B, C, D = matrices
        u = self.u[:, None]
        return Controller(A, B / self.m, u * C, u * D / self.m, dt=dt, feedback=feedback)


def balanced_loop(plant: Plant, feedback: str, region: Region) -> tuple[Loop, Units]:
    """State feedback is static feedback from sensors that measure each state."""
    (n, nu), nz = plant.Bu.shape, len(plant.Cz)
    sensors = np.s_[: 0 if feedback == "state" else None]
    direct = np.block([[plant.Dzu, plant.Dzd], [0 * plant.Du[sensors], plant.Dd[sensors]]])
    inputs, outputs = np.hstack([plant.Bu, plant.Bd]), np.vstack([plant.Cz, plant.C[sensors]])
    system = balance(plant.A, inputs, outputs, direct, discrete=plant.dt > 0)
    (Bu, Bd), (Dzu, Dzd) = np.hsplit(system.B, [nu]), np.hsplit(system.D[:nz], [nu])
    (u, d), (z, m), size = (
        np.split(system.inputs, [nu]),
        np.split(system.outputs, [nz]),
        system.size,
    )
    if feedback == "state":
        C, Du, Dd, m = size * np.eye(n), 0 * Bu, 0 * Bd, system.states / size
    else:
        C, Du, Dd = system.C[nz:], plant.Du * u / m[:, None], system.D[nz:, nu:]
    loop = Loop(system.A, Bu, Bd, C, Du, Dd, system.C[:nz], Dzu, Dzd, size, region, RankRule())
    return loop, Units(system.states, u, d, m, z)


@dataclass(frozen=True, eq=False)
class Gains:
    """The static gains least + (free_inputs X + pinned_inputs Y quiet_sensors') / size.

    The entries of X and Y are the family's parameters.
    """

    least: Array
    free_inputs: Array
    pinned_inputs: Array
    quiet_sensors: Array
    size: float

    @property
    def _shapes(self) -> tuple[tuple[int, int], tuple[int, int]]:
        sensors, quiet = self.quiet_sensors.shape
        return (self.free_inputs.shape[1], sensors), (self.pinned_inputs.shape[1], quiet)

    @property
    def dim(self) -> int:
        return sum(map(math.prod, self._shapes))

    def change(self, parameters: Array) -> Array:
        X, Y = map(np.reshape, np.split(parameters, [math.prod(self._shapes[0])]), self._shapes)
        return (self.free_inputs @ X + self.pinned_inputs @ Y @ self.quiet_sensors.T) / self.size

    def at(self, parameters: Array) -> Array:
        return self.least + self.change(parameters)

    def gradient(self, by_gain: Array) -> Array:
        """A gradient with respect to the parameters, from that with respect to the gain."""
        parts = self.free_inputs.T @ by_gain, self.pinned_inputs.T @ by_gain @ self.quiet_sensors
        return np.concatenate(parts, axis=None) / self.size


def lies_in(loop: Loop, inner: Split, outer: Split) -> bool:
    return loop.rule.vanishes(outer.outside.T @ inner.inside, 1.0)


def gains_between(loop: Loop, S: Split, V: Split) -> Gains | None:
    """All K under which d, and any state in S, lead into V and leave z at zero."""
    drift = np.block(
        [
            [V.outside.T @ loop.A @ S.inside, V.outside.T @ loop.Bd],
            [loop.Cz @ S.inside, loop.Dzd],
        ]
    )
    effect = np.vstack([V.outside.T @ loop.Bu, loop.Dzu])
    measured = np.hstack([loop.C @ S.inside, loop.Dd])
    inputs, sensors = (loop.rule.compress(M, loop.size) for M in (effect, measured))
    removable = inputs.image @ (inputs.image.T @ drift @ sensors.coimage) @ sensors.coimage.T
    if not loop.rule.vanishes(drift - removable, loop.size):
        return None
    least = -inputs.pseudoinverse() @ drift @ sensors.pseudoinverse()
    return Gains(least, inputs.kernel, inputs.coimage, sensors.cokernel, loop.size)


def well_posed_gain(loop: Loop, gains: Gains) -> Array | None:
    """A member K with I + K Du invertible, which the loop through Du needs."""
    random = np.random.default_rng(0)
    trials = [np.zeros(gains.dim), *random.standard_normal((4 if gains.dim else 0, gains.dim))]
    return next((K for K in map(gains.at, trials) if is_well_posed(loop, K)), None)


def is_well_posed(loop: Loop, K: Array) -> bool:
    return bool(np.abs(1 + np.linalg.eigvals(K @ loop.Du)).min(initial=1) > loop.rule.inclusion)


def around_feedthrough(loop: Loop, A: Array, B: Array, C: Array, K: Array) -> list[Array]:
    """The controller that reads y, from one that reads y - Du u."""
    C, D = np.hsplit(np.linalg.solve(np.eye(len(K)) + K @ loop.Du, np.hstack([C, K])), [len(A)])
    return [A - B @ loop.Du @ C, B - B @ loop.Du @ D, C, D]
