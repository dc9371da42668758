"""The best observer for any plant."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

from obsfilt._base.checks import as_count, as_flag, as_threads, require_type
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_STEPS
from obsfilt._certificate.certificate import verified_certificate
from obsfilt._core import design as core
from obsfilt._gains import Goal, check_options, warn_of
from obsfilt._gains.problem import Shortfall
from obsfilt._model.base import signal_sizes
from obsfilt._model.names import fitting_names
from obsfilt._model.observer import KalmanGains, Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.plant_batch import PlantBatch

if TYPE_CHECKING:
    from obsfilt._core import gains
    from obsfilt._design.batches.observers import ObserverBatch

_KALMAN = Goal("h2").fields()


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
    # Checking the defaults would take as long as a small design does.
    is_default = gamma is delay is threads is executor is None and feedthrough is True
    words = type(objective) is type(method) is str and (objective, method) == ("h2", "auto")
    if is_default and words and type(plant) is Plant:
        return _design_one(plant, _KALMAN, None, True)

    require_type(plant, "plant", Plant, PlantBatch)
    goal = Goal(objective, check_options(objective, gamma, method), method)
    feedthrough = as_flag(feedthrough, "feedthrough")
    delay = None if delay is None else as_count(delay, "delay", most=MAX_STEPS)
    if delay and not plant.dt:
        raise InputError(
            f"delay is {delay}, but the plant is continuous; design for plant.discretize(h) instead"
        )
    threads = None if threads is None else as_threads(threads)
    if executor is not None:
        from obsfilt._base.executor import require_executor

        require_executor(executor)
    if isinstance(plant, PlantBatch):
        from obsfilt._design.batches.design import BatchOptions, design_batch

        options = BatchOptions(goal, delay, feedthrough)
        return design_batch(plant, options, threads=threads, executor=executor)
    return _design_one(plant, goal.fields(), delay, feedthrough)


def _design_one(plant: Plant, goal: gains.Goal, delay: int | None, feedthrough: bool) -> Observer:
    """The core's arrays are checked and read-only, so the models take them as they are."""
    plant = dense_plant(plant, "design")
    attributes, found, kalman, gamma, bound, shortfall, regular, margin = core.design(
        plant, goal, delay, feedthrough
    )
    attributes["dt"] = plant.dt
    bare, observer = object.__new__(Observer), object.__new__(Observer)
    object.__setattr__(bare, "__dict__", attributes.copy())
    object.__setattr__(observer, "__dict__", attributes)
    attributes["certificate"] = verified_certificate(plant, bare, found)
    attributes["gains"] = kalman and KalmanGains(*kalman)
    attributes["gamma"], attributes["bound"] = gamma, bound
    attributes["_trace"] = "regular" if regular else "reduced", margin
    if names := plant.names:
        attributes["_names"] = fitting_names(names, signal_sizes(observer))
    if shortfall:
        warn_of(Shortfall(*shortfall))
    return observer
