"""The modes that y does not see, from cpp/structure/detectability.hpp."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import ROUNDING
from obsfilt._core import subspaces
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region
from obsfilt._numerics.staircase import Split


def unseen_states(A: Array, C: Array) -> NDArray[np.bool_]:
    """The states from which no chain of nonzero entries leads to an output."""
    return ~subspaces.seen_states(A, C)


@dataclass(frozen=True, eq=False)
class Undetectable(Split):
    """The invariant subspace of the unobservable modes outside a region, and those modes."""

    modes: ComplexArray


def undetectable(
    A: Array, C: Array, region: Region, rule: RankRule, size: float | None = None
) -> Undetectable:
    """The undetectable subspace of a balanced (A, C) whose parent has this size."""
    size = size_of(A, C) if size is None else size
    return Undetectable(*subspaces.undetectable((A, C), region, rule, size))


@dataclass(frozen=True, eq=False)
class HiddenModes:
    """If there are no `unstable` modes, (A, C) is detectable on the quotient by `idle`."""

    # Orthonormal columns that span an invariant subspace which neither y nor z sees.
    idle: Array
    # The undetectable modes that z sees, and the entries of z that do.
    unstable: ComplexArray
    moved: list[int]
    # Whether they came out stable, but by less than their error.
    doubtful: bool

    def complement(self) -> Array:
        """Orthonormal columns K for that quotient, which is (K' A K, K' B, C K)."""
        return np.linalg.qr(self.idle, mode="complete").Q[:, self.idle.shape[1] :]


def hidden_modes(
    A: Array, C: Array, Z: Array, region: Region, rule: RankRule, size: float, data: Array
) -> HiddenModes:
    """For a balanced system of this size; `data` is the plant's own A, in the same units."""
    return HiddenModes(*subspaces.hidden_modes((A, C, Z, data), region, rule, size))


def quotient_maps(hidden: Split, scales: Array) -> tuple[Array, Array]:
    """From the state to its quotient by a subspace, and back; x = scales * (the balanced x)."""
    kept = np.where(np.abs(hidden.outside) < ROUNDING, 0.0, hidden.outside)
    return kept.T / scales, scales[:, None] * kept


def rows_in_use(matrix: Array, threshold: float) -> list[int]:
    """The rows that are not negligible; the largest, if all only add up to something."""
    norms = np.linalg.norm(matrix, axis=1)
    least = threshold / np.sqrt(max(len(matrix), 1))
    return [int(row) for row in np.flatnonzero(norms > least)]
