"""Trials of one observer on one plant."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._certificate import error_dynamics
from obsfilt._errors import AccuracyError, InputError
from obsfilt._limits import require_memory
from obsfilt._model.checks import Array
from obsfilt._model.descriptor import without_e
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, replace_matrices
from obsfilt._simulation.cancellation import require_digits, stay_in_range
from obsfilt._simulation.compression import noise_steps
from obsfilt._simulation.coordinates import (
    Leftover,
    can_track,
    follower_of,
    joint,
    leftover,
    tracking,
)
from obsfilt._simulation.scenario import Key, Scenario
from obsfilt._simulation.system import System, block, plant_system, realized_system
from obsfilt._simulation.trials import Outcome, TrialSystem, seconds_per_trial
from obsfilt._tolerances import RANK
from obsfilt.geometry._balance import balance

_MOST_TRIALS_PER_TASK = 2**19


@dataclass(frozen=True, eq=False)
class PairStudy:
    """Trials that share one system; `group` of them advance side by side."""

    system: TrialSystem
    group: int

    @property
    def offset(self) -> Array:
        """What the moments of `run` leave out of the mean."""
        return self.system.offset[..., 0]

    def task_size(self, seconds: float, most: int, threads: int) -> int:
        """A power of two of groups, since any such cut leaves the order of the sums as it is."""
        each = seconds_per_trial(self.system.steps, *self.system.matrix.shape[1:])
        wanted = max(seconds * threads / each, 8 * (threads - 1) * self.group)
        groups = int(min(wanted, most, _MOST_TRIALS_PER_TASK)) // self.group
        return self.group << max(0, groups.bit_length() - 1)

    def part(self, trials: range) -> "PairStudy":
        """What a worker needs for these trials."""
        return self

    def run(self, key: Key, trials: range, threads: int) -> Outcome:
        return self.system.run(key, np.arange(trials.start, trials.stop), self.group, threads)


def pair_study(plant: Any, observer: Any, scenario: Scenario, trials: int) -> PairStudy:
    """Split the error into the part that all trials share, and a small system for the rest."""
    with np.errstate(all="ignore"):  # Overflow is found in the results.
        error, preload = _error_system(plant, observer, scenario)
        if not all(np.isfinite(matrix).all() for matrix in vars(error).values()):
            raise AccuracyError("the error overflows at once: the matrices or x0 are too large")
        matrix, order = noise_steps(error, preload)
        lead = len(preload)
        offset = np.zeros((1, error.C.shape[1]))
        if error.start.any() or error.Bv.any() or error.Dv.any():
            offset = _mean(plant, observer, error, scenario, lead)[observer.delay :]
    system = TrialSystem(
        matrix=matrix,
        per_trial=False,
        start=np.zeros((1, order, 1)),
        known=np.zeros((1, 0, 1)),
        offset=offset[..., None],
        steps=scenario.steps + lead,
        skipped=observer.delay + lead,
    )
    # Small groups give the threads something to share when there are few trials.
    return PairStudy(system, 64 if trials >= 2048 else 16)


def _error_system(plant: Any, observer: Any, scenario: Scenario) -> tuple[System, Array]:
    """The error, and the gains by which noise before the first step enters its state."""
    order = plant.A.shape[-1] + observer.order + observer.delay * plant.Cz.shape[-2]
    size = (order + plant.Cz.shape[-2]) * (order + plant.Bw.shape[-1])
    if isinstance(plant, Plant) and isinstance(observer, Observer):
        require_memory(64 * size, "this study", "use a shorter delay or fewer states")
        form = error_dynamics(plant, observer)
        return realized_system(form, scenario), form.preload[..., form.inputs["w"]]
    require_memory(48 * size * scenario.steps, "this time-varying study", "use fewer steps")
    if isinstance(plant, Plant) and (plant := without_e(plant)) is None:
        raise InputError("a TimeVaryingObserver needs a plant whose E can be inverted")
    return _varying_error(plant_system(plant, scenario), observer, scenario), np.empty((0, 0, 0))


def _mean(plant: Any, observer: Any, error: System, scenario: Scenario, lead: int) -> Array:
    known = scenario.known(lead)[lead:]
    constant = isinstance(plant, Plant) and isinstance(observer, Observer)
    if not (constant and scenario.x0.any()) or stay_in_range(error, scenario).all():
        return error.mean(known, "the error")
    at_rest = replace(scenario, x0=np.zeros_like(scenario.x0))
    forced = realized_system(error_dynamics(plant, observer), at_rest).mean(known, "the error")
    free = _free_motion(plant, observer, replace(scenario, inputs={}))
    return forced + free.mean(known[:, :0], "the error")


def _free_motion(plant: Plant, observer: Observer, scenario: Scenario) -> System:
    """The error from x0, without those stable modes of the plant that would outlast it as rounding.

    `error_dynamics` leaves out the unstable modes that the observer cancels. Dividing signals by
    rate^k makes every mode unstable that is well slower than the observer.
    """
    radius = np.abs(np.linalg.eigvals(observer.A)).max(initial=0.0)
    rate = min(1.0, max((1 + 3 * radius) / 4, 0.5 ** (1 / (1 + observer.delay))))
    sped_plant = replace_matrices(plant, A=plant.A / rate, Cz=plant.Cz / rate**observer.delay)
    sped_observer = Observer(
        observer.A / rate,
        observer.By / rate,
        observer.C,
        dt=observer.dt,
        Bu=observer.Bu,
        Dy=observer.Dy,
        delay=observer.delay,
        initial_map=observer.initial_map,
    )
    sped = realized_system(error_dynamics(sped_plant, sped_observer), scenario)
    return replace(sped, A=sped.A * rate)


def _varying_error(plant: System, given: Any, scenario: Scenario) -> System:
    observer, states = follower_of(given, scenario, given.delay), plant.A.shape[2]
    whole = joint(plant, observer)
    if can_track(plant, observer):
        left = leftover(plant, observer)
        cancelled = np.logical_and.reduce(left.is_rounding())
        if not cancelled.all():
            # The looser test could overlook a small real mismatch, so it is the last resort.
            with suppress(AccuracyError):
                require_digits(whole, scenario)
                return whole
            cancelled = _is_negligible(left, plant)
        if cancelled[:states].all():
            known = np.where(cancelled, 0.0, left.gains)[..., states:]
            return tracking(plant, observer, known, observer.T[:1])
    require_digits(whole, scenario)
    return whole


def _is_negligible(left: Leftover, plant: System) -> NDArray[np.bool_]:
    """For each column, whether it is rounding beside the largest terms of every row."""

    def largest(stack: Array) -> Array:
        return np.abs(stack).max(axis=0)

    B, D = block([[plant.Bv, plant.Bw]]), block([[plant.Dv, plant.Dw]])
    balanced = balance(*map(largest, (plant.A, B, plant.C, D)), discrete=True)
    scales = np.concatenate([balanced.states, balanced.inputs[: plant.Bv.shape[2]]])
    rows = (largest(left.terms) * scales).max(axis=1, keepdims=True)
    return np.all(largest(left.gains) * scales <= RANK * rows, axis=0)
