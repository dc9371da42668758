"""Measures of a system (A, B, C, D) with their gradients, for local searches.

Each gives its value and its gradient with respect to [A B; C D], or (inf, None) where it has none.
"""

import math

import numpy as np

from obsfilt._base.attempts import attempt
from obsfilt._base.checks import Array
from obsfilt._numerics.equations import solve_continuous_are, solve_discrete_are
from obsfilt._numerics.gramians import controllability_gramian
from obsfilt._numerics.norms import peak_gain


def peak_with_slope(
    A: Array, B: Array, C: Array, D: Array, *, discrete: bool
) -> tuple[float, Array | None]:
    """The H-infinity norm. Where several peaks tie, the gradient is that of one of them."""
    norm, frequency = peak_gain(A, B, C, D, discrete=discrete)
    if norm == math.inf:
        return norm, None
    n = len(A)
    if not D.size:
        return norm, np.zeros((n + len(C), n + B.shape[1]))
    if frequency == math.inf:
        resolvent = np.zeros((n, n), complex)
    else:
        point = np.exp(1j * frequency) if discrete else 1j * frequency
        resolvent = np.linalg.inv(point * np.eye(n) - A)
    left, _, right = np.linalg.svd(C @ resolvent @ B + D, full_matrices=False)
    output, noise = left[:, 0].conj(), right[0].conj()
    rows, columns = (
        np.append(output @ C @ resolvent, output),
        np.append(resolvent @ B @ noise, noise),
    )
    return norm, np.outer(rows, columns).real


def variance_with_slope(A: Array, B: Array, C: Array, D: Array) -> tuple[float, Array]:
    """The squared H2 norm of a stable discrete system."""
    P = controllability_gramian(A, B, discrete=True)
    Q = controllability_gramian(A.T, C.T, discrete=True)
    slope = np.vstack([Q @ np.hstack([A @ P, B]), np.hstack([C @ P, D])])
    return float(np.sum(C @ P * C) + np.sum(D * D)), 2 * slope


def storage_matrix(
    A: Array, B: Array, C: Array, D: Array, gamma: float, *, discrete: bool
) -> Array:
    """The least X for which x' X x never grows by more than gamma^2 |w|^2 - |y|^2.

    The system must be stable with a norm below gamma. If that is only just so, the Riccati solver
    may raise `LinAlgError`.
    """
    if not len(A):
        return A
    B, D = B / gamma, D / gamma
    solve = solve_discrete_are if discrete else solve_continuous_are
    return solve(A, B, C.T @ C, D.T @ D - np.eye(B.shape[1]), s=C.T @ D)


def variance_bound_with_slope(
    A: Array, B: Array, C: Array, D: Array, gamma: float, *, discrete: bool
) -> tuple[float, Array | None]:
    """The bound on the squared H2 norm that the storage matrix X proves: tr(B' X B + D' D)."""
    if not peak_gain(A, B, C, D, discrete=discrete)[0] < gamma:
        return math.inf, None
    bound = attempt(lambda: _variance_bound(A, B, C, D, gamma, discrete), skip_impossible=True)
    return bound or (math.inf, None)


def _variance_bound(
    A: Array, B: Array, C: Array, D: Array, gamma: float, discrete: bool
) -> tuple[float, Array]:
    X = storage_matrix(A, B, C, D, gamma, discrete=discrete)
    XA, XB = (X @ A, X @ B) if discrete else (X, 0 * B)
    # X is the largest cost over all noises w = K x, so the worst K may be held fixed.
    room = np.eye(B.shape[1]) - (D.T @ D + B.T @ XB) / gamma / gamma
    K = np.linalg.solve(room, B.T @ XA + D.T @ C) / gamma / gamma
    spread = controllability_gramian(A + B @ K, B, discrete=discrete)
    by_state = np.vstack([XA + XB @ K, C + D @ K]) @ spread
    by_noise = by_state @ K.T + np.vstack([X @ B, D])
    return float(np.sum(B * (X @ B)) + np.sum(D * D)), 2 * np.hstack([by_state, by_noise])
