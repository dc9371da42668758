"""Times each workload beside its peers in one run, and prints one table of the ratios."""

import importlib
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import scipy.linalg.blas
from threadpoolctl import threadpool_limits

# Fast calls are repeated for this many seconds a round; slow ones get fewer rounds.
ROUND_SECONDS = 0.05
TOTAL_SECONDS = 3.0
MOST_ROUNDS = 7
# Where both sides take less than this many seconds, they also take turns so many times.
QUICK_SECONDS, TURNS = 0.06, 15


@dataclass
class Race:
    workload: str
    seconds: float
    peer: str
    peer_seconds: float
    target: float | None
    flops: float | None


races = []
figures = []


def plan(call, clock):
    """The call's result, and the calls per round and rounds that time it well."""
    start = clock()
    result = call()
    seconds = clock() - start
    if seconds < TOTAL_SECONDS:  # The first call may have paid for imports and compilation.
        start = clock()
        call()
        seconds = max(clock() - start, 1e-6)
    rounds = int(np.clip(TOTAL_SECONDS / seconds, 1, MOST_ROUNDS))
    return result, max(1, int(ROUND_SECONDS / seconds)), rounds


def best_time(call, clock=time.process_time):
    """The call's result and its least time."""
    result, calls, rounds = plan(call, clock)
    times = []
    for _ in range(rounds):
        start = clock()
        for _ in range(calls):
            call()
        times.append((clock() - start) / calls)
    return result, min(times)


def least_in_turns(first, second, clock):
    """The least times of two quick calls that take turns, so that both meet the same machine."""
    calls = [(call, plan(call, clock)[1] // 5 + 1) for call in (first, second)]
    least = [np.inf, np.inf]
    for _ in range(TURNS):
        for side, (call, count) in enumerate(calls):
            start = clock()
            for _ in range(count):
                call()
            least[side] = min(least[side], (clock() - start) / count)
    return least


@cache
def matrix_product_rate():
    """The hardware limit: floating-point operations a second of a large product on one core."""
    a = np.asfortranarray(np.random.default_rng(0).standard_normal((1000, 1000)))
    with threadpool_limits(1):
        return 2e9 / best_time(lambda: scipy.linalg.blas.dgemm(1.0, a, a))[1]


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def peers():
    """The baselines of peers.py, which need numba."""
    pytest.importorskip("numba")
    return importlib.import_module("peers")


@pytest.fixture
def race(benchmark):
    """Time `ours` against the fastest of `rivals` (name: call), once per test.

    `agree(our_result, rival_result)` asserts that both gave the same answer. `target` is the ratio
    to reach; missing it is reported, and fails nothing. `flops` is the work that `ours` cannot
    avoid. Times are CPU times, unless `wall` asks for elapsed time, as a test of threads must.
    """

    def run(workload, ours, rivals, *, agree, target=None, flops=None, wall=False):
        clock = time.perf_counter if wall else time.process_time
        result, calls, rounds = plan(ours, clock)
        times = {}
        for name, rival in rivals.items():
            try:
                rival_result, times[name] = best_time(rival, clock)
            except ImportError:
                continue
            agree(result, rival_result)
        if not times:
            pytest.skip(f"none of {', '.join(rivals)} is installed")
        benchmark._timer = clock
        benchmark.pedantic(ours, iterations=calls, rounds=rounds)
        fastest = min(times, key=times.get)
        benchmark.extra_info.update(times)
        seconds = benchmark.stats["min"], times[fastest]
        if max(seconds) < QUICK_SECONDS:
            seconds = least_in_turns(ours, rivals[fastest], clock)
        races.append(Race(workload, seconds[0], fastest, seconds[1], target, flops))

    return run


@pytest.fixture
def timed():
    """`timed(call)` gives the result and the least CPU time, for figures that have no peer."""
    return best_time


@pytest.fixture
def figure():
    """`figure(what, measured, target)` adds a row, as text, to the table of other figures."""
    return lambda *row: figures.append(row)


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def race_row(race):
    ratio = race.peer_seconds / race.seconds
    missed = race.target is not None and ratio < race.target
    return (
        race.workload,
        duration(race.seconds),
        race.peer,
        duration(race.peer_seconds),
        f"{ratio:,.{0 if ratio >= 100 else 1 if ratio >= 10 else 2}f}",
        "" if race.target is None else f"{race.target:g}{' (missed)' if missed else ''}",
        "" if race.flops is None else f"{race.flops / race.seconds / matrix_product_rate():.0%}",
    )


def pytest_terminal_summary(terminalreporter):
    def write_table(header, rows):
        terminalreporter.write_line("")
        for row in (header, ["---"] * len(header), *rows):
            terminalreporter.write_line("| " + " | ".join(row) + " |")

    if races:
        header = ("Workload", "obsfilt", "Peer", "Peer's time", "Ratio", "Target", "Of the limit")
        write_table(header, map(race_row, races))
        terminalreporter.write_line(f"\nThe limit is {matrix_product_rate() / 1e9:.1f} GFLOP/s.")
    if figures:
        write_table(("Figure", "Measured", "Target"), figures)
