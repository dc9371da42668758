import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from obsfilt._model.running import advance
from obsfilt._model.signals import as_record
from support.plants.driven import random_observer


def random_record(observer, *shape):
    draw = np.random.default_rng(1).standard_normal
    return draw((*shape, observer.By.shape[1])), draw((*shape, observer.Bu.shape[1]))


def by_definition(observer, y, u, x0=(0, 0)):
    state, rows = observer.initial_map @ x0, np.empty((len(y), len(observer.C)))
    for k in range(len(y)):
        rows[k] = observer.C @ state + observer.Dy @ y[k] + observer.Du @ u[k]
        state = observer.A @ state + observer.By @ y[k] + observer.Bu @ u[k]
    return rows[observer.delay :]


SIZES = st.tuples(st.integers(0, 37), st.integers(0, 5), st.integers(0, 3), st.integers(0, 19))


@given(SIZES, st.integers(0, 3), st.integers(0, 210))
def test_run_and_stream_follow_the_definition(sizes, delay, steps):
    observer = random_observer(*sizes, delay)
    y, u = random_record(observer, steps)
    expected = by_definition(observer, y, u, [1, -2])
    assert_allclose(observer.run(y, u, x0=[1, -2]), expected, atol=1e-11, strict=True)
    stream = observer.stream([1, -2])
    rows = [stream.step(*sample) for sample in zip(y, u, strict=True)]
    assert all(row is None for row in rows[:delay])
    assert_allclose(np.reshape(rows[delay:], expected.shape), expected, atol=1e-11)


@given(SIZES, st.integers(100, 103))
def test_many_records_are_run_apart(sizes, steps):
    observer = random_observer(*sizes, delay=1)
    y, u = random_record(observer, 200, steps)
    x0 = np.arange(400.0).reshape(200, 2)
    own, shared = observer.run(y, u, x0=x0), observer.run(y, u[0], x0=x0[1])
    for i in (0, 199):
        assert_allclose(own[i], by_definition(observer, y[i], u[i], x0[i]), atol=1e-9)
        assert_allclose(shared[i], by_definition(observer, y[i], u[0], x0[1]), atol=1e-9)


def test_a_long_record_equals_its_pieces():
    observer = random_observer(4, 2, 1, 4)
    y, u = random_record(observer, 30_003)
    states = np.zeros((1, 4))
    pieces = [
        advance(observer, as_record(y[k : k + 999], u[k : k + 999], 2, 1), states)[0]
        for k in range(0, len(y), 999)
    ]
    assert_allclose(observer.run(y, u), np.vstack(pieces), atol=1e-12)


def test_a_companion_form_keeps_its_poles_on_a_long_record():
    zeros, poles, gain = scipy.signal.butter(6, 0.01, output="zpk")
    A, B, C, D = scipy.signal.zpk2ss(zeros, poles, gain)
    y = np.random.default_rng(0).standard_normal(30_000)
    expected = scipy.signal.sosfilt(scipy.signal.zpk2sos(zeros, poles, gain), y)
    assert_allclose(of.Observer(A, B, C, Dy=D, dt=1).run(y)[:, 0], expected, atol=1e-5)


def test_signals_come_in_any_container_and_stay_untouched():
    observer = random_observer()
    y, u = (np.round(10 * signal) for signal in random_record(observer, 20))
    expected = by_definition(observer, y, u)
    y.flags.writeable = False
    for given_y, given_u in [
        (y, u[:, 0]),
        (y.astype(int).tolist(), u.astype(np.float32)),
        (np.asfortranarray(y), np.repeat(u, 2, axis=0)[::2]),
        (pd.DataFrame(y), pd.Series(u[:, 0])),
        (pd.DataFrame(y).astype("Int64"), u.astype(">f8")),
    ]:
        assert_allclose(observer.run(given_y, given_u), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("y", "u", "x0", "message"),
    [
        (np.ones((2, 9)), np.ones(9), None, r"y must have shape \(N, 2\).*transpose"),
        (np.ones(2), np.ones(1), None, r"y must have shape \(N, 2\)"),
        (np.ones((9, 2)), None, None, "u is missing"),
        (np.ones((9, 2)), np.ones(8), None, "u must have a row for each of y's 9"),
        (np.ones((3, 9, 2)), np.ones((2, 9, 1)), None, "u holds 2 records, but y holds 3"),
        (np.ones((9, 2)) * 1j, np.ones(9), None, "y is complex"),
        (np.ones((9, 2)), np.ones(9), [1, 2, 3], "x0 must be a vector of length 2"),
        (np.ones((2, 2)), [0, np.nan], None, "u is NaN in row 1, column 0; every"),
        ([[0, 0], [0, np.inf]], np.ones(2), None, "y is inf in row 1, column 1"),
    ],
)
def test_a_bad_record_is_named(y, u, x0, message):
    with pytest.raises(of.InputError, match=message):
        random_observer().run(y, u, x0=x0)


def test_a_surplus_input_is_refused():
    with pytest.raises(of.InputError, match="the model has no u"):
        random_observer(nu=0).run(np.ones((9, 2)), np.ones(9))


@pytest.mark.parametrize("row", [0, 777, 30_000])
def test_a_gap_is_refused_even_in_an_unused_sensor(row):
    y = np.ones((30_001, 2))
    y[row, 1] = np.nan
    with pytest.raises(of.InputError, match=f"row {row}, column 1.*kalman_filter"):
        of.Observer(0.5, [1, 0], 1, dt=1).run(y)


def test_missing_values_pass_where_they_are_allowed():
    assert np.isnan(as_record([1, np.nan], None, 1, 0, missing=True).y[0, 1, 0])
    with pytest.raises(of.InputError, match="y is inf in row 1"):
        as_record([np.nan, np.inf], None, 1, 0, missing=True)


@pytest.mark.parametrize("steps", [2000, 30_000])
def test_overflow_names_the_row_and_the_mode(steps):
    with pytest.raises(of.AccuracyError, match=r"overflows at row 102[45].*mode at 2"):
        of.Observer(2, 1, 1, dt=1).run(np.ones(steps))


def test_a_continuous_observer_points_to_discretize():
    observer = of.Observer(-1, 1, 1, dt=0)
    for call in (lambda: observer.run([1.0]), observer.stream):
        with pytest.raises(of.InputError, match="discretize"):
            call()


def test_a_refused_sample_leaves_the_stream_where_it_was():
    stream = of.Observer(0.5, 1, 1, Dy=4, dt=1).stream([2])
    assert stream.step(1) == [6]
    with pytest.raises(of.InputError, match=r"row 1.*kalman_filter"):
        stream.step(np.nan)
    with pytest.raises(of.InputError, match="one sample of length 1"):
        stream.step([1, 2])
    with pytest.raises(of.AccuracyError, match="overflows at row 1"):
        stream.step(1e308)
    for twin in (copy.copy(stream), pickle.loads(pickle.dumps(stream)), stream):
        assert twin.step(0) == [2]


def test_one_observer_serves_several_threads():
    observer = random_observer()
    y, u = random_record(observer, 50_000)
    with ThreadPoolExecutor(3) as pool:
        for estimates in pool.map(observer.run, [y] * 6, [u] * 6):
            assert_array_equal(estimates, observer.run(y, u))
