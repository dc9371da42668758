import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._core import gains as core
from support.plants.chains import integrator_chain


@given(st.integers(0, 2**32 - 1), st.integers(3, 6), st.booleans())
def test_balancing_gives_a_chain_its_bandwidth_in_any_units(seed, n, discrete):
    rng = np.random.default_rng(seed)
    rate, units = 10.0 ** rng.integers(-6, 1 if discrete else 7), 10.0 ** rng.integers(-9, 10, n)
    A = discrete * np.eye(n) + rate * np.eye(n, k=1) * units[:, None] / units
    B, C = rate * np.eye(n)[:, -1:] * units[:, None], np.eye(1, n) / units
    scales = core.state_scales((A, B, C, np.ones((1, 1)), C, np.zeros((1, 1)), discrete, 0))
    couplings = np.diag(A * scales.T / scales, 1)
    assert np.abs(np.log2(couplings / rate)).max() < 3


@pytest.mark.parametrize("method", ["auto", "lmi"])
@pytest.mark.parametrize("noise", [1e-6, 1, 1e6])
@pytest.mark.parametrize("n", [3, 4, 5])
def test_the_filter_of_a_chain_is_butterworths(n, noise, method):
    variance = noise ** (1 / n) / np.sin(np.pi / (2 * n))
    observer = of.design(integrator_chain(n, noise), method=method)
    assert observer.certificate.h2 == pytest.approx(np.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize("dt", [0, 0.01, 1])
@pytest.mark.parametrize("n", [3, 4])
def test_levels_of_a_chain_by_lmi(n, dt):
    plant = integrator_chain(n).discretize(dt) if dt else integrator_chain(n)
    least = of.design(plant, "hinf").gamma
    assert of.design(plant, "hinf", method="lmi").gamma == pytest.approx(least, rel=1e-3)
    assert of.design(plant, "mixed", gamma=2 * least).certificate.hinf <= 2 * least


@pytest.mark.parametrize("decay", [1e-6, 1e-3, 1])
def test_a_slow_state_beside_a_chain_does_not_set_its_rate(decay):
    A = np.diag([1.0, 1, 0], 1) - np.diag([0, 0, 0, decay])
    Bw = np.diag([0, 0, 1, decay])[:, 1:]
    plant = of.Plant(A, [[1, 0, 0, 1]], dt=0, Bw=Bw, Dw=[[1, 0, 0]])
    expected = of.design(plant).certificate.h2
    assert of.design(plant, method="lmi").certificate.h2 == pytest.approx(expected, rel=1e-4)
