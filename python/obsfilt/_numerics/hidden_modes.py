"""The modes that y does not see: finding them, and removing them.

The unobservable subspace N of (A, C) is the largest with A N in N and C N = 0. Its modes outside a
region are undetectable. For any invariant subspace of N on which z vanishes too, the quotient by it
gives the same y and z; an undetectable mode that z sees rules out a stable observer.

The order of the work is ours: exact zeros first, then a Schur form that sets aside the modes well
inside the region, and the staircase only on what is left.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import ROUNDING, SEPARATION
from obsfilt._numerics.graphs import paths
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region, split_modes
from obsfilt._numerics.spectrum import mode_radii, spectrum_of
from obsfilt._numerics.staircase import Split, unobservable_split

# A state that no row sees is eliminated only if that is this many times better conditioned.
_RELUCTANCE = 16.0


def unseen_states(A: Array, C: Array) -> NDArray[np.bool_]:
    """The states from which no chain of nonzero entries leads to an output."""
    seen = np.asarray(C.any(axis=0))
    return ~(seen if seen.all() else seen @ paths(A))


def hidden_suspects(A: Array, C: Array, region: Region, rule: RankRule, size: float) -> Split:
    """An unobservable invariant subspace that holds all the undetectable modes, and maybe more.

    Its basis starts with the unit vectors of the `unseen_states`, so their zeros stay exact. Of
    the rest, only modes outside the region, and those too near to be split from them, go through
    the staircase, which is the more accurate the shorter it is.
    """
    unseen, unit = unseen_states(A, C), np.eye(len(A))
    spectrum = spectrum_of(A[~unseen][:, ~unseen], size)
    modes = spectrum.modes
    suspect = ~region.holds(modes, size)
    by_zeros = Split(unit[:, unseen], unit[:, ~unseen])
    if not suspect.any():
        return by_zeros
    if not suspect.all():
        radii = mode_radii(spectrum.form, modes, SEPARATION * size)[:, None]
        near = np.abs(modes[:, None] - modes[suspect]) <= radii + radii[suspect].T
        suspect = np.asarray(near.any(axis=1))
    tried, others = (by_zeros.outside @ part for part in spectrum.with_leading(suspect))
    hidden = unobservable_split(tried.T @ A @ tried, C @ tried, rule, size)
    if not hidden.dim:
        return by_zeros
    return Split(
        np.hstack([by_zeros.inside, tried @ hidden.inside]),
        np.hstack([tried @ hidden.outside, others]),
    )


@dataclass(frozen=True, eq=False)
class Undetectable(Split):
    """The invariant subspace of the unobservable modes outside a region, and those modes."""

    modes: ComplexArray


def undetectable(
    A: Array, C: Array, region: Region, rule: RankRule, size: float | None = None
) -> Undetectable:
    """The undetectable subspace of a balanced (A, C) whose parent has this size."""
    size = size_of(A, C) if size is None else size
    hidden = hidden_suspects(A, C, region, rule, size)
    if not hidden.dim:
        return Undetectable(hidden.inside, hidden.outside, np.zeros(0, complex))
    bad = split_modes(hidden.inside.T @ A @ hidden.inside, region, size, good=False)
    outside = np.hstack([hidden.inside @ bad.outside, hidden.outside])
    return Undetectable(hidden.inside @ bad.inside, outside, bad.modes)


@dataclass(frozen=True, eq=False)
class HiddenModes:
    """If there are no `unstable` modes, (A, C) is detectable on the quotient by `idle`."""

    # Orthonormal columns that span an invariant subspace which neither y nor z sees.
    idle: Array
    # The undetectable modes that z sees, and the entries of z that do.
    unstable: ComplexArray
    moved: list[int]
    # Whether they came out stable, but by less than their error.
    doubtful: bool = False
    # Whether a hidden mode that came out stable may be a scattered copy of one that did not.
    scattered: bool = False

    def complement(self) -> Array:
        """Orthonormal columns K for that quotient, which is (K' A K, K' B, C K)."""
        return np.linalg.qr(self.idle, mode="complete").Q[:, self.idle.shape[1] :]


def hidden_modes(
    A: Array, C: Array, Z: Array, region: Region, rule: RankRule, size: float, data: Array
) -> HiddenModes:
    """For a balanced system of this size; `data` is the plant's own A, in the same units.

    What z does not see is set aside before the modes are sorted, so that a slow one never has to
    be split from an integrator beside it.
    """
    hidden = hidden_suspects(A, C, region, rule, size).inside
    nothing = HiddenModes(hidden[:, :0], np.zeros(0, complex), [])
    if not hidden.size:
        return nothing
    block = hidden.T @ A @ hidden
    # Entries that the reduction has not touched hold no rounding of ours.
    is_data = len(block) == unseen_states(A, C).sum() and _is_cut_from(block, data)
    parent = None if is_data else size
    own = spectrum_of(block, parent)
    if region.sort(own).all():
        if is_data:
            return nothing
        whole = spectrum_of(A, size)
        places = np.abs(own.modes[:, None] - whole.modes).argmin(axis=1)
        return replace(nothing, scattered=not region.sort(whole)[places].all())

    shown = Z @ hidden
    own_size = size if parent else max(size_of(block), ROUNDING * size)
    # z is judged by the inclusion tolerance, since it inherits the error of the subspace.
    weighted = shown * (own_size / size * rule.tol / rule.inclusion)
    idle = hidden_suspects(block, weighted, region, rule, own_size)
    if idle.dim > unseen_states(block, weighted).sum():
        # A staircase takes modes that are within its tolerance for equal, and leaves their mean.
        parent = own_size
    bad = split_modes(idle.outside.T @ block @ idle.outside, region, parent, good=False)
    moved = rows_in_use(shown @ idle.outside @ bad.inside, rule.inclusion * size)
    doubtful = bool(region.contains(bad.modes, ROUNDING * own_size).all())
    return HiddenModes(hidden @ idle.inside, bad.modes, moved, doubtful)


def eliminate(
    subspace: Array, A: Array, C: Array
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The states p and r, and M, for which x[r] - M x[p] is the state of the quotient.

    The subspace is invariant, and has the basis [I; M] on (p, r). Unlike a rotation, this leaves
    alone what has no part in it, so slow modes keep their accuracy.
    """
    dim, weights = subspace.shape[1], np.where(unseen_states(A, C), _RELUCTANCE, 1)
    order = scipy.linalg.lapack.dgeqp3(subspace.T / weights)[1] - 1
    pivots, rest = order[:dim], np.sort(order[dim:])
    M = np.linalg.solve(subspace[pivots].T, subspace[rest].T).T
    M[np.abs(M) <= ROUNDING] = 0.0
    return pivots, rest, M


def quotient_maps(hidden: Split, scales: Array) -> tuple[Array, Array]:
    """From the state to its quotient by a subspace, and back; x = scales * (the balanced x)."""
    kept = np.where(np.abs(hidden.outside) < ROUNDING, 0.0, hidden.outside)
    return kept.T / scales, scales[:, None] * kept


def _is_cut_from(block: Array, data: Array) -> bool:
    return bool(np.isin(block[block != 0], data).all())


def rows_in_use(matrix: Array, threshold: float) -> list[int]:
    """The rows that are not negligible; the largest, if all only add up to something."""
    norms = np.linalg.norm(matrix, axis=1)
    least = threshold / np.sqrt(max(len(matrix), 1))
    return [int(row) for row in np.flatnonzero(norms > least)]
