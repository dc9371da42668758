import math
import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import changed, dense_change, hidden, transformed, unit_change
from support.frequency import norms_on_grid
from support.plants.regular import random_plant
from support.plants.singular import with_nilpotent_part

seeds = st.integers(0, 10**6)


def scipy_predictor(plant, basis=None):
    """The Kalman predictor and its covariance; with a `basis`, its initial_map is misleading."""
    A, C = plant.A, plant.C
    solve = scipy.linalg.solve_discrete_are if plant.dt else scipy.linalg.solve_continuous_are
    P = solve(A.T, C.T, plant.Bw @ plant.Bw.T, np.eye(2))
    L = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(2)) if plant.dt else P @ C.T
    basis = np.eye(len(A)) if basis is None else basis
    inverse = np.linalg.inv(basis)
    observer = of.Observer(
        inverse @ (A - L @ C) @ basis,
        inverse @ L,
        plant.Cz @ basis,
        Bu=inverse @ (plant.Bu - L @ plant.Du),
        dt=plant.dt,
    )
    return observer, plant.Cz @ P @ plant.Cz.T


def idle(plant, **matrices):
    """The observer with no state, whose estimate is zero unless it is given feedthrough."""
    nz, ny, nu = len(plant.Cz), len(plant.C), plant.Bu.shape[1]
    empty = np.zeros((0, 0)), np.zeros((0, ny)), np.zeros((nz, 0))
    return of.Observer(*empty, Bu=np.zeros((0, nu)), dt=plant.dt, **matrices)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("own_coordinates", [False, True])
@given(seed=seeds)
def test_kalman_filter_of_an_unstable_plant_has_scipys_covariance(dt, own_coordinates, seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, dt)
    basis = dense_change(rng, 4, 10) @ unit_change(rng, 4, 4) if own_coordinates else None
    observer, covariance = scipy_predictor(plant, basis)
    if own_coordinates:
        plant = transformed(plant, unit_change(rng, 4, 4))
    certificate = of.certify(plant, observer)
    assert certificate.stable
    assert certificate.leak < 1e-10
    assert np.abs(certificate.covariance - covariance).max() < 1e-9 * np.trace(covariance)
    assert certificate.h2 == pytest.approx(np.sqrt(np.trace(covariance)), rel=1e-9)


@pytest.mark.parametrize(("dt", "delay"), [(0, 0), (1, 0), (1, 3)])
def test_any_observer_has_the_norms_of_its_transfer_function(dt, delay):
    rng = np.random.default_rng(delay)
    plant = random_plant(rng, dt, radius=0.7)
    matrices = rng.standard_normal((3, 2, 2))
    A = 0.2 * matrices[0] - (dt == 0) * np.eye(2)
    observer = of.Observer(A, *matrices[1:], Bu=np.ones((2, 1)), dt=dt, delay=delay)
    certificate = of.certify(plant, observer)
    h2, hinf = norms_on_grid(plant, observer)
    assert certificate.h2 == pytest.approx(h2, rel=1e-9)
    assert certificate.hinf == pytest.approx(hinf, rel=1e-5)
    assert certificate.leak > 0.1
    assert np.allclose(certificate.poles, np.sort_complex(np.linalg.eigvals(A)))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_an_unknown_input_leaks_into_a_kalman_filter_in_any_units(dt, scale):
    plant = random_plant(np.random.default_rng(1), dt)
    observer, covariance = scipy_predictor(plant)
    certificate = of.certify(
        changed(plant, Bd=scale * np.ones((4, 1)), Dd=None, Dzd=None), observer
    )
    assert certificate.leak > 0.1
    assert certificate.h2 == pytest.approx(np.sqrt(np.trace(covariance)))


@pytest.mark.parametrize("dt", [0, 1])
def test_a_slightly_wrong_model_of_an_unstable_plant_has_an_unbounded_error(dt):
    plant = random_plant(np.random.default_rng(2), dt)
    plant = changed(plant, A=plant.A + (dt == 0) * 1.5 * np.eye(4))
    certificate = of.certify(changed(plant, A=plant.A * 1.0001), scipy_predictor(plant)[0])
    assert certificate.stable
    assert 1e-6 < certificate.leak < 1e-1
    assert certificate.h2 == certificate.hinf == math.inf


def test_a_leaking_mode_that_no_noise_drives_leaves_the_norms_finite():
    plant = of.Plant(np.diag([1, 0.5]), [[0, 1]], Bw=[[0], [1]], Cz=[[1, 1]], dt=1)
    certificate = of.certify(hidden(plant, np.random.default_rng(0)), idle(plant))
    assert certificate.leak > 0.5
    assert certificate.h2 == pytest.approx(np.sqrt(4 / 3))
    assert certificate.hinf == pytest.approx(2)


@pytest.mark.parametrize("length", [2, 3, 4, 5])
def test_a_hidden_chain_of_integrators_is_removed_whole(length):
    rng = np.random.default_rng(length)
    plant = of.Plant(
        np.eye(length) + np.eye(length, k=1),
        np.eye(2, length),
        Bu=np.ones((length, 1)),
        Bw=np.eye(length, length + 2),
        Dw=np.eye(2, length + 2, length),
        dt=1,
    )
    observer, covariance = scipy_predictor(plant)
    certificate = of.certify(transformed(plant, dense_change(rng, length, 10)), observer)
    assert certificate.leak < 1e-10
    assert certificate.h2 == pytest.approx(np.sqrt(np.trace(covariance)), rel=1e-9)


def test_a_small_error_is_not_lost_beside_a_large_state():
    plant = of.Plant(1 - 1e-6, 1, Bw=[[1, 0]], Dw=[[0, 1e-5]], dt=1)
    observer = of.Observer(0, 1, 1, dt=1, delay=1)
    assert of.certify(plant, observer).h2 == pytest.approx(1e-5, rel=1e-6)


