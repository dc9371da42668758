"""The Kalman and H-infinity filters of a regular plant, which needs no reduction.

With the innovation e = y - C s - Du u, both are s' = A s + Bu u + L e with the estimate
Cz s + Dzu u + J e. The textbook update has K = P C' inv(C P C' + Dw Dw').
"""

import numpy as np

from obsfilt._base.checks import Array, frozen
from obsfilt._base.tolerances import INDEPENDENT_NOISE
from obsfilt._design.tracking import tracking_observer
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._model.observer import KalmanGains, Observer
from obsfilt._model.plant import Plant
from obsfilt._numerics.rank import RankRule


def has_independent_noises(Dw: Array) -> bool:
    """Whether there are sensors, and each clearly has noise of its own."""
    sensors, noises = Dw.shape
    sizes = np.abs(Dw).max(axis=1, keepdims=True, initial=0.0)
    if not 0 < sensors <= noises or not sizes.all():
        return False
    return RankRule(INDEPENDENT_NOISE).rank_of(Dw / sizes, 1.0) == sensors


def regular_problem(plant: Plant, delay: int = 0) -> RegularProblem:
    return RegularProblem(
        plant.A, plant.Bw, plant.C, plant.Dw, plant.Cz, plant.Dzw, plant.dt > 0, delay
    )


def regular_observer(plant: Plant, gains: FilterGains, delay: int = 0) -> Observer:
    """The observer whose state is the predicted x, and then z(k - 1) to z(k - delay)."""
    L, J = gains.L, gains.J
    if not delay:
        return tracking_observer(plant, plant.A - L @ plant.C, L, plant.Cz - J @ plant.C, J)
    # What u would add to the error, if it were a noise, is what the observer has to cancel.
    by_u = RegularProblem(plant.A, plant.Bu, plant.C, plant.Du, plant.Cz, plant.Dzu, True, delay)
    A, Bu, C, Du = by_u.error_system(L, J)
    start = np.eye(len(A), len(plant.A))
    return Observer(A, L, C, dt=plant.dt, Bu=Bu, Dy=J, Du=Du, delay=delay, initial_map=start)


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
