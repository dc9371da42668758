"""One model of each kind that can be saved, with fixed numbers, and an exact comparison."""

import dataclasses

import numpy as np
import scipy.sparse

import obsfilt as of
from obsfilt._design.batches import observers as batches
from obsfilt._methods.functional.family import FilterFamily
from obsfilt._model import sampled_data_observer
from obsfilt._model.observer import KalmanGains, with_details

SUFFIXES = [".json", ".npz", ".mat"]


def numbers(*shape, start=1):
    """Fractions that need all their digits, and are the same on every machine."""
    return 1 / (7.0 + start + np.arange(np.prod(shape, dtype=int))).reshape(shape)


def plant():
    names = {"y": ["débit 流"], "x": ["level", "rate of rise"]}
    return of.Plant(
        numbers(2, 2),
        [[1, -0.0]],
        dt=0.1,
        Bu=numbers(2, 1),
        Bw=numbers(2, 2),
        Dw=[0, 1],
        names=names,
    )


def observer():
    bare = of.Observer(
        numbers(2, 2, start=2),
        numbers(2, 1),
        np.eye(2),
        dt=0.1,
        Bu=numbers(2, 1),
        delay=1,
        names={"z": ["a", "b"]},
    )
    return with_details(
        bare,
        certificate=of.certify(plant(), bare),
        gains=KalmanGains(numbers(2, 1), numbers(2, 1, start=2), numbers(2, 2), np.eye(2)),
        gamma=np.inf,
        bound=1 / 3,
        family=FilterFamily(plant(), numbers(2, 6), numbers(2, 2), numbers(0, 6), np.inf, 0.25),
        gamma_floor=0.0,
        gain=numbers(3, 1),
    )


def sampled_observer():
    matrices = {name: numbers(1, 1, start=k) for k, name in enumerate(sampled_data_observer.LAYOUT)}
    costs = {"cost": 2 / 3, "cost_floor": 1 / 3, "zero_order_hold_cost": np.inf}
    return of.SampledDataObserver(h=0.5, stationary=False, **costs, **matrices)


def plant_batch():
    return of.PlantBatch(0.5, numbers(2, 1, 1), dt=2, Bw=[[1, 0]], Dw=[[0, 1]], names={"y": "y"})


def observer_batch():
    """The second plant has no observer."""
    stack = np.array([[[1 / 3]], [[np.nan]]])
    arrays = dict.fromkeys(["A", "By", "C", "Dy", "initial_map"], stack)
    arrays |= dict.fromkeys(["Bu", "Du"], np.zeros((2, 1, 0)))
    arrays |= dict.fromkeys(["ok", "_kalman"], np.array([True, False]))
    arrays |= dict.fromkeys(["order", "delay"], np.array([1, 0]))
    arrays |= dict.fromkeys(["h2", "bound"], np.array([2 / 3, np.nan]))
    arrays |= {"gamma": np.array([np.inf, np.nan]), "_unverified": np.array([False, True])}
    return batches.observer_batch(plant_batch(), arrays, {1: "a reason"})


def models():
    """By the name of each one's file in tests/data/saved."""
    return {
        "plant": plant(),
        "observer": observer(),
        "plant_batch": plant_batch(),
        "observer_batch": observer_batch(),
        "varying_plant": of.TimeVaryingPlant(numbers(3, 2, 2), [[1, 0]], Bw=numbers(3, 2, 1)),
        "varying_observer": of.TimeVaryingObserver(
            numbers(3, 1, 1), 0.5, numbers(2, 1), T=numbers(4, 1, 2), gamma=np.inf
        ),
        "controller": of.Controller(
            numbers(0, 0), numbers(0, 2), numbers(1, 0), numbers(1, 2), dt=0, feedback="state"
        ),
        "sampled_observer": sampled_observer(),
        "differentiating_observer": of.DifferentiatingObserver(
            numbers(2, 1, 1), numbers(2, 1, 0), 0.0
        ),
    }


def models_of_version_2():
    """By the name of each one's file in tests/data/saved/version_2."""
    continuous = of.Plant(-numbers(1, 1), 1, dt=0, Bu=1, Bw=[1, 0], Dw=[0, 1], names={"y": "y"})
    sampled = sampled_observer()
    plant = models()["varying_plant"]
    varying = of.TimeVaryingObserver(
        numbers(3, 2, 2),
        numbers(2, 1),
        np.eye(2),
        initial_weight=np.eye(2) + 1 / 3,
        names={"z": ["a", "b"]},
    )
    return {
        "varying_plant": of.TimeVaryingPlant(
            numbers(3, 2, 2), [[1, 0]], Bd=numbers(3, 2, 1), Dd=0.5, names={"d": "load"}
        ),
        "sampled_observer": with_details(sampled, certificate=of.certify(continuous, sampled)),
        "varying_observer": with_details(varying, certificate=of.certify(plant, varying)),
    }


def assert_same(actual, expected, where="model"):
    """The same types, shapes and bits throughout."""
    assert type(actual) is type(expected), where
    if scipy.sparse.issparse(expected):
        assert actual.shape == expected.shape, where
        for part in ("data", "indices", "indptr"):
            assert getattr(actual, part).tolist() == getattr(expected, part).tolist(), where
    elif isinstance(expected, np.ndarray):
        assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), where
        assert actual.tobytes() == expected.tobytes(), where
    elif isinstance(expected, of.Certificate):
        assert_same(actual._plant, expected._plant, f"{where}.plant")
    elif isinstance(expected, dict):
        assert actual.keys() == expected.keys(), where
        for name, value in expected.items():
            assert_same(actual[name], value, f"{where}.{name}")
    elif dataclasses.is_dataclass(expected) or hasattr(expected, "_assign"):
        for name in vars(actual) | vars(expected):
            assert_same(getattr(actual, name), getattr(expected, name), f"{where}.{name}")
    else:
        assert actual == expected, where
