"""Seeded discrete plants, one family for each structure that `design` must handle."""

import numpy as np
import scipy.linalg

import obsfilt as of
from support.coordinates import changed
from support.plants.matrices import independent_noise, plant_matrices, with_radius


def _matrices(rng, *, states=None, sensors=2, unknowns=0, radius=None):
    """A plant with noise of its own on each state and sensor, and d in the state equation."""
    n = states or rng.integers(3, 6)
    A = rng.standard_normal((n, n))
    A = with_radius(A, radius or rng.uniform(0.4, 1.3))
    sizes = {"x": n, "y": sensors, "z": 2, "u": 1, "w": n, "d": unknowns}
    m = plant_matrices(rng.standard_normal, "C Bu Du Bw Bd Cz Dzu", **sizes)
    return m | independent_noise(m["Bw"], sensors) | {"A": A, "dt": 1}


def regular(rng):
    m = _matrices(rng)
    m["Dw"] = rng.standard_normal(m["Dw"].shape)
    return of.Plant(**m, Dzw=rng.standard_normal((2, m["Dw"].shape[1])))


def matched_input(rng):
    return of.Plant(**_matrices(rng, sensors=3, unknowns=rng.integers(1, 3)))


def unmatched_input(rng):
    """d passes through one or two states that no sensor reads."""
    m, depth = _matrices(rng, states=5, unknowns=1), rng.integers(1, 3)
    m["Bd"] = np.eye(5, 1)
    m["C"][:, :depth] = 0
    m["A"][depth:, : depth - 1] = 0
    return of.Plant(**m)


def sensor_fault(rng):
    m = _matrices(rng, sensors=3, unknowns=2)
    m["Bd"][:, 1] = 0
    return of.Plant(**m, Dd=rng.standard_normal((3, 2)) * [0, 1])


def input_with_zeros(rng):
    """As many unknown inputs as sensors: the zeros from d to y decide."""
    m = _matrices(rng, unknowns=2, radius=0.5)
    return of.Plant(**m, Dd=3 * rng.standard_normal((2, 2)))


def estimated_input(rng):
    m = _matrices(rng, unknowns=1)
    Dd = rng.standard_normal((2, 1)) * rng.integers(2)
    return of.Plant(**m, Dd=Dd, Dzd=rng.standard_normal((2, 1)))


def too_many_inputs(rng):
    m = _matrices(rng, unknowns=3)
    if rng.integers(2):
        m["Cz"] = rng.standard_normal((2, 2)) @ m["C"]
    return of.Plant(**m)


def exact_sensors(rng):
    m = _matrices(rng, sensors=3)
    m["Dw"][: rng.integers(1, 4)] = 0
    return of.Plant(**m)


def repeated_sensors(rng):
    m = _matrices(rng, sensors=4)
    m["C"][2:] = m["C"][:2]
    m["Dw"][3] = m["Dw"][1]
    return of.Plant(**m)


def exact_states(rng):
    """Two states without noise drive the rest, and one sensor reads just those."""
    m = _matrices(rng, states=5, sensors=3)
    m["A"][:2, 2:] = m["Bw"][:2] = m["C"][0, 2:] = m["Dw"][0] = 0
    return of.Plant(**m)


def scarce_noise(rng):
    """Fewer noises than sensors, beside an unknown input."""
    m, noises = _matrices(rng, sensors=3, unknowns=1), rng.integers(3)
    m["Bw"], m["Dw"] = m["Bw"][:, :noises], rng.standard_normal((3, noises)) * rng.integers(2)
    return of.Plant(**m)


def _with_hidden_mode(rng, mode, seen_by_z):
    m = _matrices(rng, sensors=3, unknowns=rng.integers(2))
    m["A"][:, 0] = m["C"][:, 0] = m["Bd"][0] = 0
    m["A"][0, 0] = mode * rng.choice([-1, 1])
    m["Cz"][:, 0] *= seen_by_z
    return of.Plant(**m)


def hidden_stable_mode(rng):
    return _with_hidden_mode(rng, rng.uniform(0, 0.6), seen_by_z=True)


def hidden_unstable_mode(rng):
    return _with_hidden_mode(rng, rng.choice([1, 1.2]), seen_by_z=False)


def undetectable_target(rng):
    return _with_hidden_mode(rng, rng.uniform(1.2, 2), seen_by_z=True)


def _with_index(rng, index):
    m = _matrices(rng, states=2 + index, unknowns=rng.integers(2))
    m["A"] = scipy.linalg.block_diag(m["A"][:2, :2], np.eye(index))
    m["Bu"][2:] *= rng.integers(2)
    m["Bd"][2:] *= rng.integers(2)
    return of.Plant(**m, E=scipy.linalg.block_diag(np.eye(2), np.eye(index, k=1)))


def index_one(rng):
    return _with_index(rng, 1)


def index_two(rng):
    return _with_index(rng, 2)


def index_three(rng):
    return _with_index(rng, 3)


def wide(rng):
    plant = of.Plant(**_matrices(rng, sensors=3))
    return changed(
        plant, **{name: getattr(plant, name)[1:] for name in ("E", "A", "Bu", "Bw", "Bd")}
    )


def tall(rng):
    """One surplus equation ties d to the rest; another only repeats the first."""
    m = _matrices(rng, unknowns=2)
    m["E"] = np.eye(len(m["A"]))
    for name in ("E", "A", "Bu", "Bw", "Bd"):
        surplus = rng.standard_normal(m[name].shape[1]) * (name != "E")
        m[name] = np.vstack([m[name], surplus, m[name][0]])
    return of.Plant(**m)


STRUCTURES = (
    regular,
    matched_input,
    unmatched_input,
    sensor_fault,
    input_with_zeros,
    estimated_input,
    too_many_inputs,
    exact_sensors,
    repeated_sensors,
    exact_states,
    scarce_noise,
    hidden_stable_mode,
    hidden_unstable_mode,
    undetectable_target,
    index_one,
    index_two,
    index_three,
    wide,
    tall,
)


def with_few_targets(seed):
    """Six states, of which every other plant has one algebraic, and a z of two to five entries."""
    rng = np.random.default_rng(seed)
    m = _matrices(rng, states=6, sensors=rng.integers(2, 4))
    E = np.diag([1, 1, 1, 1, 1, 1 - seed % 2])
    Cz = rng.standard_normal((rng.integers(2, 6), 6)) @ E
    return of.Plant(**m | {"Cz": Cz, "Dzu": None}, E=E)
