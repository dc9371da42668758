from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._gains import choose_gains
from support.kernels import (
    error_hinf,
    in_coordinates,
    random_basis,
    random_kernel,
    regular_problem_of,
    scipy_gains,
)
from support.plants.regular import noisy_matrices

seeds = st.integers(0, 2**32 - 1)
both_times = pytest.mark.parametrize("discrete", [True, False])
both_forms = pytest.mark.parametrize("feedthrough", [True, False])


def any_kernel(seed, discrete):
    rng = np.random.default_rng(seed)
    return random_kernel(rng, discrete, direct=seed % 2, exact_sensor=discrete and seed % 3 == 0)


@both_times
@both_forms
@given(seed=seeds)
def test_least_level_is_met_and_a_lower_one_refused(discrete, feedthrough, seed):
    kernel = any_kernel(seed, discrete)
    gains = choose_gains(kernel, "hinf", feedthrough=feedthrough)
    norm = error_hinf(kernel, gains)
    assert gains.gamma * (1 - 1e-4) <= norm <= gains.gamma * (1 + 1e-6)
    assert feedthrough or not gains.J.any()
    assert scipy_gains(kernel, norm / (1 + 1e-4), feedthrough) is None
    with pytest.raises(of.InfeasibleError, match=f"the least level is {gains.gamma:.7g}"):
        choose_gains(kernel, "hinf", gamma=0.99 * norm, feedthrough=feedthrough)
    again = choose_gains(kernel, "hinf", gamma=norm, feedthrough=feedthrough)
    assert error_hinf(kernel, again) <= norm * (1 + 1e-6)


@both_times
@both_forms
@pytest.mark.parametrize("forces", [None, 3])
@pytest.mark.parametrize("seed", range(4))
def test_least_level_of_the_whole_state(discrete, feedthrough, forces, seed):
    """These end at a fold and at a slack of 0, with noise on every state or in a few directions."""
    m = noisy_matrices(np.random.default_rng(seed), 16, 4, [0.9, 1.05][seed % 2], forces=forces)
    A = m["A"] - (0 if discrete else 0.8) * np.eye(16)
    kernel = regular_problem_of(A, m["Bw"], m["C"], m["Dw"], discrete=discrete)
    gains = choose_gains(kernel, "hinf", feedthrough=feedthrough)
    assert gains.gamma * (1 - 1e-4) <= error_hinf(kernel, gains) <= gains.gamma
    assert scipy_gains(kernel, gains.gamma / (1 + 1e-4), feedthrough) is None


@both_times
@both_forms
@given(seed=seeds)
def test_a_given_level_gives_the_central_filter(discrete, feedthrough, seed):
    kernel = any_kernel(seed, discrete)
    gamma = 1.2 * choose_gains(kernel, "hinf", feedthrough=feedthrough).gamma
    gains = choose_gains(kernel, "hinf", gamma=gamma, feedthrough=feedthrough)
    assert gains.gamma == gamma
    for ours, theirs in zip(
        (gains.L, gains.J), scipy_gains(kernel, gamma, feedthrough), strict=True
    ):
        assert np.linalg.norm(ours - theirs) <= 1e-7 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("discrete", "condition"), [(True, 1e4), (False, 300)])
@given(seed=seeds)
def test_ill_conditioned_coordinates_keep_the_level(discrete, condition, seed):
    kernel = any_kernel(seed, discrete)
    hidden = in_coordinates(
        kernel, random_basis(np.random.default_rng(seed), len(kernel.A), condition)
    )
    level = choose_gains(kernel, "hinf").gamma
    assert choose_gains(hidden, "hinf").gamma == pytest.approx(level, rel=1e-4)


@both_times
@pytest.mark.parametrize("gamma", [np.inf, 1e200])
def test_an_infinite_level_gives_the_kalman_filter(discrete, gamma):
    kernel = random_kernel(np.random.default_rng(1), discrete)
    gains, kalman = choose_gains(kernel, "hinf", gamma=gamma), choose_gains(kernel, "h2")
    np.testing.assert_allclose(gains.L, kalman.L, rtol=1e-9)
    np.testing.assert_allclose(gains.J, kalman.J, rtol=1e-9)


@both_times
def test_a_tiny_level_is_refused(discrete):
    with pytest.raises(of.InfeasibleError, match="too small"):
        choose_gains(random_kernel(np.random.default_rng(1), discrete), "hinf", gamma=1e-300)


@pytest.mark.parametrize("pole", [0.5, -0.9, 1 - 1e-7])
def test_a_stable_state_meets_the_bound_of_the_best_smoother(pole):
    """With one noise on the state and one on its sensor, that is 1 / sqrt(1 + (1 - |a|)^2)."""
    gains = choose_gains(regular_problem_of(pole, [1, 0], 1, [0, 1]), "hinf")
    assert gains.gamma == pytest.approx(1 / np.hypot(1, 1 - abs(pole)), rel=1e-4)


def test_continuous_gain_is_as_low_as_the_tolerance_allows():
    """For an integrator the least level is 1, and the gain at level g is g / sqrt(g^2 - 1)."""
    kernel = regular_problem_of(0, [1, 0], 1, [0, 1], discrete=False)
    gains = choose_gains(kernel, "hinf")
    assert 1 <= error_hinf(kernel, gains) <= 1 + 1e-4
    assert gains.L.item() < 1 / np.sqrt(2 * 0.5e-4)


@both_times
@given(seed=seeds)
def test_noise_that_the_sensors_reveal_leaves_no_error(discrete, seed):
    rng = np.random.default_rng(seed)
    k = random_kernel(rng, discrete)
    L = choose_gains(k, "h2").L
    innovation = rng.standard_normal((len(k.C),) * 2)
    kernel = replace(k, B=L @ innovation, D=innovation, Zw=np.zeros((len(k.Z), len(k.C))))
    gains = choose_gains(kernel, "hinf")
    assert error_hinf(kernel, gains) <= gains.gamma <= 1e-7 * choose_gains(k, "hinf").gamma


@given(seed=seeds)
def test_an_exactly_measured_z_has_no_error(seed):
    k = random_kernel(np.random.default_rng(seed), True, exact_sensor=True)
    kernel = replace(k, Z=k.C[:1], Zw=k.D[:1])
    gains = choose_gains(kernel, "hinf")
    assert error_hinf(kernel, gains) <= gains.gamma < 1e-7
