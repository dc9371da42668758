import re

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._gains import Goal, choose_gains
from support.kernels import error_h2, error_hinf, in_coordinates, random_basis, regular_problem_of

seeds = st.integers(0, 2**32 - 1)
both_times = pytest.mark.parametrize("discrete", [True, False])
both_objectives = pytest.mark.parametrize("objective", ["h2", "hinf"])


def lag_beside(block, discrete, *, noise=0.0):
    """A noisy lag, to be estimated from a sensor that also sees the first state of `block`."""
    A = scipy.linalg.block_diag(0.5 if discrete else -1, block)
    n = len(A)
    B = np.zeros((n, 3))
    B[0, 0], B[-1, 2] = 1, noise
    return regular_problem_of(
        A, B, [1, 1] + [0] * (n - 2), [0, 1, 0], np.eye(1, n), discrete=discrete
    )


def lag_alone(discrete):
    kernel = regular_problem_of(0.5 if discrete else -1, [1, 0], 1, [0, 1], discrete=discrete)
    return error_h2(kernel, choose_gains(kernel, "h2"))


def chain(length, discrete):
    return discrete * np.eye(length) + np.eye(length, k=1)


def hidden(kernel, seed):
    rng, n = np.random.default_rng(seed), len(kernel.A)
    return in_coordinates(kernel, 10 ** rng.uniform(-6, 6, (n, 1)) * random_basis(rng, n, 10))


@both_times
@pytest.mark.parametrize(("length", "excess"), [(1, 1e-5), (2, 1e-4), (3, 1e-4)])
def test_integrators_without_noise(discrete, length, excess):
    kernel = lag_beside(chain(length, discrete), discrete)
    with pytest.warns(of.NotAttainedWarning, match=f"the mode at {int(discrete)},"):
        gains = choose_gains(kernel, "h2")
    assert 0 < error_h2(kernel, gains) / lag_alone(discrete) - 1 < excess


@both_times
@pytest.mark.parametrize(("length", "excess"), [(1, 1e-5), (2, 2e-3), (3, 5e-2)])
@settings(max_examples=10)
@given(seed=seeds)
def test_integrators_without_noise_in_other_coordinates(discrete, length, excess, seed):
    kernel = hidden(lag_beside(chain(length, discrete), discrete), seed)
    with pytest.warns(of.NotAttainedWarning, match=f"the mode at {int(discrete)},"):
        gains = choose_gains(kernel, "h2")
    assert 0 < error_h2(kernel, gains) / lag_alone(discrete) - 1 < excess


@both_times
@given(seed=seeds)
def test_an_oscillator_without_noise(discrete, seed):
    block = [[0.6, 0.8], [-0.8, 0.6]] if discrete else [[0, 0.8], [-0.8, 0]]
    kernel = hidden(lag_beside(block, discrete), seed)
    with pytest.warns(of.NotAttainedWarning, match=rf"at {0.6 * discrete:g} \+- 0.8j,"):
        gains = choose_gains(kernel, "h2")
    assert error_h2(kernel, gains) == pytest.approx(lag_alone(discrete), rel=1e-5)


@both_times
def test_a_lone_bias_is_estimated_almost_exactly(discrete):
    kernel = regular_problem_of(float(discrete), 0, 1, 1, discrete=discrete)
    with pytest.warns(of.NotAttainedWarning):
        assert error_h2(kernel, choose_gains(kernel, "h2")) < 1e-3


@both_times
@pytest.mark.parametrize("length", [1, 2])
def test_hinf_level_is_the_gain_at_rest(discrete, length):
    """At frequency 0 the bias hides the lag, so no stable filter can do better there."""
    kernel = lag_beside(chain(length, discrete), discrete)
    with pytest.warns(of.NotAttainedWarning):
        gains = choose_gains(kernel, "hinf")
    assert error_hinf(kernel, gains) == pytest.approx(2 if discrete else 1, rel=1e-4)
    with pytest.raises(of.InfeasibleError, match="least level"):
        choose_gains(kernel, "hinf", gamma=0.99 * gains.gamma)


