import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed, dense_change, transformed
from support.plants.driven import random_plant
from support.trials import (
    assert_moments,
    assert_replays,
    exact_moments,
    kalman_observer,
    random_inputs,
)

NOMINAL = random_plant()


def silenced(plant):
    return changed(plant, Bw=None, Dw=None, Dzw=None)


def of_every_kind(plant):
    """The plant itself, two that differ from it, and the same as a descriptor plant."""
    doubled = {name: 2 * getattr(plant, name) for name in ("E", "A", "Bu", "Bw", "Bd")}
    others = [{"A": 0.9 * plant.A}, {"Bu": 1.1 * plant.Bu}, doubled]
    return [plant, *(changed(plant, **changes) for changes in others)]


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(0, 2), st.booleans())
def test_each_trial_follows_its_own_plant(seed, n, delay, with_d):
    nominal, inputs = random_plant(seed, n), random_inputs(15, n)
    observer = kalman_observer(nominal, delay=delay)
    if not with_d:
        del inputs["d"]
    plants = of_every_kind(silenced(nominal))
    batch = of.PlantBatch.from_plants(plants * 3)
    result = of.monte_carlo(batch, observer, trials=12, steps=15, **inputs)
    expected = [exact_moments(p, observer, 15, **inputs)[0] for p in [*plants[:3], plants[0]]] * 3
    assert_allclose([result.replay(i) for i in range(12)], expected, atol=1e-9)
    assert_allclose(result.mean, np.mean(expected, axis=0), atol=1e-9)
    assert_allclose(result.variance, np.var(expected, axis=0), atol=1e-8)


@pytest.mark.parametrize("scale", [1.0, 0.8])
def test_copies_of_one_plant_have_its_moments(scale):
    plant, observer = changed(NOMINAL, A=scale * NOMINAL.A), kalman_observer(NOMINAL)
    batch, inputs = of.PlantBatch.from_plants([plant])[[0] * 20_000], random_inputs(10)
    del inputs["d"]
    result = of.monte_carlo(batch, observer, trials=20_000, steps=10, seed=0, **inputs)
    assert_moments(result, *exact_moments(plant, observer, 10, **inputs))


def test_statistics_are_those_of_the_replayed_trials():
    batch = of.PlantBatch.from_plants(of_every_kind(NOMINAL) * 7)
    result = of.monte_carlo(batch, kalman_observer(NOMINAL), trials=28, steps=20, u=1, seed=0)
    assert_replays(pickle.loads(pickle.dumps(result)))
    assert len(set(result.mse)) == 28


@pytest.mark.parametrize("radius", [1.0, 1.5])
def test_unstable_plants_with_huge_signals_keep_their_errors(radius):
    nominal, rng = random_plant(radius=radius), np.random.default_rng(0)
    observer = kalman_observer(nominal)
    plants = [nominal, changed(nominal, Bw=2 * nominal.Bw)]
    plants += [transformed(plant, dense_change(rng, 3, 10)) for plant in plants]
    inputs = random_inputs(6000, size=1e20) | {"d": None}
    batch = of.PlantBatch.from_plants(plants)
    result = of.monte_carlo(batch, observer, trials=4, steps=6000, seed=0, **inputs)
    for trial, plant in enumerate(plants):
        late = np.square(result.replay(trial)[1000:]).sum(axis=1).mean()
        assert late == pytest.approx(of.certify(plant, observer).h2 ** 2, rel=0.15)


def test_a_shared_unstable_mode_cancels_while_the_rest_is_mismatched():
    change = dense_change(np.random.default_rng(0), 2, 10)
    plants = [
        transformed(
            of.Plant([[1.3, 1], [0, a]], [1, 0], Bw=np.eye(2, 3), Dw=[0, 0, 1], dt=1), change
        )
        for a in (0.5, 0.2, 0.8)
    ]
    observer = kalman_observer(plants[0])
    result = of.monte_carlo(
        of.PlantBatch.from_plants(plants), observer, trials=3, steps=9000, seed=0
    )
    assert_allclose(
        result.mse, [of.certify(plant, observer).h2 ** 2 for plant in plants], rtol=0.15
    )


