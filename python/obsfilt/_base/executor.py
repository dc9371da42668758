"""Shares tasks out through a `concurrent.futures.Executor` or a Dask client."""

import itertools
import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

from obsfilt._base.errors import InputError

Result = TypeVar("Result")

# Enough that no worker waits while the oldest task finishes.
TASKS_PER_WORKER = 4
# An adaptive Dask cluster asks for as many workers as would clear its queue in 5 s (by default). So
# it grows only while more than that is queued.
_QUEUED_SECONDS = 20.0
# The scheduler keeps every queued task in its memory.
_MOST_QUEUED_TASKS = 10_000
_MOST_QUEUED_BYTES = 2**28


def _is_dask(executor: object) -> bool:
    # Whoever holds a client has imported the package, so it need not be imported here.
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def require_executor(executor: object) -> None:
    """Refuse anything but None, an Executor or a Dask client that blocks."""
    if _is_dask(executor):
        if getattr(executor, "asynchronous", False):
            raise InputError("executor is an asynchronous Dask client; give a blocking one")
    elif executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
            f"not {executor!r:.60}"
        )


def worker_count(executor: Any) -> int:
    """How many tasks the executor can run at once; a guess where it does not say."""
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class _DaskQueue:
    """How many tasks are `_QUEUED_SECONDS` of work, at the pace at which they lately finished."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._finishes: deque[float] = deque(maxlen=_MOST_QUEUED_TASKS)
        self._most = 0

    def after(self, task: tuple[Any, ...]) -> int:
        """The length of the queue, now that this task has finished."""
        if not self._most:
            self._most = max(
                1, min(_MOST_QUEUED_TASKS, _MOST_QUEUED_BYTES // len(pickle.dumps(task)))
            )
        now = time.monotonic()
        self._finishes.append(now)
        while self._finishes[0] < now - _QUEUED_SECONDS:
            self._finishes.popleft()
        watched = min(max(now - self._start, 1.0), _QUEUED_SECONDS)
        return min(self._most, round(len(self._finishes) * _QUEUED_SECONDS / watched))


def ordered_map(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Any
) -> Generator[Result, None, None]:
    """`function(*task)` for each task, in order; in the calling thread if `executor` is None.

    Tasks are drawn as they are needed: a few for each worker are in flight, and on Dask enough to
    make an adaptive cluster grow. `function` must be importable and free of side effects, since
    Dask repeats the tasks of a lost worker. Closing the generator, or an error, cancels the tasks
    that have not started.
    """
    require_executor(executor)
    if executor is None:
        yield from itertools.starmap(function, tasks)
        return
    queue = _DaskQueue() if _is_dask(executor) else None
    # Dask would otherwise hash the arguments of each task to name it.
    options = {"pure": False} if queue else {}
    waiting, queued = iter(tasks), 0
    in_flight: deque[tuple[Any, tuple[Any, ...]]] = deque()
    try:
        for finished in itertools.count():
            if finished % 32 == 0:  # A cluster may grow during the run.
                window = TASKS_PER_WORKER * worker_count(executor)
            for task in itertools.islice(waiting, max(0, max(window, queued) - len(in_flight))):
                in_flight.append((executor.submit(function, *task, **options), task))
            if not in_flight:
                return
            yield in_flight[0][0].result()
            _, task = in_flight.popleft()
            queued = queue.after(task) if queue else 0
    finally:
        futures = [future for future, _ in in_flight]
        if queue and futures:
            executor.cancel(futures)  # One by one, each would be a trip to the scheduler.
        else:
            for future in futures:
                future.cancel()
