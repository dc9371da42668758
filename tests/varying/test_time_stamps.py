"""Records with stamps, their own sensor variances, and a forecast."""

import datetime
import warnings

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from obsfilt._filtering.kalman import RunningFilter
from support import least_squares as oracle
from support.coordinates import changed, hidden
from support.plants import structures

LEVEL = of.Plant.from_covariances(1, 1, Q=1, R=4, dt=1)
WALK = of.Plant(0, 1, Bw=1, dt=0)
MOMENTS = ("estimate", "covariance", "innovations", "standardized", "innovation_covariance")


def assert_same_rows(first, second, rows=slice(None), tolerance=1e-9):
    for name in MOMENTS:
        expected = getattr(second, name)[rows]
        np.testing.assert_allclose(getattr(first, name), expected, rtol=tolerance, atol=tolerance)


def continuous(structure, rng):
    return changed(structure(rng), dt=0, Dzw=None)


@pytest.mark.parametrize(
    "structure",
    [
        structures.regular,
        structures.matched_input,
        structures.sensor_fault,
        structures.estimated_input,
        structures.too_many_inputs,
        structures.hidden_unstable_mode,
    ],
)
def test_a_continuous_plant_at_uneven_times(structure):
    rng = np.random.default_rng(0)
    plant = continuous(structure, rng)
    times, ny = np.cumsum([0.3, 0.2, 1.1, 0, 0.5, 0.05, 0.9, 0.4]), len(plant.C)
    variances = np.array([np.cov(rng.standard_normal((ny, 9))) for _ in times])
    steps = oracle.sampled_steps(plant, times, variances)
    y, u = oracle.consistent_record(steps, rng)
    y[rng.random(y.shape) < 0.15] = np.nan
    for smooth, solve in ((False, oracle.filtered), (True, oracle.smoothed)):
        result = of.kalman_filter(plant, y, u, time=times, sensor_variance=variances, smooth=smooth)
        assert oracle.distance(result, solve(steps, y, u)) < 1e-6


@pytest.mark.parametrize("rate", [0.01, 1, 300])
def test_many_different_intervals_are_sampled_as_each_is_alone(rate):
    rng = np.random.default_rng(1)
    A = [[0, 1, 0], [-4, -0.1, 1], [0, 0, -rate]]
    plant = of.Plant(A, [[1, 0, 0]], Bu=[[0], [1], [0]], Bw=[[0], [0], [1]], dt=0)
    times, (y, u) = np.cumsum(rng.uniform(0.09, 0.11, 300)), rng.standard_normal((2, 300))
    result = of.kalman_filter(plant, y, u, time=times, sensor_variance=0.5, P0=1)
    alone = of.KalmanFilter(plant, P0=1)
    rows = zip(y, u, times, strict=True)
    expected = [alone.step(*row, time=t, sensor_variance=0.5) for *row, t in rows]
    np.testing.assert_allclose(result.estimate, expected, rtol=0, atol=1e-12)
    assert result.log_likelihood == pytest.approx(alone.log_likelihood, rel=1e-13)


def test_a_continuous_descriptor_plant_is_its_state_space_form():
    """Two masses on a rigid rod, whose force is a state, move as one."""
    A = np.zeros((5, 5))
    A[0, 2] = A[1, 3] = A[2, 4] = A[4, 0] = 1
    A[3, 4] = A[4, 1] = -1
    A[2, 0] = -6
    push = np.eye(5)[:, [3]]
    rod = of.Plant(A, np.eye(1, 5), E=np.diag([1, 1, 1, 2, 0]), Bu=push, Bw=push, dt=0)
    one = of.Plant([[0, 1], [-2, 0]], [[1, 0]], Bu=[[0], [1 / 3]], Bw=[[0], [1 / 3]], dt=0)
    rng = np.random.default_rng(2)
    y, u = rng.standard_normal((2, 10))
    options = {"time": np.cumsum(rng.random(10)), "sensor_variance": 0.1, "smooth": True}
    expected = of.kalman_filter(one, y, u, **options)
    for plant in (rod, hidden(rod, rng)):
        result = of.kalman_filter(plant, y, u, **options)
        np.testing.assert_allclose(result.estimate[:, [1, 2]], expected.estimate, atol=1e-9)
        np.testing.assert_allclose(result.deviation[:, [1, 2]], expected.deviation, atol=1e-9)
        assert np.isinf(result.deviation[:, 4]).all()  # White noise is in the rod's force.


