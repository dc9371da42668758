"""Shares tasks out through a `concurrent.futures.Executor` or a Dask client."""

import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

from obsfilt._base.errors import InputError

Result = TypeVar("Result")

# Enough that no worker waits while the oldest task finishes.
TASKS_PER_WORKER = 4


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


def ordered_map(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Any
) -> Generator[Result, None, None]:
    """`function(*task)` for each task, in order; in the calling thread if `executor` is None.

    Tasks are drawn as they are needed, and only a few for each worker are in flight. `function`
    must be importable and free of side effects, since Dask repeats the tasks of a lost worker.
    Closing the generator, or an error, cancels the tasks that have not started.
    """
    require_executor(executor)
    if executor is None:
        yield from itertools.starmap(function, tasks)
        return
    # Dask would otherwise hash the arguments of each task to name it.
    options = {"pure": False} if _is_dask(executor) else {}
    waiting = iter(tasks)
    in_flight: deque[Any] = deque()
    try:
        for finished in itertools.count():
            if finished % 32 == 0:  # A cluster may grow during the run.
                window = TASKS_PER_WORKER * worker_count(executor)
            for task in itertools.islice(waiting, max(0, window - len(in_flight))):
                in_flight.append(executor.submit(function, *task, **options))
            if not in_flight:
                return
            yield in_flight[0].result()
            in_flight.popleft()
    finally:
        for future in in_flight:
            future.cancel()
