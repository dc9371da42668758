import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from support.coordinates import changed, hidden
from support.plants.driven import random_plant
from support.trials import random_inputs


def assert_obeys(plant, run, u, d):
    def rest(prefix):
        signals = {"u": u, "d": d, "w": run.w}
        return sum(v @ getattr(plant, prefix + name).T for name, v in signals.items())

    tolerance = 1e-11 * (1 + np.abs(run.x).max())
    assert_allclose(run.x[1:] @ plant.E.T, (run.x @ plant.A.T + rest("B"))[:-1], atol=tolerance)
    assert_allclose(run.y, run.x @ plant.C.T + rest("D"), atol=tolerance)
    assert_allclose(run.z, run.x @ plant.Cz.T + rest("Dz"), atol=tolerance)


@pytest.mark.parametrize(("n", "steps"), [(1, 1), (3, 50), (5, 25_001), (60, 30)])
def test_signals_obey_the_plant(n, steps):
    plant, inputs = random_plant(n=n), random_inputs(steps, n)
    run = of.simulate(plant, steps, **inputs, seed=0)
    assert_obeys(plant, run, inputs["u"], inputs["d"])
    assert_array_equal(run.x[0], inputs["x0"])


@given(st.integers(0, 1000), st.integers(0, 3))
def test_descriptor_plants_of_any_index_obey_their_equations(seed, index):
    plant, inputs = random_plant(seed, n=5), random_inputs(20, 5)
    E, A = 2 * np.eye(5), np.diag([0.5, -1.2, 0.3, 0.9, 0.1])
    E[:index, :index], A[:index, :index] = np.eye(index, k=1), np.eye(index)
    plant = hidden(changed(plant, E=E, A=A), np.random.default_rng(seed))
    assert_obeys(plant, of.simulate(plant, 20, **inputs, seed=0), inputs["u"], inputs["d"])


def test_a_consistent_start_of_a_descriptor_plant_is_kept():
    plant = of.Plant([[0.5, 1], [1, -2]], [1, 0], E=np.diag([1, 0]), Bu=[0, 1], dt=1)
    assert_allclose(of.simulate(plant, 3, u=2, x0=[4, 3]).x[:2], [[4, 3], [5, 3.5]])


def test_a_plant_with_too_few_equations_obeys_them():
    plant, inputs = random_plant(), random_inputs(20)
    rows = {name: getattr(plant, name)[:2] for name in ("E", "A", "Bu", "Bw", "Bd")}
    plant = changed(plant, **rows)
    assert_obeys(plant, of.simulate(plant, 20, **inputs, seed=0), inputs["u"], inputs["d"])


def test_an_input_that_surplus_equations_restrict_is_refused():
    plant = of.Plant([[0.5], [1]], 1, E=[[1], [0]], Bu=[[0], [1]], dt=1)
    with pytest.raises(of.InputError, match="u cannot be chosen freely"):
        of.simulate(plant, 5, u=1)


def test_a_time_varying_plant_uses_each_step_in_turn():
    gains = np.arange(1.0, 6).reshape(5, 1, 1)
    plant = of.TimeVaryingPlant(gains, 2 * gains, Bu=1, Dw=gains)
    run = of.simulate(plant, 4, x0=1, u=[0, 0, 1, 0], seed=0)
    assert_array_equal(run.x[:, 0], [1, 1, 2, 7])
    assert_allclose(run.y, gains[:4, 0] * (2 * run.x + run.w))
    with pytest.raises(of.InputError, match="the plant has only 5 steps"):
        of.simulate(plant, 6)


def test_a_plant_without_noise_or_sensors():
    run = of.simulate(of.Plant(0.5, np.zeros((0, 1)), dt=1), 3, x0=4)
    assert_array_equal(run.z, [[4], [2], [1]])
    assert run.y.shape == run.w.shape == (3, 0)


def test_the_seed_repeats_a_run_and_a_longer_run_continues_it():
    plant = random_plant()
    run = pickle.loads(pickle.dumps(of.simulate(plant, 10)))
    assert_array_equal(of.simulate(plant, 20, seed=run.seed).y[:10], run.y)
    assert not np.array_equal(of.simulate(plant, 10).w, run.w)
    assert len({of.simulate(plant, 1, seed=np.random.default_rng(0)).seed for _ in range(2)}) == 1
    assert str(run.seed) in repr(run)


def test_overflow_names_the_step_and_the_mode():
    with pytest.raises(of.AccuracyError, match=r"overflows at step 1024.*mode at 2"):
        of.simulate(of.Plant(2, 1, dt=1), 2000, x0=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps must be at least 1"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"steps": 10**10}, "GB of memory"),
        ({"u": np.ones((4, 2))}, r"u must have shape \(5, 2\)"),
        ({"d": [0, 0, np.nan, 0, 0]}, "d is NaN in row 2"),
        ({"x0": [1, 2]}, "x0 must be a vector of length 3"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"plant": of.Plant(-1, 1, dt=0)}, "plant.discretize"),
        ({"plant": of.Plant(0.5, 1, dt=1), "d": np.ones(5)}, "the model has no d"),
        ({"plant": "plant.json"}, "plant must be of type Plant"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(of.InputError, match=message):
        of.simulate(**{"plant": random_plant(), "steps": 5} | arguments)
