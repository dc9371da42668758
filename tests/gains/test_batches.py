import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._design.batches.observers import batch_arrays
from support.plants.regular import random_batch

MATRICES = ("A", "By", "C", "Bu", "Dy", "Du", "initial_map")
both_objectives = pytest.mark.parametrize("objective", ["h2", "hinf"])


def mixed_batch():
    """Regular; undetectable; an exact sensor; a descriptor; an unknown input that needs a delay."""
    usual = {"A": [[0.5, 1], [0, 0.8]], "C": [1, 0], "Bw": np.eye(2, 3), "Dw": [0, 0, 1]}
    usual |= {"Bd": [0, 0], "dt": 1}
    changes = [
        {},
        {"A": np.diag([0.5, 1.5])},
        {"Dw": [0, 0, 0]},
        {"E": np.diag([1, 0])},
        {"Bd": [0, 1]},
    ]
    return of.PlantBatch.from_plants(of.Plant(**(usual | change)) for change in changes)


def assert_same_bits(first, second):
    for name, array in batch_arrays(first).items():
        np.testing.assert_array_equal(array, batch_arrays(second)[name], err_msg=name, strict=True)
    assert [first.reason(i) for i in range(len(first))] == [
        second.reason(i) for i in range(len(second))
    ]


def test_plants_read_back_stacked_and_shared_matrices_are_stored_once():
    A = np.arange(12.0).reshape(3, 2, 2)
    plants = of.PlantBatch(A, [1, 0], dt=0.1, Bw=np.eye(2), names={"y": ["level"]})
    A[0] = -1
    assert (len(plants), plants.C.shape, plants.Bd.shape) == (3, (3, 1, 2), (3, 2, 0))
    assert plants.A[0, 0, 0] == 0
    assert not plants.A.flags.writeable
    for same in (plants, plants[[2, 0]], plants[::2], pickle.loads(pickle.dumps(plants))):
        assert same.Cz.strides[0] == same.Bw.strides[0] == 0
    np.testing.assert_array_equal(plants[-1].A, A[2])
    np.testing.assert_array_equal(plants[np.array([False, True, False])].A, A[1:2])
    assert [plant.names for plant in plants] == [{"y": ("level",)}] * 3
    assert repr(plants).startswith("<PlantBatch of 3, dt=0.1; x: 2, y: 1")
    with pytest.raises(IndexError, match="batch of 3"):
        plants[3]
    with pytest.raises(TypeError, match="takes an integer"):
        plants[0.5]


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"A": np.eye(2)}, "needs a 3-D matrix"),
        ({"A": np.ones((3, 2, 1))}, "A must be square"),
        ({"C": np.ones((4, 1, 2))}, "C is a stack of length 4, but A has 3"),
        ({"C": np.ones((3, 1, 3))}, "C is 1 by 3"),
        ({"Bw": np.ones((3, 3, 2, 1))}, "Bw must be a matrix or a stack"),
        ({"Bw": [[[0], [0]], [[0], [np.nan]], [[0], [0]]]}, r"Bw\[1, 1, 0\] is NaN"),
    ],
)
def test_bad_matrices_are_named(matrices, message):
    with pytest.raises(of.InputError, match=message):
        of.PlantBatch(dt=1, **({"A": np.ones((3, 2, 2)), "C": [1, 0]} | matrices))


def test_plants_of_different_shapes_make_no_batch():
    with pytest.raises(of.InputError, match=r"plants\[1\]"):
        of.PlantBatch.from_plants([of.Plant(1, 1, dt=1), of.Plant(1, 1, dt=2)])


@both_objectives
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("feedthrough", [True, False])
@pytest.mark.parametrize("n", [1, 4, 9])
def test_each_observer_is_that_of_its_plant(objective, dt, feedthrough, n):
    plants = random_batch(5, n, dt=dt)
    observers = of.design(plants, objective, feedthrough=feedthrough)
    assert observers.ok.all()
    for index, (plant, observer) in enumerate(zip(plants, observers, strict=True)):
        alone = of.design(plant, objective, feedthrough=feedthrough)
        assert observers.reason(index) is None
        assert observers.h2[index] == pytest.approx(observer.certificate.h2, rel=1e-7)
        if objective == "hinf":
            assert observer.certificate.hinf == pytest.approx(alone.gamma, rel=1e-4)
            assert observer.gamma == observers.gamma[index]
            continue
        pairs = [(getattr(observer, name), getattr(alone, name)) for name in MATRICES]
        pairs += zip(vars(observer.gains).values(), vars(alone.gains).values(), strict=True)
        for ours, expected in pairs:
            assert np.linalg.norm(ours - expected) <= 1e-8 * np.linalg.norm(expected)


