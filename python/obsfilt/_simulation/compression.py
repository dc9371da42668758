"""Smaller systems that give the error the same distribution from fewer normal numbers.

White noise enters only through [Bw; Dw] [Bw; Dw]', so any factor of that will do. The form whose
state is the error itself is ours, and is derived at `_with_error_as_state`.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import ENTRYWISE
from obsfilt._numerics.factors import compress_factor
from obsfilt._numerics.rank import RankRule
from obsfilt._simulation.cancellation import state_sizes
from obsfilt._simulation.system import System, block

# Above this order the search for a smaller form could cost more than a short study.
_LARGEST_ORDER_TO_MERGE = 300
# How much the merged form may magnify rounding.
_LARGEST_GAIN = 1e3


def noise_steps(error: System, preload: Array) -> tuple[Array, int]:
    """The matrices of a `TrialSystem` for the noise's part of the error, and its order.

    There is first a step for each entry of `preload`, which adds its noise to the state.
    """
    order, outputs = error.A.shape[2], error.C.shape[1]
    dynamics, noise = block([[error.A], [error.C]]), block([[error.Bw], [error.Dw]])
    if len(preload):
        keep = np.broadcast_to(np.eye(order + outputs, order), (len(preload), *dynamics.shape[1:]))
        dynamics = np.concatenate([keep, dynamics])
        noise = np.concatenate([np.pad(preload, ((0, 0), (0, outputs), (0, 0))), noise])
    if not np.isfinite(noise).all():
        raise AccuracyError("the error overflows at once: the noise matrices are too large")
    if len(dynamics) > 1 or len(noise) > 1:
        fewest = _triangular(noise) if noise.shape[2] > noise.shape[1] else noise
        return block([[dynamics, fewest]]), order
    if 0 < outputs <= order <= _LARGEST_ORDER_TO_MERGE:
        merged = _with_error_as_state(error.A[0], error.Bw[0], error.C[0], error.Dw[0])
        if merged is not None:
            return merged, outputs
    return block([[dynamics, _least_factor(noise[0])[None]]]), order


def _triangular(gains: Array) -> Array:
    """Lower triangular L with L L' = gains gains', whose zeros the core skips."""
    gains = gains[..., gains.any(axis=tuple(range(gains.ndim - 1)))]
    return compress_factor(gains) if gains.size else gains


def _row_basis(gains: Array) -> Array:
    """Orthonormal columns that span the rows, whatever the units of each row."""
    sizes = np.abs(gains).max(axis=1, keepdims=True, initial=0.0)
    rows = (gains / np.where(sizes > 0, sizes, 1.0))[sizes[:, 0] > 0]
    if not rows.size:
        return np.zeros((gains.shape[1], 0))
    basis, triangle, _ = scipy.linalg.qr(rows.T, mode="economic", pivoting=True)
    rule = RankRule(4 * sum(rows.shape) * np.finfo(float).eps)
    return basis[:, rule.significant(np.abs(triangle.diagonal()), 1.0)]


def _least_factor(gains: Array) -> Array:
    # Not `full_rank_factor`: other signs in the factor would change the trials of a given seed.
    return _triangular(gains @ _row_basis(gains))


def _with_error_as_state(A: Array, B: Array, C: Array, D: Array) -> Array | None:
    """The first step and the later ones, if the error e = C s + D w is itself a state.

    That is so for a filter of the whole state: s' = K e + R w with R w independent of D w. Then
    e' = C K e + C R w + D w', which takes half the rows, and no more normals than e has entries.
    """
    states = state_sizes(A, B)
    outputs = np.abs(C) @ states + np.linalg.norm(D, axis=1, keepdims=True)
    if not all(np.isfinite(sizes).all() and sizes.all() for sizes in (states, outputs)):
        return None
    direct = _row_basis(D)
    given = np.hstack([C * states.T, D @ direct]) / outputs
    wanted = np.hstack([A * states.T, B @ direct]) / states
    gain = np.linalg.lstsq(given.T, wanted.T)[0].T
    if np.abs(gain).max() > _LARGEST_GAIN or np.abs(gain @ given - wanted).max() > ENTRYWISE:
        return None
    K, R = gain * states / outputs.T, B - B @ direct @ direct.T
    first, later = _least_factor(D), _least_factor(np.hstack([C @ R, D]))
    steps = np.zeros((2, len(C), len(C) + max(first.shape[1], later.shape[1])))
    for step, factor in zip(steps, (first, later), strict=True):
        step[:, : len(C) + factor.shape[1]] = np.hstack([C @ K, factor])
    return steps