@pytest.mark.parametrize(
    "structure", [structures.regular, structures.sensor_fault, structures.index_two]
)
@pytest.mark.parametrize("smooth", [False, True])
def test_a_step_without_a_row_is_a_missing_sample(structure, smooth):
    rng = np.random.default_rng(3)
    plant = structure(rng)
    plant = changed(plant, A=plant.A / 1.4, dt=0.1)
    rows = np.cumsum([0, 1, 1, 2, 1, 7, 1, 1, 40, 1, 3, 1, 500, 1, 1])
    y, u = rng.standard_normal((len(rows), len(plant.C))), rng.standard_normal(len(rows))
    whole = np.full((rows[-1] + 1, len(plant.C)), np.nan)
    whole[rows] = y
    held = np.repeat(u, np.diff(rows, append=len(whole)))
    times = 5 + 0.1 * (rows + rng.uniform(-0.2, 0.2, len(rows)))
    result = of.kalman_filter(plant, y, u, time=times, P0=1, smooth=smooth)
    expected = of.kalman_filter(plant, whole, held, P0=1, smooth=smooth)
    known = np.isfinite(result.deviation)
    np.testing.assert_allclose(result.deviation, expected.deviation[rows], rtol=1e-9)
    np.testing.assert_allclose(result.estimate[known], expected.estimate[rows][known], atol=1e-9)
    np.testing.assert_allclose(result.standardized, expected.standardized[rows], atol=1e-9)
    if structure is not structures.sensor_fault:
        assert result.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
def test_an_outage_of_a_year_at_a_kilohertz(smooth):
    plant = of.Plant(
        np.eye(2), np.eye(2), Bu=[[1e-9], [0]], Bd=[[0], [1]], Bw=1e-5 * np.eye(2), dt=1e-3
    )
    year, y = 365 * 86400, [[3, 1], [np.nan, np.nan], [np.nan, 2]]
    result = of.kalman_filter(plant, y, [2, 0, 0], time=[0, year, 2 * year], smooth=smooth)
    np.testing.assert_allclose(result.estimate[:, 0], [3, *[3 + 2e-6 * year] * 2])
    np.testing.assert_allclose(result.covariance[:, 0, 0], 1e-7 * year * np.arange(3))
    np.testing.assert_array_equal(result.covariance[:, 1, 1], [0, np.inf, 0])


def test_nanoseconds_since_1970_lose_no_digits():
    offsets, y = np.array([0, 1, 4, 11]), [1, np.nan, np.nan, np.nan]
    stamps = 1_700_000_000_123_456_789 + offsets
    in_ticks = of.kalman_filter(WALK, y, time=stamps)
    np.testing.assert_allclose(in_ticks.covariance[:, 0, 0], offsets)
    dates = stamps.astype("datetime64[ns]")
    in_seconds = of.kalman_filter(WALK, y, time=dates, forecast=1)
    np.testing.assert_allclose(in_seconds.covariance[:, 0, 0], 1e-9 * np.append(offsets, 18))
    np.testing.assert_array_equal(in_seconds.time, np.append(dates, dates[-1] + 7))


def test_dates_of_any_kind_count_in_seconds():
    pandas = pytest.importorskip("pandas")
    seconds = np.array([0, 3600, 10800])
    start = pandas.Timestamp("2021-03-28 01:00", tz="Europe/Berlin")  # The clocks go forward.
    index = start + pandas.to_timedelta(seconds, "s")
    periods = pandas.PeriodIndex(index.tz_convert(None), freq="h")
    durations = [datetime.timedelta(seconds=int(s)) for s in seconds]
    lists = (list(index), list(index.to_pydatetime()), durations)
    for time in (
        index,
        pandas.Series(index),
        index - start,
        periods,
        pandas.Series(periods),
        *lists,
    ):
        result = of.kalman_filter(WALK, [1, np.nan, np.nan], time=time)
        np.testing.assert_allclose(result.covariance[:, 0, 0], seconds)


