"""The certificate and the trials of a sampled-data observer on a continuous plant."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed
from support.sampling import interval_costs
from support.trials import assert_replays


def flexible(frequency=3.0, **changes):
    """A rigid body with two flexible modes, and a position sensor."""
    first = [[0, 1], [-(frequency**2), -0.1 * frequency]]
    A = scipy.linalg.block_diag([[0, 1], [0, 0]], first, [[0, 1], [-64, -0.64]])
    force = np.array([0, 1, 0, 0.8, 0, 0.5])
    given = {"Bu": force, "Bw": np.outer(force, [1, 0]), "Dw": [0, 0.1], "Cz": np.eye(2, 6)}
    return of.Plant(A, [1, 0, 1, 0, 1, 0], dt=0, **given | changes)


PLANT = flexible()
FULL = of.sampled_data_observer(PLANT, 0.5)
SMALL = of.sampled_data_observer(PLANT, 0.1, observed=2, starts=4)


@pytest.mark.parametrize(
    "plant",
    [
        PLANT,
        flexible(4000.0, Cz=np.eye(4, 6)),
        of.Plant(
            [[0, 1, 0], [0, 0, 1], [0, 0, -1e6]],
            [1, 0, 0],
            dt=0,
            Bw=np.outer([0, 0, 1e6], [1, 0]),
            Dw=[0, 1],
        ),
        of.Plant([[0, 1], [30, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1e-3]),
    ],
    ids=["flexible", "ringing", "stiff", "unstable"],
)
@pytest.mark.parametrize("h", [1e-3, 0.7])
def test_the_square_of_h2_is_the_designed_cost(plant, h):
    observer = of.sampled_data_observer(plant, h)
    assert observer.certificate.stable
    assert observer.certificate.leak < 1e-7
    assert observer.certificate.h2**2 == pytest.approx(observer.cost, rel=1e-7)


@pytest.mark.parametrize("observer", [FULL, SMALL])
@pytest.mark.parametrize("plant", [PLANT, flexible(3.3, Dw=[0.05, 0.2])], ids=["own", "other"])
def test_the_covariance_is_that_found_by_quadrature(plant, observer):
    covariance = of.certify(plant, observer).covariance
    for weight in ([[1, 0], [0, 0]], [[1, -1], [-1, 3]]):
        expected = interval_costs(
            plant, observer, round(100 / observer.h), weight=np.array(weight)
        )[-1]
        assert np.sum(covariance * weight) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_plants_coordinates_and_units_change_nothing(seed):
    rng = np.random.default_rng(seed)
    W = np.linalg.qr(rng.standard_normal((6, 6)))[0] * 10 ** rng.uniform(-4, 4, (6, 1))
    back, p = np.linalg.inv(W), PLANT
    moved = changed(p, A=W @ p.A @ back, C=p.C @ back, Cz=p.Cz @ back, Bu=W @ p.Bu, Bw=W @ p.Bw)
    certificate = of.certify(moved, FULL)
    assert certificate.leak < 1e-7
    assert_allclose(certificate.covariance, FULL.certificate.covariance, rtol=1e-6)


def test_what_is_wrong_shows():
    assert SMALL.certificate.leak > 1e-3  # u drives the modes that it does not observe
    assert of.certify(changed(PLANT, Bd=PLANT.Bu, Dd=None, Dzd=None), FULL).leak > 0.1
    assert of.certify(changed(PLANT, C=1.01 * PLANT.C), FULL).h2 == np.inf
    assert of.certify(changed(PLANT, Dzw=np.eye(2)), FULL).h2 == np.inf
    with pytest.raises(of.InputError, match="not computed"):
        _ = FULL.certificate.hinf
    with pytest.raises(of.InputError, match="needs a continuous plant"):
        of.certify(PLANT.discretize(0.5), FULL)


@pytest.mark.parametrize("observer", [FULL, SMALL])
def test_trials_agree_with_the_certificate_and_with_the_transient(observer):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    offsets = observer.h * (nodes + 1) / 2
    result = of.monte_carlo(PLANT, observer, trials=10_000, steps=250, offsets=offsets, seed=1)
    variances = np.einsum("j,kjz->kz", weights / 2, result.variance)
    assert_allclose(variances[150:].mean(axis=0), observer.certificate.covariance.diagonal(), 0.02)
    assert_allclose(variances[:20].sum(axis=1), interval_costs(PLANT, observer, 20), rtol=0.06)
    assert result.mse.mean() == pytest.approx(np.mean((result.variance + result.mean**2).sum(2)))


def test_the_errors_within_and_across_intervals_have_their_joint_distribution():
    """Of a random walk that the observer ignores, the covariance is the earlier time."""
    blind = of.sampled_data_observer(of.Plant(-1, 0, dt=0, Bw=[1, 0], Dw=[0, 1]), 1.0)
    offsets, walk = np.array([1.0, 0.25, 0.25, 0.6]), of.Plant(0, 0, dt=0, Bw=[1, 0], Dw=[0, 1])
    result = of.monte_carlo(walk, blind, trials=200_000, steps=2, offsets=offsets, seed=2)
    times = np.r_[offsets, 1 + offsets]
    assert_allclose(result.variance.ravel(), times, rtol=0.02)
    expected = 2 * np.mean(np.minimum.outer(times, times) ** 2)
    assert result.mse.var() == pytest.approx(expected, rel=0.04)
    assert result.peak[5] == np.abs(result.replay(5)).max()


def test_the_mean_is_the_error_of_a_run_without_noise():
    plant = changed(PLANT, Bd=np.eye(6)[3], Du=0.3, Dd=1.0, Dzd=None)
    u, x, h = np.sin(np.arange(12.0)), np.arange(6.0), SMALL.h
    study = {"steps": 12, "u": u, "d": 0.5, "x0": x, "offsets": [0.04]}
    result = of.monte_carlo(changed(plant, Bw=None, Dw=None), SMALL, trials=1, **study)
    rates = np.zeros((9, 9))
    rates[:7, :6] = np.vstack([plant.A, plant.C / h])
    rates[:7, 7:] = np.block([[plant.Bu, plant.Bd], [plant.Du / h, plant.Dd / h]])
    means, truths = [plant.C[0] @ x], []
    for force in u:
        early, late = (scipy.linalg.expm(rates * t) @ np.r_[x, 0, force, 0.5] for t in (0.04, h))
        truths.append([early[:2]])
        x = late[:6]
        means.append(late[6])
    assert_allclose(result.mean, SMALL.run(means[:-1], u, offsets=[0.04]) - truths, atol=1e-10)


def test_an_unstable_plant_loses_nothing_and_observers_share_their_noise():
    plant = of.Plant([[0, 1], [30, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 0.1])
    pair = [of.sampled_data_observer(plant, 0.1, feedthrough=f) for f in (True, False)]
    now, late = of.monte_carlo(
        plant, pair, trials=200, steps=5000, offsets=[0.0211, 0.0789], P0=1e6, seed=3
    )
    assert now.variance[100:].sum(axis=2).mean() == pytest.approx(pair[0].cost, rel=0.01)
    assert np.corrcoef(now.replay(0)[100:, 0, 0], late.replay(0)[100:, 0, 0])[0, 1] > 0.5
    assert_replays(of.monte_carlo(plant, pair[0], trials=5, steps=9))


@pytest.mark.parametrize(
    ("plant", "observer", "options", "message"),
    [
        (PLANT, FULL, {"offsets": [0.6]}, "between 0 and h = 0.5"),
        (PLANT, FULL, {"noise": "uniform"}, "integrals are Gaussian"),
        (PLANT, [FULL, SMALL], {}, "share their samples"),
        (PLANT, [of.design(PLANT), FULL], {}, "discrete"),
        (changed(PLANT, Dzw=np.eye(2)), FULL, {}, "Dzw"),
        (PLANT.discretize(0.5), FULL, {}, "continuous plant"),
    ],
)
def test_a_study_that_has_no_meaning_is_refused(plant, observer, options, message):
    with pytest.raises(of.InputError, match=message):
        of.monte_carlo(plant, observer, trials=2, steps=2, **options)
