"""The Kalman and H-infinity filters of a regular plant, which is its own kernel."""

import numpy as np

from obsfilt._model.checks import Array, frozen
from obsfilt._model.observer import KalmanGains, Observer
from obsfilt._model.plant import Plant
from obsfilt._synthesis.kernel import Kernel, KernelGains
from obsfilt._synthesis.tracking import tracking_observer


def regular_kernel(plant: Plant) -> Kernel:
    return Kernel(plant.A, plant.Bw, plant.C, plant.Dw, plant.Cz, plant.Dzw, plant.dt > 0)


def regular_observer(plant: Plant, gains: KernelGains) -> Observer:
    """The observer whose state is the predicted x."""
    L, J = gains.L, gains.J
    return tracking_observer(plant, plant.A - L @ plant.C, L, plant.Cz - J @ plant.C, J)


def kalman_gains(plant: Plant, L: Array, P: Array) -> KalmanGains:
    """The textbook matrices of the filter with the predictor gain L and the covariance P."""
    L, P = frozen(L), frozen(P)
    if not plant.dt:
        return KalmanGains(L, L, P, P)
    seen, R = plant.C @ P, plant.Dw @ plant.Dw.T
    innovation = seen @ plant.C.T + R
    scales = np.sqrt(innovation.diagonal())[:, None]
    K = (np.linalg.solve(innovation / scales / scales.T, seen / scales) / scales).T
    # Joseph's form, which stays accurate where a sensor removes nearly all of the variance.
    halfway = P - K @ seen
    filtered = halfway + (K @ R - halfway @ plant.C.T) @ K.T
    return KalmanGains(L, frozen(K), P, frozen((filtered + filtered.T) / 2))
