"""The statistics of an observer's error over many trials."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_count, as_flag, as_threads
from obsfilt._base.errors import InputError, import_extra
from obsfilt._base.executor import TASKS_PER_WORKER, ordered_map, require_executor, worker_count
from obsfilt._base.limits import MAX_STEPS, MAX_TRIALS, require_memory
from obsfilt._core import simulation
from obsfilt._model.sampled_data_observer import SampledDataObserver, as_offsets
from obsfilt._simulation.batch import BatchStudy, batch_study
from obsfilt._simulation.noise import Key, NoiseLike, as_seed, key_of
from obsfilt._simulation.pair import PairStudy, pair_study
from obsfilt._simulation.pairing import AnyObserver, AnyPlant, as_pairing, is_batch
from obsfilt._simulation.sampled import lifted_study
from obsfilt._simulation.scenario import as_scenario
from obsfilt._simulation.trials import Outcome

Study = PairStudy | BatchStudy

# Long beside the cost of sending a task, and short enough for a progress bar.
_TASK_SECONDS = 0.4
_NO_BAR = nullcontext(lambda finished: None)


@dataclass(frozen=True, eq=False)
class MonteCarloResult:
    """The error, which is the estimate less the truth, over the trials of `monte_carlo`.

    Attributes
    ----------
    mean, variance : (steps - delay, nz) array
        Over the trials; row k is that of z(k). The variance is divided by the number of trials.
        With a list of `offsets` they are (steps, len(offsets), nz).
    mse, peak : (trials,) array
        Each trial's mean squared norm and largest norm, over its steps and offsets.
    seed : int
        It repeats the study.

    Examples
    --------
    >>> import obsfilt as of
    >>> plant = of.Plant(0.5, 1, dt=1, Bw=[1, 0], Dw=[0, 1])
    >>> result = of.monte_carlo(plant, of.design(plant), trials=100, steps=20, seed=1)
    >>> result.replay(result.peak.argmax()).shape
    (20, 1)
    """

    mean: Array
    variance: Array
    mse: Array
    peak: Array
    seed: int
    _study: Study = field(repr=False)
    # The place of its observer among those of the study.
    _observer: int = field(repr=False)

    @property
    def trials(self) -> int:
        """The number of trials."""
        return len(self.mse)

    def replay(self, i: int) -> Array:
        """Recompute the errors of one trial from the seed.

        Parameters
        ----------
        i : int
            The trial's number. A negative one counts from the end.

        Returns
        -------
        ndarray
            The error at each step, shaped like `mean`.

        Raises
        ------
        InputError
            If there is no such trial.

        Examples
        --------
        >>> plant = of.Plant(0.9, 1, dt=1, Bw=[1, 0], Dw=[0, 3])
        >>> study = of.monte_carlo(plant, of.design(plant), trials=100, steps=20, seed=1)
        >>> np.allclose(np.abs(study.replay(study.peak.argmax())).max(), study.peak.max())
        True
        """
        trial = as_count(i, "i", least=-self.trials, most=self.trials - 1) % self.trials
        trials = range(trial, trial + 1)
        study = self._study
        _, errors, _ = study.part(trials).run(key_of(self.seed), trials, 1).moments
        whole = errors.reshape(max(study.lengths), -1) + study.offset
        return _own_part(whole, self._observer, self.mean.shape)

    def __repr__(self) -> str:
        rms = math.sqrt(np.sum(self.mse / self.trials))
        return (
            f"<MonteCarloResult of {self.trials:,} trials, {len(self.mean):,} steps, "
            f"seed {self.seed}; rms error {rms:.6g}, peak {self.peak.max():.6g}>"
        )


@overload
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
    P0: ArrayLike | None = None,
    noise: NoiseLike = "gaussian",
    offsets: ArrayLike | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> MonteCarloResult: ...
@overload
def monte_carlo(
    plant: AnyPlant,
    observer: Sequence[AnyObserver],
    *,
    trials: int,
    steps: int,
    seed: int | np.random.Generator | None = None,
    u: ArrayLike | None = None,
    d: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    noise: NoiseLike = "gaussian",
    offsets: ArrayLike | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> list[MonteCarloResult]: ...
def monte_carlo(
    plant: AnyPlant,
    observer: AnyObserver | Sequence[AnyObserver],
    *,
    trials: int,
    steps: int,
    seed: int | np.random.Generator | None = None,
    u: ArrayLike | None = None,
    d: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    noise: NoiseLike = "gaussian",
    offsets: ArrayLike | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> MonteCarloResult | list[MonteCarloResult]:
    """Run an observer on a plant many times, each time with new white noise.

    Parameters
    ----------
    plant : Plant, PlantBatch or TimeVaryingPlant
        It need not be the observer's own. It is discrete, or continuous for a
        `SampledDataObserver`. A batch gives trial i its entry i, so `trials` must be its length.
    observer : Observer, ObserverBatch, SampledDataObserver, TimeVaryingObserver, or a list
        It starts from zero. In a list, trial i of every observer meets the same noise and start.
    trials, steps : int
    seed : int or numpy.random.Generator, optional
    u, d : (steps, size) array or a constant, optional
        The same in every trial, and zero by default.
    x0 : (n,) array, optional
        The mean of the plant's first state; zero by default.
    P0 : float or (n, n) array, optional
        The covariance of a Gaussian start about x0.
    noise : "gaussian", "uniform", "laplace" or ("student", nu)
        The distribution of each entry of w. They are independent, with unit variance; nu > 2.
    offsets : list of float, optional
        For a `SampledDataObserver`: the times after each sample, from 0 to h, at which the error
        is taken. By default it is taken at the samples.
    threads : int, optional
        Every core by default, or one for each task of an executor.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Shares out the trials. Neither it nor `threads` changes a bit of the result.
    progress : bool
        Whether to show a bar, which needs tqdm.

    Returns
    -------
    MonteCarloResult
        Or a list of them, for a list of observers.

    Raises
    ------
    InputError
        If the models do not fit each other or the arguments.
    AccuracyError
        If the error overflows or is lost to rounding.

    Examples
    --------
    >>> import obsfilt as of
    >>> plant = of.Plant(0.9, 1, dt=1, Bw=[1, 0], Dw=[0, 3])
    >>> filters = [of.design(plant), of.design(plant, "hinf")]
    >>> kalman, robust = of.monte_carlo(plant, filters, trials=500, steps=50, noise="laplace")
    >>> bool((robust.mse - kalman.mse).mean() > 0)
    True
    """
    count = as_count(trials, "trials", least=1, most=MAX_TRIALS)
    horizon = as_count(steps, "steps", least=1, most=MAX_STEPS)
    model, observers = as_pairing(plant, observer, count, horizon)
    scenario, seed = as_scenario(model, horizon, u, d, x0, P0, noise), as_seed(seed)
    require_executor(executor)
    threads = 1 if threads is None and executor is not None else as_threads(threads)
    row: tuple[int, ...] = (model.Cz.shape[-2],)
    if isinstance(observers[0], SampledDataObserver):
        times = as_offsets(offsets, observers[0].h)
        row = (*times.shape, *row)
        model, observers, scenario = lifted_study(model, observers, scenario, times)
    elif offsets is not None:
        raise InputError("offsets is for a SampledDataObserver; no other estimates between samples")
    _require_room(count, len(observers), horizon * math.prod(row), threads, executor)
    # With a batch, one observer is run after another, on the same w.
    groups = [observers]
    if len(observers) > 1 and any(map(is_batch, [model, *observers])):
        groups, scenario = [[each] for each in observers], replace(scenario, verbatim=True)
    results: list[MonteCarloResult] = []
    bar = _progress_bar(count * len(groups)) if as_flag(progress, "progress") else _NO_BAR
    with bar as report:
        for group in groups:
            study: Study
            if is_batch(model) or is_batch(group[0]):
                study = batch_study(model, group[0], scenario, count)
            else:
                study = pair_study(model, group, scenario, count)
            outcome = _run(study, key_of(seed), count, threads, executor, report)
            results += _results(study, outcome, row, seed)
    return results if isinstance(observer, (list, tuple)) else results[0]


def _results(
    study: Study, outcome: Outcome, row: tuple[int, ...], seed: int
) -> list[MonteCarloResult]:
    """That of each observer of a study; `row` is the shape of its errors at one step."""
    lengths = study.lengths
    shape = max(lengths), math.prod(row) * len(lengths)
    mean, variance = simulation.statistics(outcome.moments, study.offset, *shape)
    if len(lengths) == len(row) == 1:
        return [MonteCarloResult(mean, variance, outcome.mse[0], outcome.peak[0], seed, study, 0)]
    return [
        MonteCarloResult(
            _own_part(mean, index, (length, *row)),
            _own_part(variance, index, (length, *row)),
            outcome.mse[index],
            outcome.peak[index],
            seed,
            study,
            index,
        )
        for index, length in enumerate(lengths)
    ]


def _own_part(whole: Array, observer: int, shape: tuple[int, ...]) -> Array:
    """An observer's columns, from the first row at which it has an error."""
    width = math.prod(shape[1:])
    return whole[-shape[0] :, observer * width : (observer + 1) * width].copy().reshape(shape)


def _require_room(trials: int, observers: int, entries: int, threads: int, executor: Any) -> None:
    # Moments wait in the tree of sums, and more of them are with the workers.
    groups = math.ceil(trials / 16)
    workers = threads if executor is None else TASKS_PER_WORKER * worker_count(executor)
    copies = 3 + groups.bit_length() + min(workers, groups)
    require_memory(
        16 * observers * (trials + copies * entries), "this study", "use fewer trials or steps"
    )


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
    tree, shape = simulation.MomentTree(len(firsts)), (len(study.lengths), count)
    mse, peak = np.empty(shape), np.empty(shape)
    with closing(ordered_map(_run_task, tasks, executor)) as outcomes:
        for index, outcome in enumerate(outcomes):
            tree.add(index, outcome.moments)
            place = slice(index * size, (index + 1) * size)
            mse[:, place], peak[:, place] = outcome.mse, outcome.peak
            report(outcome.mse.shape[1])
    return Outcome(tree.take_total(), mse, peak)


def _run_task(study: Study, key: Key, trials: range, threads: int) -> Outcome:
    return study.run(key, trials, threads)
