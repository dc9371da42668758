"""The best observer for any plant."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, overload

import numpy as np

from obsfilt._base.attempts import outcome_of
from obsfilt._base.checks import as_count, as_flag, as_threads, require_type
from obsfilt._base.errors import InputError
from obsfilt._base.executor import require_executor
from obsfilt._base.limits import MAX_STEPS
from obsfilt._base.tolerances import MODERATE_GAIN
from obsfilt._certificate import certified
from obsfilt._certificate.certificate import has_clear_margin
from obsfilt._design.batches.design import BatchOptions, design_batch
from obsfilt._design.batches.observers import ObserverBatch
from obsfilt._design.general.lift import lift, regular_problem_of
from obsfilt._design.general.reasons import worded
from obsfilt._design.general.reduction import Reduction, reduce_plant, require_room_for_delay
from obsfilt._design.regular import (
    has_independent_noises,
    kalman_gains,
    regular_observer,
    regular_problem,
)
from obsfilt._gains import Goal, check_options, warn_of
from obsfilt._gains.problem import FilterGains
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, is_descriptor, without_e
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._numerics.rank import RankRule

_Design: TypeAlias = tuple[Observer, FilterGains]


@overload
def design(plant: Plant, objective: str = ..., **options: Any) -> Observer: ...
@overload
def design(plant: PlantBatch, objective: str = ..., **options: Any) -> ObserverBatch: ...
def design(  # type: ignore[misc]
    plant: Plant | PlantBatch,
    objective: str = "h2",
    *,
    gamma: float | None = None,
    delay: int | None = None,
    feedthrough: bool = True,
    method: str = "auto",
    threads: int | None = None,
    executor: Any = None,
) -> Observer | ObserverBatch:
    """The best observer, of any order, whose error is free of u and d.

    It covers every discrete plant, and every continuous one that needs no differentiator. The
    result has been checked against `plant`, and carries that `certificate`. For a regular plant at
    delay 0 its state is the predicted x, and the "h2" observer has the Kalman `gains`.

    objective: "h2" for the least variance; "hinf" for the least worst-case gain (within 1e-4) or,
        with `gamma`, the central filter of that level; "mixed" for the least bound on the variance
        under `gamma`.
    delay: estimate z(k - delay) at step k. None takes the least delay at which an observer exists;
        a greater one smooths.
    feedthrough: False keeps y(k) out of the estimate made at step k.
    method: "riccati", "lmi", or "auto", which takes the Riccati path for all but "mixed".
    threads, executor: share out a `PlantBatch`, among threads (by default, every core) or through a
        `concurrent.futures.Executor` or a Dask client. A single plant has no use for them.

    For a `PlantBatch` the result is an `ObserverBatch`, which records each failure in place of
    raising it.

    Raises InfeasibleError, naming the cause, if there is no such observer, and AccuracyError if
    none could be verified. If no stable observer attains the optimum, one that comes close is
    returned with a NotAttainedWarning, which says how close.

    >>> level = Plant.from_covariances(1, 1, Q=1469.1, R=15099, dt=1)
    >>> round(design(level).certificate.h2, 5)
    63.49928
    """
    require_type(plant, "plant", Plant, PlantBatch)
    goal = Goal(objective, check_options(objective, gamma, method), method)
    feedthrough = as_flag(feedthrough, "feedthrough")
    delay = None if delay is None else as_count(delay, "delay", most=MAX_STEPS)
    if delay and not plant.dt:
        raise InputError(
            f"delay is {delay}, but the plant is continuous; design for plant.discretize(h) instead"
        )
    threads = None if threads is None else as_threads(threads)
    require_executor(executor)
    if isinstance(plant, PlantBatch):
        options = BatchOptions(objective, goal.gamma, delay, feedthrough, method)
        return design_batch(plant, options, design, threads=threads, executor=executor)
    observer, gains = _design_one(dense_plant(plant, "design"), goal, delay, feedthrough)
    warn_of(gains.shortfall)
    return observer


def _design_one(plant: Plant, goal: Goal, delay: int | None, feedthrough: bool) -> _Design:
    solved = without_e(plant) or plant

    # Most plants are regular, and a well-behaved Kalman filter proves it sooner than a staircase.
    regular: _Design | np.linalg.LinAlgError | None = None
    if _may_be_regular(solved):
        # Its refusal is no verdict yet: the reduction may remove the mode at fault.
        action = partial(_regular_design, plant, solved, goal, delay or 0, feedthrough)
        regular = outcome_of(action, skip_impossible=True)
        if not isinstance(regular, Exception) and _proves_detectable(solved, regular[0]):
            return regular
    reduction = reduce_plant(solved, delay, feedthrough, RankRule())
    if is_descriptor(solved) or not reduction.changed_nothing:
        observer, gains = reduced_design(reduction, goal, feedthrough, dt=plant.dt)
        return certified(plant, observer, gamma=gains.gamma, bound=gains.bound), gains
    if isinstance(regular, Exception):
        raise regular
    return regular or _regular_design(plant, solved, goal, delay or 0, feedthrough)


def _may_be_regular(plant: Plant) -> bool:
    """Whether E = I, there is no d, and each sensor has noise of its own."""
    return not (plant.Bd.shape[1] or is_descriptor(plant)) and has_independent_noises(plant.Dw)


def _proves_detectable(plant: Plant, observer: Observer) -> bool:
    """Whether a moderate gain moves every pole clear of the boundary, in any units."""
    loop_gain = np.sum(np.abs(plant.C) * np.abs(observer.By[: len(plant.A)].T))
    speed = 1.0 if plant.dt else np.sqrt(np.abs(plant.A * plant.A.T).sum())
    # A higher gain may come from a mode that only rounding shows to the sensors.
    return bool(loop_gain <= MODERATE_GAIN * speed and has_clear_margin(observer.certificate))


def _regular_design(
    plant: Plant, solved: Plant, goal: Goal, delay: int, feedthrough: bool
) -> _Design:
    if delay:
        require_room_for_delay(len(solved.A), len(solved.Cz), delay)
    gains = goal.gains(regular_problem(solved, delay), feedthrough)
    kalman = None
    if goal.objective == "h2" and gains.P is not None:
        kalman = kalman_gains(solved, gains.L, gains.P)
    observer = regular_observer(solved, gains, delay)
    return certified(plant, observer, gamma=gains.gamma, bound=gains.bound, gains=kalman), gains


def reduced_design(reduction: Reduction, goal: Goal, feedthrough: bool, *, dt: float) -> _Design:
    """The best observer for a reduced plant, not yet certified, and its regular problem's gains."""
    table, equations, lag = reduction.table, reduction.equations, reduction.lag
    gains = goal.gains(
        replace(regular_problem_of(table, equations), delay=lag), reduction.feedthrough
    )
    with worded({}):
        arrays = lift(table, equations, gains.L, gains.J, lag=lag, feedthrough=feedthrough)
    return Observer(**arrays._asdict(), dt=dt, delay=reduction.delay), gains
