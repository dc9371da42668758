"""From covariances to the noise matrices Bw and Dw."""

import numpy as np

from obsfilt._base import tolerances
from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError


def covariance_factor(covariance: Array, name: str) -> Array:
    """F of full column rank with F F' = covariance, whatever the units of each entry."""
    variances = np.diag(covariance)
    largest = np.abs(covariance).max(initial=0.0)
    # A variance that should be zero comes out of a product as rounding, of either sign.
    rounding = 8 * len(covariance) * np.finfo(float).eps * largest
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
    kept = values > 8 * len(values) * np.finfo(float).eps * values[-1]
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
