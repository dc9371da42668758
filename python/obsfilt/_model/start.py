"""From what is known of the first state to the factors that start the recursion."""

import math

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, as_array, as_number, as_square
from obsfilt._base.errors import InputError
from obsfilt._numerics.factors import compress_factor, covariance_factor


def lower_triangular(factor: Array) -> Array:
    """A square lower triangular L with L L' = factor factor'."""
    size = len(factor)
    square = np.zeros((size, size))
    if factor.size:
        # Householder's method is accurate in every column if the large ones come first.
        order = np.argsort(-np.abs(factor).max(axis=0), kind="stable")
        triangle = compress_factor(factor[:, order])
        square[:, : triangle.shape[1]] = triangle
    return square


def prior_factors(P0: object, to_state: Array) -> tuple[Array, Array]:
    """For `to_state @ x`: a triangular factor of the finite part of P0, and one of the rest."""
    if P0 is None:
        return np.zeros((len(to_state), len(to_state))), to_state
    finite, infinite = _split_prior(P0, to_state.shape[1])
    return lower_triangular(to_state @ finite), to_state @ infinite


def _split_prior(P0: object, states: int) -> tuple[Array, Array]:
    given = as_array(P0, "P0", finite=False)
    if given.ndim == 0:
        variance = as_number(given, "P0", infinite=True)
        if variance == math.inf:
            return np.zeros((states, 0)), np.eye(states)
        return math.sqrt(variance) * np.eye(states), np.zeros((states, 0))
    if given.size == 1:
        given = given.reshape(1, 1)
    unknown = np.zeros(states, dtype=bool)
    if given.shape == (states, states):
        unknown = np.diag(given) == math.inf
        given = np.where(np.diag(unknown), 0.0, given)
    finite = as_square(given, "P0", states)
    if finite[unknown].any() or finite[:, unknown].any():
        raise InputError("a state whose variance in P0 is inf must have no covariance with another")
    return covariance_factor(finite, "P0"), np.eye(states)[:, unknown]


def weight_factor(initial_weight: object, order: int) -> Array:
    """A lower triangular L with L L' = inv(initial_weight)."""
    name = "initial_weight"
    given = as_array(initial_weight, name, finite=False)
    if given.ndim == 0:
        return np.eye(order) / math.sqrt(as_number(given, name, positive=True, infinite=True))
    if given.ndim == 2 and given.shape != (order, order):
        raise InputError(
            f"{name} weighs s(0) - T(0) x(0), so it must be {order} by {order}, but has shape "
            f"{given.shape}; for a weight R on x(0), give inv(T(0) inv(R) T(0)')"
        )
    factor = covariance_factor(as_square(given, name, order), name)
    if factor.shape[1] < order:
        raise InputError(
            f"{name} must be positive definite, but has rank {factor.shape[1]} of {order}; "
            "give a small weight to what is not known"
        )
    upper = lower_triangular(factor[::-1])[::-1, ::-1]
    return scipy.linalg.solve_triangular(upper, np.eye(order)).T if order else upper
