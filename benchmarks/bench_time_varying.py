"""The time-varying recursion: records with gaps, and finite-horizon designs."""

import subprocess
import sys

import numpy as np
import pytest

import obsfilt as of
from support.plants.matrices import wobbled
from support.plants.regular import noisy_matrices


def noisy_plant(n, ny, radius, steps=None):
    """A, C, Bw and Dw with independent process and sensor noise; all vary if `steps` is given."""
    rng = np.random.default_rng(n)
    m = noisy_matrices(rng, n, ny, radius, forces=n)
    m["Bw"] /= np.sqrt(n)
    return m if steps is None else {name: wobbled(rng, M, steps, 0.05) for name, M in m.items()}


def record(shape, gaps):
    rng = np.random.default_rng(0)
    return np.where(rng.random(shape) < gaps, np.nan, rng.standard_normal(shape))


def statsmodels_filter(matrices, y, smooth=False, P0=1.0):
    """A call of statsmodels that stores no more than obsfilt does; set-up is not timed."""
    space = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    ny, n = matrices["C"].shape
    model = space.KalmanSmoother(ny, n, n)
    model.bind(y)
    model["transition"], model["design"], model["selection"] = (
        matrices["A"],
        matrices["C"],
        np.eye(n),
    )
    model["state_cov"], model["obs_cov"] = (matrices[k] @ matrices[k].T for k in ("Bw", "Dw"))
    model.initialize_known(np.zeros(n), P0 * np.eye(n))
    if smooth:
        model.set_smoother_output(space.SMOOTHER_STATE | space.SMOOTHER_STATE_COV)

        def call():
            result = model.smooth()
            return result.smoothed_state.T, result.smoothed_state_cov.T
    else:
        model.set_conserve_memory(
            memory_no_predicted=True,
            memory_no_gain=True,
            memory_no_smoothing=True,
            memory_no_std_forecast=True,
        )

        def call():
            result = model.filter()
            return result.filtered_state.T, result.filtered_state_cov.T

    return call


def same_moments(ours, theirs):
    np.testing.assert_allclose(ours.estimate, theirs[0], atol=1e-7)
    np.testing.assert_allclose(ours.covariance, theirs[1], atol=1e-7)


@pytest.mark.parametrize(
    ("n", "ny", "steps", "radius", "gaps", "smooth", "target"),
    [
        (4, 2, 100_000, 0.95, 0.2, False, 8),
        (16, 4, 20_000, 0.95, 0.2, False, 2),
        (1, 1, 100_000, 0.95, 0.2, False, None),
        (7, 3, 50_000, 0.9999, 0.2, False, None),
        (50, 10, 2_000, 0.95, 0.2, False, None),
        (150, 20, 200, 0.95, 0.2, False, None),
        (16, 4, 20_000, 0.95, 0.0, False, None),
        (4, 2, 50_000, 0.95, 0.2, True, None),
        (16, 4, 10_000, 0.95, 0.2, True, None),
    ],
)
def test_kalman_filter(race, n, ny, steps, radius, gaps, smooth, target):
    matrices, y = noisy_plant(n, ny, radius), record((steps, ny), gaps)
    plant = of.Plant(**matrices, dt=1)
    race(
        f"Kalman {'smoother' if smooth else 'filter'}, n = {n}, {steps:,} rows, {gaps:.0%} missing",
        lambda: of.kalman_filter(plant, y, P0=1, smooth=smooth),
        {"statsmodels": statsmodels_filter(matrices, y, smooth)},
        agree=same_moments,
        target=target,
    )


def test_seasonal_model(race):
    """A level, and a seasonal effect for each of the 252 trading days of a year."""
    n, y = 252, record((400, 1), 0.0)
    A, C, Bw = np.eye(n, k=-1), np.eye(1, n) + np.eye(1, n, 1), np.eye(n, 3) * [0.3, 0.1, 0]
    A[0, 0], A[1, 0], A[1, 1:] = 1, 0, -1
    matrices = {"A": A, "C": C, "Bw": Bw, "Dw": np.eye(1, 3, 2)}
    plant = of.Plant(**matrices, dt=1)
    race(
        "Kalman filter, seasonal model, n = 252, 400 rows",
        lambda: of.kalman_filter(plant, y, P0=100),
        {"statsmodels": statsmodels_filter(matrices, y, P0=100)},
        agree=same_moments,
        target=1,
    )


