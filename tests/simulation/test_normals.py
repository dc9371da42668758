import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_array_equal

import obsfilt as of
from obsfilt._simulation.noise import draw_noise, key_of
from support.plants.driven import random_plant
from support.trials import kalman_observer

# Its error is the noise itself.
BARE_NOISE = of.Plant(0, 0, Cz=0, Dzw=1, dt=1), of.Observer(0, 0, 0, dt=1)


@pytest.fixture(scope="module")
def normals():
    return draw_noise(1, 8_000_000, 1)[:, 0]


@pytest.mark.parametrize("seed", [0, 1, 255, 2**32 - 1, 2**32, 2**63 + 5, 2**128, 3**200])
def test_a_seed_is_mixed_as_numpy_mixes_it(seed):
    assert_array_equal(
        np.array(key_of(seed), np.uint64), np.random.SeedSequence(seed).generate_state(3, np.uint64)
    )


@pytest.mark.parametrize(
    ("full", "feedthrough", "mse"),
    [(False, False, 11.5508958741), (False, True, 10.1387884485), (True, True, 9.44554585527)],
)
def test_a_seed_keeps_the_trials_of_earlier_releases(full, feedthrough, mse):
    """Any factor of the noise gives the same statistics, but only one gives the same trials."""
    plant = random_plant(full=full)
    result = of.monte_carlo(plant, kalman_observer(plant, feedthrough), trials=1, steps=9, seed=3)
    assert result.mse[0] == pytest.approx(mse, rel=1e-9)


def test_moments(normals):
    power = np.ones_like(normals)
    for degree in range(1, 7):
        power *= normals
        mean, square = scipy.stats.norm.moment(degree), scipy.stats.norm.moment(2 * degree)
        assert abs(power.mean() - mean) < 4 * np.sqrt((square - mean**2) / len(normals))


def test_histogram_is_normal_down_to_the_width_of_a_layer(normals):
    counts, edges = np.histogram(normals, 4000, (-3.5, 3.5))
    expected = np.diff(scipy.stats.norm.cdf(edges))
    assert scipy.stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > 1e-3


@pytest.mark.parametrize("level", [3.5, 4.0, 4.1, 4.5])
def test_both_tails(normals, level):
    expected = len(normals) * scipy.stats.norm.sf(level)
    for count in (np.sum(normals > level), np.sum(normals < -level)):
        assert abs(count - expected) < 4 * np.sqrt(expected)


def test_far_tail_of_the_vector_generator():
    peaks = of.monte_carlo(*BARE_NOISE, trials=2000, steps=40_000, seed=2).peak
    largest_of_a_trial = (1 - 2 * scipy.stats.norm.sf(peaks)) ** 40_000
    assert scipy.stats.kstest(largest_of_a_trial, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("lag", [1, 2, 3, 8, 64])
def test_a_stream_has_no_memory(normals, lag):
    for values in (normals, (normals**2 - 1) / np.sqrt(2)):
        assert abs(values[lag:] @ values[:-lag]) < 4 * np.sqrt(len(values))


@pytest.mark.parametrize("varied", ["seed", "trial"])
def test_neighbouring_streams_are_independent(varied):
    fixed = {"seed": 0, "trial": 0, "steps": 4000, "width": 1}
    streams = np.hstack([draw_noise(**fixed | {varied: i}) for i in range(100)])
    correlations = np.corrcoef(streams.T)[np.triu_indices(100, 1)] * np.sqrt(4000)
    assert scipy.stats.kstest(correlations, "norm").pvalue > 1e-3


def test_the_first_draws_of_many_trials_are_normal_and_uncorrelated():
    squares = of.monte_carlo(*BARE_NOISE, trials=200_000, steps=1, seed=3).mse
    assert scipy.stats.kstest(squares, "chi2", args=(1,)).pvalue > 1e-3
    for lag in (1, 4, 8, 64):
        assert abs(np.corrcoef(squares[lag:], squares[:-lag])[0, 1]) < 4 / np.sqrt(len(squares))


def test_vector_and_scalar_generators_give_the_same_numbers():
    result = of.monte_carlo(*BARE_NOISE, trials=11, steps=5000, seed=4)
    for trial in range(11):
        expected = np.abs(draw_noise(4, 5000, 1, trial))
        assert_array_equal(np.abs(result.replay(trial)), expected)
        assert result.peak[trial] == expected.max()
