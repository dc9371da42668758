"""The random matrices that the generators are made of."""

import numpy as np

# The signals that count the rows and the columns of each matrix of a plant.
SIGNALS = {"A": "xx", "C": "yx", "Cz": "zx"} | {
    prefix + column: row + column
    for prefix, row in (("B", "x"), ("D", "y"), ("Dz", "z"))
    for column in "uwd"
}


def plant_matrices(draw, names, *batch, **sizes):
    """The matrices in `names`, each `draw(shape)` in that order, for signals of these sizes."""
    return {name: draw((*batch, *(sizes[s] for s in SIGNALS[name]))) for name in names.split()}


def independent_noise(forces, sensors, deviation=1.0):
    """Bw and Dw for noise through the columns of `forces`, and other noise on each sensor."""
    count = forces.shape[1]
    Dw = deviation * np.eye(sensors, count + sensors, count)
    return {"Bw": np.pad(forces, ((0, 0), (0, sensors))), "Dw": Dw}


def rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def dense(rng, n, *batch):
    """A matrix whose modes fill the unit disc."""
    return rng.standard_normal((*batch, n, n)) / np.sqrt(max(n, 1))


def with_radius(A, radius):
    """The multiple of A, or of each in a stack, that has this spectral radius."""
    return A * (radius / np.abs(np.linalg.eigvals(A)).max(axis=-1))[..., None, None]


def sparse_integers(rng, shape, density=0.5):
    return rng.integers(-2, 3, shape) * (rng.random(shape) < density) * 1.0


def wobbled(rng, matrix, count, share):
    """A stack of copies, with each entry off by about this share of itself."""
    return matrix * (1 + share * rng.standard_normal((count, *matrix.shape)))
