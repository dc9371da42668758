"""Lyapunov equations that have a unique solution."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.equations import TIMES, entrywise_error, error, exact_lyapunov, lyapunov
from support.plants.equations import random_equation

both_times = pytest.mark.parametrize("time", TIMES)


@both_times
@pytest.mark.parametrize("n", [*range(1, 12), 16, 29, 90])
@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("symmetric", [True, False])
def test_agrees_with_scipy(time, n, stable, symmetric):
    a, q = random_equation(np.random.default_rng(n), time, n, stable=stable, symmetric=symmetric)
    originals = np.array([a, q])
    x = lyapunov(time)(a, q)
    assert error(x, getattr(scipy.linalg, f"solve_{time}_lyapunov")(a, q)) < 1e-9
    assert np.array_equal(x, x.T) or not symmetric
    assert np.array_equal(originals, [a, q])


@both_times
@given(seed=st.integers(0, 10**6), n=st.integers(1, 12), stable=st.booleans())
def test_units_change_nothing(time, seed, n, stable):
    rng = np.random.default_rng(seed)
    a, q = random_equation(rng, time, n, stable=stable)
    units = 2.0 ** rng.integers(-30, 30, n)
    x = lyapunov(time)(a * np.outer(units, 1 / units), q * np.outer(units, units))
    assert error(x / np.outer(units, units), lyapunov(time)(a, q)) < 1e-10


@both_times
@pytest.mark.parametrize("gap", [1e-5, 1e-9, -1e-9, 1e-12])
def test_slow_mode_in_mixed_coordinates(time, gap):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    a = turn @ [[-0.5, 1, 0], [0, -0.2, 1], [0, 0, (time == "discrete") - gap]] @ turn.T
    assert error(lyapunov(time)(a, np.eye(3)), exact_lyapunov(time, a, np.eye(3))) < 1e-9


@both_times
def test_chain_of_slow_modes(time):
    a = ((time == "discrete") - 1e-9) * np.eye(4) + np.eye(4, k=1)
    exact = exact_lyapunov(time, a, np.eye(4))
    assert entrywise_error(lyapunov(time)(a, np.eye(4)), exact) < 1e-9


@pytest.mark.parametrize("first", [0.4, 1.4])
@pytest.mark.parametrize("tiny", [4e-18, 1e-60, 7e-218])
def test_rows_of_rounding_size(first, tiny):
    a = np.array([[first, -0.5, 0.3], [tiny, 0.6, 0.8], [tiny, -tiny, tiny]])
    q = np.array([[1.6, 0.2, 0.1], [0.2, 1, 0], [0.1, 0, 2]])
    exact = exact_lyapunov("discrete", a, q)
    assert entrywise_error(of.linalg.solve_discrete_lyapunov(a, q), exact) < 1e-12


def test_weakly_coupled_states_keep_their_digits():
    a, q = 1e-10 * np.eye(4, k=-1), np.diag([1.0, 0, 0, 0])
    x = of.linalg.solve_discrete_lyapunov(a, q)
    np.testing.assert_allclose(x, np.diag([1, 1e-20, 1e-40, 1e-60]), rtol=1e-12)


@both_times
def test_skew_source(time):
    a, q = random_equation(np.random.default_rng(0), time, 4, symmetric=False)
    assert error(lyapunov(time)(a, q - q.T), exact_lyapunov(time, a, q - q.T)) < 1e-13


@both_times
@pytest.mark.parametrize("size", [1e-290, 1e290])
@pytest.mark.parametrize("stable", [True, False])
def test_extreme_sources(time, size, stable):
    a, q = random_equation(np.random.default_rng(0), time, 3, stable=stable)
    assert error(lyapunov(time)(a, size * q) / size, lyapunov(time)(a, q)) < 1e-12


@both_times
@pytest.mark.parametrize("n", [0, 3])
@pytest.mark.parametrize("mode", [-0.5, 3.0])
def test_no_source(time, n, mode):
    assert np.array_equal(lyapunov(time)(mode * np.eye(n), np.zeros((n, n))), np.zeros((n, n)))


@pytest.mark.parametrize("method", [None, "direct", "Bilinear"])
def test_scalars_and_scipys_methods(method):
    assert of.linalg.solve_discrete_lyapunov(0.5, 3, method).tolist() == [[pytest.approx(4)]]
