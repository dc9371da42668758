import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.figure import Figure

import obsfilt as of
from obsfilt._filtering.consistency import check_consistency


def cart(q=1.0, r=1.0, **more):
    return of.Plant.from_covariances(
        [[1, 0.1], [0, 0.95]], np.eye(2), np.diag([0.01, 0.1]) * q, np.eye(2) * r, dt=0.1, **more
    )


def level(q=1.0, r=1.0, **more):
    return of.Plant.from_covariances(1, 1, q, r, dt=1, **more)


def check(truth, model, rows=2000, seed=0, **options):
    return of.kalman_filter(model, of.simulate(truth, rows, seed=seed).y, **options).consistency()


def test_the_statistics_are_the_textbook_ones():
    y = of.simulate(cart(), 1000, seed=0).y.copy()
    y[::7, 0] = np.nan
    result = of.kalman_filter(cart(), y)
    found, errors = result.consistency(), result.standardized
    count = np.isfinite(errors).sum()
    assert found.nis == pytest.approx(np.nanmean(errors**2))
    np.testing.assert_allclose(found.sensor_nis, np.nanmean(errors**2, axis=0))
    np.testing.assert_allclose(
        found.interval, scipy.stats.chi2(count, scale=1 / count).interval(0.99)
    )
    e = errors[np.isfinite(errors[:, 0]), 0]
    n, r = len(e), np.correlate(e, e, "full")[len(e) :][:10] / (e @ e)
    statistic = n * (n + 2) * np.sum(r**2 / (n - np.arange(1, 11)))
    assert found.whiteness[0] == pytest.approx(scipy.stats.chi2.sf(statistic, 10))
    assert found.ok is True
    assert "is consistent" in str(found)


def test_about_one_alarm_in_a_hundred_is_false():
    trials = np.random.default_rng(0).standard_normal((600, 100, 2))
    alarms = sum(not check_consistency(errors, "ab").ok for errors in trials)
    assert 1 <= alarms <= 14


def test_a_large_unknown_input_changes_nothing():
    plant = cart(Bd=[0.005, 0.1])
    d = 1e6 * np.random.default_rng(0).standard_normal(500)
    quiet, driven = (
        of.kalman_filter(plant, of.simulate(plant, 500, d=size * d, seed=1).y).consistency()
        for size in (0, 1)
    )
    assert driven.ok
    assert driven.nis == pytest.approx(quiet.nis, rel=1e-6)


@pytest.mark.parametrize(("factor", "word"), [(0.5, "small"), (1.5, "large"), (2, "large")])
def test_one_sensor_whose_variance_is_off_by_half_is_named(factor, word):
    found = check(cart(), cart(r=np.array([1, factor]), names={"y": ["position", "speed"]}))
    assert not found.ok
    (advice,) = (line for line in str(found).splitlines() if "looks too" in line)
    assert advice.startswith("speed: the sensor noise")
    assert advice.endswith(f"looks too {word}.")


@pytest.mark.parametrize(
    ("q", "r", "advice"),
    [
        (0.2, 1, "the process noise looks too small"),
        (5, 1, "the process noise looks too large"),
        (1, 0.2, "the sensor noise looks too small"),
        (1, 5, "the sensor noise looks too large"),
        (3, 3, "all the noise together, looks too large"),
    ],
)
def test_the_report_says_which_noise_is_wrong(q, r, advice):
    assert advice in str(check(level(), level(q, r)))


def test_a_gate_is_no_misfit():
    found = check(level(0.01), level(0.01), rows=50_000, gate=2.8)
    assert found.nis < 0.98
    assert found.ok
    assert "The gate set aside" in str(found)


def test_many_records_are_judged_together_and_an_empty_sensor_is_passed_over():
    y = np.array([of.simulate(cart(), 100, seed=seed).y for seed in range(3)])
    y[..., 1] = np.nan
    result = of.kalman_filter(cart(), y)
    found = result.consistency()
    assert found.ok
    assert found.nis == pytest.approx(np.nanmean(result.standardized**2))
    assert np.isnan(found.whiteness).tolist() == [False, True]


def test_a_record_without_innovations_is_refused():
    with pytest.raises(of.InputError, match="no innovations to judge"):
        of.kalman_filter(level(), [3.0]).consistency()


def test_the_frame_has_the_index_the_names_and_no_undetermined_number():
    index = pd.date_range("2024-01-01", periods=3, freq="MS", tz="Europe/Oslo", name="month")
    names = {"x": ["level", "slope"]}
    trend = of.Plant.from_covariances([[1, 1], [0, 1]], [[1, 0]], np.eye(2), 4, dt=1, names=names)
    result = of.kalman_filter(trend, pd.Series([3.0, 5, 7], index), forecast=2)
    frame = result.to_frame()
    assert frame.index.equals(pd.date_range(index[0], periods=5, freq="MS"))
    assert (frame.index.name, list(frame)) == ("month", names["x"])
    np.testing.assert_allclose(frame, [[3, np.nan], [5, 2], [7, 2], [9, 2], [11, 2]])
    np.testing.assert_array_equal(result.to_frame(deviation=True).iloc[:, 2:], result.deviation)


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (pd.RangeIndex(3), 3),
        (pd.Index([1990, 1995, 2000]), 2005),
        (pd.period_range("2020Q2", periods=3, freq="Q"), pd.Period("2021Q1")),
        (pd.Index(list("abc")), "+1"),
    ],
)
def test_a_forecast_continues_the_index(index, label):
    frame = of.kalman_filter(level(), pd.Series([1.0, 2, 3], index), forecast=1).to_frame()
    assert list(frame.index) == [*index, label]


def test_stamps_and_many_records_label_the_rows():
    stamps = pd.to_datetime([0, 1, 4], unit="s", utc=True).tz_convert("Asia/Tokyo")
    y = pd.Series([1.0, 2, 3], stamps)
    frame = of.kalman_filter(level(), y, time=stamps, forecast=1).to_frame()
    assert list(frame.index) == [*stamps, stamps[-1] + pd.Timedelta(1, "s")]
    many = of.kalman_filter(level(), np.ones((2, 3, 1)), time=[0, 1, 4]).to_frame()
    assert many.loc[1].index.tolist() == [0, 1, 4]
    assert list(many) == ["z0"]


def test_the_picture_shows_the_innovations_and_marks_what_was_rejected():
    y = of.simulate(cart(), 50, seed=0).y.copy()
    y[20, 1] += 100
    result = of.kalman_filter(cart(names={"y": ["a", "b"]}), y, gate=5, time=np.arange(50) / 10)
    ax = Figure().subplots()
    assert of.plot.innovations(result, ax=ax) is ax
    lines = {line.get_label(): line for line in ax.lines}
    np.testing.assert_array_equal(lines["b"].get_ydata(), result.standardized[:, 1])
    assert lines["rejected"].get_xdata().tolist() == [2.0]
    with pytest.raises(of.InputError, match="one record"):
        of.plot.innovations(of.kalman_filter(cart(), np.stack([y, y])), ax=ax)
    with pytest.raises(of.InputError, match="KalmanResult"):
        of.plot.innovations(y, ax=ax)
