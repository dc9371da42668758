import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from obsfilt._core import norms
from obsfilt.linalg import hinf_norm
from support.kernels import random_basis
from support.plants.equations import stable_system

seeds = st.integers(0, 2**32 - 1)
both_times = pytest.mark.parametrize("dt", [0, 1])


def proves(system, dt, gamma):
    return norms.proves_below(*(np.array(M, float, ndmin=2) for M in system), bool(dt), gamma)


@both_times
@given(seed=seeds)
def test_a_gamma_above_the_norm_is_proved_in_any_units_and_none_below(dt, seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = stable_system(rng, dt)
    states, (w, z) = 10 ** rng.uniform(-8, 8, (len(A), 1)), 10 ** rng.uniform(-20, 20, 2)
    rate = 1 if dt else 10 ** rng.uniform(-8, 8)
    scaled = rate * states * A / states.T, rate * w * states * B, z * C / states.T, w * z * D
    norm = w * z * hinf_norm(A, B, C, D, dt=dt)
    assert proves(scaled, dt, norm * (1 + 1e-4))
    assert not any(proves(scaled, dt, norm * share) for share in (1 - 1e-9, 0.99, 0.3))


@pytest.mark.parametrize("damping", [0.3, 1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("condition", [1, 1e3, 1e7])
def test_rounding_proves_no_resonance_lower_than_it_is(damping, condition):
    T = random_basis(np.random.default_rng(0), 2, condition)
    inverse = np.linalg.inv(T)
    system = T @ [[0, 1], [-1, -2 * damping]] @ inverse, T[:, 1:], inverse[:1], 0
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert not proves(system, 0, peak * (1 - 1e-7))
    assert proves(system, 0, peak * (1 + 1e-6)) or condition > 1 or damping < 1e-2


@pytest.mark.parametrize(("dt", "pole"), [(1, 1), (1, -1.5), (0, 0), (0, 2)])
@pytest.mark.parametrize(("driven", "seen"), [(1, 1), (1, 0), (0, 1), (0, 0)])
def test_an_unstable_mode_is_never_proved_even_if_hidden(dt, pole, driven, seen):
    system = scipy.linalg.block_diag(-0.5, pole), [[1], [driven]], [1, seen], 0
    assert not proves(system, dt, 1e3)


@both_times
def test_a_static_gain_and_a_system_without_outputs(dt):
    static = np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), [3, 4]
    assert proves(static, dt, 5.001)
    assert not any(proves(static, dt, gamma) for gamma in (5, 0, -6, np.nan))
    assert proves((-0.5, 1, np.zeros((0, 1)), np.zeros((0, 1))), dt, 1)