@pytest.mark.parametrize(("n", "ny", "steps"), [(4, 2, 100_000), (7, 3, 50_000), (16, 4, 20_000)])
def test_design(race, peers, n, ny, steps):
    """The peer forms only the predictor gains, and in covariance form."""
    matrices = noisy_plant(n, ny, 0.95, steps)
    plant = of.TimeVaryingPlant(**matrices)
    Q, R = (matrices[k] @ matrices[k].mT for k in ("Bw", "Dw"))
    gains = peers.make_riccati_gains(n, ny)
    race(
        f"Time-varying design, gamma = inf, n = {n}, {steps:,} steps",
        lambda: of.time_varying_filter(plant, initial_weight=1, gamma=np.inf),
        {"numba": lambda: gains(matrices["A"], matrices["C"], Q, R)},
        agree=lambda ours, theirs: np.testing.assert_allclose(ours.By, theirs, atol=1e-9),
    )


@pytest.mark.parametrize("order", [4, 3])
def test_least_level(timed, figure, order):
    plant = of.TimeVaryingPlant(**noisy_plant(4, 2, 0.95, 100_000))
    T = None if order == 4 else np.eye(order, 4)
    observer, search = timed(lambda: of.time_varying_filter(plant, initial_weight=1, T=T))
    level = 1.1 * observer.gamma
    _, given = timed(lambda: of.time_varying_filter(plant, initial_weight=1, T=T, gamma=level))
    what = f"Checked H-infinity design, n = 4, order {order}, 100,000 steps: given, least gamma"
    figure(what, f"{given * 1e3:.0f} ms, {search * 1e3:.0f} ms", "")


@pytest.mark.parametrize("same_gaps", [True, False])
def test_many_records(timed, figure, same_gaps):
    plant, y = of.Plant(**noisy_plant(4, 2, 0.95), dt=1), record((1000, 1000, 2), 0.2)
    if same_gaps:
        y = np.where(np.isnan(y[0]), np.nan, np.nan_to_num(y))
    _, seconds = timed(lambda: of.kalman_filter(plant, y, threads=1))
    gaps = "the same gaps" if same_gaps else "their own gaps"
    figure(
        f"Kalman filter, n = 4, 1,000 records of 1,000 rows, {gaps}", f"{seconds * 1e3:.0f} ms", ""
    )


GROWTH = """
import sys, time
import numpy as np
import obsfilt as of

def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])

steps, rng = int(sys.argv[1]), np.random.default_rng(0)
C = np.sin(np.arange(steps))[:, None, None] * np.eye(2, 4, 2)
C += np.eye(2, 4)
plant = of.TimeVaryingPlant(rng.random((4, 4)) / 2, C, Bw=np.eye(4, 6), Dw=np.eye(2, 6, 4))
y = rng.standard_normal((steps, 2))
open("/proc/self/clear_refs", "w").write("5")
before, start = peak(), time.process_time()
{call}
print((time.process_time() - start) / steps, (peak() - before) / steps)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(
    ("what", "call"),
    [
        ("Least-level design", "of.time_varying_filter(plant, initial_weight=1)"),
        ("Kalman filter", "of.kalman_filter(plant, y)"),
        ("Kalman smoother", "of.kalman_filter(plant, y, smooth=True)"),
    ],
)
def test_growth_with_the_horizon(figure, what, call):
    costs = []
    for steps in (100_000, 1_000_000):
        command = [sys.executable, "-c", GROWTH.format(call=call), str(steps)]
        seconds, size = map(float, subprocess.check_output(command).split())
        costs.append(f"{seconds * 1e9:.0f} ns and {size:.0f} B")
    figure(f"{what}, n = 4: each of 1e5 steps; of 1e6", "; ".join(costs), "the same")
