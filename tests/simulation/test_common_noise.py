"""Several observers in one study."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed
from support.plants.driven import random_plant
from support.trials import (
    assert_moments,
    assert_replays,
    assert_same_bits,
    exact_moments,
    kalman_observer,
    random_inputs,
)

STEPS = 6


def as_varying(observer):
    matrices = {name: getattr(observer, name) for name in ("A", "By", "C", "Bu", "Dy", "Du")}
    return of.TimeVaryingObserver(**matrices, steps=STEPS)


def study_of(kind):
    plant = random_plant(full=kind == "full")
    first, second = kalman_observer(plant), kalman_observer(changed(plant, Dw=3 * plant.Dw))
    others = {
        "predictor": kalman_observer(plant, feedthrough=False),
        "delayed": kalman_observer(plant, delay=2),
        "varying": as_varying(second),
        "small": of.Observer(0.5, [[1, 0]], [1, 0, 2], Bu=[[0, 1]], Dy=np.eye(3, 2), dt=1),
    }
    return plant, [first, others.get(kind, second)]


def inputs_of(plant):
    return {k: v for k, v in random_inputs(STEPS).items() if k != "d" or plant.Bd.size}


def error_gains(plant, observer):
    """From all of w to all errors, by running the plant and then the observer."""
    nw, u = plant.Bw.shape[1], np.zeros((STEPS, plant.Bu.shape[1]))
    runs = (of.simulate(plant, STEPS, w=w.reshape(STEPS, nw)) for w in np.eye(STEPS * nw))
    rows = STEPS - observer.delay
    return np.array([(observer.run(run.y, u) - run.z[:rows]).ravel() for run in runs])


KINDS = ["filters", "full", "predictor", "delayed", "varying", "small"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_errors_have_the_joint_distribution_of_common_noise(kind):
    plant, observers = study_of(kind)
    inputs = inputs_of(plant)
    results = of.monte_carlo(plant, observers, trials=20_000, steps=STEPS, seed=1, **inputs)
    for result, observer in zip(results, observers, strict=True):
        assert_moments(result, *exact_moments(plant, observer, STEPS, **inputs))
    gains = [error_gains(plant, observer) for observer in observers]
    forms = [g @ g.T / len(result.mean) for g, result in zip(gains, results, strict=True)]
    first, second = of.monte_carlo(plant, observers, trials=100_000, steps=STEPS, seed=2)
    expected = 2 * np.sum((forms[0] - forms[1]) ** 2)
    assert (first.mse - second.mse).var() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("noise", ["gaussian", "uniform"])
def test_errors_of_every_form_share_the_noise_and_the_start(noise):
    """The mean of three observers is an observer, whose error is the mean of theirs."""
    plant = random_plant(full=False)
    parts = [kalman_observer(plant), kalman_observer(plant, False), study_of("small")[1][1]]
    stacked = {name: np.vstack([getattr(o, name) for o in parts]) for name in ("By", "Bu")}
    mean = of.Observer(
        scipy.linalg.block_diag(*(o.A for o in parts)),
        C=np.hstack([o.C for o in parts]) / 3,
        Dy=sum(o.Dy for o in parts) / 3,
        dt=1,
        **stacked,
    )
    results = of.monte_carlo(plant, [*parts, mean], trials=3, steps=9, P0=4, noise=noise, seed=7)
    *errors, expected = (result.replay(2) for result in results)
    assert_allclose(np.mean(errors, axis=0), expected, atol=1e-10)


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_result_replays_and_keeps_its_bits(kind, noise):
    plant, observers = study_of(kind)
    options = {"steps": STEPS, "seed": 3, "P0": 2, "noise": noise, **inputs_of(plant)}
    for result in pickle.loads(pickle.dumps(of.monte_carlo(plant, observers, trials=9, **options))):
        assert_replays(result)
    alone = of.monte_carlo(plant, observers, trials=3001, threads=1, **options)
    with ThreadPoolExecutor(3) as pool:
        shared = of.monte_carlo(plant, observers, trials=3001, executor=pool, **options)
    for pair in zip(alone, shared, strict=True):
        assert_same_bits(*pair)


@pytest.mark.parametrize("full", [False, True])
def test_equal_observers_get_equal_errors_and_a_list_of_one_is_that_one(full):
    plant = random_plant(full=full)
    observer, study = kalman_observer(plant), {"trials": 40, "steps": 9, "seed": 4}
    first, _, again = of.monte_carlo(
        plant, [observer, kalman_observer(plant, False), observer], **study
    )
    assert_same_bits(first, again)
    [only] = of.monte_carlo(plant, [observer], **study)
    assert_same_bits(only, of.monte_carlo(plant, observer, **study))


def test_batches_share_their_noise_with_every_kind_of_observer():
    plant, (observer, _) = study_of("filters")
    plants = of.PlantBatch.from_plants([changed(plant, Bd=None)] * 12)
    observers = [observer, of.design(plants), as_varying(observer)]
    for model in (plants, plant):
        first, *others = of.monte_carlo(model, observers, trials=12, steps=STEPS, P0=1, seed=5)
        for other in others:
            assert_allclose(other.replay(7), first.replay(7), atol=1e-9)
            assert_allclose(other.mse, first.mse, rtol=1e-9)


def test_a_plant_of_higher_index_gives_every_observer_the_same_early_noise():
    plant = of.Plant(np.eye(2), [1, 0], E=[[0, 1], [0, 0]], Bw=np.eye(2), Cz=[1, 0], dt=1)
    blind, halving = (of.Observer(0, 0, 0, Dy=share, dt=1) for share in (0, 0.5))
    whole, half = of.monte_carlo(plant, [blind, halving], trials=5000, steps=3, seed=6)
    assert_allclose(whole.replay(1), 2 * half.replay(1), atol=1e-12)
    assert_allclose(whole.variance, 2, rtol=0.1)


def test_a_wrong_list_is_named():
    plant, (observer, _) = study_of("filters")
    for given, message in [([], "empty list"), ([observer, plant], r"observer\[1\].*not Plant")]:
        with pytest.raises(of.InputError, match=message):
            of.monte_carlo(plant, given, trials=2, steps=2)
    with pytest.raises(of.InputError, match="offsets is for a SampledDataObserver"):
        of.monte_carlo(plant, observer, trials=2, steps=2, offsets=[0])
