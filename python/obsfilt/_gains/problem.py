"""The regular problem to which every method reduces its plant; see cpp/gains/lagged_problem.hpp."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._core import gains as core
from obsfilt._numerics.factors import compress_factor
from obsfilt._numerics.norms import peak_gain


@dataclass(frozen=True, eq=False)
class RegularProblem:
    """x' = A x + B w, seen through C x + D w, from which Z x + Zw w is to be estimated.

    (A, C) is detectable and [C D] has full row rank. D D' may be singular in discrete time.
    With a `delay`, the gains are for the state x, z(k - 1), ..., z(k - delay).
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Z: Array
    Zw: Array
    discrete: bool
    delay: int = 0

    def fields(self) -> core.Problem:
        """As the core takes it."""
        return self.A, self.B, self.C, self.D, self.Z, self.Zw, self.discrete, self.delay

    def error_system(self, L: Array, J: Array) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from w to the truth minus the estimate, for a problem without delay."""
        return self.A - L @ self.C, self.B - L @ self.D, self.Z - J @ self.C, self.Zw - J @ self.D

    def h2_norm(self, gains: FilterGains) -> float:
        """That of the error; in continuous time, without direct noise."""
        return core.h2_norm(self.fields(), gains.L, gains.J)

    def hinf_norm(self, gains: FilterGains) -> float:
        """That of the error."""
        return peak_gain(*self.error_system(gains.L, gains.J), discrete=self.discrete)[0]

    def with_noise(self, amplitudes: Array | float) -> RegularProblem:
        """The problem with a further noise, of these sizes, on each state and then each sensor."""
        n, count = len(self.A), len(self.A) + len(self.C)
        noise = amplitudes * np.eye(count)
        B, D = np.hstack([self.B, noise[:n]]), np.hstack([self.D, noise[n:]])
        return replace(self, B=B, D=D, Zw=np.pad(self.Zw, ((0, 0), (0, count))))


@dataclass(frozen=True, eq=False)
class FilterGains:
    """The filter s' = A s + L e with the estimate Z s + J e, where e is the innovation."""

    L: Array
    J: Array
    # The Riccati solution, which for "h2" is the covariance of x - s.
    P: Array | None = None
    # The H-infinity level that is met.
    gamma: float | None = None
    # Of a "mixed" design: the bound on the squared H2 norm.
    bound: float | None = None
    shortfall: Shortfall | None = None


@dataclass(frozen=True)
class Shortfall:
    """Why the optimum is only a limit, and how near to it a filter is."""

    modes: ComplexArray
    # The norm that was minimized, if one was; its value; and a lower bound on its infimum.
    norm: str | None = None
    value: float = math.inf
    lower_bound: float = 0.0


def filter_gains(found: core.Gains) -> FilterGains:
    """From what the core gives."""
    L, J, P, gamma, bound, shortfall = found
    return FilterGains(L, J, P, gamma, bound, shortfall and Shortfall(*shortfall))


def with_fewest_noises(*blocks: Array) -> list[Array]:
    """Matrices that act on one w, for a rotated w with no more entries than they have rows."""
    stack = np.vstack(blocks)
    if stack.shape[1] > len(stack):
        stack = compress_factor(stack)
    return np.split(stack, np.cumsum([len(block) for block in blocks[:-1]]))
