"""Noise other than Gaussian, a random start, and a given w."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from obsfilt._simulation.noise import as_noise, draw_noise
from support.plants.driven import random_plant
from support.trials import assert_moments, assert_replays, exact_moments, kalman_observer

# Its error is the noise itself.
BARE_NOISE = of.Plant(0, 0, Cz=0, Dzw=1, dt=1), of.Observer(0, 0, 0, dt=1)
LAWS = {
    "uniform": scipy.stats.uniform(-np.sqrt(3), 2 * np.sqrt(3)),
    "laplace": scipy.stats.laplace(scale=np.sqrt(0.5)),
    **{
        ("student", nu): scipy.stats.t(nu, scale=np.sqrt(1 - 2 / nu))
        for nu in (2 + 1e-9, 3, 12.5, 1e12)
    },
}
# Those of the degrees 0, 2, ..., 8.
EVEN_MOMENTS = {
    "uniform": [3**k / (2 * k + 1) for k in range(5)],
    "laplace": [1, 1, 6, 90, 2520],
    ("student", 12.5): np.cumprod([1, *(10.5 * (2 * k - 1) / (12.5 - 2 * k) for k in range(1, 5))]),
}
each_noise = pytest.mark.parametrize("noise", LAWS, ids=str)


@each_noise
def test_histogram_moments_and_tails(noise):
    law, count = LAWS[noise], 1_000_000
    w = np.sort(of.simulate(BARE_NOISE[0], count, noise=noise, seed=1).w[:, 0])
    tails = np.array([2e-5, 1e-4, 3e-4])
    shares = np.r_[0, tails, np.linspace(1e-3, 1 - 1e-3, 300), 1 - tails[::-1], 1]
    counts = np.diff(np.searchsorted(w, law.ppf(shares)))
    assert scipy.stats.chisquare(counts, count * np.diff(shares)).pvalue > 1e-3
    assert np.abs(counts / count / np.diff(shares) - 1)[[0, -1]].max() < 4 / np.sqrt(count * 2e-5)
    if noise in EVEN_MOMENTS:
        power, even = np.ones(count), EVEN_MOMENTS[noise]
        for degree in range(1, 5):
            power *= w
            mean, square = 0 if degree % 2 else even[degree // 2], even[degree]
            assert abs(power.mean() - mean) < 4 * np.sqrt((square - mean**2) / count)


@each_noise
def test_far_tail_of_the_vector_generator(noise):
    result = of.monte_carlo(*BARE_NOISE, trials=1000, steps=5000, seed=2, noise=noise)
    largest_of_a_trial = (1 - 2 * LAWS[noise].sf(result.peak)) ** 5000
    assert scipy.stats.kstest(largest_of_a_trial, "uniform").pvalue > 1e-3
    assert_array_equal(-result.replay(7), draw_noise(2, 5000, 1, 7, as_noise(noise)))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_every_entry_of_w_keeps_its_own_distribution(full, feedthrough):
    """The fourth cumulant of sum g w is that of w times sum g^4, which a factor would change."""
    plant = random_plant(full=full)
    observer, steps, nw = kalman_observer(plant, feedthrough), 3, plant.Bw.shape[1]
    no_input = np.zeros((steps, plant.Bu.shape[1]))
    runs = [of.simulate(plant, steps, w=w.reshape(steps, nw)) for w in np.eye(steps * nw)]
    gains = np.array([(observer.run(run.y, no_input) - run.z).ravel() for run in runs])
    quadratic = gains @ gains.T / steps
    result = of.monte_carlo(plant, observer, trials=300_000, steps=steps, noise="uniform", seed=3)
    assert result.mse.mean() == pytest.approx(quadratic.trace(), rel=0.005)
    variance = 2 * np.sum(quadratic**2) - 1.2 * np.sum(quadratic.diagonal() ** 2)
    assert result.mse.var() == pytest.approx(variance, rel=0.02)


def moments_with_start(plant, observer, steps, x0, factor):
    mean, variance = exact_moments(plant, observer, steps, x0=x0)
    return mean, variance + sum(
        exact_moments(plant, observer, steps, x0=f)[0] ** 2 for f in factor.T
    )


@pytest.mark.parametrize("kind", ["merged", "full", "delayed", "varying", "batch"])
def test_a_random_start_adds_its_variance(kind):
    plant = random_plant(full=kind == "full")
    observer = kalman_observer(plant, delay=2 * (kind == "delayed"))
    factor, x0, trials = np.array([[3.0, 0], [1, 2], [-4, 1]]), [1, 2, 3], 20_000
    expected = moments_with_start(plant, observer, 8, x0, factor)
    noisy = {name: getattr(plant, name) for name in ("C", "Bu", "Du", "Bw", "Dw", "Dzu")}
    if kind == "varying":
        plant = of.TimeVaryingPlant(np.tile(plant.A, (8, 1, 1)), **noisy)
    if kind == "batch":
        plant = of.PlantBatch(np.tile(plant.A, (trials, 1, 1)), **noisy, dt=1)
    study = {"steps": 8, "x0": x0, "P0": factor @ factor.T, "seed": 4}
    assert_moments(of.monte_carlo(plant, observer, trials=trials, **study), *expected)
    few = plant[:9] if kind == "batch" else plant
    assert_replays(of.monte_carlo(few, observer, trials=9, noise="laplace", **study))


def test_a_huge_start_of_an_unstable_plant_leaves_the_later_errors_as_they_were():
    plant = of.Plant([[1.5, 1], [0, 1]], [1, 0], dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])
    fixed, spread = (
        of.monte_carlo(plant, of.design(plant), trials=50, steps=3000, seed=5, P0=P0)
        for P0 in (None, 1e40)
    )
    assert spread.variance[0, 1] > 1e39
    assert_allclose(spread.replay(3)[500:], fixed.replay(3)[500:], atol=1e-12)


def test_a_descriptor_plant_keeps_the_free_part_of_its_start():
    plant = of.Plant([[0.5, 0], [2, -1]], [0, 1], E=np.diag([1, 0]), dt=1)
    result = of.monte_carlo(plant, of.Observer(0, 0, [0, 0], dt=1), trials=20_000, steps=2, P0=1)
    assert_allclose(result.variance, [[1, 4], [0.25, 1]], rtol=0.06)
    x = of.simulate(plant, 1, P0=1).x[0]
    assert x[1] == pytest.approx(2 * x[0])


def test_simulate_draws_its_start_apart_from_its_noise():
    plant, P0 = random_plant(), np.array([[4.0, 2, 0], [2, 1, 0], [0, 0, 9]])
    starts = np.array([of.simulate(plant, 1, x0=[1, 1, 1], P0=P0, seed=i).x[0] for i in range(300)])
    assert_allclose(starts[:, 0] - 1, 2 * (starts[:, 1] - 1), atol=1e-12)
    assert_allclose(starts.var(axis=0), P0.diagonal(), rtol=0.3)
    run = of.simulate(plant, 20, P0=P0, seed=1, noise="laplace")
    assert_array_equal(run.w, of.simulate(plant, 20, seed=1, noise="laplace").w)
    assert_allclose(of.simulate(plant, 20, x0=run.x[0], w=run.w).y, run.y, rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "student"}, r"\('student', nu\), not 'student'"),
        ({"noise": np.ones(2)}, "noise must be"),
        ({"noise": ("student", 2)}, "only for nu above 2"),
        ({"noise": ("student", np.nan)}, "nu in noise"),
        ({"P0": -1}, "P0 must be"),
        ({"P0": np.inf}, "P0 must be finite"),
        ({"P0": np.eye(2)}, "P0 must have 3 rows"),
        ({"P0": np.diag([1, -1, 1])}, "P0 is not positive semidefinite"),
        ({"w": np.zeros((4, 1))}, "w must have"),
        ({"w": np.nan}, "NaN"),
        ({"w": 0, "noise": "uniform"}, "either w or noise"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(of.InputError, match=message):
        of.simulate(random_plant(), 5, **options)
