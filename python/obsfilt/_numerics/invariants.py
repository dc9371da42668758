"""The invariant subspaces of a system, their friends and its zeros, in the user's units."""

from __future__ import annotations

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
    """Find the unobservable subspace: the largest A-invariant subspace in ker C.

    Parameters
    ----------
    A, C : array_like
        Of shapes (n, n) and (p, n).
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    A velocity sensor does not reveal the position:

    >>> of.geometry.unobservable([[0, 1], [0, 0]], [0, 1]) == of.geometry.image([1, 0])
    True
    """
    A, C = _read(A=A, C=C)
    found, scales = _structure(A, np.zeros((len(A), 0)), C, None, tol)
    return from_split(found.nulling, scales)


def reachable(A: ArrayLike, B: ArrayLike, tol: float | None = None) -> Subspace:
    """Find the reachable subspace: the smallest A-invariant subspace that contains im B.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, m).
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    >>> of.geometry.reachable([[0, 1], [0, 0]], [0, 1]).dim
    2
    """
    A, B = _read(A=A, B=B)
    return unobservable(A.T, B.T, tol).complement()


def max_controlled_invariant(
    A: ArrayLike, B: ArrayLike, within: Subspace, tol: float | None = None
) -> Subspace:
    """Find V*, the largest subspace V of `within` for which A V lies in V + im B.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, m).
    within : Subspace
        Usually ``kernel(C)``. V* then holds the states from which an input can keep C x at zero.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Raises
    ------
    AccuracyError
        If the result does not satisfy its defining equation.

    Examples
    --------
    >>> within = of.geometry.kernel([2, 1])
    >>> of.geometry.max_controlled_invariant([[0, 1], [0, 0]], [0, 1], within) == within
    True
    """
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.nulling, scales)


def min_conditioned_invariant(
    A: ArrayLike, C: ArrayLike, containing: Subspace, tol: float | None = None
) -> Subspace:
    """Find S*, the smallest subspace S around `containing` for which A (S & ker C) lies in S.

    Parameters
    ----------
    A, C : array_like
        Of shapes (n, n) and (p, n).
    containing : Subspace
        Usually ``image(Bd)``. S* then holds the states that d can reach before y shows it.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    >>> force = of.geometry.image([0, 1])
    >>> of.geometry.min_conditioned_invariant([[0, 1], [0, 0]], [1, 0], force).dim
    2
    """
    A, C = _read(A=A, C=C)
    within = _check_subspace(containing, "containing", len(A)).complement()
    return max_controlled_invariant(A.T, C.T, within, tol).complement()


def max_controllability(
    A: ArrayLike, B: ArrayLike, within: Subspace, tol: float | None = None
) -> Subspace:
    """Find R*, the states that the input can reach without leaving `within`.

    It is the part of V* on which feedback can place the poles freely.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, m).
    within : Subspace
        The subspace in which the state must stay.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    >>> within = of.geometry.kernel([2, 1])
    >>> of.geometry.max_controllability([[0, 1], [0, 0]], [0, 1], within).dim
    0
    """
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.controllability, scales)


def max_stabilizability(
    A: ArrayLike,
    B: ArrayLike,
    within: Subspace,
    region: Callable[[complex], object],
    tol: float | None = None,
) -> Subspace:
    """Find Vg*, the largest part of V* on which feedback can put all poles in `region`.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, m).
    within : Subspace
        The subspace in which the state must stay.
    region : callable
        A predicate on a complex number. A fixed pole is in the region only if its conjugate is too,
        and if rounding could not put it on the edge.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    The system (s + 2) / s^2 has one zero, at -2:

    >>> A, B, within = [[0, 1], [0, 0]], [0, 1], of.geometry.kernel([2, 1])
    >>> of.geometry.max_stabilizability(A, B, within, lambda s: s.real < -1).dim
    1
    >>> of.geometry.max_stabilizability(A, B, within, lambda s: s.real < -3).dim
    0
    """
    if region is None:
        raise InputError("region must be given, such as lambda s: s.real < 0")
    allowed = as_region(region)
    found, scales = _structure_within(A, B, within, tol)
    return from_split(found.stabilizability(allowed), scales)


def invariant_zeros(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, tol: float | None = None
) -> ComplexArray:
    """Find the finite s at which the system matrix [A - sI, B; C, D] loses rank.

    Parameters
    ----------
    A, B, C : array_like
        Of shapes (n, n), (n, m) and (p, n), for any m and p.
    D : (p, m) array_like, optional
        Zero by default.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default. A larger value ignores all paths that are
        weaker than it, and the zeros that they cause.

    Returns
    -------
    ndarray of complex
        The zeros, sorted and repeated by multiplicity. A warning reports any that are in doubt.

    Raises
    ------
    AccuracyError
        If the last digits of the entries decide where the zeros lie.

    Examples
    --------
    >>> of.geometry.invariant_zeros([[0, 1], [0, 0]], [0, 1], [2, 1]).real.round(6)
    array([-2.])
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
    """Find a state feedback F for which (A + B F) V lies in V.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, m).
    V : Subspace
        A controlled invariant subspace.
    poles : array_like, optional
        The free poles on V, as many as ``max_controllability(A, B, V).dim``. They may repeat.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    (m, n) ndarray

    Raises
    ------
    InfeasibleError
        If V is not controlled invariant.
    AccuracyError
        If the poles are too sensitive to be placed.

    Examples
    --------
    On the whole space, this is pole placement:

    >>> whole = of.geometry.image(np.eye(2))
    >>> of.geometry.friend([[0, 1], [0, 0]], [0, 1], whole, poles=[-1, -2]).round(6)
    array([[-2., -3.]])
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
    """Find an output injection G for which (A + G C) Q lies in Q.

    Parameters
    ----------
    A, C : array_like
        Of shapes (n, n) and (p, n).
    Q : Subspace
        A conditioned invariant subspace.
    poles : array_like, optional
        The free poles on the quotient by Q. They may repeat.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Returns
    -------
    (n, p) ndarray

    Raises
    ------
    InfeasibleError
        If Q is not conditioned invariant.
    AccuracyError
        If the poles are too sensitive to be placed.

    Examples
    --------
    With Q = {0}, this places the poles of a Luenberger observer:

    >>> zero = of.geometry.image([0, 0])
    >>> of.geometry.injection([[0, 1], [0, 0]], [1, 0], zero, poles=[-1, -2]).ravel().round(6)
    array([-3., -2.])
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
