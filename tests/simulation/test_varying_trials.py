import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed
from support.plants.driven import random_plant
from support.plants.matrices import wobbled
from support.trials import (
    assert_moments,
    assert_replays,
    assert_same_bits,
    exact_moments,
    kalman_observer,
    random_inputs,
)

NAMES = ("A", "C", "Bu", "Du", "Bw", "Dw", "Cz", "Dzu", "Dzw")


def varying_plant(plant, steps, wobble=0.1, varied=("A", "C", "Bw", "Du")):
    rng = np.random.default_rng(steps)
    matrices = {name: getattr(plant, name) for name in NAMES}
    for name in varied:
        matrices[name] = wobbled(rng, matrices[name], steps, wobble)
    return of.TimeVaryingPlant(**matrices, steps=steps)


def filter_of(plant, T=None):
    return of.time_varying_filter(plant, initial_weight=1.0, gamma=np.inf, T=T)


@given(
    st.integers(0, 1000),
    st.sampled_from(
        ["own", "reduced", "foreign", "constant observer", "delayed", "constant plant"]
    ),
    st.sampled_from([("A", "C", "Bw", "Du"), ("Dw",), ("Bu",), ()]),
)
def test_moments_of_every_pairing(seed, pairing, varied):
    constant, inputs = random_plant(seed), random_inputs(10)
    plant = varying_plant(constant, 12, varied=varied)
    observer = {
        "reduced": lambda: filter_of(
            plant, np.random.default_rng(seed).standard_normal((13, 2, 3))
        ),
        "foreign": lambda: filter_of(varying_plant(random_plant(seed + 1), 11)),
        "constant observer": lambda: kalman_observer(constant),
        "delayed": lambda: kalman_observer(constant, delay=2),
    }.get(pairing, lambda: filter_of(plant))()
    if pairing == "constant plant":
        plant = constant
    else:
        del inputs["d"]
    result = of.monte_carlo(plant, observer, trials=10_000, steps=10, seed=seed, **inputs)
    assert_moments(result, *exact_moments(plant, observer, 10, **inputs))


def test_replay_and_threads():
    plant = varying_plant(random_plant(), 20)
    few, one, two = (
        of.monte_carlo(plant, filter_of(plant), trials=trials, steps=20, u=1, seed=0, threads=count)
        for trials, count in ((40, 1), (2000, 1), (2000, 2))
    )
    assert_replays(few)
    assert_same_bits(one, two)


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("structured", [False, True])
def test_an_unstable_plant_with_huge_signals_keeps_its_error(rank, structured):
    constant = random_plant(radius=1.5, full=False)
    if structured:
        constant = changed(constant, A=np.diag([1.5, 1, 1]) + np.eye(3, k=1), C=np.eye(2, 3))
    plant = varying_plant(constant, 3000, wobble=0.02)
    observer = filter_of(plant, np.eye(3)[-rank:])
    inputs = random_inputs(3000, size=1e30) | {"d": None}
    huge, calm = (
        of.monte_carlo(plant, observer, trials=30, steps=3000, seed=0, **given)
        for given in (inputs, {})
    )
    assert_allclose(huge.mean[-1000:], calm.mean[-1000:], atol=1e-12)
    assert_allclose(huge.variance, calm.variance)
    early = exact_moments(plant, observer, 30)[1]
    assert_allclose(calm.variance[-1000:].mean(axis=0), early[-15:].mean(axis=0), rtol=0.2)


def test_a_small_mismatch_in_bad_units_is_not_taken_for_rounding():
    nominal = of.Plant(np.diag([0.5, 0.5]), [1, 0], Bw=np.diag([1, 1e14]), Cz=[1, 0], dt=1)
    plant = varying_plant(changed(nominal, A=[[0.5, 1e-14], [0, 0.5]]), 10, varied=())
    observer = of.Observer(nominal.A, [0, 0], [1, 0], dt=1)
    result = of.monte_carlo(plant, observer, trials=10_000, steps=10, seed=0)
    assert_moments(result, *exact_moments(plant, observer, 10))


def test_an_error_lost_to_rounding_is_refused():
    plant = varying_plant(random_plant(radius=1.5), 200)
    designed = filter_of(plant)
    matrices = {name: getattr(designed, name) for name in ("A", "By", "C", "Bu", "Dy", "Du")}
    mislabelled = of.TimeVaryingObserver(**matrices, T=2 * np.eye(3))
    with pytest.raises(of.AccuracyError, match="lost to rounding from step"):
        of.monte_carlo(plant, mislabelled, trials=10, steps=200)


def test_the_horizon_of_the_observer_is_a_limit():
    observer = filter_of(varying_plant(random_plant(), 5))
    with pytest.raises(of.InputError, match="the observer has only 5 steps"):
        of.monte_carlo(random_plant(), observer, trials=1, steps=6)


def test_a_singular_descriptor_plant_takes_no_varying_observer():
    plant = changed(random_plant(), E=np.diag([1, 1, 0]))
    with pytest.raises(of.InputError, match="E can be inverted"):
        of.monte_carlo(plant, filter_of(varying_plant(plant, 5)), trials=1, steps=5)
