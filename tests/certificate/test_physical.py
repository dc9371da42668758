"""The certificate on plants from physics: fine sampling, biases and uncoupled parts."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._certificate import certified
from support.coordinates import changed, dense_change, unit_change
from support.frequency import error_response
from support.plants.chains import tracker

seeds = st.integers(0, 10**6)


def textbook_smoother(plant, lag):
    """The fixed-lag smoother that holds past x, and the H2 norm of its error."""
    A, C, n = plant.A, plant.C, len(plant.A)
    units = np.diag(plant.dt ** -(np.arange(n) / 3))
    inverse = np.linalg.inv(units)
    drive = inverse @ plant.Bw
    P = scipy.linalg.solve_discrete_are((inverse @ A @ units).T, C.T, drive @ drive.T, 1)
    P = units @ P @ units
    S = P[0, 0] + 1
    L = A @ P @ C.T / S
    gains = [P @ np.linalg.matrix_power(A - L @ C, j).T @ C.T / S for j in range(lag + 1)]
    By = np.vstack([L, *gains[:-1]])
    seen = np.pad(C, ((0, 0), (0, n * lag)))
    F = scipy.linalg.block_diag(A, np.zeros((n * lag,) * 2)) + np.eye(len(By), k=-n) - By @ seen
    H = np.eye(n, len(By), n * lag) - gains[-1] @ seen
    observer = of.Observer(F, By, H, Dy=gains[-1], dt=plant.dt, delay=lag)
    return observer, np.sqrt(np.trace(P - S * sum(gain @ gain.T for gain in gains)))


def in_state(observer, basis):
    """The same observer in another state, with no `initial_map` to go by."""
    inverse = np.linalg.inv(basis)
    A, By, C = inverse @ observer.A @ basis, inverse @ observer.By, observer.C @ basis
    return of.Observer(A, By, C, Dy=observer.Dy, dt=observer.dt, delay=observer.delay)


@pytest.mark.parametrize("lag", [1, 5])
@pytest.mark.parametrize("h", [1e-1, 1e-3, 1e-4])
def test_a_smoother_for_a_finely_sampled_tracker_is_unbiased(h, lag):
    plant = tracker(h)
    by_hand, h2 = textbook_smoother(plant, lag)
    for certificate in of.certify(plant, by_hand), of.design(plant, delay=lag).certificate:
        assert certificate.leak < 1e-7
        assert certificate.h2 == pytest.approx(h2, rel=1e-6)


@given(seed=seeds)
def test_units_change_no_figure_of_a_smoother(seed):
    rng, plant = np.random.default_rng(seed), tracker(1e-3)
    observer, h2 = textbook_smoother(plant, 2)
    states = unit_change(rng, 3, 6)
    inverse = np.linalg.inv(states)
    plant = changed(
        plant, A=inverse @ plant.A @ states, Bw=inverse @ plant.Bw, C=plant.C @ states, Cz=states
    )
    certificate = of.certify(plant, in_state(observer, unit_change(rng, observer.order, 6)))
    assert certificate.leak < 1e-7
    assert certificate.h2 == pytest.approx(h2, rel=1e-6)


def test_a_smoother_that_is_given_the_wrong_delay_leaks():
    plant = tracker(1e-3)
    observer = of.design(plant, delay=2)
    matrices = {name: getattr(observer, name) for name in ("A", "By", "C", "Dy", "initial_map")}
    certificate = of.certify(plant, of.Observer(**matrices, dt=plant.dt, delay=3))
    assert certificate.leak > 1e-4
    assert certificate.h2 == np.inf


@given(seed=seeds)
def test_a_false_witness_changes_nothing(seed):
    rng, plant = np.random.default_rng(seed), tracker(0.1)
    observer, h2 = textbook_smoother(plant, 1)
    matrices = {name: getattr(observer, name) for name in ("A", "By", "C", "Dy")}
    false = np.eye(6, 3) + 10 ** rng.uniform(-5, 0) * rng.standard_normal((6, 3))
    certificate = of.certify(plant, of.Observer(**matrices, dt=0.1, delay=1, initial_map=false))
    assert certificate.leak < 1e-10
    assert certificate.h2 == pytest.approx(h2, rel=1e-9)


def test_a_navigator_with_biases_that_no_sensor_separates_has_the_textbook_norm():
    earth, g, one = 7.292115e-5 * np.sqrt(0.5) * np.array([1, 0, -1]), 9.80665, np.eye(3)
    A = np.zeros((15, 15))
    A[0:3, 3:6], A[3:6, 9:12], A[6:9, 12:15] = one, one, -one
    A[3:6, 0:3] = np.diag([-1, -1, 2]) * g / 6.371e6
    A[3:6, 3:6], A[6:9, 6:9] = -2 * np.cross(one, earth), -np.cross(one, earth)
    A[3:6, 6:9] = np.cross(one, [0, 0, -g])
    Q = np.diag(np.repeat([0, 2e-3, 9e-5, 2e-4, 1e-6], 3) ** 2)
    R = np.diag([1.5, 1.5, 3, 0.03, 0.03, 0.06]) ** 2
    plant = of.Plant.from_covariances(A, np.eye(6, 15), Q, R, dt=0, Cz=np.eye(6, 15)).discretize(1)
    A, C, Q, R, P = plant.A, plant.C, plant.Bw @ plant.Bw.T, plant.Dw @ plant.Dw.T, np.eye(15)
    for _ in range(5000):
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        rest = np.eye(15) - K @ C
        filtered = rest @ P @ rest.T + K @ R @ K.T
        P = A @ filtered @ A.T + Q
    h2 = np.sqrt(filtered[:6, :6].trace())
    assert of.design(plant).certificate.h2 == pytest.approx(h2, rel=1e-3)


def aircraft(rounding):
    """Two uncoupled parts in an unknown wind, with `rounding` between them."""
    A = np.array(
        [
            [-0.1, 0, -0.04, -20, 0],
            [0, 0.03, 0, 0, -200],
            [0.05, 0, -0.1, 70, 0],
            [0.01, 0, -0.02, -0.4, 0],
            [0, 0.01, 0, 0, -1],
        ]
    )
    Dw = np.hstack([np.zeros((5, 5)), np.diag([0.1, 0.1, 0.1, 0.002, 0.002])])
    wind = {"Bd": -A[:, :3], "Dd": -np.eye(5, 3)}
    plant = of.Plant(A, np.eye(5), dt=0, Bw=0.1 * np.eye(5, 10), Dw=Dw, Cz=np.eye(5)[3:], **wind)
    plant = plant.discretize(0.01)
    lateral = np.array([0, 1, 0, 0, 1], bool)
    between = lateral[:, None] != lateral
    return changed(
        plant,
        A=np.where(between, np.triu(rounding), plant.A),
        Bd=np.where(between[:, :3], 0, plant.Bd),
    )


def largest_leak(plant, observer):
    """The largest error from any entry of d, beside the largest response of that entry of z."""
    points = np.exp(1j * np.geomspace(1e-4, 3, 200))
    silent = of.Observer(0, np.zeros((1, 5)), np.zeros((2, 1)), dt=plant.dt)
    error, z = (np.abs(error_response(plant, o, points, "d")) for o in (observer, silent))
    return (error.max(axis=(0, 2)) / z.max(axis=(0, 2))).max()


@pytest.mark.parametrize("size", [0, 1e-17, 1e-15])
@given(seed=seeds)
def test_rounding_between_uncoupled_parts_neither_hides_a_leak_nor_makes_one(size, seed):
    rng = np.random.default_rng(seed)
    plant = aircraft(size * rng.standard_normal((5, 5)))
    right = of.design(aircraft(np.zeros((5, 5))))
    certificate = of.certify(plant, right)
    assert certificate.leak < 1e-7
    assert certificate.h2 == pytest.approx(right.certificate.h2, rel=1e-8)

    # One rate takes a little of a velocity of the other part, which holds the wind.
    crosstalk = np.zeros((2, 5))
    entry = rng.integers(2)
    crosstalk[entry, 1 - entry] = 1e-4
    wrong = of.Observer(right.A, right.By, right.C, Dy=right.Dy + crosstalk, dt=plant.dt)
    wrong = in_state(wrong, unit_change(rng, wrong.order, 8))
    assert of.certify(plant, wrong).leak > 0.3 * largest_leak(plant, wrong) > 1e-5


def test_an_observer_of_uncoupled_parts_ignores_the_wind_and_beats_its_sensors():
    plant = aircraft(np.zeros((5, 5)))
    observer = of.design(plant)
    assert largest_leak(plant, observer) < 1e-9
    assert observer.certificate.h2 < np.linalg.norm(plant.Dw[3:])


def test_the_norm_for_uncoupled_parts_is_that_of_the_impulse_response():
    A = [
        [-0.3, 0, -0.2, 40, 0],
        [0, 0.1, 0, 0, 50],
        [0.009, 0, -0.1, -6, 0],
        [-0.005, 0, -0.008, -0.7, 0],
        [0, -0.005, 0, 0, -0.3],
    ]
    noise = {"Bw": 0.1 * np.eye(5, 10), "Dw": 0.01 * np.eye(5, 10, 5)}
    plant = of.Plant(A, np.eye(5), dt=0, Bd=[1, 0, 0, 0, 0], **noise).discretize(0.01)
    observer = of.design(plant)
    x, s = plant.Bw, observer.By @ plant.Dw
    energy = np.sum((observer.Dy @ plant.Dw) ** 2)
    for _ in range(2000):
        energy += np.sum((observer.C @ s + observer.Dy @ x - x) ** 2)
        x, s = plant.A @ x, observer.A @ s + observer.By @ x
    assert observer.certificate.h2 == pytest.approx(np.sqrt(energy), rel=1e-6)


@pytest.mark.parametrize("decades", [0, 6])
@given(seed=seeds)
def test_a_leak_is_the_same_in_any_state_of_the_observer(decades, seed):
    rng, plant = np.random.default_rng(seed), aircraft(np.zeros((5, 5)))
    right = of.design(plant)
    wrong = of.Observer(right.A, right.By * 1.001, right.C, Dy=right.Dy, dt=plant.dt)
    basis = dense_change(rng, wrong.order, 10) @ unit_change(rng, wrong.order, decades)
    leak = of.certify(plant, wrong).leak
    assert 1e-4 < leak == pytest.approx(of.certify(plant, in_state(wrong, basis)).leak, rel=1e-3)


def test_a_small_mismatch_counts_in_the_norm_where_the_state_is_large():
    # The sensor is read 1e-8 too high, and x has a deviation of 707.
    plant = of.Plant(1 - 1e-6, 1, Bw=[[1, 0]], Dw=[[0, 1e-5]], dt=1)
    observer = of.Observer(0, 0, 0, Dy=1 + 1e-8, dt=1)
    variance = 1e-10 + 1e-16 / (1 - plant.A[0, 0] ** 2)
    assert of.certify(plant, observer).h2 == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_a_refusal_for_instability_names_a_mode():
    plant = of.Plant(0.5, 1, dt=1)
    with pytest.raises(of.AccuracyError, match=r"not stable \(the mode at 1.5\)"):
        certified(plant, of.Observer(1.5, 1, 1, dt=1))
    with pytest.raises(of.AccuracyError, match=r"stability could not be verified.*the mode at"):
        certified(plant, of.Observer([[2 - 1e-9, 1], [-1, -1e-9]], [[1], [1]], [[1, 1]], dt=1))


@pytest.mark.parametrize("gain", [1e7, 1e9])
def test_the_leak_shows_what_rounding_leaves_under_a_high_gain(gain):
    A, C, L = np.array([[-0.3, 1.1], [-0.7, -0.1]]), np.array([[1, 0.3]]), gain * np.ones((2, 1))
    plant = of.Plant(A, C, Bu=[0, 1], Bw=[[0, 0], [1, 0]], Dw=[0, 1], dt=0)
    observer = of.Observer(A - L @ C, L, np.eye(2), Bu=plant.Bu, dt=0)
    # The observer is exact for the plant whose A has been rounded along with A - L C.
    slip = (observer.A + L @ C) - A
    s = 1j * np.geomspace(1e-2, 1e2, 100)[:, None, None]
    x = np.linalg.solve(s * np.eye(2) - A, plant.Bu[None])
    share = np.abs(np.linalg.solve(s * np.eye(2) - observer.A, slip @ x)).max() / np.abs(x).max()
    assert share / 10 < of.certify(plant, observer).leak < 100 * share


@pytest.mark.parametrize("dt", [0, 1])
def test_a_miscalibrated_estimate_of_a_wandering_state_has_no_variance(dt):
    A = np.eye(3, k=1) + dt * np.eye(3)
    plant = of.Plant(
        A, np.eye(1, 3), Bw=[[0, 0], [0, 0], [4.5, 0]], Dw=[0, 1e-4], Cz=[0, 0, 1], dt=dt
    )
    right = of.design(plant)
    certificate = of.certify(
        plant, of.Observer(right.A, right.By, 1.03 * right.C, Dy=1.03 * right.Dy, dt=dt)
    )
    assert certificate.leak > 0.01
    assert certificate.h2 == np.inf


def test_a_clock_with_a_very_slow_pole_needs_no_initial_map():
    noise = {"Bw": np.diag([2.33e-11, 1.45e-13, 0]), "Dw": [0, 0, 7.23e-11]}
    plant = of.Plant(np.eye(3, k=1), np.eye(1, 3), dt=0, **noise)
    L = np.array([[0.346], [2.11e-3], [2.04e-10]])
    observer = of.Observer(plant.A - L @ plant.C, L, np.eye(3), dt=0)
    certificate = of.certify(plant, in_state(observer, np.diag([3.0, 0.7, 11])))
    assert certificate.leak < 1e-7
    assert certificate.h2 == pytest.approx(of.certify(plant, observer).h2, rel=1e-6)
