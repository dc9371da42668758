"""The modes that y does not see: those that z does not see either go, and the rest must decay."""

from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import ROUNDING
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region, hidden_suspects, split_modes, unseen_states
from obsfilt._numerics.spectrum import spectrum_of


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


def _is_cut_from(block: Array, data: Array) -> bool:
    return bool(np.isin(block[block != 0], data).all())


def rows_in_use(matrix: Array, threshold: float) -> list[int]:
    """The rows that are not negligible; the largest, if all only add up to something."""
    norms = np.linalg.norm(matrix, axis=1)
    least = threshold / np.sqrt(max(len(matrix), 1))
    return [int(row) for row in np.flatnonzero(norms > least)]
