import numpy as np
import pytest
import scipy.optimize

from obsfilt._core import search


def rosenbrock(x):
    return scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)


def test_finds_the_end_of_a_curved_valley():
    point, value, steps = search.minimize(rosenbrock, np.array([-1.2, 1.0]))
    assert point == pytest.approx([1, 1], abs=1e-7)
    assert value < 1e-14
    assert steps < 100


def test_converges_onto_a_kink_and_keeps_the_shape():
    def kinked(x):
        return 1 + np.abs(x - 2).sum() + np.square(x).sum() / 8, np.sign(x - 2) + x / 4

    point, value, _ = search.minimize(kinked, np.arange(6.0).reshape(2, 3) + 0.3)
    assert point == pytest.approx(np.full((2, 3), 2), abs=1e-6)
    assert value == pytest.approx(4)


def test_backs_away_from_where_the_function_is_undefined():
    def barrier(x):
        return (np.inf, None) if x[0] <= 0 else (1e3 + x[0] + 1 / x[0], 1 - x**-2)

    assert search.minimize(barrier, np.array([30.0]))[0] == pytest.approx([1], abs=1e-5)
    assert search.minimize(barrier, np.array([-1.0]))[1:] == (np.inf, 0)


def test_stops_at_the_target_or_the_step_limit():
    start = np.array([-1.2, 1.0])
    assert 1e-3 < search.minimize(rosenbrock, start, target=1)[1] <= 1
    assert search.minimize(rosenbrock, start, most_steps=3)[2] == 3


def test_a_start_without_slope_or_without_entries_is_returned():
    assert search.minimize(rosenbrock, np.ones(2))[1:] == (0, 0)
    assert search.minimize(lambda x: (2.0, x), np.zeros((0, 3)))[1:] == (2, 0)
