"""A kernel restated so that its LMIs have solutions of size one.

SCS is a first-order method: on the LMIs as printed it calls unstable gains optimal. Here the gains
are corrections to those of a base filter, such as the Kalman filter. Its innovation has unit
covariance, and its error system is balanced, of unit cost and (in continuous time) of unit speed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._gains.noise_zeros import balanced
from obsfilt._gains.problem import FilterGains, RegularProblem, with_fewest_noises
from obsfilt._numerics.gramians import controllability_gramian

# A variance below this fraction of the largest is zero: no gain can improve on it.
_NO_VARIANCE = 1e-13
# States that z hardly sees are weighted as if it saw this much of them.
_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Rescaled:
    """The new kernel, whose H-infinity norms are those of the original divided by `level`."""

    kernel: RegularProblem
    level: float
    # The factor between the squared H2 norms.
    variance: float
    _base: FilterGains
    # The maps of the rows and columns of [L; J] to the original's, each with a one-sided inverse.
    _rows: Array
    _rows_back: Array
    _sensors: Array
    _sensors_back: Array

    def original_gains(self, stacked: Array) -> tuple[Array, Array]:
        """The gains L and J of the original kernel that correspond to [L; J] of the new one."""
        L, J = np.split(self._rows @ stacked @ self._sensors, [len(self._base.L)])
        return self._base.L + L, self._base.J + J

    def nearest(self, gains: FilterGains) -> Array:
        """The [L; J] of the new kernel that stands for these gains of the original one."""
        correction = np.vstack([gains.L - self._base.L, gains.J - self._base.J])
        return self._rows_back @ correction @ self._sensors_back


def rescale(kernel: RegularProblem, base: FilterGains, level: float) -> Rescaled:
    """Restate a kernel around a stable filter, in which the norm `level` becomes 1."""
    even, scales = balanced(kernel)
    discrete = kernel.discrete
    A, B, Z, Zw = even.error_system(base.L / scales, base.J)
    rate = 1.0 if discrete else typical_mode(A)
    A, B, C, D = A / rate, B / rate, even.C, even.D

    basis, dual = _whitening(controllability_gramian(A, B, discrete=discrete))
    A, B, C, Z, Zw = dual @ A @ basis, dual @ B, C @ basis, Z @ basis / level, Zw / level
    sensors_back, sensors = _whitening(D @ D.T + discrete * C @ C.T)
    weights, axes = np.linalg.eigh(controllability_gramian(A.T, Z.T, discrete=discrete))
    lengths = (weights + _LEAST_WEIGHT * max(weights.max(initial=0.0), _LEAST_WEIGHT)) ** -0.25
    forth, back = axes * lengths, (axes / lengths).T
    A, B, C, D, Z = back @ A @ forth, back @ B, sensors @ C @ forth, sensors @ D, Z @ forth

    # Rotating w or z changes no norm, so neither need be longer than its rank can be.
    outputs, seen = np.linalg.qr(np.hstack([Z, Zw]))
    Z, Zw = np.split(seen, [len(A)], axis=1)
    B, D, Zw = with_fewest_noises(B, D, Zw)
    return Rescaled(
        RegularProblem(A, B, C, D, Z, Zw, discrete),
        level,
        rate * level**2,
        base,
        scipy.linalg.block_diag(rate * scales * basis @ forth, level * outputs),
        scipy.linalg.block_diag(back @ dual / scales.T / rate, outputs.T / level),
        sensors,
        sensors_back,
    )


def typical_mode(A: Array) -> float:
    """The geometric mean of the sizes of the eigenvalues."""
    return float(np.exp(np.linalg.slogdet(A)[1] / max(len(A), 1)))


def _whitening(covariance: Array) -> tuple[Array, Array]:
    """F of full column rank with F F' = covariance, and a left inverse of F."""
    variances = np.abs(np.diag(covariance))
    units = np.sqrt(np.maximum(variances, _NO_VARIANCE**2 * variances.max(initial=0.0)))[:, None]
    units[units == 0] = 1.0
    values, axes = np.linalg.eigh(covariance / units / units.T)
    kept = values > _NO_VARIANCE * values.max(initial=0.0)
    lengths, axes = np.sqrt(values[kept]), axes[:, kept]
    return units * axes * lengths, (axes / lengths / units).T
