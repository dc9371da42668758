"""`KalmanFilter` against `kalman_filter`."""

import copy
import pickle

import numpy as np
import pytest

import obsfilt as of
from support import least_squares as oracle
from support.coordinates import changed
from support.plants import structures

LEVEL = of.Plant.from_covariances(1, 1, Q=0.01, R=1, dt=1)


def assert_follows(online, whole, rows):
    """`rows` are the arguments of each step. The filter is replaced by copies on the way."""
    copiers = (lambda same: same, copy.copy, lambda old: pickle.loads(pickle.dumps(old)))
    for k, row in enumerate(rows):
        estimate = online.step(**row)
        online = copiers[k // 2 % 3](online)
        known = np.isfinite(whole.deviation[k])
        np.testing.assert_allclose(estimate[known], whole.estimate[k, known], atol=1e-9)
        np.testing.assert_allclose(np.diag(online.covariance), whole.deviation[k] ** 2, atol=1e-9)
        np.testing.assert_allclose(online.standardized, whole.standardized[k], atol=1e-8)
    assert online.log_likelihood == pytest.approx(whole.log_likelihood)


@pytest.mark.parametrize("structure", structures.STRUCTURES)
def test_every_structure(structure):
    rng = np.random.default_rng(0)
    plant = structure(rng)
    y, u = oracle.consistent_record(oracle.steps_of(plant, 10), rng)
    y[rng.random(y.shape) < 0.15] = np.nan
    rows = [{"y": y[k], "u": u[k]} for k in range(10)]
    assert_follows(of.KalmanFilter(plant), of.kalman_filter(plant, y, u), rows)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("structure", [structures.regular, structures.sensor_fault])
@pytest.mark.parametrize("dates", [False, True])
def test_stamps_variances_and_a_gate(dt, structure, dates):
    rng = np.random.default_rng(1)
    plant = structure(rng)
    plant = changed(plant, A=plant.A / 1.4, dt=dt, Dzw=None)
    ny, ticks = len(plant.C), np.cumsum([1, 1, 2, 1, 1, 30, 1, 1, 300, 1, 3, 1])
    y, u = rng.standard_normal((12, ny)), rng.standard_normal(12)
    y[3, 0] = 1e4
    variances = rng.uniform(1, 2, (12, ny))[..., None] * np.eye(ny)
    variances[3] += 0.5
    variances[4, 0, 0] = np.inf
    time = (10 * ticks).astype("datetime64[ms]") if dates else 0.01 * ticks
    whole = of.kalman_filter(plant, y, u, time=time, sensor_variance=variances, gate=6, P0=1)
    assert whole.rejected[3, 0]
    given = [R if k == 3 else np.diag(R) for k, R in enumerate(variances)]
    rows = [
        {"y": y[k].tolist(), "u": u[k], "time": time[k], "sensor_variance": given[k]}
        for k in range(12)
    ]
    assert_follows(of.KalmanFilter(plant, gate=6, P0=1), whole, rows)


def test_settled_gains_give_the_bits_of_one_call():
    y = np.random.default_rng(2).standard_normal(600)
    y[400] = np.nan
    online = of.KalmanFilter(LEVEL)
    assert online.covariance is online.standardized is None
    estimates = [online.step(reading) for reading in y]
    np.testing.assert_array_equal(estimates, of.kalman_filter(LEVEL, y).estimate)


def test_a_varying_plant_ends():
    online = of.KalmanFilter(of.TimeVaryingPlant(1, [[[1]], [[2]]], Dw=1))
    np.testing.assert_allclose([online.step(1), online.step([7])], [[1], [3]])
    with pytest.raises(of.InputError, match="only 2 steps"):
        online.step(1.0)


def test_a_copy_goes_its_own_way():
    online = of.KalmanFilter(LEVEL)
    online.step(1.0)
    twin = copy.copy(online)
    twin.step(100.0)
    np.testing.assert_allclose(online.step(1.0), 1)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"y": np.inf}, of.InputError, "y is inf in row 2, column 0"),
        ({"y": [1.0, 2.0]}, of.InputError, "y must be one row, a vector of length 1"),
        ({"y": "one"}, of.InputError, "y must hold real numbers"),
        ({"y": None}, of.InputError, "y must be an array"),
        ({"u": None}, of.InputError, "u is missing"),
        ({"u": np.nan}, of.InputError, "u is NaN in row 2"),
        ({"time": 0.5}, of.InputError, "time goes backwards in row 2"),
        ({"time": None}, of.InputError, "time is missing in row 2"),
        ({"time": np.nan}, of.InputError, "not finite in row 2"),
        ({"time": [2, 3]}, of.InputError, "stamp of one row"),
        ({"time": np.datetime64("2020")}, of.InputError, "in row 2, but began as 0"),
        ({"sensor_variance": -1.0}, of.InputError, "sensor_variance is -1.0 in row 2"),
        ({"sensor_variance": None}, of.InputError, "sensor_variance is needed"),
        ({"time": 1e6}, of.AccuracyError, "overflows"),
        ({"time": 400.0}, of.AccuracyError, "overflows"),
    ],
)
def test_a_refused_row_leaves_the_filter_as_it_was(changes, error, message):
    plant = of.Plant(1, 1, Bu=1, Bw=[[1, 0]], Dw=[[0, 1]], dt=0)
    online, twin = of.KalmanFilter(plant), of.KalmanFilter(plant)
    row = {"y": 1.0, "u": 0.5, "sensor_variance": 2.0}
    for time in (0, 1):
        online.step(**row, time=time)
        twin.step(**row, time=time)
    with pytest.raises(error, match=message):
        online.step(**row | {"time": 2} | changes)
    for name in ("covariance", "standardized", "log_likelihood"):
        np.testing.assert_array_equal(getattr(online, name), getattr(twin, name))
    np.testing.assert_array_equal(online.step(**row, time=2), twin.step(**row, time=2))


def test_it_warns_as_the_batch_does():
    online = of.KalmanFilter(LEVEL, gate=4)
    for reading in [0.0] * 5 + [100.0] * 9 + [0.0] + [100.0] * 9:
        online.step(reading)
    with pytest.warns(RuntimeWarning, match="10 readings in a row .* up to row 24"):
        online.step(100.0)
    exact = of.KalmanFilter(of.Plant(1, [[1], [2]], Bw=1, dt=1))
    with pytest.warns(RuntimeWarning, match="contradicts the model in column 1, row 0"):
        exact.step([4, 9])
    assert exact.log_likelihood == -np.inf
