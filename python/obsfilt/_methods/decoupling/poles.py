"""The gains of a decoupling controller that put its free poles where they are asked for.

A friend F of V leaves the poles of A + Bu F free on R*, and on what u reaches modulo V (Theorem 2.2
of Cevik, 1984). The zeros within V and the modes that u does not reach stay. Dually, the injection
G has free poles, and the loop of the observer-based controller has the poles of both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.wording import counted, listed
from obsfilt._methods.decoupling.loop import Loop
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.placement import place
from obsfilt._numerics.staircase import Split, reachable_split


@dataclass(frozen=True, eq=False)
class Side:
    """A loop or its dual, and a subspace between R* and V* that its gain must keep invariant."""

    loop: Loop
    structure: NullingStructure
    V: Split

    @cached_property
    def _steered(self) -> Array:
        """What u reaches modulo V."""
        W, structure = self.V.outside, self.structure
        B = W.T @ self.loop.Bu * (structure.size / self.loop.size)
        return W @ reachable_split(structure.dynamics(W), B, self.loop.rule, structure.size).inside

    @property
    def counts(self) -> list[int]:
        """The number of free poles within V, and beyond it."""
        return [self.structure.controllability.dim, self._steered.shape[1]]

    def friend(self, within: ComplexArray, beyond: ComplexArray) -> Array:
        discrete, W = self.loop.region.discrete, self._steered
        F = self.structure.friend_with_poles(within, discrete=discrete)
        pair = self.structure.dynamics(W, F), W.T @ self.loop.Bu
        return F + place(*pair, beyond, self.loop.size, discrete=discrete) @ W.T


def friends_with_poles(sides: list[Side], poles: ComplexArray) -> list[Array]:
    """The gain of each side. The slower poles go to the earlier sides."""
    counts = [count for side in sides for count in side.counts]
    groups = iter(_dealt(poles, counts, sides[0].loop.region.discrete))
    return [side.friend(next(groups), next(groups)) for side in sides]


def _dealt(poles: ComplexArray, counts: list[int], discrete: bool) -> list[ComplexArray]:
    """Groups of these sizes that split no complex pair."""
    left = sorted(poles[poles.imag >= 0].tolist(), key=lambda p: -abs(p) if discrete else -p.real)
    odd = sum(count % 2 for count in counts)
    spare = np.count_nonzero(poles.imag == 0) - odd
    if spare < 0:
        raise InputError(
            f"the free poles fall into groups of {listed(str(count) for count in counts if count)}"
            f", which share no complex pair, so poles needs at least {counted(odd, 'real pole')}"
        )
    groups = []
    for count in counts:
        group = [_take_real(left)] if count % 2 else []
        while len(group) < count:
            pole = next(pole for pole in left if pole.imag or spare)
            left.remove(pole)
            group += [pole, pole.conjugate() if pole.imag else _take_real(left)]
            spare -= 0 if pole.imag else 2
        groups.append(np.array(group, complex))
    return groups


def _take_real(poles: list[complex]) -> complex:
    return poles.pop(next(index for index, pole in enumerate(poles) if not pole.imag))
