import _thread
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import numpy as np
import pytest

import obsfilt as of
from obsfilt._base.executor import ordered_map
from support.plants.driven import random_plant
from support.trials import assert_same_bits, kalman_observer, random_inputs

PLANT = random_plant()
OBSERVER = kalman_observer(PLANT)


def study(trials, batch=False, **sharing):
    plant = PLANT
    if batch:
        factors = np.linspace(0.5, 1, trials)[:, None, None]
        shared = {name: getattr(PLANT, name) for name in ("Bu", "Bw", "Dw", "Bd", "Cz")}
        plant = of.PlantBatch(factors * PLANT.A, PLANT.C, dt=1, **shared)
    inputs = random_inputs(25)
    return of.monte_carlo(plant, OBSERVER, trials=trials, steps=25, seed=5, **inputs, **sharing)


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("trials", [1, 17, 208, 2047, 4096, 11_111])
def test_threads_and_pools_give_the_same_bits(trials, batch):
    expected = study(trials, batch, threads=1)
    for threads in (2, 7):
        assert_same_bits(study(trials, batch, threads=threads), expected)
    for workers in (1, 3, 16):
        with ThreadPoolExecutor(workers) as pool:
            assert_same_bits(study(trials, batch, executor=pool), expected)


def test_processes_give_the_same_bits():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        for batch in (False, True):
            assert_same_bits(study(5000, batch, executor=pool), study(5000, batch, threads=1))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard, the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_gives_the_same_bits_also_when_a_worker_is_lost(client, tmp_path, monkeypatch):
    for batch in (False, True):
        assert_same_bits(study(5000, batch, executor=client), study(5000, batch, threads=1))

    crashed, submit = tmp_path / "crashed", client.submit

    def crash_once(function, study, key, trials, threads):
        if 2500 in trials and not crashed.exists():
            crashed.touch()
            os._exit(1)
        return function(study, key, trials, threads)

    monkeypatch.setattr(client, "submit", lambda *task, **how: submit(crash_once, *task, **how))
    assert_same_bits(study(5000, executor=client), study(5000, threads=1))
    assert crashed.exists()


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(client):
    """Dask's own rule would have to ask for more than the two workers that there are."""
    with closing(ordered_map(time.sleep, itertools.repeat((0.2,)), client)) as results:
        targets = (client.scheduler.adaptive_target for _ in itertools.islice(results, 60))
        assert any(client.sync(target) > 2 for target in targets)


class Recorder(Executor):
    """Finishes only its first task, and keeps every future."""

    _max_workers = 2

    def __init__(self):
        self.futures = []

    def submit(self, function, *arguments):
        self.futures.append(Future())
        if len(self.futures) == 1:
            self.futures[0].set_result(function(*arguments))
        return self.futures[-1]


def test_few_tasks_are_in_flight_and_closing_cancels_them():
    executor = Recorder()
    results = ordered_map(abs, ((-i,) for i in range(3, 10**9)), executor)
    assert next(results) == 3
    results.close()
    assert len(executor.futures) == 8
    assert all(future.cancelled() for future in executor.futures[1:])


def test_an_error_in_a_task_reaches_the_caller():
    plant, observer = of.Plant(2, 1, Bw=1, dt=1), of.Observer(0, 1, 1, dt=1)
    with ThreadPoolExecutor(2) as pool, pytest.raises(of.AccuracyError, match="mode at 2"):
        of.monte_carlo(plant, observer, trials=500, steps=2000, executor=pool)


@pytest.fixture
def ctrl_c_enabled():
    """A process that a shell starts in the background inherits an ignored SIGINT."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c_enabled")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_study_that_would_take_hours(threads):
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        of.monte_carlo(PLANT, OBSERVER, trials=10**6, steps=10**6, threads=threads)
    timer.join()


@pytest.mark.memory_cap
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_grows_with_trials_plus_steps():
    program = """
import obsfilt as of
plant, observer = of.Plant(0.5, 1, Bw=1, dt=1), of.Observer(0, 0.5, 1, dt=1)
for trials, steps in (10**7, 3), (2000, 10**5):
    of.monte_carlo(plant, observer, trials=trials, steps=steps, threads=2)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    assert int(peak) < 400_000
