"""The steady state of the reduced-order filter, for a constant plant and T.

O'Brien and Kiriakidis treat a finite horizon; the steady state is ours. Their plant (5.4) is then a
regular problem, whose gains L and J are Delta and Pi of (5.1):

    By = Ko + L Omega,    Dy = Jo + J Omega.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.attempts import attempt, successes
from obsfilt._base.checks import Array, as_count, as_matrix
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError, collected_warnings
from obsfilt._base.wording import counted, name_modes
from obsfilt._certificate import certified
from obsfilt._certificate.certificate import certificate_of
from obsfilt._core import recursion
from obsfilt._design.design import design
from obsfilt._design.tracking import tracking_observer
from obsfilt._gains import Goal, check_options, warn_of
from obsfilt._gains.problem import RegularProblem, Shortfall
from obsfilt._methods.varying.candidates import candidate_maps
from obsfilt._methods.varying.reduced_plant import best_gains, independent_rows
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant
from obsfilt._model.step_matrices import explicit_plant, plant_stacks
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region
from obsfilt._numerics.scaling import balance


class _Filter(NamedTuple):
    observer: Observer
    shortfall: Shortfall | None


def reduced_order_filter(
    plant: Plant,
    T: ArrayLike | None = None,
    objective: str = "hinf",
    *,
    gamma: float | None = None,
    method: str = "auto",
    order: int | None = None,
) -> Observer:
    """The best stable, unbiased observer whose state estimates T x, for a discrete plant.

    It is the steady state of `time_varying_filter`.

    Parameters
    ----------
    plant : Plant
        Discrete, with an invertible E and no unknown input.
    T : array_like, shape (order, nx), optional
        Of full row rank. Give either `T` or `order`.
    objective, gamma, method
        As for `design`.
    order : int, optional
        The number of rows of a T that a local search chooses. The search is seeded, and gives the
        same answer each time.

    Returns
    -------
    Observer
        With its `certificate`, and T as its `initial_map`.

    Raises
    ------
    InfeasibleError
        If T leaves no unbiased filter or fixes a mode that is not stable, if no T of this order
        can do, or if gamma is too low.
    AccuracyError
        If the search finds no T of this order, or none that meets gamma, but none is ruled out.
    InputError
        For a plant with d or a singular E, which `design` takes.

    Examples
    --------
    >>> plant = of.Plant([[0.5, 1], [0, 1.2]], [1, 0], dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])
    >>> guessed = of.reduced_order_filter(plant, [[-1, 1]])
    >>> searched = of.reduced_order_filter(plant, order=1)
    >>> searched.order, searched.gamma < guessed.gamma
    (1, True)
    """
    explicit = explicit_plant(plant, "reduced_order_filter")
    goal = Goal(objective, check_options(objective, gamma, method), method)
    if (T is None) == (order is None):
        raise InputError(
            "reduced_order_filter needs either T, or the order at which to search for one, but was "
            f"given {'neither' if T is None else 'both'}"
        )
    if T is not None:
        found = _filter(plant, explicit, goal, as_matrix(T, "T", columns=len(explicit.A)))
    elif (count := as_count(order, "order")) <= len(explicit.A):
        found = _searched(plant, explicit, goal, count)
    else:
        raise InputError(
            f"order is {count}, but the plant has only {counted(len(explicit.A), 'state')}"
        )
    warn_of(found.shortfall)
    return found.observer


def _filter(plant: Plant, explicit: Plant, goal: Goal, T: Array) -> _Filter:
    state_map = np.ascontiguousarray(T)
    A, B, C, D, Z, Zw, state_from_y, target_from_y, residual_from_y = recursion.reduce_constant(
        plant_stacks(explicit), state_map[None]
    )
    rows = independent_rows(np.hstack([C, D]))
    problem = RegularProblem(A, B, C[rows], D[rows], Z, Zw, discrete=True)
    _require_stable_fixed_modes(problem)
    gains = best_gains(problem, goal)
    By = state_from_y + gains.L @ residual_from_y[rows]
    Dy = target_from_y + gains.J @ residual_from_y[rows]
    A, _, C, _ = problem.error_system(gains.L, gains.J)
    observer = tracking_observer(explicit, A, By, C, Dy, state_map)
    observer = certified(plant, observer, gamma=gains.gamma, bound=gains.bound)
    return _Filter(observer, gains.shortfall)


def _searched(plant: Plant, explicit: Plant, goal: Goal, order: int) -> _Filter:
    """The search only proposes. Each T is then designed for and measured like a user's own."""
    by_variance = goal.objective == "h2" or goal.gamma == math.inf
    ranking = Goal("h2" if by_variance else "hinf")
    with collected_warnings():
        # What no observer of any order can do is refused in the words of `design`.
        best = attempt(partial(design, explicit, ranking.objective))
        least = _norm(best) if best else 0.0
        if not by_variance and goal.gamma is not None and goal.gamma < least:
            design(explicit, "hinf", gamma=goal.gamma)
    level = goal.gamma if goal.objective == "mixed" and not by_variance else None
    maps = candidate_maps(explicit, order, ranking, least, level)
    ranked = sorted(
        successes(partial(_filter, plant, explicit, ranking), maps, skip_impossible=True),
        key=lambda found: _norm(found.observer),
    )
    if not ranked:
        raise AccuracyError(
            f"no T of order {order} was found whose filter is stable and passes its check, though "
            "none is ruled out; try another order, or use design"
        )
    if goal == ranking:
        return ranked[0]
    maps = [found.observer.initial_map for found in ranked]
    finished = successes(partial(_filter, plant, explicit, goal), maps, skip_impossible=True)
    if level is not None:
        finished = iter(sorted(finished, key=lambda found: found.observer.bound or 0.0))
    for found in finished:
        return found
    wanted = "passes its check" if goal.gamma is None else f"meets gamma = {goal.gamma:.7g}"
    raise AccuracyError(
        f"no T of order {order} was found whose filter {wanted}, though none is ruled out; the "
        f"best has the norm {_norm(ranked[0].observer):.7g}, so try a higher order"
    )


def _norm(observer: Observer) -> float:
    return certificate_of(observer).h2 if observer.gamma is None else observer.gamma


def _require_stable_fixed_modes(problem: RegularProblem) -> None:
    """The modes that no residual sees are poles of every unbiased filter with this T."""
    outputs, feedthrough = np.vstack([problem.C, problem.Z]), np.vstack([problem.D, problem.Zw])
    scaled = balance(problem.A, problem.B, outputs, feedthrough, discrete=True)
    seen = scaled.C[: len(problem.C)]
    fixed = undetectable(scaled.A, seen, Region(discrete=True), RankRule(), scaled.size)
    if fixed.dim:
        raise InfeasibleError(
            f"no stable filter estimates this T x: every unbiased one has {name_modes(fixed.modes)}"
            ", where [T (A - s I); C] loses rank. Choose another T or add rows to it; design "
            "gives the best observer of any order"
        )
