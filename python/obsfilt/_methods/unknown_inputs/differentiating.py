"""The estimator that reads z off the derivatives, or advances, of y and u.

It is the observer based on differentiators of section 4.3 of Cevik (1984); the construction is
ours. The k-th derivative of y is C A^k x + Dd d^(k) + the sum over j < k of C A^(k-1-j) Bd d^(j).
Least squares finds Ky with sum Ky[k] y^(k) = Cz x + Dzd d, for the least degree that allows it.
"""

from bisect import bisect_left
from functools import partial
from itertools import pairwise

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import LEAK, RANK
from obsfilt._certificate.certificate import constant_certificate
from obsfilt._design.estimability import obstacles
from obsfilt._design.estimability.problem import Problem, any_problem
from obsfilt._model.differentiating_observer import DifferentiatingObserver
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant, dense_plant, require_explicit
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region

_NOWHERE = Region(predicate=lambda _: False)


def differentiating_observer(plant: Plant, *, tol: float | None = None) -> DifferentiatingObserver:
    """Express z by the fewest derivatives, or later samples, of y and u.

    Parameters
    ----------
    plant : Plant
        A plant with an invertible E. Its noise is ignored.
    tol : float, optional
        The relative rank tolerance, as for `analyze`.

    Returns
    -------
    DifferentiatingObserver
        It has no state. For a discrete plant, its ``to_observer()`` can be run.

    Raises
    ------
    InputError
        If E is singular or rectangular.
    InfeasibleError
        If z can change while y stays zero, even along a stable mode.
    AccuracyError
        If the terms of the sum cancel beyond double precision.

    Examples
    --------
    >>> mass = of.Plant([[1, 0.1], [0, 1]], [1, 0], dt=0.1, Bd=[0, 0.1], Cz=[0, 1])
    >>> of.differentiating_observer(mass).Ky.ravel().round(6)
    array([-10.,  10.])
    """
    caller = "differentiating_observer"
    given = dense_plant(plant, caller)
    plant = require_explicit(given, caller)
    problem = any_problem(plant, RankRule(tol))
    if obstacle := _obstacle(problem):
        raise InfeasibleError(
            "y and its derivatives do not determine z: "
            f"{obstacles.explain(problem, obstacle, 'a zero')}; "
            f"{obstacles.remedy(problem, obstacle, _obstacle)}"
        )
    weights = _fewest_terms(problem)
    with np.errstate(all="ignore"):
        powers = problem.size ** np.arange(len(weights))[:, None, None]
        Ky = problem.z_scales[:, None] * weights / powers / problem.y_scales
        Ku = -_response(Ky, plant.A, plant.Bu, plant.C, plant.Du)[1]
        Ku[0] += plant.Dzu
    in_range = all(np.isfinite(part).all() for part in (powers, Ky, Ku))
    if not (in_range and _miss(problem, weights) <= LEAK):
        raise AccuracyError(
            f"z is determined by y and its derivatives, but with {len(Ky) - 1} of them the sum "
            "cancels beyond floating point; use unknown_input_observer or design, or add sensors"
        )
    estimator = DifferentiatingObserver(Ky, Ku, plant.dt)
    estimator._assign(_complete=partial(_completed, given))
    return estimator


def _completed(plant: Plant, observer: Observer) -> Observer:
    """No estimate depends on the start: what the registers hold then leaves during the delay."""
    observer = with_details(observer, initial_map=np.zeros((observer.order, len(plant.A))))
    certificate = constant_certificate(plant, observer)
    return with_details(with_names(observer, plant.names), certificate=certificate)


def _obstacle(problem: Problem) -> obstacles.Obstacle | None:
    return obstacles.unseen_input(problem) or obstacles.unseen_modes(problem, _NOWHERE)


def _fewest_terms(problem: Problem) -> Array:
    """The weights of y's derivatives, with time scaled so that the system has size 1."""
    most = problem.primal.nulling.steps

    def suffices(degree: int) -> bool:
        weights = _solve(problem, degree)
        rounding = 100 * np.finfo(float).eps * np.abs(weights).sum(axis=(0, 2)).max(initial=0.0)
        return _miss(problem, weights) <= min(max(problem.rule.tol, rounding), LEAK)

    failed, enough = -1, 0
    while enough < most and not suffices(enough):
        failed, enough = enough, min(2 * enough + 1, most)
    return _solve(problem, bisect_left(range(enough), True, failed + 1, key=suffices))


def _solve(problem: Problem, degree: int) -> Array:
    """Fit z by y and its derivatives, as functions of x, of d and of d's derivatives."""
    n, (sensors, width) = problem.states, problem.y.shape
    shape = (degree + 1) * sensors, width + degree * (width - n)
    require_memory(32 * shape[0] * shape[1], f"differentiating {degree} times", "add sensors")
    rows = np.zeros((degree + 1, sensors, shape[1]))
    rows[0, :, :width] = problem.y / problem.size
    for previous, row in pairwise(rows):
        row[:, :width] = previous[:, :n] @ problem.dynamics / problem.size
        row[:, width:] = previous[:, n : shape[1] - (width - n)]
    rows = rows.reshape(shape)
    target = np.pad(problem.z / problem.size, ((0, 0), (0, shape[1] - width)))
    # High derivatives of slow modes are small, but they are not rounding until they vanish.
    lengths = np.maximum(np.linalg.norm(rows, axis=1), RANK**0.5)
    cutoff = np.finfo(float).eps * max(shape)
    weights = np.linalg.lstsq(rows.T / lengths, target.T, rcond=cutoff)[0].T / lengths
    return weights.reshape(len(target), degree + 1, sensors).transpose(1, 0, 2)


def _response(weights: Array, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The weighted sum of the output's derivatives, in terms of x and of the input's, by Horner."""
    on_state = np.zeros((weights.shape[1], len(A)))
    on_input = np.empty((*weights.shape[:2], B.shape[1]))
    for degree in reversed(range(len(weights))):
        on_input[degree] = on_state @ B + weights[degree] @ D
        on_state = on_state @ A + weights[degree] @ C
    return on_state, on_input


def _miss(problem: Problem, weights: Array) -> float:
    """What x and d leave in the error, relative to the size of z."""
    on_state, on_input = _response(weights, *(block / problem.size for block in problem.blocks))
    first = np.hstack([on_state, on_input[0]]) - problem.z / problem.size
    return size_of(first, *on_input[1:])
