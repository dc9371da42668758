"""The design of a whole batch: plain Kalman filters in vector lanes, and the rest one by one."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import as_threads
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.executor import ordered_map, worker_count
from obsfilt._base.limits import require_memory
from obsfilt._core import batches as core
from obsfilt._design.batches.observers import FIGURES, ObserverBatch, observer_batch
from obsfilt._gains import Goal, warn_of
from obsfilt._gains.problem import Shortfall
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import LAYOUT
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._model.stacks import compact, repeated

_KALMAN_OUTPUTS = ("A", "By", "C", "Bu", "Dy", "Du", "h2")
_FIGURE_ROWS = ("ok", "_kalman", "order", "delay", "h2", "gamma", "bound")
# The core holds the observers of one call twice over, so no call is given more entries of A.
_MOST_ENTRIES_PER_CALL = 2**17
# An executor's tasks: several for each worker, to even out the load, and none of them large.
_TASKS_PER_WORKER = 4
_MOST_ENTRIES_PER_TASK = 2**19


@dataclass(frozen=True)
class BatchOptions:
    """The checked options of `design`."""

    goal: Goal
    delay: int | None
    feedthrough: bool


@dataclass
class _Results:
    """The arrays of an `ObserverBatch` in the making, and what there is to say of each plant."""

    arrays: dict[str, NDArray[Any]]
    reasons: dict[int, str] = field(default_factory=dict)
    shortfalls: dict[int, Shortfall] = field(default_factory=dict)

    def write(self, where: slice | NDArray[np.intp], part: dict[str, NDArray[Any]]) -> None:
        """Set these plants' entries, with more room for states if they need it."""
        order = max(self.arrays["A"].shape[1], part["A"].shape[1])
        for name, entries in part.items():
            target, entries = _padded(self.arrays[name], name, order), _padded(entries, name, order)
            # A shared matrix, such as the identity as `initial_map`, stays so while it can.
            if not target.flags.writeable and (target[where] != entries).any():
                target = target.copy()
            if target.flags.writeable:
                target[where] = entries
            self.arrays[name] = target


def design_batch(
    plants: PlantBatch, options: BatchOptions, *, threads: int | None, executor: Any
) -> ObserverBatch:
    """`design` for each plant."""
    # Each step of delay keeps another copy of z among the observer's states.
    _require_room(plants, plants.A.shape[2] + (options.delay or 0) * plants.Cz.shape[1])
    if executor is None:
        results = _design_part(plants, options, as_threads(threads))
    else:
        results = _share_out(plants, options, threads or 1, executor)
    failed = np.flatnonzero(~results.arrays["ok"])
    if len(failed):
        blanks = {name: np.full_like(results.arrays[name][:1], np.nan) for name in LAYOUT}
        results.write(failed, blanks)
    if results.shortfalls:
        first, more = min(results.shortfalls), len(results.shortfalls) - 1
        subject = f"plant {first}" + (f" (and {more:,} more)" if more else "")
        warn_of(results.shortfalls[first], f"{subject}: ")
    return observer_batch(plants, results.arrays, results.reasons)


def _require_room(plants: PlantBatch, order: int) -> None:
    (_, ny, n), nz, nu = plants.C.shape, plants.Cz.shape[1], plants.Bu.shape[2]
    entries = (order + nz) * (order + ny + nu) + order * n + len(FIGURES)
    require_memory(8 * len(plants) * entries, "this batch of observers", "design it in slices")


