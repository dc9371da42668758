"""The stationary Kalman filter by SciPy."""

import numpy as np
import scipy.linalg


def scipy_covariances(plant):
    """The predicted and filtered covariances, and the predictor's gain."""
    A, B, C, D = plant.A, plant.Bw, plant.C, plant.Dw
    solve = scipy.linalg.solve_discrete_are if plant.dt else scipy.linalg.solve_continuous_are
    P = solve(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    if not plant.dt:
        return P, P, (P @ C.T + B @ D.T) @ np.linalg.inv(D @ D.T)
    inverse = np.linalg.inv(C @ P @ C.T + D @ D.T)
    return P, P - P @ C.T @ inverse @ C @ P, (A @ P @ C.T + B @ D.T) @ inverse
