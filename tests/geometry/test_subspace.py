import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt.geometry import Subspace, image, kernel
from support.plants.matrices import rotation

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.sampled_from([0, 4]))
def test_sum_and_intersection_have_the_planted_dimensions(seed, decades):
    rng = np.random.default_rng(seed)
    shared, first, second, spare = rng.integers(0, 4, 4) + np.array([0, 0, 0, 1])
    n = shared + first + second + spare
    T = 10 ** rng.uniform(-decades, decades, (n, 1)) * rotation(rng, n)
    V = image(T[:, : first + shared] @ rotation(rng, first + shared))
    W = image(T[:, first : n - spare] @ rotation(rng, shared + second))
    assert image(T[:, : n - spare]) == V + W
    assert image(T[:, first : first + shared]) == V & W
    assert (V <= W) == (first == 0)
    assert (V > W) == (second == 0 and first > 0)
    assert (V + W).complement() == V.complement() & W.complement()


@given(seeds)
def test_a_basis_is_orthonormal_and_spans_the_columns(seed):
    rng = np.random.default_rng(seed)
    M = 10 ** rng.uniform(-6, 6, (6, 1)) * rng.standard_normal((6, 3)) @ rng.standard_normal((3, 5))
    basis, normals = image(M).basis, kernel(M.T).basis
    both = np.hstack([basis, normals])
    np.testing.assert_allclose(both.T @ both, np.eye(6), atol=1e-9)
    assert basis.shape == (6, 3)
    assert np.abs(normals.T @ M).max() <= 1e-12 * np.abs(M).max()
    assert image(basis) == image(M)


def test_units_are_not_rank_and_rounding_is_not_either():
    assert image(np.diag([1e9, 1e-9])).dim == 2
    assert image([[1, 1], [1e-17, -2e-17]]).dim == 1
    assert image([1, 1e-16]) == image([1, 0])
    assert image([1, 1e-8]) != image([1, 2e-8])


def test_tol_decides_the_rank():
    M = [[1, 1], [1, 1 + 1e-6]]
    assert (image(M).dim, image(M, tol=1e-4).dim, kernel(M, tol=1e-4).dim) == (2, 1, 1)


def test_dependent_rows_on_a_huge_scale_do_not_hide_a_small_one():
    M = np.array([[1e12, 2e12], [3e12, 6e12], [1, -1]])
    expected = np.array([[1, 3, 0], [0, 0, np.sqrt(10)]]).T / np.sqrt(10)
    basis = image(M).basis
    np.testing.assert_allclose(basis @ basis.T, expected @ expected.T, atol=1e-12)


def test_empty_and_full_subspaces():
    nothing, everything = image(np.zeros((3, 0))), kernel(np.zeros((0, 3)))
    assert (nothing.basis.shape, everything.basis.shape) == ((3, 0), (3, 3))
    assert nothing == image(np.zeros((3, 2))) == everything.complement()
    assert nothing < everything
    assert nothing + everything == everything
    assert image(np.zeros((0, 0))).dim == 0


def test_a_subspace_is_immutable_and_pickles():
    V = Subspace([[1], [2]])
    assert pickle.loads(pickle.dumps(V)) == V
    assert repr(V) == "<Subspace of dimension 1 in R^2>"
    with pytest.raises(ValueError, match="read-only"):
        V.basis[0] = 0


def test_refusals():
    assert image([1, 0]) != image([1, 0, 0])
    with pytest.raises(of.InputError, match=r"R\^2 cannot be combined with one of R\^3"):
        image([1, 0]) + image([1, 0, 0])
    with pytest.raises(TypeError):
        image([1, 0]) & 3
    with pytest.raises(of.InputError, match=r"M\[1\] is NaN"):
        kernel([1, np.nan])
    for tol in (0, -1, 2, "small"):
        with pytest.raises(of.InputError, match="tol"):
            image([1, 0], tol)
