"""The design of a whole batch: the core takes the routine plants, and `design` each of the rest."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._base import tolerances
from obsfilt._base.checks import as_threads
from obsfilt._base.errors import InfeasibleError, collected_warnings, warn
from obsfilt._base.executor import ordered_map, worker_count
from obsfilt._base.limits import require_memory
from obsfilt._core import batches as core
from obsfilt._design.batches.observers import FIGURES, ObserverBatch, observer_batch
from obsfilt._gains.riccati import gamma_too_low
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import LAYOUT, Observer
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._model.stacks import compact, repeated

_CORE_INPUTS = ("A", "C", "Cz", "Bu", "Du", "Dzu", "Bw", "Dw", "Dzw")
_CORE_OUTPUTS = ("A", "By", "C", "Bu", "Dy", "Du", "h2", "gamma")
# An executor's tasks: several for each worker, to even out the load, and none of them large.
_TASKS_PER_WORKER = 4
_MOST_ENTRIES_PER_TASK = 2**19


@dataclass(frozen=True)
class BatchOptions:
    """The checked options of `design`."""

    objective: str
    gamma: float | None
    delay: int | None
    feedthrough: bool
    method: str


@dataclass
class _Results:
    """The arrays of an `ObserverBatch` in the making, and what there is to say of each plant."""

    arrays: dict[str, NDArray[Any]]
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[Warning]] = field(default_factory=dict)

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
    plants: PlantBatch,
    options: BatchOptions,
    design_one: Callable[..., Observer],
    *,
    threads: int | None,
    executor: Any,
) -> ObserverBatch:
    """`design` for each plant. `design_one` is that call for a single plant, and must pickle."""
    # Each step of delay keeps another copy of z among the observer's states.
    _require_room(plants, plants.A.shape[2] + (options.delay or 0) * plants.Cz.shape[1])
    if executor is None:
        results = _design_part(plants, options, design_one, as_threads(threads))
    else:
        results = _share_out(plants, options, design_one, threads or 1, executor)
    failed = np.flatnonzero(~results.arrays["ok"])
    if len(failed):
        blanks = {name: np.full_like(results.arrays[name][:1], np.nan) for name in LAYOUT}
        results.write(failed, blanks)
    _warn_once(results.warnings)
    return observer_batch(plants, results.arrays, results.reasons)


def _require_room(plants: PlantBatch, order: int) -> None:
    (_, ny, n), nz, nu = plants.C.shape, plants.Cz.shape[1], plants.Bu.shape[2]
    entries = (order + nz) * (order + ny + nu) + order * n + len(FIGURES)
    require_memory(8 * len(plants) * entries, "this batch of observers", "design it in slices")


def _share_out(
    plants: PlantBatch,
    options: BatchOptions,
    design_one: Callable[..., Observer],
    threads: int,
    executor: Any,
) -> _Results:
    even_share = math.ceil(len(plants) / (_TASKS_PER_WORKER * worker_count(executor)))
    size = max(1, min(even_share, _MOST_ENTRIES_PER_TASK // max(1, plants.A[:1].size)))
    starts = range(0, len(plants), size)
    tasks = ((plants[start : start + size], options, design_one, threads) for start in starts)
    results = _Results(_blank_arrays(plants))
    with closing(ordered_map(_design_part, tasks, executor)) as parts:
        for start, part in zip(starts, parts, strict=True):
            results.write(slice(start, start + size), part.arrays)
            results.reasons |= {start + i: reason for i, reason in part.reasons.items()}
            results.warnings |= {start + i: caught for i, caught in part.warnings.items()}
    return results


def _design_part(
    plants: PlantBatch, options: BatchOptions, design_one: Callable[..., Observer], threads: int
) -> _Results:
    results = _Results(_blank_arrays(plants))
    routine = _routine_plants(plants, options)
    if routine.any():
        _design_in_core(plants, routine, options, threads, results)
    for index in np.flatnonzero(~results.arrays["ok"]).tolist():
        if index in results.reasons:
            continue
        try:
            with collected_warnings() as caught:
                observer = design_one(plants[index], **vars(options))
            entries = _entries(observer)
        except np.linalg.LinAlgError as error:
            results.reasons[index] = str(error)
            results.arrays["_unverified"][index] = not isinstance(error, InfeasibleError)
            continue
        if observer.order > results.arrays["A"].shape[1]:
            _require_room(plants, observer.order)
        results.write(slice(index, index + 1), entries)
        if caught:
            results.warnings[index] = caught
    return results


def _routine_plants(plants: PlantBatch, options: BatchOptions) -> NDArray[np.bool_]:
    """Which plants may be regular, and are wanted for a filter that the core can design."""
    (count, rows, n), (_, ny, nw) = plants.A.shape, plants.Dw.shape
    by_riccati = options.objective != "mixed" and options.method != "lmi"
    if not (by_riccati and not options.delay and rows == n > 0 and 0 < ny <= nw):
        return np.zeros(count, dtype=bool)
    routine = np.ones(count, dtype=bool)
    routine &= (compact(plants.E) == np.eye(n)).all(axis=(1, 2))
    for unknown in (plants.Bd, plants.Dd, plants.Dzd):
        routine &= ~compact(unknown).any(axis=(1, 2))
    return routine


def _design_in_core(
    plants: PlantBatch,
    routine: NDArray[np.bool_],
    options: BatchOptions,
    threads: int,
    results: _Results,
) -> None:
    is_hinf = options.objective == "hinf"
    status, outputs = core.design(
        tuple(getattr(plants, name) for name in _CORE_INPUTS),
        plants.dt > 0,
        is_hinf,
        options.gamma,
        options.feedthrough,
        tolerances.LEAST_LEVEL,
        tolerances.LEVEL,
        threads,
    )
    found = dict(zip(_CORE_OUTPUTS, outputs, strict=True))
    for index in np.flatnonzero(routine & (status == core.LEVEL_TOO_LOW)).tolist():
        least = found["gamma"][index]
        results.reasons[index] = gamma_too_low(options.gamma, least, options.feedthrough)
    ok, n = routine & (status == core.DESIGNED), plants.A.shape[2]
    found["h2"][~ok] = np.nan
    found["gamma"][~(ok & is_hinf)] = np.nan
    results.arrays |= found | {"ok": ok, "order": n * ok, "_kalman": ok & (not is_hinf)}
    results.arrays["initial_map"] = repeated(np.eye(n), len(plants))


def _blank_arrays(plants: PlantBatch) -> dict[str, NDArray[Any]]:
    sizes, count = signal_sizes(plants) | {"s": 0}, len(plants)
    stacks = {
        name: repeated(np.zeros((sizes[r], sizes[c])), count) for name, (r, c) in LAYOUT.items()
    }
    return stacks | {name: np.full(count, blank) for name, blank in FIGURES.items()}


def _entries(observer: Observer) -> dict[str, NDArray[Any]]:
    """The arrays of a batch of this observer alone."""
    values = {
        name: getattr(observer, name) for name in (*LAYOUT, "order", "delay", "gamma", "bound")
    }
    values |= {"ok": True, "h2": observer.certificate.h2, "_kalman": observer.gains is not None}
    return {name: np.asarray(value)[None] for name, value in values.items() if value is not None}


def _padded(array: NDArray[Any], name: str, order: int) -> NDArray[Any]:
    """A matrix stack with zeros for the states that it lacks; any other array as it is."""
    signals = zip(LAYOUT.get(name, ()), array.shape[1:], strict=True)
    missing = [(0, order - size if signal == "s" else 0) for signal, size in signals]
    return np.pad(array, [(0, 0), *missing]) if any(map(any, missing)) else array


def _warn_once(warnings: dict[int, list[Warning]]) -> None:
    """One warning of each class, in the words of the first plant that gave it."""
    by_class: dict[type[Warning], list[tuple[int, Warning]]] = {}
    for index, caught in warnings.items():
        for kind, warning in {type(warning): warning for warning in caught}.items():
            by_class.setdefault(kind, []).append((index, warning))
    for kind, ((first, warning), *others) in by_class.items():
        more = f" (and {len(others):,} more)" if others else ""
        warn(f"plant {first}{more}: {warning}", kind)
