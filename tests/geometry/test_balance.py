import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsfilt._numerics.scaling import balance, system_matrix
from support.plants.matrices import sparse_integers


def table(system):
    return system_matrix(system.A, system.B, system.C, system.D)


@pytest.mark.parametrize("descriptor", [False, True])
@given(seed=st.integers(0, 2**32 - 1), pattern=st.sampled_from([np.copy, np.triu, np.tril]))
def test_units_change_the_result_by_little_more_than_its_rounding(descriptor, seed, pattern):
    rng = np.random.default_rng(seed)
    A, B, C, D = (sparse_integers(rng, shape) for shape in ((5, 5), (5, 2), (3, 5), (3, 2)))
    A, E = pattern(A), np.eye(5) + np.triu(sparse_integers(rng, (5, 5)), 1) if descriptor else None
    x, rows, u, y = (10 ** rng.uniform(-3, 3, size) for size in (5, 5, 2, 3))
    rows, y = (rows if descriptor else 1 / x)[:, None], y[:, None]
    scaled_e = rows * E * x if descriptor else None
    plain = balance(A, B, C, D, E=E, discrete=True)
    scaled = balance(rows * A * x, rows * B * u, y * C * x, y * D * u, E=scaled_e, discrete=True)
    entries = table(plain) != 0
    assert np.abs(np.log2(table(scaled)[entries] / table(plain)[entries])).max(initial=0) <= 3


def test_the_scales_undo_the_balancing_exactly():
    rng = np.random.default_rng(0)
    given = rng.standard_normal((5, 6)) * 10 ** rng.uniform(-5, 5, (5, 1))
    system = balance(given[:3, :3], given[:3, 3:], given[3:, :3], given[3:, 3:])
    rows = np.concatenate([system.equations, system.outputs])[:, None]
    columns = np.concatenate([system.states, system.inputs])
    np.testing.assert_array_equal(rows * table(system) / columns, given)


def test_rounding_is_not_enlarged():
    A, B, C = np.array([[-1, 1], [1e-17, 0]]), np.array([[1], [1e-17]]), np.array([[1e20, 1e3]])
    system = balance(A, B, C)
    assert np.abs(table(system)[[1, 1, 2], [0, 2, 1]]).max() < 1e-15 * system.size
    assert np.abs(table(system)[[0, 0, 2], [1, 2, 0]]).min() > 0.1 * system.size


def test_a_chain_too_long_to_level_does_not_overflow():
    n = 200
    system = balance(1e-3 * np.eye(n, k=1) - np.eye(n), np.eye(n, 1, 1 - n), np.eye(1, n))
    assert np.isfinite(np.outer(system.states, 1 / system.states) ** 2).all()
    assert 0.1 < np.abs(system.B).max() / system.size < 10


@given(seed=st.integers(0, 2**32 - 1), weak=st.sampled_from([1, 1e-5, 1e-10]))
def test_rounding_between_uncoupled_parts_moves_no_scale(seed, weak):
    rng = np.random.default_rng(seed)
    within = np.kron(np.eye(2), np.ones((2, 2)))
    A, B, C = within * rng.uniform(0.5, 1, (3, 4, 4))
    B *= [1, 1e-4, weak, 1e-4 * weak]
    rounded = B + 2e-16 * rng.standard_normal((4, 4)) * B.max(axis=1, keepdims=True)
    ratios = balance(A, rounded, C).states / balance(A, B, C).states
    assert np.ptp(np.log2(ratios)) <= 2
