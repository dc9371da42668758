"""Factors F of a covariance F F': finding one, compressing it, and whitening by it.

With F' = Q R, the triangle R' is a factor too. With F = U S V', so is F V = U S, less its columns
for S = 0, and W = inv(S) U' whitens: W F F' W' = I.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base import tolerances
from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._numerics.rank import RankRule


def compress_factor(factor: Array) -> Array:
    """Lower trapezoidal L with L L' = F F' and no more columns than rows; also for a stack."""
    if not factor.size:
        return factor[..., :0]
    if factor.ndim > 2:
        return np.asarray(np.linalg.qr(factor.mT, mode="r")).mT
    triangle = scipy.linalg.lapack.dgeqrf(factor.T, lwork=32 * len(factor))[0]
    return np.triu(triangle[: len(factor)]).T


def full_rank_factor(factor: Array, tol: float, size: float | None = None) -> Array:
    """F V, without the singular values up to `tol` times `size` (by default, the largest)."""
    _, values, right = np.linalg.svd(factor, full_matrices=False)
    size = values.max(initial=0.0) if size is None else size
    return factor @ right[RankRule(tol).significant(values, size)].T


@dataclass(frozen=True, eq=False)
class Whitening:
    """A covariance as `axes @ diag(deviations**2) @ axes.T`, with orthonormal axes."""

    axes: Array
    deviations: Array
    # The axes along which the variance is not taken for zero.
    kept: NDArray[np.bool_]

    def maps(self, null_deviation: float | None = None) -> tuple[Array, Array]:
        """W, which makes the covariance the identity, and its right inverse, a factor.

        Axes without variance are left out, or else are given `null_deviation`.
        """
        if null_deviation is None:
            axes, deviations = self.axes[:, self.kept], self.deviations[self.kept]
        else:
            axes, deviations = self.axes, np.where(self.kept, self.deviations, null_deviation)
        return (axes / deviations).T, axes * deviations


def whitening(
    matrix: Array, tol: float, size: float | None = None, *, is_covariance: bool = False
) -> Whitening:
    """Of a factor, or of the covariance itself.

    Singular values of `matrix` up to `tol` times `size` (by default, the largest) count as zero.
    """
    if is_covariance:
        values, axes = np.linalg.eigh(matrix)
    else:
        axes, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    kept = RankRule(tol).significant(values, values.max(initial=0.0) if size is None else size)
    return Whitening(axes, np.sqrt(np.maximum(values, 0.0)) if is_covariance else values, kept)


def covariance_factor(covariance: Array, name: str) -> Array:
    """F of full column rank with F F' = covariance, whatever the units of each entry."""
    variances = np.diag(covariance)
    largest = np.abs(covariance).max(initial=0.0)
    # A variance that should be zero comes out of a product as rounding, of either sign.
    rounding = len(covariance) * tolerances.COVARIANCE_ROUNDING * largest
    if (variances < -rounding).any():
        k = np.argmin(variances)
        raise InputError(
            f"{name} is not positive semidefinite: {name}[{k}, {k}] is {variances[k]:.6g}"
        )
    deviations = np.sqrt(np.where(variances > 0, variances, 0.0))
    allowed = tolerances.COVARIANCE * np.outer(deviations, deviations) + rounding
    asymmetry = np.abs(covariance - covariance.T) - allowed
    if (asymmetry > 0).any():
        i, j = np.unravel_index(np.argmax(asymmetry), covariance.shape)
        raise InputError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {covariance[i, j]:.10g} "
            f"but {name}[{j}, {i}] is {covariance[j, i]:.10g}"
        )
    symmetric = covariance / 2 + covariance.T / 2
    if not np.count_nonzero(symmetric - np.diag(variances)):
        return np.diag(deviations)[:, deviations > 0]
    # Variances at the level of rounding may be real (other units) or not; try them as real first.
    for scales in (deviations, np.maximum(deviations, np.sqrt(rounding / tolerances.COVARIANCE))):
        factor = _scaled_factor(symmetric, scales)
        if factor is not None:
            return factor
    raise InputError(
        f"{name} is not positive semidefinite, so it is no covariance: "
        f"it has the eigenvalue {np.linalg.eigvalsh(symmetric)[0]:.6g}"
    )


def _scaled_factor(covariance: Array, scales: Array) -> Array | None:
    active = scales > 0
    if covariance[~active].any():
        return None
    scales = scales[active, None]
    values, vectors = np.linalg.eigh(covariance[np.ix_(active, active)] / scales / scales.T)
    if values[0] < -tolerances.COVARIANCE * values[-1]:
        return None
    kept = RankRule(len(values) * tolerances.COVARIANCE_ROUNDING).significant(values, values[-1])
    factor = np.zeros((len(covariance), np.count_nonzero(kept)))
    factor[active] = (scales * vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]
    return factor


def noise_matrices(Q: Array, R: Array, S: Array | None) -> tuple[Array, Array]:
    """Bw and Dw such that [Bw; Dw] [Bw; Dw]' = [Q S; S' R]."""
    process, sensor = covariance_factor(Q, "Q"), covariance_factor(R, "R")
    if S is None or not S.any():
        return (
            np.hstack([process, np.zeros((len(Q), sensor.shape[1]))]),
            np.hstack([np.zeros((len(R), process.shape[1])), sensor]),
        )
    try:
        joint = covariance_factor(np.block([[Q, S], [S.T, R]]), "[Q S; S' R]")
    except InputError as error:
        raise InputError(f"S is too large for Q and R: {error}") from None
    return joint[: len(Q)], joint[len(Q) :]