def _share_out(
    plants: PlantBatch,
    options: BatchOptions,
    threads: int,
    executor: Any,
) -> _Results:
    even_share = math.ceil(len(plants) / (_TASKS_PER_WORKER * worker_count(executor)))
    size = max(1, min(even_share, _MOST_ENTRIES_PER_TASK // max(1, plants.A[:1].size)))
    starts = range(0, len(plants), size)
    tasks = ((plants[start : start + size], options, threads) for start in starts)
    results = _Results(_blank_arrays(plants))
    with closing(ordered_map(_design_part, tasks, executor)) as parts:
        for start, part in zip(starts, parts, strict=True):
            results.write(slice(start, start + size), part.arrays)
            results.reasons |= {start + i: reason for i, reason in part.reasons.items()}
            results.shortfalls |= {start + i: short for i, short in part.shortfalls.items()}
    return results


def _design_part(plants: PlantBatch, options: BatchOptions, threads: int) -> _Results:
    results = _Results(_blank_arrays(plants))
    routine = _routine_plants(plants, options)
    if routine.any():
        _design_kalman_filters(plants, routine, options.feedthrough, threads, results)
    others = np.flatnonzero(~results.arrays["ok"])
    size = max(threads, _MOST_ENTRIES_PER_CALL // max(1, plants.A[:1].size))
    for start in range(0, len(others), size):
        _design_each(plants, others[start : start + size], options, threads, results)
    return results


def _routine_plants(plants: PlantBatch, options: BatchOptions) -> NDArray[np.bool_]:
    """Which plants may be regular, if their Kalman filters are wanted."""
    (count, rows, n), (_, ny, nw) = plants.A.shape, plants.Dw.shape
    is_kalman = options.goal.objective == "h2" and options.goal.method != "lmi"
    if not (is_kalman and not options.delay and rows == n > 0 and 0 < ny <= nw):
        return np.zeros(count, dtype=bool)
    routine = np.ones(count, dtype=bool)
    routine &= (compact(plants.E) == np.eye(n)).all(axis=(1, 2))
    for unknown in (plants.Bd, plants.Dd, plants.Dzd):
        routine &= ~compact(unknown).any(axis=(1, 2))
    return routine


def _design_kalman_filters(
    plants: PlantBatch,
    routine: NDArray[np.bool_],
    feedthrough: bool,
    threads: int,
    results: _Results,
) -> None:
    verified, outputs = core.kalman_filters(plants, feedthrough, threads)
    ok, n = routine & verified, plants.A.shape[2]
    results.arrays |= dict(zip(_KALMAN_OUTPUTS, outputs, strict=True))
    results.arrays |= {"ok": ok, "order": n * ok, "_kalman": ok.copy()}
    results.arrays["initial_map"] = repeated(np.eye(n), len(plants))


def _design_each(
    plants: PlantBatch,
    chosen: NDArray[np.intp],
    options: BatchOptions,
    threads: int,
    results: _Results,
) -> None:
    matrices, figures, errors, shortfalls = core.design_each(
        plants[chosen], options.goal.fields(), options.delay, options.feedthrough, threads
    )
    part = dict(zip((*LAYOUT, *_FIGURE_ROWS), (*matrices, *figures), strict=True))
    if part["A"].shape[1] > results.arrays["A"].shape[1]:
        _require_room(plants, part["A"].shape[1])
    results.write(chosen, part)
    for place, error in errors.items():
        results.reasons[int(chosen[place])] = str(error)
        results.arrays["_unverified"][chosen[place]] = not isinstance(error, InfeasibleError)
    results.shortfalls |= {int(chosen[i]): Shortfall(*short) for i, short in shortfalls.items()}


def _blank_arrays(plants: PlantBatch) -> dict[str, NDArray[Any]]:
    sizes, count = signal_sizes(plants) | {"s": 0}, len(plants)
    stacks = {
        name: repeated(np.zeros((sizes[r], sizes[c])), count) for name, (r, c) in LAYOUT.items()
    }
    return stacks | {name: np.full(count, blank) for name, blank in FIGURES.items()}


def _padded(array: NDArray[Any], name: str, order: int) -> NDArray[Any]:
    """A matrix stack with zeros for the states that it lacks; any other array as it is."""
    signals = zip(LAYOUT.get(name, ()), array.shape[1:], strict=True)
    missing = [(0, order - size if signal == "s" else 0) for signal, size in signals]
    return np.pad(array, [(0, 0), *missing]) if any(map(any, missing)) else array
