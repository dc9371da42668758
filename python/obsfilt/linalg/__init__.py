"""Riccati and Lyapunov equations, and system norms. Every answer is checked."""

from obsfilt.linalg._equations import solve_continuous_are as solve_continuous_are
from obsfilt.linalg._equations import solve_continuous_lyapunov as solve_continuous_lyapunov
from obsfilt.linalg._equations import solve_discrete_are as solve_discrete_are
from obsfilt.linalg._equations import solve_discrete_lyapunov as solve_discrete_lyapunov
from obsfilt.linalg._norms import h2_norm as h2_norm
from obsfilt.linalg._norms import hinf_norm as hinf_norm