def test_an_index_with_holes_warns_unless_time_is_given():
    pandas = pytest.importorskip("pandas")
    record = pandas.Series(np.arange(40.0), pandas.date_range("2020", periods=40, freq="s"))
    for holed in (record.drop(record.index[7]), record.reset_index(drop=True).drop(7)):
        with pytest.warns(UserWarning, match="index of y has holes .* pass time=y.index"):
            of.kalman_filter(LEVEL, holed)
        assert len(of.kalman_filter(LEVEL, holed, time=holed.index).estimate) == 39
    months = pandas.DatetimeIndex(list(pandas.date_range("2020", periods=40, freq="MS")))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for index in (
            record.index,
            months,
            pandas.bdate_range("2020", periods=40),
            list("ab" * 20),
        ):
            of.kalman_filter(LEVEL, record.set_axis(index))


@pytest.mark.parametrize("shape", [(), (2,), (6, 2), (6, 2, 2)])
def test_sensor_variance_replaces_the_noise_of_the_plant(shape):
    rng = np.random.default_rng(4)
    plant, (y, u) = structures.regular(rng), np.hsplit(rng.standard_normal((6, 3)), [2])
    given = rng.uniform(1, 2, shape)
    R = (
        np.broadcast_to(given, (6, 2))[..., None] * np.eye(2)
        if len(shape) < 3
        else given @ given.mT
    )
    wider = {name: np.pad(getattr(plant, name), [(0, 0), (0, 2)]) for name in ("Bw", "Dzw")}
    wider["Dw"] = np.concatenate([np.zeros((6, *plant.Dw.shape)), np.linalg.cholesky(R)], axis=2)
    varying = of.TimeVaryingPlant(**{name: getattr(plant, name) for name in oracle.NAMES} | wider)
    variance = R if len(shape) == 3 else given
    result = of.kalman_filter(plant, y, u, P0=1, sensor_variance=variance, smooth=True)
    assert_same_rows(result, of.kalman_filter(varying, y, u, P0=1, smooth=True))


def test_an_infinite_variance_is_a_missing_reading_and_zero_an_exact_one():
    result = of.kalman_filter(LEVEL, [1, 50, np.nan, 3], sensor_variance=[4, np.inf, np.nan, 0])
    np.testing.assert_allclose(result.estimate[:, 0], [1, 1, 1, 3])
    np.testing.assert_allclose(result.covariance[:, 0, 0], [4, 5, 6, 0], atol=1e-14)
    np.testing.assert_allclose(result.innovation_covariance[:, 0, 0], [np.inf] * 3 + [7])


@pytest.mark.parametrize("covered", [False, True])
def test_a_forecast_is_rows_without_readings(covered):
    plant = of.Plant(-0.3, 1, Bu=1, Bw=1, dt=0)
    y, u, time = [1, 2, 1.5, np.nan, np.nan], [0, 1, 2, 2, 2], [0, 1, 1.5, 2, 2.5]
    rows = 5 if covered else 3
    variances = np.arange(1, 6).clip(max=3)
    result = of.kalman_filter(
        plant, y[:3], u[:rows], time=time[:rows], sensor_variance=variances[:rows], forecast=2
    )
    assert_same_rows(result, of.kalman_filter(plant, y, u, time=time, sensor_variance=variances))
    np.testing.assert_array_equal(result.time, time)
    ahead = of.kalman_filter(
        LEVEL, np.ones((3, 2, 1)), forecast=2, time=[0, 5] if covered else None
    )
    np.testing.assert_allclose(np.diff(ahead.covariance[:, 1:, 0, 0]), 1)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_pieces_with_stamps_give_the_numbers_of_one_call(dt):
    rng = np.random.default_rng(5)
    plant = changed(continuous(structures.regular, rng), dt=dt)
    plant = changed(plant, A=plant.A / scipy.linalg.norm(plant.A, 2))
    y, u, variance = rng.standard_normal((12, 2)), rng.standard_normal(12), rng.random((12, 2))
    time = 0.01 * np.cumsum(rng.choice([1, 2, 30], 12))
    whole = of.kalman_filter(plant, y, u, time=time, sensor_variance=variance, P0=1)
    running, total = RunningFilter(plant, P0=1), 0
    for rows in np.split(np.arange(12), [1, 1, 4, 5, 9]):
        piece = running.advance(y[rows], u[rows], time=time[rows], sensor_variance=variance[rows])
        assert_same_rows(piece, whole, rows)
        total += piece.log_likelihood
    assert total == pytest.approx(whole.log_likelihood)