def test_shared_noise_and_strided_slices():
    plants = random_batch(150, Bw=np.eye(3, 5), Dw=np.eye(2, 5, 3))
    observers = of.design(plants)
    assert observers.h2[-1] == pytest.approx(of.design(plants[-1]).certificate.h2, rel=1e-9)
    assert_same_bits(of.design(plants[::-7]), observers[::-7])


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32 - 1))
def test_units_change_nothing(seed):
    plants, rng = random_batch(9, seed=seed), np.random.default_rng(seed)
    x, y = 10 ** rng.uniform(-8, 8, (9, 3, 1)), 10 ** rng.uniform(-8, 8, (9, 2, 1))
    across = x.swapaxes(1, 2)
    scaled = {"Bw": x * plants.Bw, "Dw": y * plants.Dw, "Cz": plants.Cz / across, "Dzw": plants.Dzw}
    in_units = of.PlantBatch(x * plants.A / across, y * plants.C / across, dt=1, **scaled)
    np.testing.assert_allclose(of.design(in_units).h2, of.design(plants).h2, rtol=1e-8)


@both_objectives
def test_any_plant_may_be_in_a_batch_and_a_bad_one_stops_nothing(objective):
    plants = mixed_batch()
    observers = of.design(plants, objective)
    assert observers.ok.tolist() == [True, False, True, True, True]
    assert "1.5" in observers.reason(1)
    assert np.isnan(observers.h2[1])
    assert np.isnan(observers.A[1]).all()
    with pytest.raises(of.InfeasibleError, match=r"plant 1 .*1\.5"):
        observers[1]
    for index in np.flatnonzero(observers.ok):
        alone, observer = of.design(plants[index], objective), observers[index]
        assert (observer.order, observer.delay) == (alone.order, alone.delay)
        assert observers.h2[index] == pytest.approx(alone.certificate.h2, rel=1e-6)
        assert observers.h2[index] == pytest.approx(observer.certificate.h2, rel=1e-9)
    assert observers.delay[4] > 0
    assert observers[[4, 1]].reason(1) == observers.reason(1)
    assert_same_bits(pickle.loads(pickle.dumps(observers)), observers)


def test_a_mode_that_only_rounding_shows_to_the_sensor_is_undetectable():
    T = np.random.default_rng(0).standard_normal((20, 2, 2))
    inverse = np.linalg.inv(T)
    A, C = T @ np.diag([0.5, 1.5]) @ inverse, [[1, 0]] @ inverse
    assert not of.design(of.PlantBatch(A, C, dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])).ok.any()


def test_a_level_refuses_just_the_plants_that_cannot_meet_it():
    plants = random_batch(10)
    least = of.design(plants, "hinf").gamma
    gamma = np.median(least)
    observers = of.design(plants, "hinf", gamma=gamma)
    np.testing.assert_array_equal(observers.ok, least < gamma)
    assert f"the least level is {least.max():.7g}" in observers.reason(least.argmax())
    assert all(observer.certificate.hinf <= gamma for observer in observers[observers.ok])
    kalman = of.design(plants, "hinf", gamma=np.inf)
    np.testing.assert_allclose(kalman.h2, of.design(plants).h2, rtol=1e-9)


def test_a_delay_smooths_every_plant():
    plants = random_batch(3)
    smoothed = of.design(plants, delay=2)
    assert (smoothed.delay == 2).all()
    assert (smoothed.h2 < of.design(plants).h2).all()


def test_one_warning_names_the_plants_whose_optimum_is_not_attained():
    plants = of.PlantBatch(1, 1, dt=1, Bw=[[[1, 0]], [[0, 0]], [[0, 0]]], Dw=[0, 1])
    with pytest.warns(of.NotAttainedWarning, match=r"plant 1 \(and 1 more\).*mode at 1") as caught:
        observers = of.design(plants)
    assert len(caught) == 1
    assert all(observer.certificate.stable for observer in observers)


@both_objectives
def test_sharing_out_changes_no_bit(objective):
    with_d = random_batch(30, Bd=[1, 0.5, 0])
    for plants in (random_batch(1500 if objective == "h2" else 40), with_d, mixed_batch()):
        alone = of.design(plants, objective, threads=1)
        assert_same_bits(of.design(plants, objective, threads=2), alone)
        with ThreadPoolExecutor(2) as pool:
            assert_same_bits(of.design(plants, objective, executor=pool), alone)


def test_an_empty_batch():
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            assert len(of.design(random_batch(0), executor=executor).h2) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads must be at least 1"),
        ({"executor": "cluster"}, "executor must be"),
        ({"gamma": 1}, "has no level"),
        ({"delay": 1}, "continuous"),
    ],
)
def test_bad_options_stop_the_whole_batch(options, message):
    with pytest.raises(of.InputError, match=message):
        of.design(random_batch(2, dt=0), **options)


@pytest.mark.parametrize("index", [None, "a", 2.5, [[1], [1, 2]]])
def test_what_is_no_index_is_refused(index):
    plants = of.PlantBatch(np.full((3, 1, 1), 0.5), 1, dt=1, Bw=[[1, 0]], Dw=[[0, 1]])
    with pytest.raises(TypeError, match="takes an integer"):
        plants[index]
    with pytest.raises(of.InputError, match="that of one plant"):
        of.design(plants).reason(index)
