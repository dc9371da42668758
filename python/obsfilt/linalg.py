"""Riccati and Lyapunov equations, and system norms. Every answer is checked."""

from obsfilt._numerics.equations import (
    solve_continuous_are,
    solve_continuous_lyapunov,
    solve_discrete_are,
    solve_discrete_lyapunov,
)
from obsfilt._numerics.norms import h2_norm, hinf_norm

__all__ = [
    "h2_norm",
    "hinf_norm",
    "solve_continuous_are",
    "solve_continuous_lyapunov",
    "solve_discrete_are",
    "solve_discrete_lyapunov",
]
