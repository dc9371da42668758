"""Starts and couplings that are many decades away from the noise."""

import numpy as np
import pytest

import obsfilt as of
from support.known_faults import fails_without_fma
from support.physical.cases import Case
from support.physical.outcomes import INACCURATE, RIGHT
from support.physical.record_checks import check_kalman_filter


def deviations(result):
    return np.sqrt(np.einsum("kii->ki", result.covariance))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("P0", [1e4, 1e10, 1e20])
def test_a_vague_start_is_kept_where_only_a_difference_is_read(P0, smooth):
    """The difference of two like clocks is a clock, and their sum keeps its prior."""
    A, Bw, Dw = np.array([[1, 0.3], [0, 1]]), np.diag([1e-11, 1e-14]), 5e-11
    one = of.Plant.from_covariances(A, [[1, 0]], 2 * Bw**2, Dw**2, dt=1)
    pair = of.Plant(
        np.kron(np.eye(2), A),
        [[1, 0, -1, 0]],
        Bw=np.c_[np.kron(np.eye(2), Bw), np.zeros(4)],
        Dw=[[0, 0, 0, 0, Dw]],
        Cz=[[1, 0, -1, 0], [0, 1, 0, -1], [0, 1, 0, 1]],
        dt=1,
    )
    y = of.simulate(one, 40, seed=0).y
    ours, right = (
        of.kalman_filter(pair, y, P0=P0, smooth=smooth),
        of.kalman_filter(one, y, P0=2 * P0, smooth=smooth),
    )
    np.testing.assert_allclose(deviations(ours)[:, :2], deviations(right), rtol=1e-6)
    np.testing.assert_allclose(deviations(ours)[:, 2], np.sqrt(2 * P0), rtol=1e-6)
    misses = (ours.estimate[:, :2] - right.estimate) / deviations(right)
    np.testing.assert_allclose(misses, 0, atol=1e-6)
    assert ours.log_likelihood == pytest.approx(right.log_likelihood, abs=1e-6)


def test_a_vague_rate_does_not_round_away_the_first_noise_of_its_integral():
    plant = of.Plant.from_covariances([[1, 1e16], [0, 1]], [[1, 0]], np.diag([9.0, 0]), 8, dt=1)
    variance = of.kalman_filter(plant, [0.0, 1.0], P0=1e4).covariance[1, 1, 1]
    first = 1 / (1 / 8 + 1e-4)
    assert variance * 1e32 == pytest.approx(first + 9 + 8)


def test_the_ends_of_a_finely_sampled_rod_stay_coupled():
    A = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    rod = of.Plant(A, np.eye(6)[5], Dw=1, dt=0).discretize(1e-4)
    x0 = 1e20 * np.eye(6)[0]
    result = of.kalman_filter(rod, np.full(2, np.nan), x0=x0, P0=0)
    assert result.estimate[1, 5] == pytest.approx(1 / 120, rel=1e-3)


def kinds(number):
    return {outcome.kind for outcome in check_kalman_filter(Case(number))}


@pytest.mark.parametrize("number", [252, 376, 1586, 4147, 4772])
def test_physical_plants_agree_with_many_digits(number):
    assert kinds(number) == {RIGHT}


@pytest.mark.parametrize(
    "number", [fails_without_fma(766, reason="refused as inaccurate"), 858, 2859, 3975]
)
def test_large_gains_do_not_make_a_faint_dependence_pass_for_rounding(number):
    assert kinds(number) == {RIGHT}


@pytest.mark.parametrize("number", [1451, 3783])
def test_entries_that_were_dropped_do_not_come_back_as_readings(number):
    assert kinds(number) == {RIGHT}


@pytest.mark.parametrize("number", [370, 1934, 3268, 4556, 4832])
def test_z_is_not_undetermined_through_entries_as_faint_as_unused_readings(number):
    assert kinds(number) == {RIGHT}


@pytest.mark.parametrize("number", [1089, 1595, 4171])
def test_faint_readings_are_used_where_the_prior_bounds_their_rounding(number):
    assert kinds(number) == {RIGHT}


@pytest.mark.parametrize("smooth", [False, True])
def test_unused_readings_that_would_lower_a_vague_variance_are_reported(smooth):
    """Two sensors differ by 3e-13 of a state, which tells far more than its prior."""
    C = [[1, 1, 0], [1, 1 + 3e-13, 0], [0, 0, 1]]
    plant, y = of.Plant(np.eye(3), C, Dw=np.eye(3), dt=1), np.zeros((4, 3))
    with pytest.warns(RuntimeWarning, match=r"z\[0, 1\] may be too large from row 0 to row 3"):
        result = of.kalman_filter(plant, y, P0=1e30, smooth=smooth)
    np.testing.assert_allclose(deviations(result)[-1], [1e15 / 2**0.5] * 2 + [0.5])


def test_a_direction_with_a_prior_is_not_lost_beside_far_sharper_readings():
    assert kinds(237) == {RIGHT}


def test_a_forgotten_mode_leaves_z_finite_in_any_units():
    plant = of.Plant(0.1, 0, Bw=[[1, 0]], Dw=[[0, 1]], Cz=1e-20, dt=1)
    variances = of.kalman_filter(plant, np.zeros(90)).covariance[:, 0, 0]
    assert np.isinf(variances[70])
    assert variances[85] * 1e40 == pytest.approx(1 / 0.99)


def test_an_exact_reading_that_may_be_rounding_is_refused():
    """The roof of a building, read without noise, is predicted to 1e-12 of earlier deviations."""
    outcomes = check_kalman_filter(Case(2744))
    assert {outcome.kind for outcome in outcomes} == {INACCURATE}
    for outcome in outcomes:
        assert "needs more noise" in outcome.detail
        assert "diffuse" not in outcome.detail
