import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from support.coordinates import changed, hidden, in_other_units
from support.plants.driven import random_plant
from support.plants.structures import STRUCTURES, tall
from support.trials import (
    assert_moments,
    assert_replays,
    exact_moments,
    kalman_observer,
    random_inputs,
)

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.integers(1, 9), st.sampled_from([0.9, 1.0, 1.2]), st.booleans(), st.integers(0, 2))
def test_moments_follow_the_transient(seed, n, radius, matched, delay):
    plant, inputs = random_plant(seed, n, radius=radius), random_inputs(12, n)
    observer = kalman_observer(plant if matched else random_plant(seed + 1, 2), delay=delay)
    result = of.monte_carlo(plant, observer, trials=10_000, steps=12, seed=seed, **inputs)
    assert_moments(result, *exact_moments(plant, observer, 12, **inputs))


@given(SEEDS, st.integers(1, 9), st.booleans(), st.booleans())
def test_a_filter_of_the_whole_state_needs_only_n_normals(seed, n, feedthrough, rescaled):
    plant = random_plant(seed, n, full=False)
    observer = kalman_observer(plant, feedthrough)
    if rescaled:
        units = np.geomspace(1e-9, 1e9, n)[:, None]
        plant = changed(plant, Cz=units * plant.Cz)
        observer = kalman_observer(plant, feedthrough)
    result = of.monte_carlo(plant, observer, trials=10_000, steps=8, seed=seed)
    assert_moments(result, *exact_moments(plant, observer, 8))
    assert result._study.system.matrix.shape[1:] == (n, 2 * n)


def test_the_steady_state_is_the_certificate():
    plant = random_plant(radius=1.1)
    observer = kalman_observer(plant)
    certificate = of.certify(plant, observer)
    result = of.monte_carlo(plant, observer, trials=4000, steps=500, seed=0)
    assert_allclose(result.variance[50:].mean(axis=0), certificate.covariance.diagonal(), rtol=0.01)
    assert result.mse.mean() == pytest.approx(certificate.h2**2, rel=0.01)


@pytest.mark.parametrize("trials", [1, 2, 9, 50])
def test_statistics_are_those_of_the_replayed_trials(trials):
    plant = random_plant()
    observer = kalman_observer(plant, delay=1)
    result = of.monte_carlo(plant, observer, trials=trials, steps=30, **random_inputs(30), seed=1)
    assert_replays(pickle.loads(pickle.dumps(result)))
    assert_array_equal(result.replay(-1), result.replay(trials - 1))
    with pytest.raises(of.InputError, match="above the limit"):
        result.replay(trials)


def test_a_trial_depends_on_the_seed_and_its_number_alone():
    plant = random_plant()
    few = of.monte_carlo(plant, kalman_observer(plant), trials=5, steps=20)
    many = of.monte_carlo(plant, kalman_observer(plant), trials=3000, steps=20, seed=few.seed)
    assert_array_equal(many.mse[:5], few.mse)
    assert len(set(many.mse)) == 3000
    assert str(few.seed) in repr(few)


def test_a_result_does_not_follow_later_changes_to_the_inputs():
    plant, inputs = random_plant(), random_inputs(9)
    result = of.monte_carlo(plant, kalman_observer(plant), trials=1, steps=9, **inputs)
    for value in inputs.values():
        value *= 2
    assert_array_equal(result.replay(0), result.mean)


@given(SEEDS, st.sampled_from([0.999, 1.0, 1.5]), st.sampled_from([None, hidden, in_other_units]))
def test_huge_signals_do_not_reach_an_unbiased_error(seed, radius, disguise):
    plant = random_plant(seed, radius=radius)
    observer = kalman_observer(plant)
    expected = of.certify(plant, observer).covariance.diagonal()
    if disguise:
        # In other coordinates, the observer's initial_map no longer says what its state means.
        other = disguise(plant, np.random.default_rng(seed))
        sensors = other.Dw @ np.linalg.pinv(plant.Dw)
        rows = {name: getattr(other, name) for name in ("C", "Du", "Dw", "Dd")}
        plant = changed(other, **{name: np.linalg.solve(sensors, M) for name, M in rows.items()})
    inputs = random_inputs(3000, size=1e30) | {"d": None}
    result = of.monte_carlo(plant, observer, trials=100, steps=3000, seed=seed, **inputs)
    assert_allclose(result.variance[-1000:].mean(axis=0), expected, rtol=0.1)
    assert (np.abs(result.mean[-1000:]) < np.sqrt(expected)).all()