def test_a_batch_takes_a_time_varying_observer():
    matrices = {name: getattr(NOMINAL, name) for name in ("A", "C", "Bu", "Bw", "Dw", "Cz")}
    varying = of.TimeVaryingPlant(**matrices, steps=10)
    observer = of.time_varying_filter(varying, initial_weight=1.0, gamma=np.inf)
    plants, inputs = of_every_kind(silenced(NOMINAL))[:3], random_inputs(10)
    result = of.monte_carlo(
        of.PlantBatch.from_plants(plants), observer, trials=3, steps=10, **inputs
    )
    for trial, plant in enumerate(plants):
        assert_allclose(result.replay(trial), exact_moments(plant, observer, 10, **inputs)[0])


def test_overflow_names_the_trial():
    batch = of.PlantBatch(np.reshape([0.5, 0.6, 3.0], (3, 1, 1)), 1, Bw=1, dt=1)
    with pytest.raises(of.AccuracyError, match=r"in trial 2, .*mode at 3"):
        of.monte_carlo(batch, of.Observer(0, 0.5, 1, dt=1), trials=3, steps=1000)


def test_a_delay_beyond_the_memory_is_refused():
    plants, observer = of.PlantBatch([[[0.5]]], 1, dt=1), of.Observer(0, 1, 1, dt=1, delay=10**6)
    with pytest.raises(of.InputError, match="use a shorter delay"):
        of.monte_carlo(plants, observer, trials=1, steps=10**6 + 1)


def test_trials_must_be_the_length_of_the_batch():
    batch = of.PlantBatch.from_plants([NOMINAL] * 3)
    with pytest.raises(of.InputError, match="trials is 4, but the batch of plants has 3"):
        of.monte_carlo(batch, kalman_observer(NOMINAL), trials=4, steps=5)


@pytest.mark.parametrize("radius", [0.9, 1.4])
def test_each_plant_meets_its_own_observer(radius):
    plants = of.PlantBatch.from_plants(
        random_plant(i, radius=radius, full=False) for i in range(21)
    )
    observers, inputs = of.design(plants), random_inputs(8000, size=1e20) | {"d": None}
    result = of.monte_carlo(plants, observers, trials=21, steps=8000, seed=0, **inputs)
    late = [np.square(result.replay(i)[1000:]).sum(axis=1).mean() for i in range(21)]
    assert_allclose(late, observers.h2**2, rtol=0.15)


def test_one_plant_meets_each_observer():
    plant, inputs = silenced(random_plant(full=False)), random_inputs(9) | {"d": None}
    observers = of.design(of.PlantBatch.from_plants(random_plant(i, full=False) for i in range(3)))
    result = of.monte_carlo(plant, observers, trials=3, steps=9, **inputs)
    for trial, observer in enumerate(observers):
        expected = exact_moments(plant, observer, 9, **inputs)[0]
        assert_allclose(result.replay(trial), expected, atol=1e-10)


def chains(sensors):
    """d drives x1, which drives x2. Seeing only x2 costs a step of delay."""
    C = np.reshape(sensors, (-1, 1, 2))
    return of.PlantBatch([[0.5, 0], [1, 0]], C, Bd=[1, 0], Dw=0.5, Cz=[1, 0], dt=1)


@pytest.mark.parametrize("size", [1, 1e20])
def test_observers_may_differ_in_their_delay(size):
    plants = chains([[1, 0], [0, 1], [2, 0], [0, 2]])
    observers, d = of.design(plants), size * np.random.default_rng(0).standard_normal(9000)
    assert observers.delay.tolist() == [0, 1, 0, 1]
    result = of.monte_carlo(plants, observers, trials=4, steps=9000, d=d, seed=0)
    assert result.mean.shape == (8999, 1)
    assert_allclose(result.mse, observers.h2**2, rtol=0.1)


def test_a_plant_without_an_observer_is_named():
    plants = chains([[1, 0], [0, 0]])
    with pytest.raises(of.InputError, match=r"observer\.ok.*plant 1"):
        of.monte_carlo(plants, of.design(plants), trials=2, steps=5)