@pytest.mark.parametrize("zero", [1, -1])
@pytest.mark.parametrize("delayed", [False, True])
def test_a_moving_average_with_a_unit_root(zero, delayed):
    """y(k) = w(k) - zero w(k - 1), at once or through an exact sensor a step later."""
    kernel = regular_problem_of(0, 1, -zero, 1)
    if delayed:
        kernel = regular_problem_of([[0, 0], [-zero, 0]], [[1], [1]], [0, 1], 0, [1, 0])
    with pytest.warns(of.NotAttainedWarning, match=f"the mode at {zero},"):
        assert error_h2(kernel, choose_gains(kernel, "h2")) < 1e-2


@both_times
@both_objectives
@pytest.mark.parametrize("noise", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("length", [1, 2])
def test_a_merely_slow_mode_gives_no_warning(discrete, objective, noise, length):
    kernel = lag_beside(chain(length, discrete), discrete, noise=noise)
    for each in (kernel, hidden(kernel, 0)):
        assert error_h2(each, choose_gains(each, objective)) < np.inf


@both_times
@both_objectives
@pytest.mark.parametrize("margin", [-1, -1e-5, 1e-5])
def test_a_mode_off_the_boundary_needs_no_noise(discrete, objective, margin):
    kernel = hidden(lag_beside([[discrete - margin]], discrete), 1)
    gains = choose_gains(kernel, objective)
    poles = np.linalg.eigvals(kernel.error_system(gains.L, gains.J)[0])
    mirrored = min(1 - margin, 1 / (1 - margin)) if discrete else -abs(margin)
    assert objective == "hinf" or abs(poles - mirrored).min() < 1e-8


def test_a_bias_that_does_not_matter_to_z_gives_no_warning():
    B = [[1, 0, 0], [0, 0, 0]]
    kernel = regular_problem_of(np.diag([0.5, 1]), B, np.eye(2), np.eye(2, 3, 1), [1, 0])
    assert error_h2(kernel, choose_gains(kernel, "h2")) == pytest.approx(lag_alone(True), rel=1e-10)


def stated_excess(warning):
    return float(re.search(r"at most (\S+)% above the limit", str(warning.message))[1]) / 100


@both_times
@pytest.mark.parametrize("length", [1, 2, 3])
@settings(max_examples=10)
@given(seed=seeds)
def test_the_warning_says_truly_how_near_the_limit_is(discrete, length, seed):
    kernel = hidden(lag_beside(chain(length, discrete), discrete), seed)
    with pytest.warns(of.NotAttainedWarning) as caught:
        gains = choose_gains(kernel, "h2")
    excess = error_h2(kernel, gains) / lag_alone(discrete) - 1
    assert excess <= stated_excess(caught[0]) < 2 * excess


@both_times
def test_the_warning_says_how_near_the_least_level_is(discrete):
    kernel = lag_beside(chain(1, discrete), discrete)
    with pytest.warns(of.NotAttainedWarning, match="H-infinity norm") as caught:
        gains = choose_gains(kernel, "hinf")
    excess = error_hinf(kernel, gains) / (2 if discrete else 1) - 1
    assert excess <= stated_excess(caught[0]) <= 1e-4


def test_a_limit_of_zero_is_not_given_in_percent():
    with pytest.warns(of.NotAttainedWarning, match="the limit lies between 0 and that"):
        of.design(of.Plant(1, 1, Dw=1, dt=1))


@both_times
def test_an_entry_in_small_units_comes_near_its_own_limit(discrete):
    small = lag_beside(chain(1, discrete), discrete)
    large = regular_problem_of(0.5 if discrete else -1, [1e9, 0], 1, [0, 1e9], discrete=discrete)
    blocks = (scipy.linalg.block_diag(getattr(small, M), getattr(large, M)) for M in "ABCDZ")
    both = regular_problem_of(*blocks, discrete=discrete)
    gains = Goal("h2").gains(both, feedthrough=True)
    A, B, C, D = both.error_system(gains.L, gains.J)
    deviation = of.linalg.h2_norm(A, B, C[:1], D[:1], dt=int(discrete))
    assert deviation == pytest.approx(lag_alone(discrete), rel=1e-5)
