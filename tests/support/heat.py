"""Sparse plants of any size, and the response of their full Kalman filter."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import obsfilt as of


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
    defaults = {"Bu": B, "Bw": np.pad(B, ((0, 0), (0, 2))), "Dw": sensor_noise * np.eye(2, 4, 2)}
    A = A + growth * scipy.sparse.eye_array(side**2)
    return of.Plant(A, C / C.sum(axis=1, keepdims=True), dt=0, **defaults | matrices)


def relative_miss(plant, observer, L, frequencies):
    """The observer's largest distance from the filter with the gain L, over that filter's peak."""
    A, E = scipy.sparse.csc_array(plant.A), scipy.sparse.csc_array(plant.E)
    inputs, direct = np.hstack([L, plant.Bu - L @ plant.Du]), np.hstack([observer.Dy, observer.Du])
    misses, peaks = [], []
    for s in 1j * np.asarray(frequencies):
        free = scipy.sparse.linalg.splu(s * E - A).solve(inputs.astype(complex))
        through = free[:, : L.shape[1]]
        x = free - through @ np.linalg.solve(np.eye(L.shape[1]) + plant.C @ through, plant.C @ free)
        full = plant.Cz @ x - observer.Dy @ (plant.C @ x) + direct
        state = np.linalg.solve(
            s * np.eye(observer.order) - observer.A, np.hstack([observer.By, observer.Bu])
        )
        misses.append(np.linalg.norm(observer.C @ state + direct - full, 2))
        peaks.append(np.linalg.norm(full, 2))
    return max(misses) / max(peaks)
