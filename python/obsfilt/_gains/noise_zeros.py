"""Noise zeros on the stability boundary, and the natural sizes of a kernel's signals.

A noise zero is a point s at which [A - s I, B; C, D] loses row rank: a mode that the noise does not
excite, or that the sensors reveal exactly. The optimal filter has a pole at each one, or at its
mirror image, so a zero on the boundary leaves an optimum that no stable filter reaches.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._core import gains as core
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.region import modes_of, spectral_radius

# The relative change of the entries that may be needed to make a point a zero.
_ROUNDING = 1e-13
# Rounding scatters a zero of this multiplicity over at most this relative distance.
_MULTIPLICITY = 6
_SCATTER = 1e-2
# Each costs a singular value decomposition.
_MOST_POINTS = 12


@dataclass(frozen=True)
class Sizes:
    """Rough sizes that follow the units of the kernel, and ignore cancellation."""

    # How fast the state can change; at least 1 in discrete time.
    rate: float
    # How much noise is in each sensor, and how much in z.
    sensors: Array
    output: float
    # How strongly each state shows in the sensors, against their noise.
    visibility: Array


def natural_sizes(kernel: RegularProblem) -> Sizes:
    """Sums over the paths through a balanced kernel, discounted so that they converge."""
    A, C = np.abs(kernel.A), np.abs(kernel.C)
    drive, direct = _row_sizes(kernel.B), _row_sizes(kernel.D)
    if kernel.discrete:
        rate = max(1.0, spectral_radius(A))
    else:
        rate = spectral_radius(A + np.outer(drive, (1 / direct) @ C)) or 1.0
    paths = scipy.linalg.lu_factor(np.eye(len(A)) - A / (1.25 * rate))
    reach = np.abs(scipy.linalg.lu_solve(paths, drive)) / rate
    sensors = direct + C @ reach if kernel.discrete else direct
    sensors = np.where(sensors > 0, sensors, sensors.max(initial=0.0) or 1.0)
    visibility = np.abs(scipy.linalg.lu_solve(paths, (1 / sensors) @ C, trans=1))
    output = (np.abs(kernel.Z) @ reach + _row_sizes(kernel.Zw)).max(initial=0.0)
    return Sizes(rate, sensors, output, visibility)


def balanced(kernel: RegularProblem) -> tuple[RegularProblem, Array]:
    """The kernel in the state x / scales, and that column of scales."""
    noise = _row_sizes(kernel.D)[:, None]
    C = kernel.C / np.where(noise > 0, noise, _nonzero(_row_sizes(kernel.C))[:, None])
    scales = core.state_scales(kernel.A, kernel.B, C, kernel.discrete)
    A, B = kernel.A * (scales.T / scales), kernel.B / scales
    C, Z = kernel.C * scales.T, kernel.Z * scales.T
    return RegularProblem(A, B, C, kernel.D, Z, kernel.Zw, kernel.discrete), scales


def boundary_zeros(kernel: RegularProblem) -> list[complex]:
    """The noise zeros that lie on the boundary to within rounding, one of each conjugate pair."""
    kernel, _ = balanced(kernel)
    n, (ny, nw) = len(kernel.A), kernel.D.shape
    if n == 0 or nw < ny:
        return []
    pencil = _pencil(kernel)
    # With a singular innovation covariance, every point is a zero.
    scale = 1.0 if kernel.discrete else float(np.linalg.norm(kernel.A, 1))
    if kernel.discrete and ny and _is_zero(pencil, n, 0.28 + 0.96j):
        return []
    zeros: list[complex] = []
    for point in _suspects(_candidates(pencil, n), scale, kernel.discrete):
        known = any(abs(point - zero) <= _SCATTER * abs(point) for zero in zeros)
        if not known and _is_zero(pencil, n, point):
            # Scatter around a multiple zero at the origin is no oscillation.
            at_origin = 0 in zeros and _is_zero(pencil, n, point / 2)
            zeros += [] if at_origin else [point]
    return zeros


def gain_at_zero(kernel: RegularProblem, zero: complex) -> float:
    """The gain at a boundary zero that no stable filter changes: to z, from a w that y misses."""
    kernel, _ = balanced(kernel)
    n = len(kernel.A)
    matrix, columns = _equilibrated(_pencil(kernel), n, zero)
    _, values, right = scipy.linalg.svd(matrix)
    unseen = right[np.count_nonzero(values > _ROUNDING) :].conj().T / columns[:, None]
    moved = np.hstack([kernel.Z, kernel.Zw]) @ unseen
    gain = np.linalg.lstsq(unseen[n:].T, moved.T)[0]
    return float(scipy.linalg.svdvals(gain).max(initial=0.0))


def _pencil(kernel: RegularProblem) -> Array:
    sensors = _nonzero(_row_sizes(np.hstack([kernel.C, kernel.D])))[:, None]
    return np.block([[kernel.A, kernel.B], [kernel.C / sensors, kernel.D / sensors]])


def _candidates(pencil: Array, n: int) -> ComplexArray:
    """The zeros of a square system made of some of the noises, which include the true ones."""
    A, B, C, D = pencil[:n, :n], pencil[:n, n:], pencil[n:, :n], pencil[n:, n:]
    rows = _nonzero(_row_sizes(D))[:, None]
    left, values, right = np.linalg.svd(D / rows, full_matrices=False)
    if (values > 1e-6).all():
        coupling = (B @ right.T / values) @ left.T @ (C / rows)
        if np.abs(coupling).max() <= 1e3 * max(np.abs(A).max(), np.abs(B).max()):
            return modes_of(A - coupling)
    noise = pencil[:, n:] / _nonzero(_row_sizes(pencil[:, n:].T))
    mixture = np.random.default_rng(0).standard_normal(D.shape[::-1])
    square = np.hstack([pencil[:, :n], noise @ mixture])
    states = np.diag(np.arange(len(square)) < n).astype(float)
    alpha, beta = scipy.linalg.eigvals(square, states, homogeneous_eigvals=True)
    finite = np.abs(beta) > 1e-100 * np.abs(alpha)
    return alpha[finite] / beta[finite]


def _suspects(candidates: ComplexArray, scale: float, discrete: bool) -> list[complex]:
    """The boundary points around which the candidates crowd as they would around a zero."""
    scale = scale or float(np.abs(candidates).max(initial=0.0)) or 1.0
    margins = np.abs(candidates) - 1 if discrete else candidates.real / scale
    near = candidates[(np.abs(margins) < _SCATTER) & (candidates.imag > 0)]
    # The centre of a scattered multiple zero is accurate, though no member is.
    centres = [near[np.abs(near - zero) < _SCATTER * abs(zero) / 4].mean() for zero in near]
    points = np.concatenate([centres, near])
    points = points / np.abs(points) if discrete else 1j * points.imag

    def crowding(point: complex) -> float:
        distances = np.sort(np.abs(candidates - point))[:_MULTIPLICITY] / scale
        return float(np.prod(np.minimum(distances, 1)))

    real = [1.0, -1.0] if discrete else [0.0]
    crowded = [p for p in dict.fromkeys([*real, *points]) if crowding(p) < 1e3 * _ROUNDING]
    return crowded[:_MOST_POINTS]


def _is_zero(pencil: Array, n: int, point: complex) -> bool:
    """Whether the rows are dependent at `point`, with each entry judged by its own size."""
    return bool(scipy.linalg.svdvals(_equilibrated(pencil, n, point)[0])[-1] <= _ROUNDING)


def _equilibrated(pencil: Array, n: int, point: complex) -> tuple[Array, Array]:
    """The pencil at `point` with rows and columns of size 1, and what divided the columns."""
    shift = np.zeros(pencil.shape, dtype=type(point))
    shift[range(n), range(n)] = point
    sizes = np.abs(pencil) + np.abs(shift)
    matrix, divisors = pencil - shift, np.ones(pencil.shape[1])
    for _ in range(8):
        rows = np.sqrt(_nonzero(_row_sizes(sizes)))[:, None]
        columns = np.sqrt(_nonzero(_row_sizes(sizes.T)))
        sizes, matrix = sizes / rows / columns, matrix / rows / columns
        divisors *= columns
    return matrix, divisors


def _row_sizes(matrix: Array) -> Array:
    return np.abs(matrix).max(axis=1, initial=0.0)


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
