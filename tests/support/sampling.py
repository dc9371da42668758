"""The cost of a sampled-data observer by plain quadrature, from its public matrices alone."""

import numpy as np
import scipy.linalg


def fine_step(plant, h, t):
    """The transition and noise covariance of (x, integral of y over h) across a short time t."""
    sensors, n = plant.C.shape
    A = np.hstack([np.vstack([plant.A, plant.C / h]), np.zeros((n + sensors, sensors))])
    B = np.vstack([plant.Bw, plant.Dw / h])
    blocks = scipy.linalg.expm(np.block([[-A, B @ B.T], [0 * A, A.T]]) * t)
    transition = blocks[len(A) :, len(A) :].T
    return transition, transition @ blocks[: len(A), len(A) :]


def interval_costs(plant, observer, intervals, *, weight=None, plain_hold=False):
    """The expected cost of each interval from a zero start, for a plant that is not stiff."""
    (sensors, n), h = plant.C.shape, observer.h
    weight = np.eye(len(plant.Cz)) if weight is None else weight
    nodes, weights = np.polynomial.legendre.leggauss(12)
    # The joint state is (x, the last mean of y, s).
    quadratic, floor = 0, 0
    for t, share in zip(h * (nodes + 1) / 2, weights / 2, strict=True):
        transition, noise = fine_step(plant, h, t)
        C, Dy, _ = observer.hold(0 if plain_hold else t)
        error = np.hstack([-plant.Cz @ transition[:n, :n], Dy, C])
        quadratic += share * error.T @ weight @ error
        floor += share * np.trace(weight @ plant.Cz @ noise[:n, :n] @ plant.Cz.T)
    transition, noise = fine_step(plant, h, h)
    transition[:, n:] = 0
    step = scipy.linalg.block_diag(transition, observer.A)
    step[n + sensors :, n : n + sensors] = observer.By
    noise = scipy.linalg.block_diag(noise, 0 * observer.A)
    covariance, costs = 0 * noise, []
    for _ in range(intervals):
        costs.append(floor + np.sum(quadratic * covariance))
        covariance = step @ covariance @ step.T + noise
    return np.array(costs)
