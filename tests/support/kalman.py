"""The stationary Kalman filter by SciPy, and an observer's distance from it."""

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg


def scipy_covariances(plant):
    """The predicted and filtered covariances, and the predictor's gain."""
    A, B, C, D = plant.A, plant.Bw, plant.C, plant.Dw
    solve = scipy.linalg.solve_discrete_are if plant.dt else scipy.linalg.solve_continuous_are
    P = solve(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    if not plant.dt:
        return P, P, (P @ C.T + B @ D.T) @ np.linalg.inv(D @ D.T)
    inverse = np.linalg.inv(C @ P @ C.T + D @ D.T)
    return P, P - P @ C.T @ inverse @ C @ P, (A @ P @ C.T + B @ D.T) @ inverse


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
