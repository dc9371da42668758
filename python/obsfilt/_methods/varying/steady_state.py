"""The steady state of the reduced-order filter, for a constant plant and T.

O'Brien and Kiriakidis treat a finite horizon; the steady state is ours. Their plant (5.4) is then a
regular problem, whose gains L and J are Delta and Pi of (5.1):

    By = Ko + L Omega,    Dy = Jo + J Omega.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_matrix
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.wording import name_modes
from obsfilt._certificate import certified
from obsfilt._core import design as core
from obsfilt._core import recursion
from obsfilt._design.tracking import tracking_observer
from obsfilt._gains import Goal, check_options, warn_of
from obsfilt._gains.problem import FilterGains, RegularProblem, filter_gains
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant
from obsfilt._model.step_matrices import explicit_plant, plant_stacks
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region
from obsfilt._numerics.scaling import balance, equilibrate


def reduced_order_filter(
    plant: Plant,
    T: ArrayLike,
    objective: str = "hinf",
    *,
    gamma: float | None = None,
    method: str = "auto",
) -> Observer:
    """The best stable, unbiased observer whose state estimates T x, for a discrete plant.

    It is the steady state of `time_varying_filter`. T has full row rank, and becomes the
    observer's `initial_map`; `objective`, `gamma` and `method` are those of `design`.

    Raises InfeasibleError if T leaves no unbiased filter, if it fixes a mode that is not stable,
    or if gamma is too low; InputError for a plant with d or a singular E, which `design` takes.
    """
    explicit = explicit_plant(plant, "reduced_order_filter")
    goal = Goal(objective, check_options(objective, gamma, method), method)
    state_map = np.ascontiguousarray(as_matrix(T, "T", columns=len(explicit.A)))
    A, B, C, D, Z, Zw, state_from_y, target_from_y, residual_from_y = recursion.reduce_constant(
        plant_stacks(explicit), state_map[None]
    )
    rows = _independent_rows(np.hstack([C, D]))
    problem = RegularProblem(A, B, C[rows], D[rows], Z, Zw, discrete=True)
    _require_stable_fixed_modes(problem)
    gains = _gains(problem, goal)
    By = state_from_y + gains.L @ residual_from_y[rows]
    Dy = target_from_y + gains.J @ residual_from_y[rows]
    A, _, C, _ = problem.error_system(gains.L, gains.J)
    observer = tracking_observer(explicit, A, By, C, Dy, state_map)
    observer = certified(plant, observer, gamma=gains.gamma, bound=gains.bound)
    warn_of(gains.shortfall)
    return observer


def _gains(problem: RegularProblem, goal: Goal) -> FilterGains:
    """Exact sensors can make the innovations dependent, and then `design` has to reduce them.

    The problem is detectable, so that observer is of full order: it is s' = A s + L e, in the state
    `initial_map` s.
    """
    if len(problem.A) and len(problem.C):
        k = problem
        inner = Plant(k.A, k.C, Bw=k.B, Dw=k.D, Cz=k.Z, Dzw=k.Zw, dt=1)
        if reduced := core.reduced_design(inner, goal.fields()):
            observer, gains = reduced
            L = scipy.linalg.lstsq(observer["initial_map"], observer["By"], cond=0)[0]
            return replace(filter_gains(gains), L=L, J=observer["Dy"], P=None)
    return goal.gains(problem, True)


def _independent_rows(matrix: Array) -> list[int]:
    if not matrix.any():
        return []
    rows, columns = equilibrate(matrix)
    triangle, order = scipy.linalg.qr((matrix / rows[:, None] * columns).T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return sorted(order[: RankRule().rank(pivots, pivots[0])].tolist())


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
