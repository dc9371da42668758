"""A system made of a fixed algebraic part and a dynamic part that may be chosen.

After chapter 5 of Cevik (1984). `family` and `free_dynamics` propose each H, and it is checked
here. For a given H, im (H M E1) in V* replaces the necessary condition of Theorem 5.2.1.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.attempts import attempt
from obsfilt._base.checks import (
    Array,
    Layout,
    as_array,
    as_choice,
    as_flag,
    as_period,
    as_square,
    fit_matrices,
    frozen,
)
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.tolerances import ROUNDING
from obsfilt._methods.decoupling import free_dynamics
from obsfilt._methods.decoupling.design import decouple
from obsfilt._methods.decoupling.family import (
    EquivalentDynamics,
    Frame,
    generic_members,
    members_confining,
)
from obsfilt._model.controller import FEEDBACKS
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.scaling import balance, equilibrate, system_matrix
from obsfilt._numerics.staircase import output_nulling, reachable_split, unobservable_split

_LAYOUT: Layout = {
    "F1": ("x", "x"),
    "F2": ("x", "u"),
    "E1": ("x", "d"),
    "C": ("y", "x"),
    "D": ("z", "x"),
}
_MOST_TARGETS = 6


class MPort(Immutable):
    """A system with a fixed algebraic part, whose dynamic part H may be chosen.

    After chapter 5 of Cevik (1984), with H invertible:

        x' = H (F1 x + F2 u + E1 d),    y = C x,    z = D x

    In a circuit, H holds the inverse capacitances and inductances, and the rest is the network of
    resistors and sources. Every H that a method returns has been checked on its plant.

    Parameters
    ----------
    F1, F2 : array_like
        Of shapes (n, n) and (n, nu).
    E1 : (n, nd) array_like or None
        None if there is no disturbance.
    C, D : array_like
        Of shapes (ny, n) and (nz, n).
    dt : float, optional
        The sampling period, or 0 (the default) for continuous time.

    Raises
    ------
    InputError
        If a matrix is not real and finite, or the shapes do not fit together.

    Examples
    --------
    >>> of.MPort(F1=-np.eye(2), F2=[1, 0], E1=[0, 1], C=[1, 0], D=[0, 1])
    <MPort of order 2; u: 1, d: 1, y: 1, z: 1>
    """

    F1: Array
    F2: Array
    E1: Array
    C: Array
    D: Array
    dt: float

    def __init__(
        self,
        F1: ArrayLike,
        F2: ArrayLike,
        E1: ArrayLike | None,
        C: ArrayLike,
        D: ArrayLike,
        *,
        dt: float = 0,
    ) -> None:
        given = {"F1": F1, "F2": F2, "E1": np.zeros(0) if E1 is None else E1, "C": C, "D": D}
        fitted, _ = fit_matrices({name: as_array(M, name) for name, M in given.items()}, _LAYOUT)
        self._assign(dt=as_period(dt), **{name: frozen(M) for name, M in fitted.items()})

    def plant(self, H: ArrayLike) -> Plant:
        """Build the plant for one dynamic part.

        Parameters
        ----------
        H : (n, n) array_like

        Returns
        -------
        Plant

        Raises
        ------
        InputError
            If H is singular.

        Examples
        --------
        >>> of.MPort(F1=-1, F2=1, E1=None, C=1, D=1).plant(H=5).A
        array([[-5.]])
        """
        H = as_square(H, "H", len(self.F1))
        rows, columns = equilibrate(H)
        if RankRule().compress(H / rows[:, None] * columns, 1.0).rank < len(H):
            raise InputError("H must be invertible, but it is singular")
        A, Bu, Bd = (_product(H, M) for M in (self.F1, self.F2, self.E1))
        return Plant(A, self.C, dt=self.dt, Bu=Bu, Bd=Bd, Cz=self.D)

    def equivalent_dynamics(self, H: ArrayLike) -> EquivalentDynamics:
        """Find the dynamic parts that give the same transfer function from u to z as H.

        Parameters
        ----------
        H : (n, n) array_like
            An invertible dynamic part.

        Returns
        -------
        EquivalentDynamics
            A family with `dim` parameters, whose ``at(theta)`` gives a member.

        Examples
        --------
        >>> port = of.MPort([[0, 1], [-2, -3]], F2=[0, 1], E1=None, C=[1, 0], D=[1, 0])
        >>> port.equivalent_dynamics(np.eye(2)).dim
        1
        """
        return EquivalentDynamics(self._frame_of(H))

    def dynamics_for_decoupling(
        self, H: ArrayLike | None = None, *, feedback: str = "state"
    ) -> Array:
        """Find an H for which ``decouple(plant, feedback, stable=False)`` succeeds.

        Parameters
        ----------
        H : (n, n) array_like, optional
            If given, the result keeps its transfer function from u to z.
        feedback : {"state", "static", "dynamic"}, optional
            The kind of controller, as for `decouple`.

        Returns
        -------
        (n, n) ndarray

        Raises
        ------
        InfeasibleError
            If there is no such H.
        AccuracyError
            If the search ends undecided, as it may with a given H and feedback from y.

        Examples
        --------
        >>> port = of.MPort([[0, 1], [-2, -3]], F2=[0, 1], E1=[1, 0], C=[1, 0], D=[1, 0])
        >>> H = port.dynamics_for_decoupling()
        >>> of.decouple(port.plant(H), stable=False).order
        0
        """
        feedback = as_choice(feedback, "feedback", FEEDBACKS)

        def decouples(candidate: Array) -> bool:
            # A verdict on one candidate says nothing about the others.
            design = partial(decouple, self.plant(candidate), feedback, stable=False)
            return attempt(design, skip_impossible=True) is not None

        if H is None:
            found = free_dynamics.decoupling_dynamics(self._free_frame(), feedback)
            return _first([found], decouples, _not_computed("allows decoupling"))
        frame = self._frame_of(H)
        family, targets = EquivalentDynamics(frame), _decoupling_targets(frame)
        members = list(members_confining(family, next(targets)))
        if not members:
            raise _none_equivalent(frame, "moves im (H E1) into V*, where u can hide d from z")
        if all(frame.are_alike(members[0], member) for member in members):
            try:
                decouple(self.plant(members[0]), feedback, stable=False)
            except InfeasibleError as error:
                raise _none_equivalent(
                    frame, f"allows it; for the only candidate, {error}"
                ) from None
            return members[0]
        narrower = (member for target in targets for member in members_confining(family, target))
        undecided = AccuracyError(
            f"it is undecided whether an equivalent H allows {feedback} decoupling: some allow it "
            "by state feedback, but none of those that were tried passed"
        )
        return _first(itertools.chain(members, narrower), decouples, undecided)

    def dynamics_for_observability(
        self, H: ArrayLike | None = None, *, known_start: bool = False
    ) -> Array:
        """Find an H for which an observer can estimate the whole state, for any d.

        Parameters
        ----------
        H : (n, n) array_like, optional
            If given, the result keeps its transfer function from u to z.
        known_start : bool, optional
            If True, the observer may be given x(0). Otherwise all its poles must be free.

        Returns
        -------
        (n, n) ndarray

        Raises
        ------
        InfeasibleError
            If there is no such H.

        Examples
        --------
        >>> port = of.MPort(-np.eye(3), F2=[1, 0, 0], E1=[0, 1, 0], C=np.eye(2, 3), D=[0, 0, 1])
        >>> of.analyze(port.plant(port.dynamics_for_observability())).observable.dim
        3
        """
        known_start = as_flag(known_start, "known_start")
        free = self._free_frame()
        free_dynamics.require_observable(free, free.E1, known_start)

        def is_observable(candidate: Array) -> bool:
            return _is_observable(self._frame_of(candidate), known_start)

        if H is None:
            failure = _not_computed("makes the m-port observable")
            return _first(free_dynamics.random_dynamics(free), is_observable, failure)
        frame = self._frame_of(H)
        wanted = "lets C see all of im (H E1)" if known_start else "makes the m-port observable"
        members = generic_members(EquivalentDynamics(frame))
        return _first(members, is_observable, _none_equivalent(frame, wanted))

    def dynamics_for_controllability(self, *, observable: bool = False) -> Array:
        """Find an H for which the plant is controllable from u.

        Parameters
        ----------
        observable : bool, optional
            If True, the plant must also be observable from y when d is absent.

        Returns
        -------
        (n, n) ndarray

        Raises
        ------
        InfeasibleError
            If there is no such H.

        Examples
        --------
        >>> port = of.MPort(-np.eye(2), F2=[1, 0], E1=None, C=[1, 0], D=[0, 1])
        >>> plant = port.plant(port.dynamics_for_controllability())
        >>> of.geometry.reachable(plant.A, plant.Bu).dim
        2
        """
        observable, free = as_flag(observable, "observable"), self._free_frame()
        free_dynamics.require_controllable(free)
        if observable:
            free_dynamics.require_observable(free, free.E1[:, :0], known_start=False)

        def passes(candidate: Array) -> bool:
            frame = self._frame_of(candidate)
            return _is_minimal(frame, frame.C if observable else np.eye(len(frame.F1)) * frame.size)

        failure = _not_computed("makes the m-port controllable")
        return _first(free_dynamics.random_dynamics(free), passes, failure)

    def _frame_of(self, H: ArrayLike) -> Frame:
        """The balanced plant of H, as an m-port whose dynamic part is the identity."""
        plant = dense_plant(self.plant(H), "MPort")
        system = balance(plant.A, np.hstack([plant.Bu, plant.Bd]), np.vstack([self.C, self.D]))
        table = system_matrix(system.A, system.B, system.C, None)
        right = as_square(H, "H") / system.states[:, None]
        return self._frame(table, system.states, right, system.size)

    def _free_frame(self) -> Frame:
        n, inputs = len(self.F1), np.hstack([self.F2, self.E1])
        table = system_matrix(self.F1, inputs, np.vstack([self.C, self.D]), None)
        rows, columns = equilibrate(table)
        return self._frame(table / rows[:, None] * columns, columns[:n], np.diag(1 / rows[:n]), 1.0)

    def _frame(self, table: Array, left: Array, right: Array, size: float) -> Frame:
        n = len(self.F1)
        F1, F2, E1 = np.hsplit(table[:n], [n, n + self.F2.shape[1]])
        C, D = np.vsplit(table[n:, :n], [len(self.C)])
        return Frame(F1, F2, E1, C, D, left, right, size)

    def __repr__(self) -> str:
        sizes = f"u: {self.F2.shape[1]}, d: {self.E1.shape[1]}, y: {len(self.C)}, z: {len(self.D)}"
        return f"<MPort of order {len(self.F1)}; {sizes}>"


def _product(H: Array, F: Array) -> Array:
    """H F, with zeros where terms cancel; their rounding could pass for a path in small units."""
    product = H @ F
    return np.where(np.abs(product) <= ROUNDING * (np.abs(H) @ np.abs(F)), 0.0, product)


def _first(
    candidates: Iterable[Array], passes: Callable[[Array], bool], failure: Exception
) -> Array:
    for candidate in filter(passes, candidates):
        return candidate
    raise failure


def _decoupling_targets(frame: Frame) -> Iterator[Array]:
    """The complements of subspaces that d could be steered into.

    V* suits state feedback. A smaller subspace asks less of the sensors: the one that z misses
    anyway, and invariant subspaces of V* that are just large enough.
    """
    rule = RankRule()
    V = output_nulling(frame.F1, frame.F2, frame.D, None, rule, frame.size)
    yield V.outside
    yield unobservable_split(frame.F1, frame.D, rule, frame.size).outside
    rank = rule.compress(frame.E1, frame.size).rank
    block = V.inside.T @ (frame.F1 + frame.F2 @ V.friend) @ V.inside
    form, basis = scipy.linalg.schur(block) if V.dim else (block, block)
    # Real modes come first, since a complex pair may make the subspace one dimension too large.
    paired = np.count_nonzero(np.tril(form, -1) + np.tril(form, -1).T, axis=1)
    places = np.argsort(paired, kind="stable")
    for first in range(min(V.dim - rank + 1, _MOST_TARGETS) if rank < V.dim else 0):
        chosen = np.isin(np.arange(V.dim), places[first : first + rank])
        _, moved, _, _, dim, *_ = scipy.linalg.lapack.dtrsen(chosen, form, basis, job="N")
        yield np.hstack([V.inside @ moved[:, dim:], V.outside])


def _is_observable(frame: Frame, known_start: bool) -> bool:
    """Theorems 4.3.2 and 4.3.3."""
    rule = RankRule()
    entry = rule.compress(frame.E1, frame.size).image
    if RankRule(rule.inclusion).compress(frame.C @ entry, frame.size).rank < entry.shape[1]:
        return False
    return (
        known_start or not output_nulling(frame.F1, frame.E1, frame.C, None, rule, frame.size).dim
    )


def _is_minimal(frame: Frame, outputs: Array) -> bool:
    rule = RankRule()
    reachable = reachable_split(frame.F1, frame.F2, rule, frame.size).dim == len(frame.F1)
    return reachable and not unobservable_split(frame.F1, outputs, rule, frame.size).dim


def _none_equivalent(frame: Frame, wanted: str) -> InfeasibleError:
    caveat = " (the plant is not minimal, so other H may keep its transfer function too)"
    return InfeasibleError(
        f"no member of equivalent_dynamics(H){'' if _is_minimal(frame, frame.D) else caveat} "
        f"{wanted}; leave out H to let the transfer function change"
    )


def _not_computed(wanted: str) -> AccuracyError:
    return AccuracyError(f"an H that {wanted} exists, but none could be verified in floating point")
