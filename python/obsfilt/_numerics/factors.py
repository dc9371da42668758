"""Factors F of a covariance F F': finding one, compressing it, and whitening by it.

With F' = Q R, the triangle R' is a factor too. With F = U S V', so is F V = U S, less its columns
for S = 0, and W = inv(S) U' whitens: W F F' W' = I.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._core import models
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
    found = models.factor(covariance)
    if not isinstance(found, tuple):
        return found
    fault, i, j = found
    if fault == "negative variance":
        raise InputError(
            f"{name} is not positive semidefinite: {name}[{i}, {i}] is {covariance[i, i]:.6g}"
        )
    if fault == "asymmetric":
        raise InputError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {covariance[i, j]:.10g} "
            f"but {name}[{j}, {i}] is {covariance[j, i]:.10g}"
        )
    raise InputError(
        f"{name} is not positive semidefinite, so it is no covariance: "
        f"it has the eigenvalue {np.linalg.eigvalsh(covariance / 2 + covariance.T / 2)[0]:.6g}"
    )


def noise_matrices(
    Q: Array, R: Array, S: Array | None, G: Array | None = None, threads: int = 1
) -> tuple[Array, Array]:
    """G F and Dw, where [F; Dw] [F; Dw]' = [Q S; S' R].

    If any is a stack, so are the results, padded with zeros to the greatest width.
    """
    found = models.noise(None, None, Q, R, S, G, threads)
    if isinstance(found, tuple):
        return found

    def at_fault(matrix: Array, name: str) -> tuple[Array, str]:
        return (matrix[found], f"{name}[{found}]") if matrix.ndim == 3 else (matrix, name)

    (Q, q), (R, r) = at_fault(Q, "Q"), at_fault(R, "R")
    covariance_factor(Q, q)
    covariance_factor(R, r)
    assert S is not None
    S, s = at_fault(S, "S")
    try:
        covariance_factor(np.block([[Q, S], [S.T, R]]), "[Q S; S' R]")
    except InputError as error:
        raise InputError(f"{s} is too large for {q} and {r}: {error}") from None
    raise AssertionError("the core refused covariances that have no fault")
