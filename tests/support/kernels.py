"""Random kernels, and references for their gains that share no code with the package."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from obsfilt._gains.problem import RegularProblem
from obsfilt.linalg import h2_norm, hinf_norm


def regular_problem_of(A, B, C, D, Z=None, Zw=None, *, discrete=True):
    A, B, C, D = (np.array(M, dtype=float, ndmin=2) for M in (A, B, C, D))
    Z = np.eye(len(A)) if Z is None else np.array(Z, dtype=float, ndmin=2)
    Zw = np.zeros((len(Z), B.shape[1])) if Zw is None else np.array(Zw, dtype=float, ndmin=2)
    return RegularProblem(A, B, C, D, Z, Zw, discrete)


def random_kernel(rng, discrete, *, direct=False, exact_sensor=False):
    """Unstable as often as not, with correlated noise of any rank above that of the sensors."""
    n, ny, nz = rng.integers(1 + exact_sensor, 7), rng.integers(1, 4), rng.integers(1, 4)
    nw = ny + rng.integers(1, n + 1)
    shapes = (n, n), (n, nw), (ny, n), (ny, nw), (nz, n), (nz, nw)
    A, B, C, D, Z, Zw = (rng.standard_normal(shape) for shape in shapes)
    D[0] *= not exact_sensor
    A = A / np.sqrt(n) - (0 if discrete else 0.5) * np.eye(n)
    return RegularProblem(A, B, C, D, Z, Zw * direct, discrete)


def in_coordinates(kernel, T):
    """The same kernel in the state T x."""
    inverse = np.linalg.inv(T)
    A, B = T @ kernel.A @ inverse, T @ kernel.B
    return replace(kernel, A=A, B=B, C=kernel.C @ inverse, Z=kernel.Z @ inverse)


def random_basis(rng, n, condition):
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return left * np.geomspace(1, condition, n) @ right


def error_h2(kernel, gains):
    A, B, C, D = kernel.error_system(gains.L, gains.J)
    return h2_norm(A, B, C, D if kernel.discrete else None, dt=int(kernel.discrete))


def error_hinf(kernel, gains):
    return hinf_norm(*kernel.error_system(gains.L, gains.J), dt=int(kernel.discrete))


def scipy_gains(k, gamma, feedthrough):
    """(L, J) of the central filter by SciPy's solvers; None if it does not meet the level.

    Without a level it is the Kalman filter.
    """
    ny, nz = len(k.C), len(k.Z)
    gamma = 2.0**100 if gamma is None else gamma
    Ct, Dt = np.vstack([k.C, k.Z / gamma]), np.vstack([k.D, k.Zw / gamma])
    R, X = Dt @ Dt.T - np.diag([0.0] * ny + [1.0] * nz), k.B @ Dt.T
    solve = scipy.linalg.solve_discrete_are if k.discrete else scipy.linalg.solve_continuous_are
    try:
        P = solve(k.A.T, Ct.T, k.B @ k.B.T, (R + R.T) / 2, s=X)
    except (np.linalg.LinAlgError, ValueError):
        return None
    R, X = (R + Ct @ P @ Ct.T, X + k.A @ P @ Ct.T) if k.discrete else (R, X + P @ Ct.T)
    if feedthrough:
        inverse = np.linalg.inv(R[:ny, :ny])
        L, J = X[:, :ny] @ inverse, gamma * R[ny:, :ny] @ inverse
    else:
        L, J = np.linalg.solve(R, X.T).T[:, :ny], np.zeros((nz, ny))
    norm = hinf_norm(*k.error_system(L, J), dt=int(k.discrete))
    return (L, J) if norm <= gamma * (1 + 1e-7) else None
