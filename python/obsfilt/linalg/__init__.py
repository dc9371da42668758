"""Riccati and Lyapunov equations, and system norms. Every answer is checked."""

from obsfilt.linalg._equations import (
    solve_continuous_are,
    solve_continuous_lyapunov,
    solve_discrete_are,
    solve_discrete_lyapunov,
)
from obsfilt.linalg._norms import h2_norm, hinf_norm

__all__ = [
    "h2_norm",
    "hinf_norm",
    "solve_continuous_are",
    "solve_continuous_lyapunov",
    "solve_discrete_are",
    "solve_discrete_lyapunov",
]
