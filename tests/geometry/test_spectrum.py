import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from obsfilt._numerics.region import Region, spectrum_of, split_modes
from support.coordinates import dense_change


def rotated(A, seed):
    turn = dense_change(np.random.default_rng(seed), len(A), 1.0)
    return turn.T @ A @ turn


@given(seed=st.integers(0, 2**32 - 1), length=st.integers(1, 8))
def test_the_copies_of_an_integrator_fail_together(seed, length):
    A = rotated(scipy.linalg.block_diag(np.eye(length, k=1), -1, -2), seed)
    split = split_modes(A, Region())
    np.testing.assert_allclose(np.sort(split.modes), [-2, -1])
    np.testing.assert_allclose(split.other_modes, np.zeros(length), atol=1e-13)


@given(seed=st.integers(0, 2**32 - 1))
def test_a_mode_that_is_merely_close_to_an_integrator_is_stable(seed):
    split = split_modes(rotated(np.diag([0, -1, -1e9]), seed), Region())
    np.testing.assert_allclose(np.sort(split.modes), [-1e9, -1], rtol=1e-6)


def test_exact_zeros_keep_a_chain_of_slow_lags_apart_from_an_integrator():
    A = np.diag([1, 1 - 1e-8, 1 - 1e-8, 1 - 1e-8]) + np.eye(4, k=1)
    order = [2, 0, 3, 1]
    split = split_modes(A[np.ix_(order, order)], Region(discrete=True), good=False)
    assert split.modes.tolist() == [1]
    assert np.abs(split.inside[:, 0]).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("length", [1, 2, 3, 5])
@pytest.mark.parametrize("chains", [1, 3])
def test_the_radius_of_a_chain_is_a_root_of_the_error(length, chains):
    spectrum = spectrum_of(rotated(np.kron(np.eye(chains), np.eye(length, k=1)), 0), Region(), 1.0)
    ratios = spectrum.radii / spectrum.errors ** (1 / length)
    assert 0.2 < ratios.min() <= ratios.max() < 5
