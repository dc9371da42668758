"""A problem restated so that its LMIs have solutions of size one.

SCS is a first-order method: on the LMIs as printed it calls unstable gains optimal. Here the gains
are corrections to those of a base filter, such as the Kalman filter. Its innovation has unit
covariance, and its error system is balanced, of unit cost and (in continuous time) of unit speed.

The scaling is ours: [L; J] = base + rows [L; J]_new sensors. In the state with an error covariance
of I, the eigenvalues v of the observability Gramian give the balancing scales v^(-1/4).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import NO_VARIANCE
from obsfilt._core import gains as core
from obsfilt._gains.problem import FilterGains, RegularProblem, with_fewest_noises
from obsfilt._numerics.factors import whitening
from obsfilt._numerics.gramians import controllability_gramian

# States that z hardly sees are weighted as if it saw this much of them.
_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Rescaled:
    """The new problem, whose H-infinity norms are those of the original divided by `gamma`."""

    problem: RegularProblem
    gamma: float
    # The factor between the squared H2 norms.
    variance: float
    _base: FilterGains
    # The maps of the rows and columns of [L; J] to the original's, each with a one-sided inverse.
    _rows: Array
    _rows_back: Array
    _sensors: Array
    _sensors_back: Array

    def original_gains(self, stacked: Array) -> tuple[Array, Array]:
        """The gains L and J of the original problem that correspond to [L; J] of the new one."""
        L, J = np.split(self._rows @ stacked @ self._sensors, [len(self._base.L)])
        return self._base.L + L, self._base.J + J

    def nearest(self, gains: FilterGains) -> Array:
        """The [L; J] of the new problem that stands for these gains of the original one."""
        correction = np.vstack([gains.L - self._base.L, gains.J - self._base.J])
        return self._rows_back @ correction @ self._sensors_back


def rescale(problem: RegularProblem, base: FilterGains, gamma: float) -> Rescaled:
    """Restate a problem around a stable filter, in which the norm `gamma` becomes 1."""
    scales = core.state_scales(problem.fields())
    A, B = problem.A * (scales.T / scales), problem.B / scales
    even = replace(problem, A=A, B=B, C=problem.C * scales.T, Z=problem.Z * scales.T)
    discrete = problem.discrete
    A, B, Z, Zw = even.error_system(base.L / scales, base.J)
    rate = 1.0 if discrete else typical_mode(A)
    A, B, C, D = A / rate, B / rate, even.C, even.D

    basis, dual = _factor_and_inverse(controllability_gramian(A, B, discrete=discrete))
    A, B, C, Z, Zw = dual @ A @ basis, dual @ B, C @ basis, Z @ basis / gamma, Zw / gamma
    sensors_back, sensors = _factor_and_inverse(D @ D.T + discrete * C @ C.T)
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
        gamma,
        rate * gamma**2,
        base,
        scipy.linalg.block_diag(rate * scales * basis @ forth, gamma * outputs),
        scipy.linalg.block_diag(back @ dual / scales.T / rate, outputs.T / gamma),
        sensors,
        sensors_back,
    )


def typical_mode(A: Array) -> float:
    """The geometric mean of the sizes of the eigenvalues."""
    return float(np.exp(np.linalg.slogdet(A)[1] / max(len(A), 1)))


def _factor_and_inverse(covariance: Array) -> tuple[Array, Array]:
    """F of full column rank with F F' = covariance, and a left inverse of F, in any units."""
    variances = np.abs(np.diag(covariance))
    units = np.sqrt(np.maximum(variances, NO_VARIANCE**2 * variances.max(initial=0.0)))[:, None]
    units[units == 0] = 1.0
    found = whitening(covariance / units / units.T, NO_VARIANCE, is_covariance=True)
    lengths, axes = found.deviations[found.kept], found.axes[:, found.kept]
    return units * axes * lengths, (axes / lengths / units).T