def test_a_huge_unknown_input_does_not_reach_a_delayed_estimate():
    # x1' = 1.1 x1 + d and x2' = x1, so y = x2 + w gives x1 one step late.
    plant = of.Plant([[1.1, 0], [1, 0]], [0, 1], Bd=[1, 0], Dw=0.5, Cz=[1, 0], dt=1)
    plant = hidden(plant, np.random.default_rng(0))
    observer = of.Observer([], np.zeros((0, 1)), np.zeros((1, 0)), Dy=0.5 / plant.Dw, delay=1, dt=1)
    d = 1e20 * np.random.default_rng(0).standard_normal(10_000)
    result = of.monte_carlo(plant, observer, trials=200, steps=10_000, d=d, seed=0)
    assert result.mse.mean() == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("size", [1.0, 1e20])
def test_a_descriptor_plant_of_index_two(size):
    # x1(k) = -v(k) - v(k + 1) with v = u + w0, which y sees through the noise w1.
    plant = of.Plant(
        np.eye(2),
        [1, 0],
        E=np.eye(2, k=1),
        Bu=[1, 1],
        Bw=[[1, 0], [1, 0]],
        Dw=[0, 2],
        Cz=[1, 0],
        dt=1,
    )
    plant, u = hidden(plant, np.random.default_rng(0)), size * np.arange(6.0)
    gain = 2 / plant.Dw[0, 1]
    reader = of.Observer(0, 0, 0, Bu=0, Dy=gain, dt=1)
    result = of.monte_carlo(plant, reader, trials=20_000, steps=6, u=u, seed=0)
    assert_moments(result, np.zeros((6, 1)), np.full((6, 1), 4.0))
    blind = of.Observer(0, 0, 0, Bu=0, dt=1)
    result = of.monte_carlo(plant, blind, trials=20_000, steps=6, u=u, seed=0)
    assert_moments(result, size * np.array([[1.0, 3, 5, 7, 9, 10]]).T, np.full((6, 1), 2.0))


@given(SEEDS, st.integers(0, 2))
def test_the_mean_from_a_huge_start_is_right_under_a_mismatch(seed, delay):
    plant, inputs = random_plant(seed), random_inputs(40, size=1e15)
    observer = kalman_observer(random_plant(seed + 1), delay=delay)
    result = of.monte_carlo(plant, observer, trials=1, steps=40, seed=0, **inputs)
    assert_allclose(result.mean, exact_moments(plant, observer, 40, **inputs)[0], atol=1e5)


def test_a_huge_mean_leaves_the_variance_exact():
    plant = random_plant()
    observer = kalman_observer(random_plant(1))
    calm, driven = (
        of.monte_carlo(plant, observer, trials=50, steps=9, seed=0, **random_inputs(9, size=size))
        for size in (0, 1e100)
    )
    assert_array_equal(driven.variance, calm.variance)


@pytest.mark.parametrize(("Bw", "x0"), [(np.eye(2), None), (None, [1, 1])])
def test_an_unstable_observer_keeps_its_error_only_with_its_initial_map(Bw, x0):
    plant = of.Plant(np.diag([1.7, 1]), np.eye(2), Bw=Bw, dt=1)
    matrices = np.diag([0, 1]), np.diag([0.51, 0]), np.eye(2) / 0.3
    with pytest.raises(of.AccuracyError, match=r"lost to rounding.*initial_map"):
        of.monte_carlo(plant, of.Observer(*matrices, dt=1), trials=5, steps=200, x0=x0)
    observer = of.Observer(*matrices, dt=1, initial_map=0.3 * np.eye(2))
    assert of.monte_carlo(plant, observer, trials=5, steps=200, x0=x0).peak.max() < 100


@pytest.mark.parametrize(("Bw", "x0"), [(np.eye(2), None), (None, [1, 1])])
def test_an_error_lost_to_rounding_is_refused(Bw, x0):
    # The observer is not stable, and it follows only the first state.
    plant = of.Plant(np.diag([1.7, 0.5]), np.eye(2), Bw=Bw, dt=1)
    observer = of.Observer(np.diag([0, 1]), np.diag([0.51, 0]), np.eye(2) / 0.3, dt=1)
    with pytest.raises(of.AccuracyError, match=r"lost to rounding.*initial_map"):
        of.monte_carlo(plant, observer, trials=5, steps=200, x0=x0)


