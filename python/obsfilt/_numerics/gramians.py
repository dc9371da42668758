"""The stationary covariance of a stable system, in either kind of time."""

from obsfilt._base.checks import Array
from obsfilt._numerics.equations import solve_continuous_lyapunov, solve_discrete_lyapunov


def controllability_gramian(A: Array, B: Array, *, discrete: bool) -> Array:
    """The stationary covariance of x' = A x + B w under white noise."""
    if not len(A):
        return A
    Q = B @ B.T
    return solve_discrete_lyapunov(A, Q) if discrete else solve_continuous_lyapunov(A, -Q)
