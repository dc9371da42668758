"""Noise zeros on the stability boundary, and the natural sizes of a problem's signals.

A noise zero is a point s at which [A - s I, B; C, D] loses row rank: a mode that the noise does not
excite, or that the sensors reveal exactly. The optimal filter has a pole at each one, or at its
mirror image, so a zero on the boundary leaves an optimum that no stable filter reaches.

The search is ours. The zeros of a square part of the pencil are candidates. Where they crowd near
the boundary, the rank of the whole pencil, equilibrated at that boundary point, decides.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import CLEAR_FEEDTHROUGH, NOISE_ZERO, ZERO_SCATTER
from obsfilt._core import gains as core
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import modes_of, spectral_radius

# The highest multiplicity of a zero that is looked for.
_MULTIPLICITY = 6
# Each costs a singular value decomposition.
_MOST_POINTS = 12


@dataclass(frozen=True)
class Sizes:
    """Rough sizes that follow the units of the problem, and ignore cancellation."""

    # How fast the state can change; at least 1 in discrete time.
    rate: float
    # How much noise is in each sensor, and how much in z.
    sensors: Array
    output: float
    # How strongly each state shows in the sensors, against their noise.
    visibility: Array


def natural_sizes(problem: RegularProblem) -> Sizes:
    """Sums over the paths through a balanced problem, discounted so that they converge."""
    A, C = np.abs(problem.A), np.abs(problem.C)
    drive, direct = _row_sizes(problem.B), _row_sizes(problem.D)
    if problem.discrete:
        rate = max(1.0, spectral_radius(A))
    else:
        rate = spectral_radius(A + np.outer(drive, (1 / direct) @ C)) or 1.0
    paths = scipy.linalg.lu_factor(np.eye(len(A)) - A / (1.25 * rate))
    reach = np.abs(scipy.linalg.lu_solve(paths, drive)) / rate
    sensors = direct + C @ reach if problem.discrete else direct
    sensors = np.where(sensors > 0, sensors, sensors.max(initial=0.0) or 1.0)
    visibility = np.abs(scipy.linalg.lu_solve(paths, (1 / sensors) @ C, trans=1))
    output = (np.abs(problem.Z) @ reach + _row_sizes(problem.Zw)).max(initial=0.0)
    return Sizes(rate, sensors, output, visibility)


def balanced(problem: RegularProblem) -> tuple[RegularProblem, Array]:
    """The problem in the state x / scales, and that column of scales."""
    noise = _row_sizes(problem.D)[:, None]
    C = problem.C / np.where(noise > 0, noise, _nonzero(_row_sizes(problem.C))[:, None])
    scales = core.state_scales(problem.A, problem.B, C, problem.discrete)
    A, B = problem.A * (scales.T / scales), problem.B / scales
    C, Z = problem.C * scales.T, problem.Z * scales.T
    return RegularProblem(A, B, C, problem.D, Z, problem.Zw, problem.discrete), scales


def boundary_zeros(problem: RegularProblem) -> list[complex]:
    """The noise zeros that lie on the boundary to within rounding, one of each conjugate pair."""
    problem, _ = balanced(problem)
    n, (ny, nw) = len(problem.A), problem.D.shape
    if n == 0 or nw < ny:
        return []
    pencil = _pencil(problem)
    # With a singular innovation covariance, every point is a zero.
    scale = 1.0 if problem.discrete else float(np.linalg.norm(problem.A, 1))
    if problem.discrete and ny and _is_zero(pencil, n, 0.28 + 0.96j):
        return []
    zeros: list[complex] = []
    for point in _suspects(_candidates(pencil, n), scale, problem.discrete):
        known = any(abs(point - zero) <= ZERO_SCATTER * abs(point) for zero in zeros)
        if not known and _is_zero(pencil, n, point):
            # Scatter around a multiple zero at the origin is no oscillation.
            at_origin = 0 in zeros and _is_zero(pencil, n, point / 2)
            zeros += [] if at_origin else [point]
    return zeros


def gain_at_zero(problem: RegularProblem, zero: complex) -> float:
    """The gain at a boundary zero that no stable filter changes: to z, from a w that y misses."""
    problem, _ = balanced(problem)
    n = len(problem.A)
    matrix, columns = _equilibrated(_pencil(problem), n, zero)
    _, values, right = scipy.linalg.svd(matrix)
    unseen = right[RankRule(NOISE_ZERO).rank(values, 1.0) :].conj().T / columns[:, None]
    moved = np.hstack([problem.Z, problem.Zw]) @ unseen
    gain = np.linalg.lstsq(unseen[n:].T, moved.T)[0]
    return float(scipy.linalg.svdvals(gain).max(initial=0.0))


def _pencil(problem: RegularProblem) -> Array:
    sensors = _nonzero(_row_sizes(np.hstack([problem.C, problem.D])))[:, None]
    return np.block([[problem.A, problem.B], [problem.C / sensors, problem.D / sensors]])


def _candidates(pencil: Array, n: int) -> ComplexArray:
    """The zeros of a square system made of some of the noises, which include the true ones."""
    A, B, C, D = pencil[:n, :n], pencil[:n, n:], pencil[n:, :n], pencil[n:, n:]
    rows = _nonzero(_row_sizes(D))[:, None]
    left, values, right = np.linalg.svd(D / rows, full_matrices=False)
    if RankRule(CLEAR_FEEDTHROUGH).rank(values, 1.0) == len(values):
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
    near = candidates[(np.abs(margins) < ZERO_SCATTER) & (candidates.imag > 0)]
    # The centre of a scattered multiple zero is accurate, though no member is.
    centres = [near[np.abs(near - zero) < ZERO_SCATTER * abs(zero) / 4].mean() for zero in near]
    points = np.concatenate([centres, near])
    points = points / np.abs(points) if discrete else 1j * points.imag

    def crowding(point: complex) -> float:
        distances = np.sort(np.abs(candidates - point))[:_MULTIPLICITY] / scale
        return float(np.prod(np.minimum(distances, 1)))

    real = [1.0, -1.0] if discrete else [0.0]
    crowded = [p for p in dict.fromkeys([*real, *points]) if crowding(p) < 1e3 * NOISE_ZERO]
    return crowded[:_MOST_POINTS]


def _is_zero(pencil: Array, n: int, point: complex) -> bool:
    """Whether the rows are dependent at `point`, with each entry judged by its own size."""
    return RankRule(NOISE_ZERO).rank_of(_equilibrated(pencil, n, point)[0], 1.0) < len(pencil)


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