def test_an_unstable_plant_over_a_long_outage_is_refused():
    for plant in (of.Plant(1, 1, Bw=1, dt=0), of.Plant(2, 1, Bw=1, dt=1)):
        with pytest.raises(of.AccuracyError, match=r"overflows between two rows that are 1e\+06"):
            of.kalman_filter(plant, [1, 2], time=[0, 1e6])


DAYS = np.array(["2020-01-01", "NaT", "2020-01-03"], dtype="datetime64[D]")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [0, 2, 1]}, "time goes backwards in row 2, from 2 to 1"),
        ({"time": np.array([5, 7, 6], dtype=np.uint8)}, "time goes backwards in row 2"),
        ({"time": [0, np.nan, 1]}, "time is missing or not finite in row 1"),
        ({"time": [0, None, 1]}, "time is missing or not finite in row 1"),
        ({"time": DAYS}, "time is missing or not finite in row 1"),
        ({"time": np.ma.masked_equal([0, 1, 2], 2)}, "time is missing or not finite in row 2"),
        ({"time": [0, 1, 1.2]}, "row 1 and row 2 fall on the same step"),
        ({"time": [0, 1]}, "a stamp for each of y's 3 rows, but has 2"),
        ({"time": ["a", "b", "c"]}, "not text"),
        ({"time": np.ones((3, 2))}, "time must be a vector"),
        ({"time": [0, 1, 1e300]}, "too long to count"),
        ({"time": [0, 1, 2], "plant": of.TimeVaryingPlant(1, 1, steps=3)}, "has no period"),
        ({"plant": WALK}, "continuous .* time must give"),
        ({"plant": of.Plant(0, 1, Dw=1, dt=0), "time": [0, 1, 2]}, "sensor_variance is needed"),
        ({"plant": WALK, "time": [0, 0, 0], "y": [1, 1, 1], "forecast": 1}, "cover the forecast"),
        ({"sensor_variance": [1, -2, 1]}, "sensor_variance is -2.0 in row 1, column 0"),
        ({"sensor_variance": [1, 1, np.nan]}, "sensor_variance is NaN in row 2"),
        ({"sensor_variance": -1}, "sensor_variance is -1.0 in column 0"),
        ({"sensor_variance": [1, 1]}, r"sensor_variance must .* \(3, 1\)"),
        ({"gate": 0}, "gate must be a positive number"),
        ({"forecast": -1}, "forecast must be at least 0"),
        (
            {"plant": of.Plant(1, 1, Bu=1, dt=1), "u": [1] * 4, "forecast": 2},
            "5 to cover the forecast",
        ),
        (
            {
                "plant": of.Plant(1, [[1], [1]], dt=1),
                "y": np.ones((3, 2)),
                "sensor_variance": [np.eye(2), [[1, 2], [2, 1]], np.eye(2)],
            },
            "in row 1, sensor_variance is not positive semidefinite",
        ),
        (
            {"plant": of.Plant(np.eye(2), [[1, 0]], E=np.eye(2, k=1), Bw=np.eye(2), dt=0)},
            "needs their derivatives",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(of.InputError, match=message):
        of.kalman_filter(**{"plant": LEVEL, "y": [1, 2, 3]} | changes)
