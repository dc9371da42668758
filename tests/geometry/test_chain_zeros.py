"""Zeros of weakly coupled and finely sampled chains, against closed forms and mpmath."""

import math
import warnings

import mpmath
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import obsfilt as of
from obsfilt import geometry as geo
from support.plants.chains import masses, rod, stiffness


def sampled(A, B, C, step):
    n = len(A)
    held = scipy.linalg.expm(step * np.block([[A, B], [np.zeros((1, n + 1))]]))
    return held[:n, :n], held[:n, n:], C


def sampled_integrators(count, step):
    held = scipy.linalg.toeplitz(
        np.eye(count + 1)[0], [step**k / math.factorial(k) for k in range(count + 1)]
    )
    return held[:count, :count], held[:count, count:], np.eye(1, count)


def exact_zeros(A, B, C):
    """With one input and C B != 0, the modes of A - B C A / (C B), but for one at the origin."""
    with mpmath.workdps(120):
        A, B, C = (mpmath.matrix(M.tolist()) for M in (A, B, C))
        modes = mpmath.eig(A - B * (C * A) / (C * B)[0], right=False)
        return np.array(sorted(map(complex, modes), key=abs)[1:])


def assert_zeros(found, expected, tolerance):
    assert len(found) == len(expected)
    gaps = np.abs(found[:, None] - expected) / np.maximum(np.abs(expected), 1)
    assert gaps[linear_sum_assignment(gaps)].max(initial=0) < tolerance


def zeros_of_exact_entries(*system):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these zeros rest on entries")
        return geo.invariant_zeros(*system)


@pytest.mark.parametrize("damping", [1, 0.1, 1e-3, 1e-8])
@pytest.mark.parametrize("count", [5, 30])
def test_each_damper_of_a_chain_makes_a_zero(count, damping):
    assert_zeros(geo.invariant_zeros(*masses(count, damping)), [-1 / damping] * (count - 1), 1e-12)


def test_the_masses_beyond_the_sensor_add_their_own_modes():
    rates = 2 - 2 * np.cos(np.pi * np.arange(1, 10) / 10)
    beyond = np.concatenate([np.roots([1, 0.01 * rate, rate]) for rate in rates])
    assert_zeros(geo.invariant_zeros(*masses(30, 0.01, 20)), [-100] * 20 + list(beyond), 1e-12)


def test_zeros_that_two_sensors_or_two_actuators_share():
    A, B, _ = masses(30, 0.01)
    C = np.eye(60)[[29, 59]]
    assert_zeros(geo.invariant_zeros(A, B, C), [-100] * 29, 1e-12)
    assert_zeros(geo.invariant_zeros(A.T, C.T, B.T), [-100] * 29, 1e-12)


def test_a_nearly_insulating_joint_adds_no_zeros():
    A, B, C = rod(12, 9)
    A[4, 5] = A[5, 4] = 1e-12
    assert_zeros(geo.invariant_zeros(A, B, C), [-1, -3], 1e-12)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_units_change_no_zero_of_a_chain(seed):
    rng = np.random.default_rng(seed)
    count, damping = int(rng.integers(3, 20)), 10 ** rng.uniform(-4, 0)
    A, B, C = masses(count, damping)
    x, rate = 10 ** rng.uniform(-2, 2, 2 * count), 10 ** rng.uniform(-4, 4)
    zeros = geo.invariant_zeros(rate * x[:, None] * A / x, x[:, None] * B, C / x)
    assert_zeros(zeros / rate, [-1 / damping] * (count - 1), 1e-9)


@pytest.mark.parametrize("step", [1, 1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("count", [3, 6, 10])
def test_sampled_integrators_have_the_roots_of_the_eulerian_polynomial(count, step):
    eulerian = [
        sum((-1) ** j * math.comb(count + 1, j) * (k + 1 - j) ** count for j in range(k + 1))
        for k in range(count)
    ]
    zeros = zeros_of_exact_entries(*sampled_integrators(count, step))
    assert_zeros(zeros, np.roots(eulerian), 1e-8)


@pytest.mark.parametrize("step", [0.1, 1e-2, 1e-4])
@pytest.mark.parametrize(
    "chain",
    [masses(4, 0.1), masses(5, 0, 2), rod(8), rod(10, 6)],
    ids=["damped masses", "middle mass", "end of a rod", "middle of a rod"],
)
def test_sampled_chains_keep_all_their_zeros(chain, step):
    system = sampled(*chain, step)
    assert_zeros(zeros_of_exact_entries(*system), exact_zeros(*system), 1e-7)


def test_zeros_that_need_entries_as_small_as_rounding_are_pointed_out():
    with pytest.warns(UserWarning, match="rest on entries"):
        assert len(geo.invariant_zeros(*sampled(*rod(8), 1e-4))) == 7


def test_zeros_that_the_last_digits_decide_are_refused():
    with pytest.raises(of.AccuracyError, match="seems to have 39 zeros"):
        geo.invariant_zeros(*sampled(*rod(40), 1))


def test_a_coarse_tol_ignores_weak_paths():
    A, B = np.eye(2, k=1) - np.diag([1.0, 2]) + np.eye(2, k=-1), [1e-12, 1]
    assert_zeros(geo.invariant_zeros(A, B, [1, 0]), [-2 - 1e12], 1e-9)
    assert geo.invariant_zeros(A, B, [1, 0], tol=1e-8).size == 0


def test_a_count_that_modal_coordinates_blur_is_pointed_out():
    A, B, C = sampled(*rod(8), 0.01)
    Q = np.linalg.eigh(stiffness(8))[1]
    with pytest.warns(UserWarning, match="too close to call"):
        geo.invariant_zeros(Q.T @ A @ Q, Q.T @ B, C @ Q)


@pytest.mark.parametrize("step", [0.1, 1e-4])
def test_a_second_heater_at_the_same_place_changes_no_zero(step):
    A, B, C = sampled(*rod(8), step)
    assert_zeros(zeros_of_exact_entries(A, B * [1, 3], C), exact_zeros(A, B, C), 1e-7)


@pytest.mark.parametrize("frequency", [1e-8, 1e8])
def test_a_chain_in_extreme_units_of_time(frequency):
    A, B, C = masses(12, 1e-3)
    x = np.repeat([1, frequency], 12)
    zeros = geo.invariant_zeros(frequency * x[:, None] * A / x, B, C)
    assert_zeros(zeros / frequency, [-1e3] * 11, 1e-9)


def analysis_of(A, B, C, dt=0):
    return of.analyze(of.Plant(A, C, Bd=B, dt=dt))


def test_analyze_reports_all_zeros_of_a_chain():
    analysis = analysis_of(*masses(8, 1e-3))
    assert_zeros(analysis.zeros, [-1000] * 7, 1e-12)
    assert "7 stable (the mode at -1000)" in str(analysis)


def test_analyze_says_that_it_lacks_zeros_which_the_last_digits_decide():
    analysis = analysis_of(*sampled(*rod(40), 1), dt=1)
    assert "seems to have 39 zeros" in " ".join(str(analysis).split())
    with pytest.warns(UserWarning, match="zeros are missing"):
        assert len(analysis.zeros) < 39
