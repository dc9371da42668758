"""Static gains that only the numerical search finds."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.decoupling import assert_decouples


def assert_finds_a_gain(plant):
    assert_decouples(plant, of.decouple(plant, "static", stable=False), stable=False)


def test_entries_of_the_gain_that_have_no_effect_do_not_derail_the_search():
    A = [[0, 1, 0, 0], [0, 1, 0, 2], [0, 1, -1, 0], [0, 0, 0, -1]]
    Bu = [[-2, -1, 0], [0, 0, 0], [-1, 0, 0], [-2, -2, -2]]
    C = [[-2, 2, 2, 0], [0, -1, 1, 1]]
    assert_finds_a_gain(of.Plant(A, C, dt=0, Bu=Bu, Bd=[0, 0, 0, -2], Cz=[1, 0, 0, 0]))


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_a_gain_planted_in_an_integer_plant_is_found(seed):
    rng = np.random.default_rng(seed)
    n, (inputs, sensors) = rng.integers(4, 8), rng.integers(2, 4, 2)

    def sparse(*shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < 0.6)

    closed, Bu, C = sparse(n, n), sparse(n, inputs), sparse(sensors, n)
    # In the closed loop d stays in these states. So does one input, and one sensor misses them.
    held = np.arange(n) < rng.integers(2, n - 1)
    closed[np.ix_(~held, held)] = Bu[~held, -1] = C[-1, held] = 0
    A = closed - Bu @ sparse(inputs, sensors) @ C / 2
    assert_finds_a_gain(of.Plant(A, C, dt=0, Bu=Bu, Bd=sparse(n) * held, Cz=sparse(n) * ~held))
