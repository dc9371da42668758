"""The Kalman filter of a large sparse plant, as a small observer.

With y whitened, so that Dw Dw' = I, the gain is L = E P C' + Bw Dw', where

    A P E' + E P A' + Bw Bw' - L L' = 0.

_numerics/low_rank finds L without P, and then reduces E s' = (A - L C) s + L y + (Bu - L Du) u.
None of the five papers treats large plants; joining these two steps is ours.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from obsfilt._base.checks import Array, as_array, as_number, frozen, require_type
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.limits import MAX_LOW_RANK_SIGNALS
from obsfilt._base.tolerances import INCLUSION, LEAST_LOW_RANK_TOL, RANK
from obsfilt._certificate import Certificate
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant
from obsfilt._numerics.factors import full_rank_factor
from obsfilt._numerics.low_rank.response import reduced_response
from obsfilt._numerics.low_rank.riccati import solve_for_gain
from obsfilt._numerics.low_rank.shifts import ShiftedPencil, factorize
from obsfilt._numerics.rank import RankRule


def low_rank_filter(plant: Plant, *, tol: float = 1e-6) -> Observer:
    """A small observer that responds as the Kalman filter of a large sparse plant does.

    The plant is continuous, with an invertible E, no d, and noise of its own on each sensor. The
    response from (y, u) to the estimate is within `tol` of the full filter's, relative to its
    H-infinity norm. `gain` is that filter's L, (n, ny), as in E s' = A s + L (y - C s). No n by n
    array is formed.

    Raises InputError for any other plant, and AccuracyError if the iteration does not converge:
    an unstable mode must be driven by the noise and seen by y.
    """
    require_type(plant, "plant", Plant)
    tol = as_number(tol, "tol", positive=True)
    if not LEAST_LOW_RANK_TOL <= tol < 1:
        raise InputError(
            f"tol is relative: it must be from {LEAST_LOW_RANK_TOL:g} to below 1, not {tol:g}"
        )
    _require_suitable(plant)
    C, Bu, Du, Bw, Dw, Dzu, Dzw = (
        as_array(getattr(plant, name), name) for name in ("C", "Bu", "Du", "Bw", "Dw", "Dzu", "Dzw")
    )
    whiten, sensed, unsensed = _split_noise(Dw)
    if np.abs(Dzw @ unsensed).max(initial=0.0) > RANK * np.abs(Dzw).max(initial=0.0):
        raise InfeasibleError(
            "every filter has an infinite variance: white noise enters z directly (Dzw), and the "
            "sensors do not carry the same noise; remove it from z"
        )

    pencil, white_C = ShiftedPencil(plant.A, plant.E), whiten @ C
    W = Bw @ unsensed
    if W.any():
        W = full_rank_factor(W, float(np.finfo(float).eps) * min(W.shape))
    white_gain = solve_for_gain(pencil, Bw @ sensed, white_C, W, tol).gain
    L, J = white_gain @ whiten, Dzw @ sensed @ whiten
    output: Any = plant.Cz
    if J.any():
        output = scipy.sparse.csr_array(output) - scipy.sparse.csr_array(
            J
        ) @ scipy.sparse.csr_array(C)
    inputs = np.hstack([L, Bu - L @ Du])
    small = reduced_response(
        pencil, white_gain, white_C, inputs, output, tol, "the reduction of the filter"
    )
    By, small_Bu = np.hsplit(small.B, [len(C)])
    observer = Observer(
        small.A,
        By,
        output @ small.basis,
        dt=0,
        Bu=small_Bu,
        Dy=J,
        Du=Dzu - J @ Du,
        initial_map=_least_squares_map(small.basis),
    )
    certificate = Certificate(plant, observer)
    if not certificate.stable:
        raise AccuracyError("the reduced filter is not stable; try a smaller tol")
    return with_details(with_names(observer, plant.names), certificate=certificate, gain=frozen(L))


def _require_suitable(plant: Plant) -> None:
    sizes = signal_sizes(plant)
    if plant.dt:
        raise InputError("low_rank_filter takes a continuous plant (dt = 0); use design")
    if sizes["d"]:
        raise InputError("low_rank_filter takes no unknown inputs; move Bd and Dd to Bw and Dw")
    for signal in "yuw":
        if sizes[signal] > MAX_LOW_RANK_SIGNALS:
            raise InputError(
                f"{signal} has {sizes[signal]:,} entries, but a low-rank method needs few: "
                f"the limit is {MAX_LOW_RANK_SIGNALS}"
            )
    E = scipy.sparse.csc_array(plant.E)
    if not sizes["x"] or E.shape[0] != E.shape[1] or not _is_invertible(E):
        raise InputError(
            "low_rank_filter needs a state, and a square, invertible E; eliminate the algebraic "
            "equations, or use design"
        )


def _is_invertible(E: Any) -> bool:
    """Whether a solve gives back a random vector, with each column in its own units."""
    sizes = abs(E).max(axis=0).toarray().ravel()
    if np.count_nonzero(E.diagonal()) == E.nnz == len(sizes):
        return True
    factors = factorize(E) if sizes.all() else None
    if factors is None:
        return False
    probe = np.random.default_rng(0).standard_normal(len(sizes))
    miss = factors.solve(E @ (probe / sizes)) * sizes - probe
    return bool(np.abs(miss).max() <= INCLUSION**0.5)


def _split_noise(Dw: Array) -> tuple[Array, Array, Array]:
    """M that makes the rows of M Dw orthonormal, and bases of the noise in y and of the rest."""
    sizes = np.maximum(np.abs(Dw).max(axis=1, initial=0.0), np.finfo(float).tiny)
    split = RankRule().compress(Dw / sizes[:, None], 1.0)
    if split.rank < len(Dw):
        raise InputError(
            f"low_rank_filter needs noise of its own on each sensor, but Dw has rank {split.rank} "
            f"for {len(Dw)} sensors; add sensor noise, or drop a repeated sensor"
        )
    return split.image.T / split.values[:, None] / sizes, split.coimage, split.kernel


def _least_squares_map(basis: Array) -> Array:
    """The state that comes closest to a given large one, in the directions that are resolved."""
    return scipy.linalg.pinvh(basis.T @ basis, rtol=RANK) @ basis.T if basis.size else basis.T