def test_empty_dimensions():
    static = of.Observer([], np.zeros((0, 1)), np.zeros((1, 0)), dt=1)
    result = of.monte_carlo(of.Plant(0.5, 1, dt=1), static, trials=3, steps=3, x0=4)
    assert_allclose(result.mean, [[-4], [-2], [-1]])
    assert not result.variance.any()
    nothing = np.zeros((0, 1))
    plant, observer = of.Plant(0.5, 1, Bw=1, Cz=nothing, dt=1), of.Observer(0, 1, nothing, dt=1)
    result = of.monte_carlo(plant, observer, trials=3, steps=3, x0=4)
    assert result.mean.shape == result.replay(0).shape == (3, 0)
    assert not result.mse.any()


@pytest.mark.parametrize("cause", [{"Bw": 1}, {"Bu": 1}])
def test_an_error_that_really_grows_is_an_overflow(cause):
    plant = of.Plant(2, 1, dt=1, **{"Bu": 0} | cause)
    with pytest.raises(of.AccuracyError, match=r"overflows at step \d+.*mode at 2"):
        of.monte_carlo(plant, of.Observer(0, 1, 1, Bu=0, dt=1), trials=99, steps=2000, u=1)


def test_progress_is_shown_on_request(capsys, monkeypatch):
    plant = random_plant()
    of.monte_carlo(plant, kalman_observer(plant), trials=77, steps=5, progress=True)
    assert "77/77" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match=r"\[progress\]"):
        of.monte_carlo(plant, kalman_observer(plant), trials=77, steps=5, progress=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trials": 0}, "trials must be at least 1"),
        ({"trials": 10**10}, "GB of memory"),
        ({"steps": 10**10}, "GB of memory"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"executor": "dask"}, "executor must be a concurrent.futures.Executor"),
        ({"progress": "no"}, "progress must be True or False"),
        ({"observer": of.Observer(0, 1, 1, dt=1, delay=5)}, "exceed the observer's delay of 5"),
        ({"observer": of.Observer(0, 1, 1, dt=2)}, "dt = 1, but the observer has dt = 2"),
        ({"observer": of.Observer(0, 1, 1, dt=0)}, "observer.discretize"),
        ({"observer": of.Observer(0, [1, 1], 1, dt=1)}, "y has length 1 in the plant, but 2"),
        ({"observer": of.Plant(0.5, 1, dt=1)}, "observer must be of type Observer"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    good = {"plant": of.Plant(0.5, 1, dt=1), "observer": of.Observer(0, 1, 1, dt=1)}
    with pytest.raises(of.InputError, match=message):
        of.monte_carlo(**good | {"trials": 5, "steps": 5} | arguments)


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: structure.__name__)
def test_every_structure_agrees_with_its_certificate_and_with_a_run(structure):
    rng = np.random.default_rng(1)
    plant = hidden(structure(rng), rng)
    try:
        observer = of.design(plant)
    except of.InfeasibleError:
        observer = of.design(plant := changed(plant, Cz=plant.C, Dzu=None, Dzw=None, Dzd=plant.Dd))
    widths = {"u": plant.Bu.shape[1], "d": plant.Bd.shape[1]} if structure is not tall else {}
    inputs = {name: rng.standard_normal((2000, width)) for name, width in widths.items()}
    x0 = rng.standard_normal(plant.A.shape[1])

    huge = {name: 1e20 * value for name, value in (inputs | {"x0": x0}).items()}
    result = of.monte_carlo(plant, observer, trials=64, steps=2000, seed=0, **huge)
    squares = (result.variance + result.mean**2)[-500:].mean(axis=0)
    assert_allclose(squares, observer.certificate.covariance.diagonal(), rtol=0.1, atol=1e-18)

    silent = changed(plant, Bw=None, Dw=None, Dzw=None)
    short = {name: value[:12] for name, value in inputs.items()}
    run = of.simulate(silent, 12, x0=x0, **short)
    estimates = observer.run(run.y, short.get("u", np.zeros((12, plant.Bu.shape[1]))))
    result = of.monte_carlo(silent, observer, trials=1, steps=12, x0=x0, **short)
    assert_allclose(result.mean, estimates - run.z[: len(estimates)], atol=1e-8)
