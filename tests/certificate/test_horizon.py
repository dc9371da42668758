"""The certificate of a time-varying observer, against the whole map from the start and w."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.trials import assert_moments, exact_moments
from support.varying import error_map, in_coordinates, random_matrices, varying

STEPS = 12
WEIGHT = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 0.1]])


def matrices_of(seed):
    return random_matrices(np.random.default_rng(seed), 3, 2, 2, 4, nu=1, steps=STEPS)


@pytest.mark.parametrize("gamma", [None, np.inf])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_figures_are_those_of_the_whole_map(order, gamma):
    plant, weight = varying(matrices_of(order), STEPS), WEIGHT[:order, :order]
    T = np.random.default_rng(9).standard_normal((STEPS + 1, order, 3))
    observer = of.time_varying_filter(plant, initial_weight=weight, T=T, gamma=gamma)
    certificate, (whole, _) = observer.certificate, error_map(plant, observer, weight)
    by_step = whole.reshape(STEPS, 2, -1)
    assert certificate.stable
    assert certificate.leak < 1e-10
    assert certificate.hinf == pytest.approx(np.linalg.norm(whole, 2), rel=1e-8)
    assert certificate.hinf <= observer.gamma
    assert_allclose(certificate.covariance, by_step @ by_step.mT, rtol=1e-7)
    assert certificate.h2 == pytest.approx(np.linalg.norm(whole) / np.sqrt(STEPS))
    known = of.certify(plant, observer, initial_weight=np.inf)
    assert known.hinf == pytest.approx(np.linalg.norm(whole[:, order:], 2), rel=1e-8)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_units_change_nothing(seed):
    matrices, units = matrices_of(seed), 10 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    plain, scaled = (
        of.time_varying_filter(
            varying(in_coordinates(matrices, np.diag(W)), STEPS),
            initial_weight=WEIGHT / np.outer(W, W),
            gamma=np.inf,
        ).certificate
        for W in (np.ones(3), units)
    )
    assert scaled.leak < 1e-10
    assert scaled.hinf == pytest.approx(plain.hinf, rel=1e-7)


@pytest.mark.parametrize("name", ["A", "C", "Bu"])
def test_a_biased_observer_is_measured_with_the_plants_own_motion(name):
    matrices = matrices_of(4)
    observer = of.time_varying_filter(varying(matrices, STEPS), initial_weight=4)
    other = varying(matrices | {name: 1.1 * matrices[name]}, STEPS)
    certificate = of.certify(other, observer)
    assert 1e-3 < certificate.leak <= 1
    starts = (exact_moments(other, observer, STEPS, x0=x0)[0] ** 2 for x0 in np.eye(3) / 2)
    expected = exact_moments(other, observer, STEPS)[1] + sum(starts)
    assert_allclose(np.diagonal(certificate.covariance, 0, 1, 2), expected, rtol=1e-9)


def test_one_step_of_huge_gain_hides_no_bias_at_the_others():
    sensor = np.array([1e-12, 1, 1]).reshape(3, 1, 1)
    observer = of.time_varying_filter(of.TimeVaryingPlant(1, sensor, Bw=1), initial_weight=1)
    assert observer.certificate.leak < 1e-12
    assert (
        of.certify(of.TimeVaryingPlant([[[1]], [[1.5]], [[1]]], sensor, Bw=1), observer).leak > 0.1
    )


def test_an_unknown_input_of_a_varying_plant_moves_the_error_unless_it_is_cancelled():
    matrices, d = matrices_of(6), np.cos(np.arange(STEPS))[:, None]
    observer = of.time_varying_filter(varying(matrices, STEPS), initial_weight=1, gamma=np.inf)
    loads = {"Bd": matrices["Bu"][::-1], "Dd": matrices["Du"], "Dzd": [[1], [0]]}
    loaded = varying(matrices | loads, STEPS)
    certificate = of.certify(loaded, observer)
    assert certificate.leak > 0.01
    assert certificate.h2 == observer.certificate.h2
    mean = exact_moments(loaded, observer, STEPS, d=d)[0]
    run = of.simulate(loaded, STEPS, d=d, w=0)
    assert_allclose(observer.run(run.y, 0 * d) - run.z, mean, atol=1e-10)
    result = of.monte_carlo(loaded, observer, trials=4000, steps=STEPS, d=d, seed=1)
    assert_moments(result, *exact_moments(loaded, observer, STEPS, d=d))
    blind = of.TimeVaryingObserver(0, 0, 0, Dy=1, steps=4)
    assert of.certify(of.TimeVaryingPlant(0, 1, Dd=2, Dzd=2, steps=4), blind).leak == 0


UNSTABLE = {"A": [[1.5, 1], [0, 1]], "C": [[1, 0]], "Bw": np.eye(2, 3), "Dw": [[0, 0, 1]]}


def test_an_unstable_plant_and_a_vague_start_cost_no_digits():
    plant, constant = of.TimeVaryingPlant(**UNSTABLE, steps=3000), of.Plant(**UNSTABLE, dt=1)
    observer = of.time_varying_filter(plant, initial_weight=1e-14, gamma=np.inf)
    expected = of.kalman_filter(constant, np.zeros(3000), P0=1e14).covariance
    for certificate in (observer.certificate, of.certify(constant, observer)):
        assert_allclose(certificate.covariance[1:], expected[1:], rtol=1e-9)
    steady = of.design(constant)
    assert of.certify(plant, steady).hinf == pytest.approx(steady.certificate.hinf, rel=1e-4)


def test_trials_from_the_weighted_start_agree():
    plant = varying(matrices_of(5), STEPS)
    observer = of.time_varying_filter(plant, initial_weight=WEIGHT, gamma=100)
    P0 = np.linalg.inv(WEIGHT)
    result = of.monte_carlo(plant, observer, trials=40_000, steps=STEPS, P0=P0, seed=1)
    assert_allclose(result.variance, np.diagonal(observer.certificate.covariance, 0, 1, 2), 0.035)
    assert result.mse.mean() == pytest.approx(observer.certificate.h2**2, rel=0.02)


def test_an_error_that_overflows_or_is_lost_is_not_given_a_figure():
    plant = of.TimeVaryingPlant(**UNSTABLE, steps=3000)
    blind = of.certify(plant, of.TimeVaryingObserver(UNSTABLE["A"], [0, 0], np.eye(2), steps=3000))
    assert (blind.stable, blind.h2, blind.hinf) == (False, np.inf, np.inf)
    good = of.design(of.Plant(**UNSTABLE, dt=1))
    unmapped = of.TimeVaryingObserver(good.A, 2 * good.By, good.C / 2, Dy=good.Dy, steps=200)
    with pytest.raises(of.AccuracyError, match="lost to rounding"):
        _ = of.certify(plant, unmapped).h2


def test_models_that_do_not_fit_are_refused():
    plant = of.TimeVaryingPlant(**UNSTABLE, steps=5)
    observer, constant = of.time_varying_filter(plant, initial_weight=1), of.Plant(**UNSTABLE, dt=1)
    for pair, options, message in [
        ((of.TimeVaryingPlant(**UNSTABLE, steps=4), observer), {}, "only 4"),
        ((of.Plant(**UNSTABLE, dt=0), observer), {}, "continuous"),
        ((plant, of.design(constant, delay=1)), {}, "delay"),
        ((plant, observer), {"initial_weight": np.zeros((2, 2))}, "positive definite"),
        ((constant, of.design(constant)), {"initial_weight": 1}, "for time-varying"),
    ]:
        with pytest.raises(of.InputError, match=message):
            of.certify(*pair, **options)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_the_peak_frequency_is_that_of_a_resonance_in_radians_per_unit_of_time(dt):
    plant = of.Plant([[0, 1], [-400, -0.4]], [0, 0], dt=0, Bw=[0, 1], Cz=[1, 0])
    blind = of.Observer(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), dt=dt)
    certificate = of.certify(plant.discretize(dt) if dt else plant, blind)
    assert certificate.peak_frequency == pytest.approx(np.sqrt(400 - 0.08), rel=1e-4)
    assert of.certify(of.Plant(2, 1, Bw=1, Cz=1, dt=dt), blind).peak_frequency is None
