import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt import geometry as geo
from support.assertions import assert_same_modes
from support.plants import planted
from support.plants.equations import random_system
from support.plants.matrices import dense


def everything(n):
    return geo.image(np.eye(n))


def random_pair(seed, n, m):
    return random_system(np.random.default_rng(seed), n, m, 0)[:2]


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_a_friend_keeps_v_and_sets_the_free_poles(seed):
    A, B, C = planted.integer_system(np.random.default_rng(seed))
    V = geo.max_controlled_invariant(A, B, geo.kernel(C))
    R = geo.max_controllability(A, B, V)
    poles = -np.arange(1.0, R.dim + 1)
    for F in (geo.friend(A, B, V), geo.friend(A, B, V, poles)):
        closed = A + B @ F
        leaving = V.complement().basis.T @ closed @ V.basis
        assert np.abs(leaving).max(initial=0) <= 1e-11 * (1 + np.abs(closed).max())
    assert_same_modes(np.linalg.eigvals(R.basis.T @ closed @ R.basis), poles, 1e-6)


def test_an_injection_keeps_q_in_bad_units():
    rng = np.random.default_rng(0)
    system = dense(rng, 6), rng.standard_normal((6, 1)), rng.standard_normal((3, 6))
    A, B, C, T = planted.disguise(rng, *system, 4)
    poles = [-1, -2, -3, -1 + 1j, -1 - 1j]
    G = geo.injection(A, C, geo.min_conditioned_invariant(A, C, geo.image(B)), poles)
    closed = system[0] + np.linalg.solve(T, G) @ system[2]
    rest = geo.kernel(system[1].T).basis
    np.testing.assert_allclose(rest.T @ closed @ system[1], 0, atol=1e-9)
    assert_same_modes(np.linalg.eigvals(rest.T @ closed @ rest), poles, 1e-7)


@pytest.mark.parametrize("inputs", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "poles",
    [[-2] * 6, [-1 + 2j, -1 - 2j] * 3, [-1, -1, -1, -3, 1j, -1j], [-1, -2, -3, -4, -5, -6]],
    ids=["sixfold", "threefold pair", "mixed", "distinct"],
)
def test_the_characteristic_polynomial_is_met(poles, inputs):
    A, B = random_pair(inputs, 6, inputs)
    closed = A + B @ geo.friend(A, B, everything(6), poles)
    np.testing.assert_allclose(np.poly(closed), np.poly(poles).real, rtol=1e-7)


def test_complex_poles_for_a_plant_whose_cheapest_eigenvectors_are_real():
    F = geo.friend(np.zeros((2, 2)), np.eye(2), everything(2), [-1 + 1j, -1 - 1j])
    assert_same_modes(np.linalg.eigvals(F), [-1 + 1j, -1 - 1j], 1e-12)


@pytest.mark.parametrize(("inputs", "steps"), [(1, 12), (2, 6), (5, 3)])
def test_deadbeat_settles_in_the_fewest_steps(inputs, steps):
    A, B = random_pair(0, 12, inputs)
    closed = A + B @ geo.friend(A, B, everything(12), np.zeros(12))
    assert np.abs(np.linalg.matrix_power(closed, steps)).max() < 1e-9


def test_many_poles_through_several_inputs_are_insensitive():
    A, B = random_pair(0, 40, 10)
    poles = -np.linspace(0.5, 3, 40)
    closed = A + B @ geo.friend(A, B, everything(40), poles)
    assert_same_modes(np.linalg.eigvals(closed), poles, 1e-8)


def test_poles_that_rounding_would_scatter_are_refused():
    A, B = random_pair(0, 40, 1)
    with pytest.raises(of.AccuracyError, match="rounding alone would move them"):
        geo.friend(A, B, everything(40), -np.arange(1, 41))


def test_a_subspace_that_is_not_invariant_is_refused():
    shift = np.eye(3, k=1)
    with pytest.raises(of.InfeasibleError, match="not controlled invariant"):
        geo.friend(shift, [0, 0, 1], geo.image([0, 1, 0]))
    with pytest.raises(of.InfeasibleError, match="not conditioned invariant"):
        geo.injection(shift, [1, 0, 0], geo.image([0, 1, 0]))


@pytest.mark.parametrize(
    ("poles", "message"),
    [
        ([-1], "exactly 2 pole"),
        ([-1, 1j], "without its conjugate"),
        ([-1, np.nan], "finite"),
        ("fast", "list of numbers"),
        ([[-1, -2], [-3]], "list of numbers"),
    ],
)
def test_bad_poles_are_refused(poles, message):
    with pytest.raises(of.InputError, match=message):
        geo.friend(np.eye(2, k=1), [0, 1], everything(2), poles)
