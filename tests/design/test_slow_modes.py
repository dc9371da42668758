"""Slow modes beside integrators and beside fast modes, and plants of uncoupled parts."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import changed, in_other_units


def motor(*, lags=1, tau=1.0, fast=1.6e6, angle=True):
    """The shaft angle, which enters nothing, speed, the measured current, and lags that z reads."""
    A = np.diag([0, -1.1, -fast] + [-1 / tau] * lags) + np.diag([0, 0] + [1 / tau] * lags, -1)
    A[0, 1], A[1, 2], A[2, 1] = 1, 8600, -0.007 * fast
    kept = np.eye(len(A))[:, 1 - angle :]
    Bu, Bw = fast / 4 * kept[2], np.outer(kept[1], [300, 0])
    return of.Plant(kept.T @ A @ kept, kept[2], dt=0, Bu=Bu, Bw=Bw, Dw=[[0, 0.01]], Cz=kept[-1])


@pytest.mark.parametrize("h", [0, 1e-3])
@pytest.mark.parametrize(("lags", "tau"), [(1, 1), (1, 1e3), (3, 1e3)])
def test_a_lag_beside_an_integrator_is_stable(h, lags, tau):
    whole, short = (motor(lags=lags, tau=tau, angle=angle) for angle in (True, False))
    if h:
        whole, short = whole.discretize(h), short.discretize(h)
    assert of.analyze(whole).least_delay == 0
    assert of.unknown_input_observer(whole).certificate.stable
    for method in (of.design, of.singular_observer):
        best = method(short).certificate.h2
        assert method(whole).certificate.h2 == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("h", "fast"), [(0, 1e7), (1e-3, 1e2), (1e-3, 1e7)])
@pytest.mark.parametrize("lags", [1, 3])
def test_an_unknown_input_observer_follows_slow_lags_under_a_load(h, fast, lags):
    plant = motor(lags=lags, tau=1e4, fast=fast)
    axes = np.eye(len(plant.A))
    plant = of.Plant(plant.A, axes[1:3], dt=0, Bu=plant.Bu, Bd=axes[1], Cz=plant.Cz)
    observer = of.unknown_input_observer(plant.discretize(h) if h else plant)
    poles = observer.certificate.poles
    rates = np.sort((1 - np.abs(poles)) / h if h else -poles.real)
    assert rates[:lags] == pytest.approx(1e-4, rel=1e-2)


def test_a_sampled_data_observer_follows_a_lag_beside_an_integrator():
    whole, short = (motor(tau=1e3, fast=2, angle=angle) for angle in (True, False))
    best = of.sampled_data_observer(short, 1e-3).cost
    assert of.sampled_data_observer(whole, 1e-3).cost == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("slow", "fast"), [(1, 1e6), (1e-4, 1e9)])
def test_an_unseen_lag_has_its_own_variance(slow, fast):
    def plant(Cz):
        return of.Plant(
            np.diag([0, -slow, -fast]), [0, 0, 1], dt=0, Bw=np.eye(3, 4), Dw=np.eye(1, 4, 3), Cz=Cz
        )

    assert of.analyze(plant([0, 1, 0])).estimable
    assert of.design(plant([0, 1, 0])).certificate.h2 == pytest.approx((2 * slow) ** -0.5)
    assert of.analyze(plant([1, 1, 0])).estimable is False


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32 - 1), h=st.sampled_from([0, 1e-4, 1e-2]))
def test_units_change_no_verdict_on_a_motor(seed, h):
    plant = in_other_units(motor(tau=100), np.random.default_rng(seed), 3)
    plant = plant.discretize(h) if h else plant
    assert of.analyze(plant).estimable
    assert of.analyze(changed(plant, Cz=np.eye(1, 4))).estimable is False


def test_an_unseen_markov_state_beside_a_tracker_keeps_its_variance():
    A = [[0, 1, 0], [0, 0, 0], [0, 0, -1 / 3600]]
    plant = of.Plant.from_covariances(A, [1, 0, 0], np.diag([0, 1, 1e-4]), 0.01, dt=0)
    plant = plant.discretize(1e-3)
    assert of.analyze(plant).estimable
    assert of.design(plant, delay=1).certificate.covariance[2, 2] == pytest.approx(0.18)


def test_a_sampling_zero_near_the_boundary_is_stable():
    A = [[0, 1, 0], [0, -10, 1], [0, -0.02, -2]]
    plant = of.Plant(A, [0, 0, 1], dt=0, Bd=[0, -100, 0], Dw=0.01, Cz=[0, 1, 0]).discretize(5e-4)
    short = of.Plant(plant.A[1:, 1:], [0, 1], dt=5e-4, Bd=plant.Bd[1:], Dw=plant.Dw, Cz=[1, 0])
    assert of.analyze(plant).estimable
    assert of.design(plant).certificate.h2 == pytest.approx(of.design(short).certificate.h2)


def test_a_stray_capacitance_that_d_masks_changes_nothing():
    def least_error(stray):
        plant = of.Plant(
            [[-100.2, 100, 1], [100, -100, 0], [-1, 0, -0.02]],
            [[1, 0, 0], [0, 0, 1]],
            E=np.diag([stray, 1e-4, 2.2e-5]),
            Bd=[-1, 0, 0],
            Bw=1e-5 * np.eye(3, 4, -1) * [1, 1, 0, 0],
            Dw=[[0, 0, 1e-6, 0], [0, 0, 0, 1e-5]],
            Cz=np.eye(3)[1:],
            dt=0,
        )
        return of.design(plant).certificate.h2

    for stray in (1e-11, 1e-13, 1e-15):
        assert least_error(stray) == pytest.approx(least_error(1e-6), rel=1e-6)


@pytest.mark.parametrize("slip", [1e-15, 1e-13, 1e-11])
def test_a_slip_of_a_linearization_changes_nothing(slip):
    def least_error(slip):
        A = [[-0.04 + 30 * slip, 70, 20], [-0.011 - slip, -1.2, 0], [0, 1, 0]]
        noise = {"Bw": 0.1 * np.eye(3, 6), "Dw": 0.002 * np.eye(3, 6, 3)}
        plant = of.Plant(
            A, np.eye(3), dt=0, Bd=[0.04, 0.011, 0], Dd=[-1, 0, 0], Cz=[0, 1, 0], **noise
        )
        return of.design(plant.discretize(0.01)).certificate.h2

    assert least_error(slip) == pytest.approx(least_error(0), rel=1e-6)


def in_wind(A, winds):
    """The first states are speeds, measured against an unknown wind; z holds the others."""
    A, n = np.array(A), len(A)
    Bd, Dd = -A[:, winds], -np.eye(n)[:, winds]
    noise = {"Bw": 0.1 * np.eye(n, 2 * n), "Dw": 0.01 * np.eye(n, 2 * n, n)}
    Cz = np.delete(np.eye(n), winds, axis=0)
    return of.Plant(A, np.eye(n), dt=0, Bd=Bd, Dd=Dd, Cz=Cz, **noise).discretize(0.01)


@pytest.mark.parametrize("rounded", ["", "Bw", "A Bw Bd"])
def test_uncoupled_parts_have_the_errors_that_they_have_alone(rounded):
    first, second = (
        [[-0.1, -0.04, -20], [0.05, -0.1, 70], [0.01, -0.02, -0.4]],
        [[0.03, -200], [0.01, -1]],
    )
    plant = in_wind(scipy.linalg.block_diag(first, second), [0, 1, 3])
    for name in rounded.split():
        M = getattr(plant, name)
        rounding = 1e-16 * np.random.default_rng(0).standard_normal(M.shape)
        plant = changed(plant, **{name: M + rounding * np.abs(M).max(axis=1, keepdims=True)})
    observer = of.design(plant)
    alone = [
        of.design(part).certificate.h2 for part in (in_wind(first, [0, 1]), in_wind(second, [0]))
    ]
    assert observer.certificate.h2 == pytest.approx(np.linalg.norm(alone), rel=1e-6)

    x, y, z = np.zeros(5), [], []
    for d in np.sin(np.outer(np.arange(400), [0.01, 0.02, 0.03])):
        y.append(plant.C @ x + plant.Dd @ d)
        z.append(plant.Cz @ x)
        x = plant.A @ x + plant.Bd @ d
    assert np.abs(observer.run(np.array(y)) - z).max() < 1e-9 * np.abs(z).max()


def test_refusals_use_the_names_of_the_plant():
    names = {"x": ["position", "speed"]}
    plant = of.Plant.from_covariances([[0, 1], [0, -1]], [0, 1], np.eye(2), 1, dt=0, names=names)
    for method in (of.design, of.singular_observer, lambda p: of.sampled_data_observer(p, 0.1)):
        with pytest.raises(of.InfeasibleError, match="position") as caught:
            method(plant)
        assert "the mode at 0" in str(caught.value)
        assert "speed" not in str(caught.value)
    pushed = of.Plant(plant.A, [0, 1], dt=0, Bd=[1, 0], Dw=1, names=names | {"d": ["drift"]})
    with pytest.raises(of.InfeasibleError, match=r"estimate position.* drift can move"):
        of.design(pushed)


def test_what_rounding_leaves_open_is_not_called_inestimable():
    plant = of.Plant([[1 - 1e-13, 0], [0, 0.5]], [0, 1], dt=1, Bw=np.eye(2, 3), Dw=[[0, 0, 1]])
    analysis = of.analyze(plant)
    assert analysis.estimable is None
    assert "could not be decided" in str(analysis)
    assert "not estimable" not in str(analysis) + repr(analysis)


@pytest.mark.parametrize("h", [1e-4, 1e-3, 1e-2])
def test_a_zero_on_the_boundary_does_not_pass_for_a_slow_mode(h):
    """A quarter car on an unknown road: neither body acceleration nor stroke shows the height."""
    body, wheel = np.array([-1.5e4, 1.5e4, -1e3, 1e3]), np.array([1.5e4, -2.05e5, 1e3, -1e3])
    A = np.vstack([np.eye(2, 4, 2), body / 250, wheel / 40])
    noise = {"Bw": np.outer([0, 0, 0.003, 0], [1, 0, 0]), "Dw": [[0, 0.01, 0], [0, 0, 1e-4]]}
    plant = of.Plant(A, [A[2], [1, -1, 0, 0]], dt=0, Bd=[0, 0, 0, 1.9e5 / 40], **noise)
    assert not of.analyze(plant.discretize(h)).estimable
