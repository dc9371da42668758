"""The best observer for any plant."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from obsfilt._certificate import certified
from obsfilt._errors import AccuracyError, InfeasibleError, InputError, collected_warnings, warn
from obsfilt._executor import require_executor
from obsfilt._limits import MAX_STEPS
from obsfilt._model.checks import as_count, as_flag, as_threads, require_type
from obsfilt._model.descriptor import without_e
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, is_descriptor
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._synthesis.batches.design import BatchOptions, design_batch
from obsfilt._synthesis.batches.observers import ObserverBatch
from obsfilt._synthesis.gains import check_options, choose_gains
from obsfilt._synthesis.general import reasons
from obsfilt._synthesis.general.lift import kernel_of, lift
from obsfilt._synthesis.general.reduction import Reduction, reduce_plant
from obsfilt._synthesis.kernel import Kernel, KernelGains
from obsfilt._synthesis.regular import kalman_gains, regular_kernel, regular_observer
from obsfilt.geometry._rank import RankRule

# A loop gain above this may come from a mode that only rounding shows to the sensors.
_MODERATE_GAIN = 1e4
# Sensors whose noises are closer to dependent than this may share them exactly.
_INDEPENDENT_NOISE = 1e-6
_CLEARANCES = (1.0, 1e3, 1e5, 1e7)


@dataclass(frozen=True)
class _Goal:
    objective: str
    gamma: float | None
    method: str

    def gains(self, kernel: Kernel, feedthrough: bool, clearance: float = 1.0) -> KernelGains:
        return choose_gains(
            kernel,
            self.objective,
            gamma=self.gamma,
            feedthrough=feedthrough,
            method=self.method,
            clearance=clearance,
        )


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
    returned with a NotAttainedWarning.

    >>> level = Plant.from_covariances(1, 1, Q=1469.1, R=15099, dt=1)
    >>> round(design(level).certificate.h2, 5)
    63.49928
    """
    require_type(plant, "plant", Plant, PlantBatch)
    goal = _Goal(objective, check_options(objective, gamma, method), method)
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
    return _design_one(dense_plant(plant, "design"), goal, delay, feedthrough)


def _design_one(plant: Plant, goal: _Goal, delay: int | None, feedthrough: bool) -> Observer:
    solved = without_e(plant) or plant

    # Most plants are regular, and a well-behaved Kalman filter proves it sooner than a staircase.
    attempt = None
    with collected_warnings() as held, suppress(np.linalg.LinAlgError):
        if not delay and _may_be_regular(solved):
            attempt = _regular_design(plant, solved, goal, feedthrough)
    if attempt is None or not _proves_detectable(solved, attempt):
        reduction = reduce_plant(solved, delay, feedthrough, RankRule())
        if is_descriptor(solved) or not reduction.changed_nothing:
            return _general_design(plant, reduction, goal, feedthrough)
    if attempt is None:
        return _regular_design(plant, solved, goal, feedthrough)
    _release(held)
    return attempt


def _release(warnings: list[Warning]) -> None:
    for warning in warnings:
        warn(str(warning), type(warning))


def _may_be_regular(plant: Plant) -> bool:
    """Whether E = I, there is no d, and each sensor has noise of its own."""
    sensors, noises = plant.Dw.shape
    sizes = np.abs(plant.Dw).max(axis=1, keepdims=True, initial=0.0)
    if plant.Bd.shape[1] or is_descriptor(plant) or not 0 < sensors <= noises or not sizes.all():
        return False
    return bool(np.linalg.svd(plant.Dw / sizes, compute_uv=False)[-1] > _INDEPENDENT_NOISE)


def _proves_detectable(plant: Plant, observer: Observer) -> bool:
    """Whether a moderate gain moves every pole clear of the boundary, in any units."""
    loop_gain = np.sum(np.abs(plant.C) * np.abs(observer.By.T))
    speed = 1.0 if plant.dt else np.sqrt(np.abs(plant.A * plant.A.T).sum())
    return bool(loop_gain <= _MODERATE_GAIN * speed and observer.certificate._clearly_stable)


def _regular_design(plant: Plant, solved: Plant, goal: _Goal, feedthrough: bool) -> Observer:
    gains = goal.gains(regular_kernel(solved), feedthrough)
    kalman = None
    if goal.objective == "h2" and gains.P is not None:
        kalman = kalman_gains(solved, gains.L, gains.P)
    observer = regular_observer(solved, gains)
    return certified(plant, observer, gamma=gains.gamma, bound=gains.bound, gains=kalman)


def _general_design(plant: Plant, reduction: Reduction, goal: _Goal, feedthrough: bool) -> Observer:
    """Near an unattained optimum, slow poles may magnify rounding into a leak; then back off."""
    for clearance in _CLEARANCES:
        try:
            with collected_warnings() as held:
                observer = _lifted(plant, reduction, goal, feedthrough, clearance)
            break
        except AccuracyError:
            if not held or clearance == _CLEARANCES[-1]:
                raise
    _release(held)
    return observer


def _lifted(
    plant: Plant, reduction: Reduction, goal: _Goal, feedthrough: bool, clearance: float
) -> Observer:
    table, equations = reduction.table, reduction.equations
    gains = goal.gains(kernel_of(table, equations), reduction.feedthrough, clearance)
    observer = lift(table, gains, equations, dt=plant.dt, delay=reduction.delay)
    if not feedthrough and observer.Dy.any():
        raise InfeasibleError(reasons.NEEDS_FEEDTHROUGH)
    return certified(plant, observer, gamma=gains.gamma, bound=gains.bound)
