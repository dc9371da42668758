"""Trials that each have a plant or an observer of their own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._certificate.coordinates import (
    can_track,
    joint,
    observer_stacks,
    sylvester_residual,
    tracking,
)
from obsfilt._certificate.stacked import System, block, plant_system
from obsfilt._core import simulation
from obsfilt._model.base import horizon_of
from obsfilt._model.stacks import compact
from obsfilt._simulation.cancellation import stay_in_range
from obsfilt._simulation.noise import Key
from obsfilt._simulation.pair import pair_study
from obsfilt._simulation.pairing import is_batch, longest_delay
from obsfilt._simulation.scenario import Scenario
from obsfilt._simulation.trials import Outcome, TrialSystem, seconds_per_trial

Places = NDArray[np.int64]

# The matrices of a group stay in the cache, and those of a task take little memory.
_GROUP = 8
_MOST_ENTRIES_PER_TASK = 2**21
_LEAST_TRIALS_PER_TASK = 64
_MOST_TRIALS_PER_TASK = 2048
# Each product loads its own entry of the matrix.
_SLOWDOWN = 2


@dataclass(frozen=True, eq=False)
class BatchStudy:
    """A batch holds an entry for each trial. `rows` is the number of errors in a trial."""

    plant: Any
    observer: Any
    scenario: Scenario
    rows: int

    # Nothing is common to all trials.
    offset = np.zeros((1, 1))

    @property
    def lengths(self) -> list[int]:
        """As those of a `PairStudy`."""
        return [self.rows]

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """That of the largest system that a trial may need."""
        outputs, delay = self.plant.Cz.shape[-2], self.scenario.steps - self.rows
        order = self.plant.A.shape[-1] + self.observer.A.shape[-1] + delay * outputs
        return order + outputs, order + self.plant.Bw.shape[-1]

    def task_size(self, seconds: float, most: int, threads: int) -> int:
        """A size that depends on the problem alone, since it sets the order of the sums."""
        rows, columns = self.matrix_shape
        size = seconds / (_SLOWDOWN * seconds_per_trial(self.scenario.steps, rows, columns))
        size = min(max(size, _LEAST_TRIALS_PER_TASK), _MOST_TRIALS_PER_TASK)
        return max(1, int(min(size, _MOST_ENTRIES_PER_TASK / (1 + rows * columns))))

    def part(self, trials: range) -> "BatchStudy":
        """What a worker needs for these trials."""
        return self._chosen(slice(trials.start, trials.stop))

    def _chosen(self, index: Any) -> "BatchStudy":
        plant, observer = (m[index] if is_batch(m) else m for m in (self.plant, self.observer))
        return replace(self, plant=plant, observer=observer)

    def run(self, key: Key, trials: range, threads: int) -> Outcome:
        """Run a `part`: in lanes the trials that allow it, and then the others one by one."""
        numbers = np.arange(trials.start, trials.stop)
        with np.errstate(all="ignore"):  # Overflow is found in the results.
            shared = list(self._lane_systems(len(numbers)))
        alone = np.ones(len(numbers), bool)
        for places, _ in shared:
            alone[places] = False

        def outcomes() -> Iterator[tuple[Any, Outcome]]:
            for places, system in shared:
                yield places, system.run(key, numbers[places], _GROUP, threads)
            for place in np.flatnonzero(alone).tolist():
                yield [place], self._run_alone(place, key, trials[place])

        tree = simulation.MomentTree(len(shared) + int(alone.sum()))
        mse, peak = np.empty((2, 1, len(numbers)))
        for index, (places, outcome) in enumerate(outcomes()):
            tree.add(index, outcome.moments)
            mse[:, places], peak[:, places] = outcome.mse, outcome.peak
        return Outcome(tree.take_total(), mse, peak)

    def _lane_systems(self, count: int) -> Iterator[tuple[Places, TrialSystem]]:
        if horizon_of(self.plant) or horizon_of(self.observer):
            return
        explicit = _is_identity(self.plant.E)
        delays = np.broadcast_to(self.observer.delay, count)
        for delay in np.unique(delays).tolist():
            places = np.flatnonzero(explicit & (delays == delay))
            scenario = self.scenario.shortened(self.rows + delay)
            for realize in (BatchStudy._tracked, BatchStudy._subtracted):
                if not len(places):
                    break
                models = self if len(places) == count else self._chosen(places)
                fit, error = realize(models, scenario, delay)
                fit = np.broadcast_to(fit, len(places))
                if error is not None:
                    yield places[fit], _in_lanes(error, fit, scenario, delay)
                places = places[~fit]

    def _tracked(self, scenario: Scenario, delay: int) -> tuple[Any, System | None]:
        """Which observers cancel all of their plant's motion, and the errors if any do."""
        plant = plant_system(self.plant, scenario.setting)
        observer = observer_stacks(self.observer, scenario.setting, delay)
        if not can_track(plant, observer):
            return False, None
        left = sylvester_residual(plant, observer)
        fit = left.is_rounding().all(axis=1)
        known = np.zeros_like(left.gains[:1, :, plant.A.shape[2] :])
        return fit, tracking(plant, observer, known, observer.T) if fit.any() else None

    def _subtracted(self, scenario: Scenario, delay: int) -> tuple[Any, System | None]:
        """Which plants stay small enough to be simulated whole, and the errors if any do."""
        plant = plant_system(self.plant, scenario.setting)
        fit = stay_in_range(plant, scenario)
        return fit, joint(
            plant, observer_stacks(self.observer, scenario.setting, delay)
        ) if fit.any() else None

    def _run_alone(self, place: int, key: Key, trial: int) -> Outcome:
        try:
            pair = self._chosen(place)
            scenario = self.scenario.shortened(self.rows + pair.observer.delay)
            study = pair_study(pair.plant, [pair.observer], scenario, 1)
            (count, noise, squares), mse, peak = study.run(key, range(trial, trial + 1), 1)
        except (AccuracyError, InputError) as error:
            raise type(error)(f"in trial {trial}, {error}") from None
        errors = noise.reshape(self.rows, study.offset.shape[1]) + study.offset
        return Outcome((count, errors.ravel(), squares), mse, peak)


def batch_study(plant: Any, observer: Any, scenario: Scenario, trials: int) -> BatchStudy:
    """The study in which every trial has as many errors as the longest delay leaves."""
    study = BatchStudy(plant, observer, scenario, scenario.steps - longest_delay(observer))
    entries = math.prod(study.matrix_shape)
    require_memory(8 * 16 * entries, "this study", "use a shorter delay or fewer states")
    return study


def _is_identity(E: Array) -> Any:
    """For each entry of a stack, or for one matrix."""
    entries = compact(E) if E.ndim == 3 else E
    return E.shape[-2] == E.shape[-1] and np.all(entries == np.eye(E.shape[-1]), axis=(-2, -1))


def _in_lanes(error: System, fit: Any, scenario: Scenario, delay: int) -> TrialSystem:
    matrix = block([[error.A, error.Bv, error.Bw], [error.C, error.Dv, error.Dw]])
    matrix, start = (M if len(M) == 1 or fit.all() else M[fit] for M in (matrix, error.start))
    return TrialSystem(
        matrix=matrix,
        per_trial=True,
        start=start[..., :1],
        spread=matrix[..., : start.shape[1]] @ start[..., 1:],
        known=scenario.known()[..., None],
        offset=np.zeros((1, error.C.shape[1], 1)),
        steps=scenario.steps,
        skipped=(delay,),
        instants=1,
        noise=scenario.noise,
    )
