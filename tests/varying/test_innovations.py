"""The statistics of the innovations, and the gate."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support import least_squares as oracle
from support.coordinates import changed
from support.plants import structures

LEVEL = of.Plant.from_covariances(1, 1, Q=0.01, R=1, dt=1, names={"x": ["level"]})


def predicted_readings(plant, y, u):
    """By least squares: y(k) is a z of the record whose row k is missing."""
    as_z = {"Cz": plant.C, "Dzu": plant.Du, "Dzw": plant.Dw, "Dzd": plant.Dd}
    steps = oracle.steps_of(changed(plant, **as_z), len(y))
    for k in range(len(y)):
        earlier = np.vstack([y[:k], np.full_like(y[:1], np.nan)])
        moments = oracle.smoothed(steps[: k + 1], earlier, u[: k + 1])
        yield moments.estimate[k], moments.covariance[k], moments.freedom[k] > 1e-9


@pytest.mark.parametrize(
    "structure", [structures.regular, structures.sensor_fault, structures.unmatched_input]
)
def test_the_innovations_are_those_of_least_squares(structure):
    rng = np.random.default_rng(0)
    plant = structure(rng)
    y, u = oracle.consistent_record(oracle.steps_of(plant, 9), rng)
    y[5, 0] = np.nan
    result = of.kalman_filter(plant, y, u)
    for k, (mean, covariance, free) in enumerate(predicted_readings(plant, y, u)):
        assert (np.isinf(np.diag(result.innovation_covariance[k])) == free).all()
        known = np.ix_(~free, ~free)
        np.testing.assert_allclose(result.innovation_covariance[k][known], covariance[known], 1e-8)
        np.testing.assert_allclose(result.innovations[k, ~free], (y[k] - mean)[~free], atol=1e-8)
        if not free.any():
            read = ~np.isnan(y[k])
            factor = np.linalg.cholesky(covariance[np.ix_(read, read)])
            white = scipy.linalg.solve_triangular(factor, (y[k] - mean)[read], lower=True)
            np.testing.assert_allclose(result.standardized[k, read], white, atol=1e-8)
    assert np.isnan(result.standardized[5, 0])


def test_the_standardized_innovations_do_not_depend_on_d():
    rng = np.random.default_rng(1)
    plant = structures.sensor_fault(rng)
    u, d = np.zeros((30, 1)), 1e4 * rng.standard_normal((30, 2))
    quiet, loud = (of.simulate(plant, 30, d=push, seed=0).y for push in (None, d))
    expected = of.kalman_filter(plant, quiet, u).standardized
    assert np.isfinite(expected).sum() > 20
    result = of.kalman_filter(plant, loud, u, smooth=True)
    np.testing.assert_allclose(result.standardized, expected, atol=1e-7)


def test_a_repeated_sensor_has_no_standardized_innovation():
    plant = of.Plant(1, [[1], [2]], Bw=[[1, 0]], Dw=[[0, 1], [0, 2]], dt=1)
    result = of.kalman_filter(plant, [[1, 2], [4, 8]])
    np.testing.assert_allclose(result.standardized, [[np.nan] * 2, [np.sqrt(3), np.nan]])


def test_what_is_read_later_does_not_depend_on_the_users_arrays():
    y = np.array([10.0, 13.0, 11.0])
    expected, result = of.kalman_filter(LEVEL, y.copy()), of.kalman_filter(LEVEL, y)
    y[:] = 0
    for late in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result), result):
        np.testing.assert_array_equal(late.standardized, expected.standardized)
        assert late.names["z"] == ("level",)
        assert late.time is None
        assert not late.rejected.any()


@pytest.mark.parametrize("gate", [None, 2])
def test_each_of_many_records_has_its_own_statistics(gate):
    y = np.random.default_rng(2).standard_normal((40, 20, 1))
    many = of.kalman_filter(LEVEL, y, gate=gate, threads=2, time=np.arange(20) ** 2)
    for index in (0, 39):
        alone = of.kalman_filter(LEVEL, y[index], gate=gate, time=np.arange(20) ** 2)
        for name in ("deviation", "standardized", "innovation_covariance", "rejected"):
            np.testing.assert_array_equal(getattr(many, name)[index], getattr(alone, name))


@pytest.mark.parametrize("smooth", [False, True])
def test_a_rejected_reading_counts_as_missing(smooth):
    rng = np.random.default_rng(3)
    plant = structures.regular(rng)
    plant = changed(plant, A=plant.A / 1.4)
    u, spikes = np.zeros(200), rng.random((200, 2)) < 0.03
    spikes[:10] = False
    y = of.simulate(plant, 200, seed=0).y + 200 * spikes
    given = y.copy()
    result = of.kalman_filter(plant, given, u, gate=5, smooth=smooth)
    np.testing.assert_array_equal(given, y)
    np.testing.assert_array_equal(result.rejected, spikes)
    expected = of.kalman_filter(plant, np.where(spikes, np.nan, y), u, smooth=smooth)
    for name in (*vars(result), "standardized"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.parametrize(("miss", "rejected"), [(2.999, False), (-3.001, True)])
def test_the_gate_is_in_deviations_of_the_innovation(miss, rejected):
    result = of.kalman_filter(LEVEL, [1e6, 1e6 + miss * np.sqrt(2.01)], gate=3)
    assert result.rejected[:, 0].tolist() == [False, rejected]


@pytest.mark.parametrize(("sensors", "expected"), [(3, [1, 0, 0]), (2, [1, 1]), (1, [0])])
def test_readings_that_d_moves_are_checked_against_each_other(sensors, expected):
    plant = of.Plant(0, np.ones((sensors, 1)), Bd=1, Dw=np.eye(sensors), dt=1)
    y = np.array([[5.0], [1e4], [-300]]) + np.zeros(sensors)
    y[1, 0] += 50
    rejected = of.kalman_filter(plant, y, gate=4).rejected
    np.testing.assert_array_equal(rejected, [[0] * sensors, expected, [0] * sensors])


def test_a_long_run_of_rejections_warns():
    y = np.zeros(60)
    y[10:19] = y[30:] = 100
    y[33] = np.nan
    with pytest.warns(RuntimeWarning, match="10 readings in a row .* up to row 40") as caught:
        of.kalman_filter(LEVEL, y, gate=4)
    assert len(caught) == 1
