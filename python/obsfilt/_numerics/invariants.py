"""The invariant subspaces of a system, their friends and its zeros, in the user's units."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, ComplexArray, Layout, as_array, as_matrix, fit_matrices
from obsfilt._base.errors import InfeasibleError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.placement import as_poles
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import as_region
from obsfilt._numerics.scaling import balance
from obsfilt._numerics.staircase import output_nulling
from obsfilt._numerics.subspace import Subspace, annihilator, from_split, split_in
from obsfilt._numerics.zeros.checked import checked_zeros

_LAYOUT: Layout = {"A": ("x", "x"), "B": ("x", "u"), "C": ("y", "x")}


def _read(**given: ArrayLike) -> list[Array]:
    arrays = {name: as_array(value, name) for name, value in given.items()}
    fitted, sizes = fit_matrices(arrays, _LAYOUT)
    total = sum(sizes.values())
    require_memory(8 * 24 * total**2, f"a system of {sizes['x']:,} states", "use fewer states")
    return [fitted[name] for name in given]


def _check_subspace(value: Subspace, name: str, states: int) -> Subspace:
    if not isinstance(value, Subspace):
        raise InputError(
            f"{name} must be a Subspace, such as image(M) or kernel(M), not {type(value).__name__}"
        )
    space = value.dim + value.complement().dim
    if space != states:
        raise InputError(f"{name} is a subspace of R^{space}, but A is {states} by {states}")
    return value


def _structure(
    A: Array, B: Array, C: Array, D: Array | None, tol: float | None
) -> tuple[NullingStructure, Array]:
    """The structure of the balanced system, and the scales of its states."""
    rule, system = RankRule(tol), balance(A, B, C, D)
    found = NullingStructure(system.A, system.B, system.C, system.D, rule, system.size)
    return found, system.states


def _structure_within(
    A: ArrayLike, B: ArrayLike, within: Subspace, tol: float | None
) -> tuple[NullingStructure, Array]:
    A, B = _read(A=A, B=B)
    return _structure(A, B, annihilator(_check_subspace(within, "within", len(A))), None, tol)


def unobservable(A: ArrayLike, C: ArrayLike, tol: float | None = None) -> Subspace:
    """The largest A-invariant subspace in ker C, for A (n, n) and C (p, n)."""
    A, C = _read(A=A, C=C)
    found, scales = _structure(A, np.zeros((len(A), 0)), C, None, tol)
    return from_split(found.nulling, scales)


def reachable(A: ArrayLike, B: ArrayLike, tol: float | None = None) -> Subspace:
    """The least A-invariant subspace that contains im B, for A (n, n) and B (n, m)."""
    A, B = _read(A=A, B=B)
    return unobservable(A.T, B.T, tol).complement()


def max_controlled_invariant(
    A: ArrayLike, B: ArrayLike, within: Subspace, tol: float | None = None
) -> Subspace:
    """V*: the largest V inside `within` with A V in V + im B, for A (n, n) and B (n, m)."""
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.nulling, scales)


def min_conditioned_invariant(
    A: ArrayLike, C: ArrayLike, containing: Subspace, tol: float | None = None
) -> Subspace:
    """S*: the least S around `containing` with A (S & ker C) in S, for A (n, n) and C (p, n)."""
    A, C = _read(A=A, C=C)
    within = _check_subspace(containing, "containing", len(A)).complement()
    return max_controlled_invariant(A.T, C.T, within, tol).complement()


def max_controllability(
    A: ArrayLike, B: ArrayLike, within: Subspace, tol: float | None = None
) -> Subspace:
    """R*: the states that the input can reach without leaving `within`. Its poles are free."""
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.controllability, scales)


def max_stabilizability(
    A: ArrayLike,
    B: ArrayLike,
    within: Subspace,
    region: Callable[[complex], object],
    tol: float | None = None,
) -> Subspace:
    """Vg*: the largest V inside `within` that some feedback keeps, with its poles in `region`.

    `region` is a predicate on a complex number, such as `lambda s: s.real < 0`. A fixed pole
    counts only if its conjugate passes too, and if rounding could not put it on the edge.
    """
    if region is None:
        raise InputError("region must be given, such as lambda s: s.real < 0")
    allowed = as_region(region)
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.stabilizability(allowed), scales)


def invariant_zeros(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, tol: float | None = None
) -> ComplexArray:
    """The finite s at which [A - sI, B; C, D] loses rank, sorted, each as often as it repeats.

    A is (n, n), B (n, m), C (p, n) and D (p, m), for any m and p. The result is a complex vector.
    Where rounding leaves the zeros in doubt, there is a warning or an AccuracyError. A `tol` above
    the default ignores all paths that are weaker than it, and the zeros that they make.
    """
    A, B, C = _read(A=A, B=B, C=C)
    # A lone 0 is the customary way to say that there is no feedthrough, whatever its shape.
    if D is None or (np.isscalar(D) and D == 0):
        D = np.zeros((len(C), B.shape[1]))
    return checked_zeros(A, B, C, as_matrix(D, "D", len(C), B.shape[1]), tol)


def friend(
    A: ArrayLike,
    B: ArrayLike,
    V: Subspace,
    poles: ArrayLike | None = None,
    tol: float | None = None,
) -> Array:
    """F (m, n) with (A + B F) V in V.

    `poles` are the free ones on V, as many as `max_controllability(A, B, V).dim`; they may repeat.
    Raises InfeasibleError if V is not controlled invariant, and AccuracyError if the poles are too
    sensitive to be met.
    """
    A, B = _read(A=A, B=B)
    refusal = "V is not controlled invariant: A V does not lie in V + im B"
    return _friend(A, B, _check_subspace(V, "V", len(A)), poles, tol, refusal)


def injection(
    A: ArrayLike,
    C: ArrayLike,
    Q: Subspace,
    poles: ArrayLike | None = None,
    tol: float | None = None,
) -> Array:
    """G (n, p) with (A + G C) Q in Q: the dual of `friend`.

    `poles` are the free ones on the quotient by Q; they may repeat. Raises InfeasibleError if Q is
    not conditioned invariant, and AccuracyError if the poles are too sensitive to be met.
    """
    A, C = _read(A=A, C=C)
    refusal = "Q is not conditioned invariant: A (Q & ker C) does not lie in Q"
    return _friend(A.T, C.T, _check_subspace(Q, "Q", len(A)).complement(), poles, tol, refusal).T


def _friend(
    A: Array, B: Array, V: Subspace, poles: ArrayLike | None, tol: float | None, refusal: str
) -> Array:
    rule, wanted = RankRule(tol), None if poles is None else as_poles(poles)
    system = balance(A, B, annihilator(V))
    blocks = system.A, system.B, system.size * split_in(V, system.states).outside.T, None
    # V carries the errors of whatever computed it, unless its input matters only very weakly.
    for nulling_rule in (RankRule(rule.inclusion), rule):
        nulling = output_nulling(*blocks, nulling_rule, system.size)
        if nulling.dim == V.dim:
            found = NullingStructure(*blocks, rule, system.size, nulling)
            F = nulling.friend if wanted is None else found.friend_with_poles(wanted)
            return system.inputs[:, None] * F / system.states
    raise InfeasibleError(refusal)
