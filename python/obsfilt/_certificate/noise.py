"""The error's response to the noise w, and its covariance.

The covariance is C P C' + D D', where P = A P A' + B B' (or A P + P A' + B B' = 0). Where that
cancels, a factor of P is summed instead, by F <- [F, A F] and A <- A A.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import VARIANCE_RESIDUAL, WORST_CANCELLATION
from obsfilt._certificate.error import ErrorDynamics
from obsfilt._numerics.gramians import controllability_gramian
from obsfilt._numerics.spectrum import spectrum_of

_MOST_DOUBLINGS = 64
_DIVERGED = 1e50
_LARGE_ORDER = 300


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def noise_response(error: ErrorDynamics, discrete: bool) -> System | None:
    """The stable system from w to a stable observer's error; None if the error is unbounded."""
    if not error.bounded:
        return None
    error, noise = error.under_noise or error, error.inputs["w"]
    A, B, C, D = error.A, error.B[:, noise], error.C, error.D[:, noise]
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
    A, B, C, D = system
    gramian, deviations = None, np.ones(len(A))
    with suppress(np.linalg.LinAlgError):
        gramian = controllability_gramian(A, B, discrete=discrete)
        deviations = np.sqrt(np.abs(gramian.diagonal()))
    covariance = None
    # Only the error's own coordinates, or sheer size, are reason to give up the factor's accuracy.
    if gramian is not None and (minimal or len(A) > _LARGE_ORDER):
        quick = C @ gramian @ C.T
        if _keeps_digits(quick.diagonal(), np.abs(C) @ deviations) and _holds_for_each_state(
            gramian, A, B, discrete
        ):
            covariance = (quick + quick.T) / 2
    if covariance is None:
        moved = _moved_states(A, B)
        A, B, C = A[np.ix_(moved, moved)], B[moved], C[:, moved]
        factor = C @ _gramian_factor(A, B, _own_scales(A, deviations[moved], discrete), discrete)
        covariance = factor @ factor.T
    direct = D @ D.T
    if discrete:
        return covariance + direct
    return np.where(direct == 0, covariance, np.copysign(np.inf, direct))


def _keeps_digits(variances: Array, term_sizes: Array) -> bool:
    return bool((variances >= WORST_CANCELLATION * np.square(term_sizes)).all())


def _holds_for_each_state(gramian: Array, A: Array, B: Array, discrete: bool) -> bool:
    """Whether each variance meets its own equation, which a solution good in norm need not.

    A smoother's output is a register, so its terms may also cancel on their way into a state.
    """
    variances, driven = gramian.diagonal(), np.square(B).sum(axis=1)
    deviations = np.sqrt(np.abs(variances))
    inflow = np.abs(A) @ deviations
    if discrete:
        missed, terms = (A @ gramian * A).sum(axis=1) - variances, np.square(inflow)
    else:
        missed, terms = 2 * (A * gramian).sum(axis=1), 2 * inflow * deviations
    solved = (np.abs(missed + driven) <= VARIANCE_RESIDUAL * (terms + driven)).all()
    return bool(solved) and (not discrete or _keeps_digits(variances, inflow))


def _moved_states(A: Array, B: Array) -> NDArray[np.intp]:
    """The states to which some chain of entries that are not zero leads from the noise."""
    moved = new = B.any(axis=1)
    while new.any():
        new = A[:, new].any(axis=1) & ~moved
        moved = moved | new
    return np.flatnonzero(moved)


def _own_scales(A: Array, deviations: Array, discrete: bool) -> Array:
    """Powers of two near each state's deviation, so that rounding is relative to that.

    A state in which large terms cancel gets the size of those terms, which keeps A of its own size.
    """
    speed = 1.0 if discrete else np.abs(np.linalg.eigvals(A)).max(initial=0.0)
    sizes = np.maximum(deviations, np.abs(A) @ deviations / speed)
    return np.ldexp(1.0, np.frexp(sizes)[1])


def _gramian_factor(A: Array, B: Array, scales: Array, discrete: bool) -> Array:
    """F with F F' the state's covariance, by doubling on the factor itself, in Schur form.

    Cancellation in C F then costs half the digits that it would in C F F' C'. F is compressed here,
    not by the routine that sampling and the designs use, so that it can check them.
    """
    if not B.size:
        return B
    # Finely sampled dynamics are a small part of A, which the identity would swamp.
    identity = np.eye(len(A))
    spectrum = spectrum_of(A * scales / scales[:, None] - discrete * identity)
    A, basis = spectrum.form + discrete * identity, spectrum.basis
    factor = basis.T @ (B / scales[:, None])
    if not discrete:
        speeds = np.abs(scipy.linalg.eigvals(A))
        shift = np.sqrt(speeds.min() * speeds.max())
        shifted = scipy.linalg.lu_factor(shift * identity - A)
        factor = np.sqrt(2 * shift) * scipy.linalg.lu_solve(shifted, factor)
        A = scipy.linalg.lu_solve(shifted, shift * identity + A)
    for _ in range(_MOST_DOUBLINGS):
        largest = np.abs(A).max()
        if largest <= np.finfo(float).eps:
            return scales[:, None] * (basis @ factor)
        if not largest < _DIVERGED:
            break
        factor = np.hstack([factor, A @ factor])
        if factor.shape[1] > len(A):
            factor = scipy.linalg.qr(factor.T, mode="r")[0][: len(A)].T
        A = A @ A
    raise AccuracyError("the error's covariance does not settle: a pole is too near the boundary")
