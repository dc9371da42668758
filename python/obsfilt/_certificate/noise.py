"""The error's response to the noise w, and its covariance."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._certificate.error import ErrorDynamics
from obsfilt._certificate.stability import is_stable
from obsfilt._errors import AccuracyError
from obsfilt._model.checks import Array
from obsfilt._tolerances import LEAK
from obsfilt.geometry._balance import balance
from obsfilt.geometry._rank import RankRule, size_of
from obsfilt.geometry._region import Region, undetectable
from obsfilt.linalg._gramians import controllability_gramian

_MOST_DOUBLINGS = 64
_LARGE_ORDER = 300
# A variance this far below the terms that sum to it has lost too many digits.
_WORST_CANCELLATION = 1e-5


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def noise_response(error: ErrorDynamics, discrete: bool) -> System | None:
    """The stable system from w to a stable observer's error; None if the error is unbounded."""
    noise = error.inputs["w"]
    A, B, C, D = error.A, error.B[:, noise], error.C, error.D[:, noise]
    if not error.minimal and not error.leak <= LEAK and not is_stable(A, discrete=discrete):
        directions = B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
        size = size_of(A) or 1.0
        moved = undetectable(A.T, size * directions.T, Region(discrete), RankRule(), size).outside
        A, B, C = moved.T @ A @ moved, moved.T @ B, C @ moved
        if not is_stable(A, discrete=discrete):
            return None
    if discrete:
        return System(A, B, C, D)
    for _ in range(error.lead):
        if (np.abs(D) > error.rounding[:, noise]).any():
            return None  # The error holds a derivative of w.
        C, D = C + C @ A / error.rate, C @ B / error.rate
    is_rounding = (np.abs(D) <= error.rounding[:, noise]).all(axis=1, keepdims=True)
    return System(A, B, C, np.where(is_rounding, 0.0, D))


def output_covariance(system: System, discrete: bool, *, minimal: bool) -> Array:
    """The stationary covariance under white noise; `inf` where the output holds that noise."""
    # Only the error's own coordinates, or sheer size, are reason to give up the factor's accuracy.
    quick = minimal or len(system.A) > _LARGE_ORDER
    covariance = _by_lyapunov(system, discrete) if quick and len(system.A) else None
    if covariance is None:
        scales = np.ones(len(system.A))
        if minimal:  # Any other realization has been balanced already.
            scales = balance(system.A, system.B, system.C, discrete=discrete).states
        factor = system.C @ _gramian_factor(system.A, system.B, scales, discrete)
        covariance = factor @ factor.T
    direct = system.D @ system.D.T
    if discrete:
        return covariance + direct
    return np.where(direct == 0, covariance, np.copysign(np.inf, direct))


def _by_lyapunov(system: System, discrete: bool) -> Array | None:
    """The quick way, which serves unless the outputs are small differences of large states."""
    A, B, C, _ = system
    with suppress(np.linalg.LinAlgError):
        gramian = controllability_gramian(A, B, discrete=discrete)
        covariance = C @ gramian @ C.T
        terms = np.square(np.abs(C) @ np.sqrt(np.abs(gramian.diagonal())))
        if (covariance.diagonal() >= _WORST_CANCELLATION * terms).all():
            return (covariance + covariance.T) / 2
    return None


def _gramian_factor(A: Array, B: Array, scales: Array, discrete: bool) -> Array:
    """F with F F' the state's covariance, by doubling on the factor itself, in Schur form.

    Cancellation in C F then costs half the digits that it would in C F F' C'.
    """
    if not B.size:
        return B
    A, basis = scipy.linalg.schur(A * scales / scales[:, None])
    factor = basis.T @ (B / scales[:, None])
    if not discrete:
        speeds = np.abs(scipy.linalg.eigvals(A))
        shift = np.sqrt(speeds.min() * speeds.max())
        identity = np.eye(len(A))
        shifted = scipy.linalg.lu_factor(shift * identity - A)
        factor = np.sqrt(2 * shift) * scipy.linalg.lu_solve(shifted, factor)
        A = scipy.linalg.lu_solve(shifted, shift * identity + A)
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(A).max() <= np.finfo(float).eps:
            return scales[:, None] * (basis @ factor)
        factor = np.hstack([factor, A @ factor])
        if factor.shape[1] > len(A):
            factor = scipy.linalg.qr(factor.T, mode="r")[0][: len(A)].T
        A = A @ A
    raise AccuracyError("the error's covariance does not settle: a pole is too near the boundary")
