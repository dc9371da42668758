"""The Kalman gain of a large sparse plant."""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import CONFIRMED_RESIDUAL
from obsfilt._numerics.low_rank.iteration import Iteration, column_norms
from obsfilt._numerics.low_rank.progress import Report, silent
from obsfilt._numerics.low_rank.shifts import ShiftedPencil, side_by_side

# Relative to the accuracy asked of the gain: the residual, and the last steps' change of the gain.
_RESIDUAL_SHARE = 1e-6
_CHANGE_SHARE = 1e-2
_QUIET_STEPS = 3
_PROBES = 4


@dataclass(frozen=True, eq=False)
class SparseGain:
    """K = K0 + E P C', and the residual of P relative to the noise's covariance."""

    gain: Array
    residual: float


def solve_for_gain(
    pencil: ShiftedPencil, start: Array, C: Array, W: Array, tol: float, report: Report = silent
) -> SparseGain:
    """Solve F P E' + E P F' - E P C' C P E' + W W' = 0, where F = A - start C.

    The solution need not stabilize a mode that W does not drive.
    """
    if not W.any():
        return SparseGain(start, 0.0)
    iteration = Iteration(pencil.with_gain(start, C), W, quadratic=True, report=report)
    # Each column is judged by itself, since they may drive states in different units.
    goal, quiet = np.sqrt(_RESIDUAL_SHARE * tol), 0
    while quiet < _QUIET_STEPS or iteration.reductions.max() > goal:
        before = iteration.pencil.gain
        iteration.step(goal)
        change = column_norms(iteration.pencil.gain - before)
        quiet = quiet + 1 if (change <= _CHANGE_SHARE * tol * column_norms(before)).all() else 0
        if not iteration.reductions.max() > np.finfo(float).eps:
            break
    residual = _measured_residual(pencil, start, C, W, side_by_side(iteration.blocks))
    if not residual <= max(CONFIRMED_RESIDUAL, _CHANGE_SHARE * tol):
        raise AccuracyError(
            f"the low-rank Riccati solution has a relative residual of {residual:.1e}: the plant "
            "is too stiff for this tol; raise tol"
        )
    return SparseGain(iteration.pencil.gain, residual)


def _measured_residual(pencil: ShiftedPencil, start: Array, C: Array, W: Array, U: Array) -> float:
    """The residual's Frobenius norm over that of W W', from its action on random vectors."""
    A, E = pencil.A, pencil.E
    probes = np.random.default_rng(0).standard_normal((len(U), _PROBES))
    weighted = U @ (U.T @ (E.T @ probes))
    pulled = A.T @ probes - C.T @ (start.T @ probes + C @ weighted)
    action = A @ weighted - start @ (C @ weighted) + E @ (U @ (U.T @ pulled)) + W @ (W.T @ probes)
    return float(np.linalg.norm(action) / np.sqrt(_PROBES) / np.linalg.norm(W.T @ W))
