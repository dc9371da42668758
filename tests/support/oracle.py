"""The best unbiased linear estimate over a window, by brute force.

Every equation and reading of the window is one row over all x(k) and d(k), which are free. Only
E x(0) has a prior. Past inputs are known, so they are left out; future ones are free too.
"""

import math

import numpy as np
import scipy.linalg

FUTURE_STEPS = 4
WINDOWS = (12, 24, 48, 96)


def svd(matrix):
    try:
        return scipy.linalg.svd(matrix)
    except np.linalg.LinAlgError:  # The faster driver fails on some Toeplitz matrices.
        return scipy.linalg.svd(matrix, lapack_driver="gesvd")


def window_variance(plant, steps, delay, feedthrough=True):
    """The least total variance of an unbiased estimate of z(steps - delay), or inf."""
    total = steps + 1 + FUTURE_STEPS
    every, future = np.eye(total), np.eye(total, FUTURE_STEPS, -steps - 1)
    prior = scipy.linalg.orth(plant.E.T).T

    def rows(times, on_x, on_d, on_u, on_w):
        free = [np.kron(times @ np.eye(total, total + 1), on_x), np.kron(times, on_d)]
        free.append(np.kron(times @ future, on_u))
        return np.hstack(free), np.pad(np.kron(times, on_w), ((0, 0), (0, len(prior))))

    dynamics = rows(every, plant.A, plant.Bd, plant.Bu, plant.Bw)
    advance = np.kron(np.eye(total, total + 1, 1), plant.E)
    dynamics[0][:, : advance.shape[1]] -= advance
    readings = rows(every[: steps + feedthrough], plant.C, plant.Dd, plant.Du, plant.Dw)
    Z, Zw = rows(every[[steps - delay]], plant.Cz, plant.Dzd, plant.Dzu, plant.Dzw)
    start = np.pad(prior, ((0, 0), (0, Z.shape[1] - prior.shape[1])))
    H = np.vstack([dynamics[0], readings[0], start])
    width = Zw.shape[1]
    G = np.vstack([dynamics[1], readings[1], np.eye(len(prior), width, width - len(prior))])

    left, values, right = svd(H)
    rank = np.count_nonzero(values > 1e-11 * values[0])
    if np.abs(Z @ right[rank:].T).max(initial=0) > 1e-8:
        return math.inf
    error = Zw - Z @ right[:rank].T / values[:rank] @ left[:, :rank].T @ G
    residuals = left[:, rank:].T @ G
    if residuals.size:
        _, values, right = svd(residuals)
        seen = right[: np.count_nonzero(values > 1e-9)]
        error -= error @ seen.T @ seen
    return float(np.sum(error**2))


def settled_variance(plant, delay, feedthrough=True, windows=WINDOWS):
    """The limit as the window doubles: inf if there is none, and None if it comes too slowly."""
    variances = []
    for steps in windows:
        variances.append(window_variance(plant, steps, delay, feedthrough))
        if variances[-1] == math.inf:
            return math.inf
        if len(variances) > 1 and math.isclose(*variances[-2:], rel_tol=1e-7, abs_tol=1e-16):
            return variances[-1]
        # Faster than the linear growth of a slow mode that will settle later.
        if len(variances) > 2 and variances[-1] > 30 * variances[-2] > 100 * variances[-3]:
            return math.inf
    return None
