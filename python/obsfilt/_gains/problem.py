"""The regular problem to which every method reduces its plant, and the error of its filters.

With the innovation e = C (x - s) + D w, the filter s' = A s + L e estimates Z s + J e, so that

    (x - s)' = (A - L C) (x - s) + (B - L D) w,    error = (Z - J C) (x - s) + (Zw - J D) w.

These are (3.1) and (3.7) of O'Brien and Kiriakidis and, with J = 0 and Zw = 0, (20) to (22) of
Takahashi, Palhares and Peres (1999).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._numerics.factors import compress_factor
from obsfilt._numerics.norms import h2_norm, peak_gain


@dataclass(frozen=True, eq=False)
class RegularProblem:
    """x' = A x + B w, seen through C x + D w, from which Z x + Zw w is to be estimated.

    (A, C) is detectable and [C D] has full row rank. D D' may be singular in discrete time.
    With a `delay`, the gains are those of `with_registers()`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Z: Array
    Zw: Array
    discrete: bool
    delay: int = 0

    def with_registers(self) -> RegularProblem:
        """The same problem without a delay: z(k - 1), ..., z(k - delay) follow x in the state."""
        if not (self.delay and len(self.Z)):
            return replace(self, delay=0) if self.delay else self
        (nz, n), added = self.Z.shape, self.delay * len(self.Z)
        held = np.eye(added, n + added, n)
        A = np.vstack([np.pad(np.vstack([self.A, self.Z]), ((0, 0), (0, added))), held[:-nz]])
        B = np.pad(np.vstack([self.B, self.Zw]), ((0, added - nz), (0, 0)))
        C = np.pad(self.C, ((0, 0), (0, added)))
        return RegularProblem(A, B, C, self.D, held[-nz:], np.zeros_like(self.Zw), self.discrete)

    def error_system(self, L: Array, J: Array) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from w to the truth minus the estimate, under the gains L and J."""
        k = self.with_registers()
        return k.A - L @ k.C, k.B - L @ k.D, k.Z - J @ k.C, k.Zw - J @ k.D

    def h2_norm(self, gains: FilterGains, weights: Array | float = 1.0) -> float:
        """That of the error's entries times `weights`; in continuous time, without direct noise."""
        column = np.reshape(weights, (-1, 1))
        L, *by_lag = np.vsplit(
            np.vstack([gains.L, gains.J]), len(self.A) + len(self.Z) * np.arange(self.delay + 1)
        )
        A, B = self.A - L @ self.C, self.B - L @ self.D
        # From the last innovation back to the first: what the estimate of z(k) takes from the
        # state's error at k + lag, and the energy that it takes from the noise after k.
        taken, energy = np.zeros_like(self.Z), 0.0
        for K in by_lag[:0:-1]:
            energy += np.square(column * (K @ self.D + taken @ B)).sum()
            taken = K @ self.C + taken @ A
        C, D = self.Z - by_lag[0] @ self.C - taken @ A, self.Zw - by_lag[0] @ self.D - taken @ B
        past = h2_norm(
            A, B, column * C, column * D if self.discrete else None, dt=int(self.discrete)
        )
        return math.hypot(past, math.sqrt(energy))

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

    modes: Sequence[complex]
    # The norm that was minimized, if one was; its value; and a lower bound on its infimum.
    norm: str | None = None
    value: float = math.inf
    lower_bound: float = 0.0


def with_fewest_noises(*blocks: Array) -> list[Array]:
    """Matrices that act on one w, for a rotated w with no more entries than they have rows."""
    stack = np.vstack(blocks)
    if stack.shape[1] > len(stack):
        stack = compress_factor(stack)
    return np.split(stack, np.cumsum([len(block) for block in blocks[:-1]]))
