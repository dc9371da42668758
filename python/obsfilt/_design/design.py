"""The best observer for any plant."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from obsfilt._base.checks import as_count, as_flag, as_threads, require_type
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_ENTRYWISE_Z, MAX_STEPS
from obsfilt._certificate.certificate import verified_certificate
from obsfilt._core import design as core
from obsfilt._design.long_z import design_in_span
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


class _Options(TypedDict, total=False):
    gamma: float | None
    delay: int | None
    feedthrough: bool
    method: str
    threads: int | None
    executor: Any


@overload
def design(plant: Plant, objective: str = ..., **options: Unpack[_Options]) -> Observer: ...
@overload
def design(
    plant: PlantBatch, objective: str = ..., **options: Unpack[_Options]
) -> ObserverBatch: ...
def design(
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
    """Design the optimal observer whose error does not depend on u or d.

    It takes any discrete plant, and any continuous plant whose estimate needs no derivative of y or
    u. For a regular plant the "h2" observer is the stationary Kalman filter; at delay 0 its state
    is the predicted x, and it has the textbook `gains`.

    Parameters
    ----------
    plant : Plant or PlantBatch
        It may have unknown inputs, noise-free sensors and any E.
    objective : {"h2", "hinf", "mixed"}, optional
        "h2" minimizes the error's variance. "hinf" minimizes the worst-case gain from w to the
        error, to within 1e-4. "mixed" minimizes a bound on the variance, subject to `gamma`.
    gamma : float, optional
        An H-infinity level to meet. "hinf" then gives the central filter. "mixed" requires it.
    delay : int, optional
        Estimate z(k - delay) at step k. The default is the least delay at which an observer exists.
        A longer delay gives a fixed-lag smoother.
    feedthrough : bool, optional
        If False, the estimate made at step k does not use y(k).
    method : {"auto", "riccati", "lmi"}, optional
        How the gains are found. "auto" uses Riccati equations, except for "mixed".
    threads : int, optional
        The number of threads for a batch. By default, one per core.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Distributes a batch over processes or machines.

    Returns
    -------
    Observer or ObserverBatch
        The observer has been checked against the plant, and carries that `certificate`. A batch
        records each plant's failure instead of raising it.

    Raises
    ------
    InputError
        If an option is invalid, or the plant is too large.
    InfeasibleError
        If no such observer exists. The message names the cause.
    AccuracyError
        If no observer could be verified.

    Warns
    -----
    NotAttainedWarning
        If no stable observer attains the optimum. The message says how close the result is.

    Examples
    --------
    The Kalman filter of a drifting level, and its RMS error:

    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1469.1, R=15099, dt=1)
    >>> round(of.design(level).certificate.h2, 5)
    63.49928

    The velocity of a mass under an unknown force, which shows in the position one step later:

    >>> mass = of.Plant([[1, 0.1], [0, 0.9]], [1, 0], Bd=[0, 0.1], Dw=0.01, Cz=[0, 1], dt=0.1)
    >>> of.design(mass).delay
    1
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
    if len(plant.Cz) > MAX_ENTRYWISE_Z:
        in_span = design_in_span(plant, lambda short: _design_one(short, goal, delay, feedthrough))
        if in_span is not None:
            return in_span
    attributes, found, kalman, gamma, bound, shortfall, regular, margin = core.design(
        plant, goal, delay, feedthrough
    )
    attributes["dt"] = plant.dt
    bare, observer = object.__new__(Observer), object.__new__(Observer)
    object.__setattr__(bare, "__dict__", attributes.copy())
    object.__setattr__(observer, "__dict__", attributes)
    found["_trace"] = "regular" if regular else "reduced", margin
    attributes["certificate"] = verified_certificate(plant, bare, found)
    attributes["gains"] = kalman and KalmanGains(*kalman)
    attributes["gamma"], attributes["bound"] = gamma, bound
    if names := plant.names:
        attributes["_names"] = fitting_names(names, signal_sizes(observer))
    if shortfall:
        warn_of(Shortfall(*shortfall))
    return observer
