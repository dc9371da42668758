"""What lies inside V*: the part whose poles are free, and the zeros, which are fixed.

Take F with (A + B F) V* in V* and (C + D F) V* = 0. R* is what the inputs with B u in V* and
D u = 0 reach under A + B F. The invariant zeros are the modes of A + B F on V* modulo R*.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import MODEST_FRIEND
from obsfilt._base.wording import counted
from obsfilt._numerics.placement import place
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import ModalSplit, Region, modes_of, split_modes
from obsfilt._numerics.stabilization import stabilize
from obsfilt._numerics.staircase import OutputNulling, Split, output_nulling, reachable_split


class NullingStructure:
    """R* <= Vg* <= V* of a balanced system whose parent has this size, each computed when asked.

    For their duals, S* <= Sg* <= S* + V*, pass the transposed system and take complements.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Array,
        D: Array | None,
        rule: RankRule,
        size: float,
        nulling: OutputNulling | None = None,
    ) -> None:
        self._A, self._B, self._C = A, B, C
        self._D = np.zeros((len(C), B.shape[1])) if D is None else D
        self._rule, self._system_size = rule, size
        self.nulling = nulling or output_nulling(A, B, C, D, rule, size)
        self._gain = size_of(self.nulling.friend)
        # The size against which the modes on V* are judged.
        self.size = size * max(1.0, self._gain / MODEST_FRIEND)

    def dynamics(self, basis: Array, friend: Array | None = None) -> Array:
        """A + B F on orthonormal columns that span a subspace of V*, or a quotient of two."""
        F = self.nulling.friend if friend is None else friend
        return basis.T @ (self._A @ basis + self._B @ (F @ basis))

    def _steering(self, basis: Array) -> Array:
        return basis.T @ (self._B @ self.nulling.free_inputs.inside)

    @cached_property
    def _parts(self) -> Split:
        """R*, and its complement in V*."""
        V = self.nulling.inside
        if not self.nulling.free_inputs.dim:
            return Split(V[:, :0], V)
        steering = self._steering(V) * (self.size / self._system_size)
        reached = reachable_split(self.dynamics(V), steering, self._rule, self.size)
        return Split(V @ reached.inside, V @ reached.outside)

    @property
    def controllability(self) -> Split:
        """R*, on which the poles are free."""
        return Split(self._parts.inside, np.hstack([self._parts.outside, self.nulling.outside]))

    def zeros(self) -> ComplexArray:
        """The invariant zeros, sorted: the modes on V* / R*."""
        fixed = self._parts.outside
        if self._gain <= MODEST_FRIEND or not fixed.size:
            return np.sort_complex(modes_of(self.dynamics(fixed)))
        # The pairs (x, u) that stay in V* unseen, found without inverting the feedthrough.
        pinned, outside = self.nulling.free_inputs.outside, self.nulling.outside
        moved = np.hstack([self._A @ fixed, self._B @ pinned])
        leaving = np.vstack([outside.T @ moved, np.hstack([self._C @ fixed, self._D @ pinned])])
        pairs = np.linalg.svd(leaving)[2][pinned.shape[1] :].T
        zeros = scipy.linalg.eigvals(fixed.T @ moved @ pairs, pairs[: fixed.shape[1]])
        return np.sort_complex(zeros)

    def split_zeros(self, region: Region, *, good: bool = True) -> ModalSplit:
        """The complement of R* in V*, split at the zeros in the region or, unless `good`, not."""
        fixed = self._parts.outside
        part = split_modes(self.dynamics(fixed), region, self.size, good=good)
        return ModalSplit(fixed @ part.inside, fixed @ part.outside, part.modes, part.other_modes)

    def stabilizability(self, region: Region) -> Split:
        """Vg*: R* and the zeros in the region."""
        good = self.split_zeros(region)
        inside = np.hstack([self._parts.inside, good.inside])
        return Split(inside, np.hstack([good.outside, self.nulling.outside]))

    def friend_with_poles(self, poles: ComplexArray, *, discrete: bool = False) -> Array:
        """A friend of V*, Vg* and R* that gives R* these poles, from `as_poles`."""
        R = self._parts.inside
        if len(poles) != R.shape[1]:
            raise InputError(
                f"poles has {len(poles)} entries, "
                f"but exactly {counted(R.shape[1], 'pole')} can be assigned"
            )
        pair = self.dynamics(R), self._steering(R)
        return self._extend(place(*pair, poles, self.size, discrete=discrete))

    def friend_in(self, region: Region) -> Array:
        """A friend of V*, Vg* and R* that puts the poles on R* in the region."""
        R = self._parts.inside
        return self._extend(stabilize(self.dynamics(R), self._steering(R), region, self.size))

    def _extend(self, gain: Array) -> Array:
        return self.nulling.friend + self.nulling.free_inputs.inside @ gain @ self._parts.inside.T
