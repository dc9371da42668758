"""Random dense plants with noise on every sensor."""

import numpy as np
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.coordinates import dense_change, transformed
from support.plants.matrices import (
    independent_noise,
    plant_matrices,
    with_radius,
)


def noisy_matrices(rng, n, sensors, radius, *batch, forces=None):
    """A, C, Bw and Dw: unit noise on each sensor, and on each state or in random directions."""
    m = plant_matrices(rng.standard_normal, "A C", *batch, x=n, y=sensors)
    Bw = np.eye(n) if forces is None else rng.standard_normal((n, forces))
    return m | {"A": with_radius(m["A"], radius)} | independent_noise(Bw, sensors)


def random_plant(rng, dt, radius=1.3, n=4):
    """Independent noises and a known input; stable in either kind of time if radius < 1."""
    m = plant_matrices(rng.standard_normal, "A C Bu Du Bw Cz", x=n, y=2, z=2, u=1, w=2)
    A = with_radius(m.pop("A"), radius)
    m |= independent_noise(m["Bw"], 2)
    return of.Plant(A if dt or radius > 1 else A - np.eye(n), dt=dt, **m)


def correlated_plant(rng, dt, n=5):
    m = plant_matrices(rng.standard_normal, "A C Bu Du Bw Dw", x=n, y=2, u=2, w=4)
    return of.Plant(m.pop("A") / 2, dt=dt, **m)


def random_batch(count, n=3, *, dt=1, seed=0, **fixed):
    draw, names = np.random.default_rng(seed).standard_normal, "A C Bu Du Bw Dw Cz Dzu"
    m = plant_matrices(draw, names + " Dzw" * bool(dt), count, x=n, y=2, z=2, u=1, w=n + 2)
    m["A"] /= np.sqrt(n)
    return of.PlantBatch(dt=dt, **(m | fixed))


def stable_plant(seed, sensors=2):
    """Modes at -0.3, -0.6 +- 2j, -1.5 and -3, with correlated noise and a known input."""
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(-0.3, [[-0.6, 2], [-2, -0.6]], -1.5, -3)
    sizes = {"x": 5, "y": sensors, "z": 2, "u": 1, "w": 4}
    matrices = plant_matrices(rng.standard_normal, "C Bw Dw Cz Bu Du Dzu", **sizes)
    return transformed(of.Plant(A, dt=0, **matrices), dense_change(rng, 5, 5))
