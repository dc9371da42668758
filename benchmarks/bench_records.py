"""Real records: one row at a time, uneven times, unknown inputs, and great lengths."""

import subprocess
import sys

import numpy as np
import pytest

import obsfilt as of
from support.coordinates import changed
from support.plants.regular import noisy_matrices


def small_plant():
    return of.Plant(**noisy_matrices(np.random.default_rng(4), 4, 2, 0.95, forces=4), dt=1)


def test_one_row_at_a_time(race):
    peer = pytest.importorskip("filterpy.kalman")
    plant, rows = small_plant(), list(np.random.default_rng(0).standard_normal((1000, 2)))

    def ours():
        online = of.KalmanFilter(plant, P0=1)
        return [online.step(y) for y in rows][-1]

    def theirs():
        online = peer.KalmanFilter(4, 2)
        online.F, online.H = plant.A, plant.C
        online.Q, online.R = plant.Bw @ plant.Bw.T, plant.Dw @ plant.Dw.T
        for y in rows:
            online.predict()
            online.update(y)
        return online.x[:, 0]

    agree = np.testing.assert_allclose
    race("KalmanFilter.step, n = 4, 1,000 rows", ours, {"filterpy": theirs}, agree=agree, target=10)


@pytest.mark.parametrize("spacing", ["jittered", "exponential"])
def test_uneven_times(timed, figure, spacing):
    rng, rows = np.random.default_rng(0), 100_000
    plant = changed(small_plant(), A=small_plant().A - np.eye(4), dt=0)
    y, even = rng.standard_normal((rows, 2)), plant.discretize(0.1)
    steps = rng.uniform(0.05, 0.15, rows) if spacing == "jittered" else rng.exponential(0.1, rows)
    time = np.cumsum(steps)
    _, uneven = timed(lambda: of.kalman_filter(plant, y, time=time, sensor_variance=1))
    _, settled = timed(lambda: of.kalman_filter(even, y, sensor_variance=1))
    _, stamped = timed(
        lambda: of.kalman_filter(plant, y, time=0.1 * np.arange(rows), sensor_variance=1)
    )
    figure(
        f"Kalman filter, n = 4, {spacing} times: over even stamps; over the discrete plant",
        f"{uneven / stamped:.1f}; {uneven / settled:.1f}",
        "5",
    )


def test_unknown_input(timed, figure):
    plant = changed(small_plant(), Bd=np.ones((4, 1)), Dd=None, Dzd=None)
    y = np.random.default_rng(0).standard_normal((20_000, 2))
    costs = [timed(lambda s=s: of.kalman_filter(plant, y, smooth=s))[1] for s in (False, True)]
    measured = "; ".join(f"{seconds / len(y) * 1e6:.1f} µs" for seconds in costs)
    figure("A row with an unknown input, n = 4: filter; smoother", measured, "")


GROWTH = """
import sys, time
import numpy as np
import obsfilt as of

def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])

rows, rng = int(sys.argv[1]), np.random.default_rng(0)
plant = of.Plant(np.eye(4, k=2), np.eye(2, 4), Bw=np.eye(4, 2, -2), Cz=np.eye(1, 4), dt=0)
y, stamps = rng.standard_normal((rows, 2)), np.cumsum(rng.uniform(0.05, 0.15, rows))
of.kalman_filter(plant, y[:9], time=stamps[:9], sensor_variance=1)
open("/proc/self/clear_refs", "w").write("5")
before, start = peak(), time.process_time()
of.kalman_filter(plant, y, time=stamps, sensor_variance=1)
print((time.process_time() - start) / rows, (peak() - before) / rows)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_growth_with_the_record(figure):
    costs = []
    for rows in (1_000_000, 10_000_000):
        output = subprocess.check_output([sys.executable, "-c", GROWTH, str(rows)])
        seconds, size = map(float, output.split())
        costs.append(f"{seconds * 1e9:.0f} ns and {size:.0f} B")
    figure("Uneven times, n = 4: each of 1e6 rows; of 1e7", "; ".join(costs), "the same")
