"""The modes that y does not see: those that z does not see either go, and the rest must decay."""

from dataclasses import dataclass

import numpy as np

from obsfilt._model.checks import Array, ComplexArray
from obsfilt._tolerances import MODE_ERROR, ROUNDING
from obsfilt.geometry._rank import RankRule, size_of
from obsfilt.geometry._region import Region, hidden_suspects, split_modes, unseen_states
from obsfilt.geometry._spectrum import spectrum_of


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


def hidden_modes(
    A: Array, C: Array, Z: Array, region: Region, rule: RankRule, size: float, *, is_data: bool
) -> HiddenModes:
    """For a balanced system of this size; `is_data` if its entries hold no rounding of ours.

    What z does not see is set aside before the modes are sorted, so that a slow one never has to
    be split from an integrator beside it.
    """
    hidden = hidden_suspects(A, C, region, rule, size).inside
    block = hidden.T @ A @ hidden
    parent = None if is_data and len(block) == unseen_states(A, C).sum() else size
    if not len(block) or region.sort(spectrum_of(block, parent)).all():
        return HiddenModes(hidden[:, :0], np.zeros(0, complex), [])

    shown = Z @ hidden
    own_size = size if parent else max(size_of(block), ROUNDING * size)
    # z is judged by the inclusion tolerance, since it inherits the error of the subspace.
    weighted = shown * (own_size / size * rule.tol / rule.inclusion)
    idle = hidden_suspects(block, weighted, region, rule, own_size)
    if idle.dim > unseen_states(block, weighted).sum():
        # A staircase takes modes that are within its tolerance for equal, and leaves their mean.
        parent = own_size * rule.tol / MODE_ERROR
    bad = split_modes(idle.outside.T @ block @ idle.outside, region, parent, good=False)
    moved = rows_in_use(shown @ idle.outside @ bad.inside, rule.inclusion * size)
    doubtful = bool(region.contains(bad.modes, ROUNDING * own_size).all())
    return HiddenModes(hidden @ idle.inside, bad.modes, moved, doubtful)


def rows_in_use(matrix: Array, threshold: float) -> list[int]:
    """The rows that are not negligible; the largest, if all only add up to something."""
    norms = np.linalg.norm(matrix, axis=1)
    least = threshold / np.sqrt(max(len(matrix), 1))
    return [int(row) for row in np.flatnonzero(norms > least)]
