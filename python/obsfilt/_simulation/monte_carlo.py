"""The statistics of an observer's error over many trials."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_count, as_flag, as_threads
from obsfilt._base.errors import InputError, import_extra
from obsfilt._base.executor import TASKS_PER_WORKER, ordered_map, require_executor, worker_count
from obsfilt._base.limits import MAX_TRIALS, require_memory
from obsfilt._core import simulation
from obsfilt._simulation.batch import BatchStudy, batch_study
from obsfilt._simulation.pair import PairStudy, pair_study
from obsfilt._simulation.pairing import AnyObserver, AnyPlant, as_pairing, is_batch, longest_delay
from obsfilt._simulation.scenario import Key, as_scenario, as_seed, key_of, require_horizon
from obsfilt._simulation.trials import Outcome

Study = PairStudy | BatchStudy

# Long beside the cost of sending a task, and short enough for a progress bar.
_TASK_SECONDS = 0.4
_NO_BAR = nullcontext(lambda finished: None)


@dataclass(frozen=True, eq=False)
class MonteCarloResult:
    """The error, which is the estimate less the truth, over the trials. Row k is that of z(k).

    `mean` and `variance` (divided by the number of trials) are (steps - delay, nz). `mse` and
    `peak` hold each trial's mean squared norm and largest norm. `seed` repeats the study.
    """

    mean: Array
    variance: Array
    mse: Array
    peak: Array
    seed: int
    _study: Study = field(repr=False)

    @property
    def trials(self) -> int:
        """The number of trials."""
        return len(self.mse)

    def replay(self, i: int) -> Array:
        """The errors (steps - delay, nz) of trial i, computed again; i < 0 counts from the end."""
        trial = as_count(i, "i", least=-self.trials, most=self.trials - 1) % self.trials
        trials = range(trial, trial + 1)
        _, errors, _ = self._study.part(trials).run(key_of(self.seed), trials, 1).moments
        return errors.reshape(self.mean.shape) + self._study.offset

    def __repr__(self) -> str:
        rms = math.sqrt(np.sum(self.mse / self.trials))
        return (
            f"<MonteCarloResult of {self.trials:,} trials, {len(self.mean):,} steps, "
            f"seed {self.seed}; rms error {rms:.6g}, peak {self.peak.max():.6g}>"
        )


def monte_carlo(
    plant: AnyPlant,
    observer: AnyObserver,
    *,
    trials: int,
    steps: int,
    seed: int | np.random.Generator | None = None,
    u: ArrayLike | None = None,
    d: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> MonteCarloResult:
    """Run a discrete observer on a plant many times, each with its own white Gaussian noise.

    The plant starts from x0 and the observer from zero. u and d are (steps, size) or constant, are
    zero by default, and are the same in every trial. The plant need not be the observer's own. A
    `PlantBatch` or an `ObserverBatch` gives trial i its entry i, so `trials` must be its length.

    `executor` is a `concurrent.futures.Executor` or a Dask client. `threads` defaults to every
    core, or to one for each task of an executor. Neither changes a bit of the result. `progress`
    shows a bar, and needs tqdm.

    Raises InputError if the models do not fit each other or the arguments, and AccuracyError if
    the error overflows or is lost to rounding.
    """
    count = as_count(trials, "trials", least=1, most=MAX_TRIALS)
    plant, observer = as_pairing(plant, observer, count)
    scenario, seed = as_scenario(plant, steps, u, d, x0), as_seed(seed)
    require_horizon(observer, "observer", scenario.steps)
    require_executor(executor)
    threads = 1 if threads is None and executor is not None else as_threads(threads)
    delay = longest_delay(observer)
    if scenario.steps <= delay:
        raise InputError(f"steps must exceed the observer's delay of {delay}, but is {steps}")
    shape = (scenario.steps - delay, plant.Cz.shape[-2])
    _require_room(count, math.prod(shape), threads, executor)
    prepare = batch_study if is_batch(plant) or is_batch(observer) else pair_study
    with _progress_bar(count) if as_flag(progress, "progress") else _NO_BAR as report:
        study = prepare(plant, observer, scenario, count)
        moments, mse, peak = _run(study, key_of(seed), count, threads, executor, report)
    mean, variance = simulation.statistics(moments, study.offset, *shape)
    return MonteCarloResult(mean, variance, mse, peak, seed, study)


def _require_room(trials: int, entries: int, threads: int, executor: Any) -> None:
    # Moments wait in the tree of sums, and more of them are with the workers.
    groups = math.ceil(trials / 16)
    workers = threads if executor is None else TASKS_PER_WORKER * worker_count(executor)
    copies = 3 + groups.bit_length() + min(workers, groups)
    require_memory(16 * (trials + copies * entries), "this study", "use fewer trials or steps")


@contextmanager
def _progress_bar(trials: int) -> Iterator[Callable[[int], object]]:
    tqdm = import_extra("tqdm", extra="progress", purpose="progress=True").tqdm
    with tqdm(total=trials, unit=" trials") as bar:
        yield bar.update


def _run(
    study: Study,
    key: Key,
    count: int,
    threads: int,
    executor: Any,
    report: Callable[[int], object],
) -> Outcome:
    most = 2 * count if executor is None else count // (2 * worker_count(executor))
    size = study.task_size(_TASK_SECONDS, most, threads)
    if executor is None and size >= count:
        outcome = study.run(key, range(count), threads)
        report(count)
        return outcome
    firsts = range(0, count, size)
    parts = (range(first, min(first + size, count)) for first in firsts)
    tasks = ((study.part(trials), key, trials, threads) for trials in parts)
    tree, mse, peak = simulation.MomentTree(len(firsts)), np.empty(count), np.empty(count)
    with closing(ordered_map(_run_task, tasks, executor)) as outcomes:
        for index, outcome in enumerate(outcomes):
            tree.add(index, outcome.moments)
            place = slice(index * size, (index + 1) * size)
            mse[place], peak[place] = outcome.mse, outcome.peak
            report(len(outcome.mse))
    return Outcome(tree.take_total(), mse, peak)


def _run_task(study: Study, key: Key, trials: range, threads: int) -> Outcome:
    return study.run(key, trials, threads)
