"""The regular problem to which every method reduces its plant."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from obsfilt._model.checks import Array
from obsfilt.linalg._norms import h2_norm, peak_gain


@dataclass(frozen=True, eq=False)
class Kernel:
    """x' = A x + B w, seen through C x + D w, from which Z x + Zw w is to be estimated.

    (A, C) is detectable and [C D] has full row rank. D D' may be singular in discrete time.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Z: Array
    Zw: Array
    discrete: bool

    def error_system(self, L: Array, J: Array) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from w to the truth minus the estimate, under the gains L and J."""
        return self.A - L @ self.C, self.B - L @ self.D, self.Z - J @ self.C, self.Zw - J @ self.D

    def h2_norm(self, gains: KernelGains) -> float:
        """That of the error. In continuous time it leaves out what w adds directly."""
        A, B, C, D = self.error_system(gains.L, gains.J)
        return h2_norm(A, B, C, D if self.discrete else None, dt=int(self.discrete))

    def hinf_norm(self, gains: KernelGains) -> float:
        """That of the error."""
        return peak_gain(*self.error_system(gains.L, gains.J), discrete=self.discrete)[0]

    def with_noise(self, amplitudes: Array | float) -> Kernel:
        """The kernel with a further noise, of these sizes, on each state and then each sensor."""
        n, count = len(self.A), len(self.A) + len(self.C)
        noise = amplitudes * np.eye(count)
        B, D = np.hstack([self.B, noise[:n]]), np.hstack([self.D, noise[n:]])
        return replace(self, B=B, D=D, Zw=np.pad(self.Zw, ((0, 0), (0, count))))


@dataclass(frozen=True, eq=False)
class KernelGains:
    """The filter s' = A s + L e with the estimate Z s + J e, where e is the innovation."""

    L: Array
    J: Array
    # The Riccati solution, which for "h2" is the covariance of x - s.
    P: Array | None = None
    # The H-infinity level that is met.
    gamma: float | None = None
    # Of a "mixed" design: the bound on the squared H2 norm.
    bound: float | None = None


def with_fewest_noises(*blocks: Array) -> list[Array]:
    """Matrices that act on one w, for a rotated w with no more entries than they have rows."""
    stack = np.vstack(blocks)
    if stack.shape[1] > len(stack):
        stack = np.linalg.qr(stack.T).R.T
    return np.split(stack, np.cumsum([len(block) for block in blocks[:-1]]))
