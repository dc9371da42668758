"""The T of a given order that are worth designing for.

From the order n - rank C on, almost every T has an unbiased filter, and `descent` searches among
them. Below it, only a cover does. A cover may show that z needs just a part of the plant: the
states that its rows lead to under A. That part is searched as a plant of its own. Rows that are
still lacking follow low-pass filters of y. All of this is ours.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from obsfilt._base.attempts import attempt, successes
from obsfilt._base.checks import Array
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.tolerances import BASIS_ROUNDING, CLEAR_DECISION
from obsfilt._base.wording import counted, name_modes
from obsfilt._gains import Goal
from obsfilt._gains.problem import RegularProblem
from obsfilt._methods.varying.descent import searched_kernels
from obsfilt._methods.varying.reduced_plant import independent_rows
from obsfilt._model.balancing import balance_plant
from obsfilt._model.plant import Plant
from obsfilt._numerics.chains import FunctionalProblem
from obsfilt._numerics.covers import Covers
from obsfilt._numerics.echelon import annihilator
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region
from obsfilt._numerics.staircase import unobservable_split

# The speeds of the covers that are tried, beside the plant's typical rate.
_SPEEDS = (3.0, 0.3, 0.1, 0.03, 0.01)


def candidate_maps(
    plant: Plant, order: int, goal: Goal, least: float, level: float | None
) -> list[Array]:
    """For a plant that has an observer; the last three arguments are those of `searched_kernels`.

    Raises InfeasibleError if no T of this order can have a stable, unbiased filter.
    """
    units, sensors = balance_plant(plant, "w"), len(plant.C)
    C, Z = np.vsplit(units.C, [sensors])
    whole = FunctionalProblem(units.A, C, Z, Region(discrete=True), RankRule(), units.size)
    idle = undetectable(whole.A, whole.C, whole.region, whole.rule, whole.size)
    if order > len(whole.A) - idle.dim:
        raise InfeasibleError(
            f"no stable filter has the order {order}: y does not see {name_modes(idle.modes)}, "
            f"which leaves {counted(len(whole.A) - idle.dim, 'state')} to be followed"
        )
    if order == len(whole.A):
        return [np.eye(order)]
    y_units, z_units = np.split(units.outputs[:, None], [sensors])
    B, D = plant.Bw / units.states[:, None], plant.Dw / y_units
    noisy = RegularProblem(whole.A, B, C, D, z_units * Z, plant.Dzw, discrete=True)

    def searched(unseen: Array) -> list[Array]:
        """The best rows that vanish on an invariant subspace."""
        rows, kept = _clean_annihilator(unseen)
        part = _part(noisy, rows, kept, whole.rule.compress(C @ unseen, whole.size).cokernel.T)
        if (lost := len(rows) - order) <= 0:
            return [rows]
        if lost > whole.rule.rank_of(part.C, whole.size):
            return []
        if not order:
            return [rows[:0]]
        kernels = attempt(partial(searched_kernels, part, lost, goal, least, level))
        return [annihilator(kernel)[0] @ rows for kernel in kernels or []]

    found = searched(idle.inside)
    covers = list(_covers(whole, idle.inside, order, thorough=not found))
    if covers:
        needed = np.vstack([Z, whole.size * np.linalg.qr(covers[0].T).Q.T])
        unseen = unobservable_split(whole.A, needed, whole.rule, whole.size)
        if unseen.dim > idle.dim:
            found += searched(unseen.inside)
    maps = successes(partial(_completed, whole, order), found + covers)
    # Each row keeps its 1, and so has the units of that state.
    return [T * units.states[(T == 1).argmax(axis=1), None] / units.states for T in maps]


def _clean_annihilator(columns: Array) -> tuple[Array, list[int]]:
    """The design takes each entry of T at face value, so rounding must not stand for a zero."""
    rows, kept = annihilator(columns)
    return np.where(np.abs(rows) > BASIS_ROUNDING, rows, 0.0), kept


def _echelon(T: Array) -> Array:
    return _clean_annihilator(annihilator(T.T)[0].T)[0]


def _part(whole: RegularProblem, rows: Array, kept: list[int], sensors: Array) -> RegularProblem:
    """The plant of the state rows x, with those combinations of the sensors that see no more."""
    C, D = sensors @ whole.C[:, kept], sensors @ whole.D
    used = independent_rows(np.hstack([C, D]))
    A, B = rows @ whole.A[:, kept], rows @ whole.B
    return replace(whole, A=A, B=B, C=C[used], D=D[used], Z=whole.Z[:, kept])


def _covers(
    whole: FunctionalProblem, idle: Array, order: int, *, thorough: bool
) -> Iterator[Array]:
    """Stable covers of at most this order: the least that is found or, if `thorough`, several."""
    rows, kept = _clean_annihilator(idle)
    problem = replace(whole, A=rows @ whole.A[:, kept], C=whole.C[:, kept], Z=whole.Z[:, kept])
    covers = Covers(problem, feedthrough=True)
    if thorough and order < covers.least_order and whole.rule.margin >= CLEAR_DECISION:
        raise InfeasibleError(
            f"no unbiased filter has the order {order}: z needs at least "
            f"{counted(covers.least_order, 'state')} beside y, and a stable filter may need more"
        )
    found = list(islice(covers.by_rising_order(), None if thorough else 1))
    if thorough:
        found += successes(covers.chained, _SPEEDS)
    return (_echelon(cover.T @ rows) for cover in found if len(cover.T) <= order)


def _completed(problem: FunctionalProblem, order: int, T: Array) -> Array | None:
    """A cover with further rows t, for which t (A - p I) is in the span of C and T."""
    for pole in np.linspace(0.1, 0.6, order - len(T)):
        rest, kept = problem.modulo(np.linalg.qr(T.T).Q.T)
        seen = problem.rule.compress(rest.C, problem.size)
        if not seen.rank:
            return None
        row = np.zeros(len(problem.A))
        row[kept] = np.linalg.solve(rest.A.T - pole * np.eye(len(kept)), seen.coimage[:, 0])
        T = _echelon(np.vstack([T, row]))
    return T