def test_an_unstable_observer_has_infinite_norms():
    certificate = of.certify(of.Plant(2, 1, Bw=1, dt=1), of.Observer(1, 1, 1, dt=1))
    assert not certificate.stable
    assert certificate.h2 == certificate.hinf == math.inf
    assert "unstable" in str(certificate)


def test_white_noise_in_a_continuous_error_has_no_variance_but_a_gain():
    plant = of.Plant(-1, 1, Bw=[[1, 0]], Dw=[[0, 0.5]], dt=0)
    certificate = of.certify(plant, idle(plant, Dy=1))
    assert certificate.h2 == math.inf
    assert certificate.hinf == pytest.approx(0.5)


@pytest.mark.parametrize("index", [1, 2, 3])
def test_descriptor_plant_has_the_norms_of_its_transfer_function(index):
    rng = np.random.default_rng(index)
    plant = hidden(with_nilpotent_part(rng, 1, index), rng)
    observer = of.Observer(0.3 * np.eye(2), *rng.standard_normal((2, 2, 2)), dt=1, delay=1)
    certificate = of.certify(plant, observer)
    h2, hinf = norms_on_grid(plant, observer)
    assert certificate.h2 == pytest.approx(h2, rel=1e-9)
    assert certificate.hinf == pytest.approx(hinf, rel=1e-5)


def test_a_derivative_of_noise_is_unbounded_unless_the_observer_smooths_it():
    rng = np.random.default_rng(5)
    plant = with_nilpotent_part(rng, 0, 2)
    assert of.certify(hidden(plant, rng), idle(plant)).hinf == math.inf
    plant = hidden(changed(plant, Cz=np.eye(2, 4)), rng)
    twice_smoothed = of.Observer([[-1, 1], [0, -2]], [[0, 0], [1, 1]], [[1, 0], [2, 0]], dt=0)
    certificate = of.certify(plant, twice_smoothed)
    h2, hinf = norms_on_grid(plant, twice_smoothed)
    assert certificate.h2 == pytest.approx(h2, rel=1e-7)
    assert certificate.hinf == pytest.approx(hinf, rel=1e-5)


def test_a_variable_that_the_equations_leave_free_counts_as_an_unknown_input():
    plant = of.Plant([[0.5, 1]], [[1, 0]], E=[[1, 0]], Dw=[[2]], Cz=[[1, 0]], dt=1)
    assert of.certify(plant, idle(plant)).leak > 0.5
    unbiased = of.certify(plant, idle(plant, Dy=1))
    assert unbiased.leak < 1e-14
    assert unbiased.h2 == pytest.approx(2)


def test_a_surplus_equation_may_fix_d():
    # 0 = x + d, so x' = x / 2 + w - x.
    plant = of.Plant([[0.5], [1]], 1, E=[[1], [0]], Bd=[[1], [1]], Bw=[[1], [0]], dt=1)
    certificate = of.certify(plant, idle(plant))
    assert certificate.leak < 1e-14
    assert certificate.h2 == pytest.approx(np.sqrt(4 / 3))


@pytest.mark.parametrize(("dt", "a"), [(1, 0.5), (1, 2), (0, -0.5)])
def test_noise_that_a_surplus_equation_restricts_is_conditioned_on_it(dt, a):
    # x' = a x + w1 and 0 = x + w2: the variance of x is that of the two-sided Wiener smoother.
    plant = of.Plant([[a], [1]], 1, E=[[1], [0]], Bw=np.eye(2, 3), Dw=[[0, 0, 1]], dt=dt)
    variance = 1 / math.sqrt((2 + a * a) ** 2 - 4 * a * a) if dt else 0.5 / math.hypot(a, 1)
    certificate = of.certify(hidden(plant, np.random.default_rng(0)), idle(plant))
    assert certificate.h2**2 == pytest.approx(variance)
    assert certificate.leak < 1e-14


def test_a_certificate_is_immutable_and_survives_pickling():
    plant = random_plant(np.random.default_rng(3), 1)
    certificate = of.certify(plant, scipy_predictor(plant)[0])
    h2, copy = certificate.h2, pickle.loads(pickle.dumps(certificate))
    assert (copy.h2, copy.hinf) == (h2, certificate.hinf)
    with pytest.raises(AttributeError, match="immutable"):
        copy.h2 = 0
    with pytest.raises(ValueError, match="read-only"):
        copy.covariance[0, 0] = 0


@pytest.mark.parametrize(
    ("observer", "message"),
    [
        (of.Observer(0, 1, 1, dt=2), "dt = 2"),
        (of.Observer(0, [[1, 1]], 1, dt=1), "y has length 1 in the plant, but 2"),
        (of.Observer(0, 1, 1, Bu=1, dt=1), "u has length 0"),
        (of.Plant(0, 1, dt=1), "observer must be of type Observer"),
    ],
)
def test_an_observer_that_does_not_fit_is_refused(observer, message):
    with pytest.raises(of.InputError, match=message):
        of.certify(of.Plant(0.5, 1, dt=1), observer)


def test_a_lone_integrator_behind_an_algebraic_equation_is_not_taken_for_stable():
    plant = of.Plant(
        [[0, 1], [0, 0]],
        [[-1, 0], [1, 1]],
        E=[[2, 0], [2, 0]],
        Bw=[[0, 2], [1, 0]],
        Cz=[0, 2],
        dt=0,
    )
    assert of.certify(plant, idle(plant, Dy=[[2, 2]])).hinf < 1e-12
    drifting = changed(plant, Cz=[[1, 0]])
    assert of.certify(drifting, idle(drifting)).h2 == math.inf
