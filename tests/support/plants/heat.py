"""Sparse plants of any size."""

import numpy as np
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.plants.matrices import (
    independent_noise,
)


def heat_plant(side, *, wind=0.0, growth=0.0, sensor_noise=1e-3, **matrices):
    """Heat on a square grid, with two heaters (known, and noisy too) and two patch sensors."""
    step = 1 / (side + 1)
    line = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    drift = scipy.sparse.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(side, side))
    A = scipy.sparse.kronsum(line / step**2 + wind * drift / (2 * step), line / step**2)
    across, along = np.meshgrid(*2 * [np.arange(1, side + 1) * step])

    def patches(*centres):
        return np.array(
            [(np.maximum(abs(across - a), abs(along - b)) < 0.12).ravel() for a, b in centres],
            float,
        )

    B, C = patches((0.25, 0.3), (0.7, 0.75)).T, patches((0.3, 0.7), (0.6, 0.35))
    defaults = {"Bu": B} | independent_noise(B, 2, sensor_noise)
    A = A + growth * scipy.sparse.eye_array(side**2)
    return of.Plant(A, C / C.sum(axis=1, keepdims=True), dt=0, **defaults | matrices)
