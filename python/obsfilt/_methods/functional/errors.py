"""The errors of the unbiased filters, as functions of the free parameter Z.

The class is (15) of Darouach and Zasadzinski (2009), with Gamma2 left free. In the state
v = e - Gamma2 w, the error is an ordinary system:

    v(k+1) = N v(k) + (N Gamma2 + Gamma1) w(k),    e(k) = v(k) + Gamma2 w(k).
"""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.norms import peak_gain
from obsfilt._numerics.slopes import peak_with_slope, storage_matrix


@dataclass(frozen=True, eq=False)
class ErrorClass:
    """e(k+1) = N e(k) + Gamma1 w(k) + Gamma2 w(k+1), whose level is that of W e, where

        [N Gamma1 Gamma2] = [F F1 F2] + Z [G G1 G2].

    [G G1 G2] has full row rank, and the first `keeping` rows of G2 are zero.
    """

    F: Array
    F1: Array
    F2: Array
    G: Array
    G1: Array
    G2: Array
    W: Array
    keeping: int

    @property
    def shape(self) -> tuple[int, int]:
        """That of Z."""
        return len(self.F), len(self.G)

    def at(self, Z: Array) -> tuple[Array, Array, Array]:
        """N, Gamma1 and Gamma2."""
        return self.F + Z @ self.G, self.F1 + Z @ self.G1, self.F2 + Z @ self.G2

    def hinf_norm(self, Z: Array) -> float:
        """The H-infinity norm, which is `inf` for an unstable filter."""
        return peak_gain(*self._system(*self.at(Z)), discrete=True)[0]

    def hinf_norm_with_slope(self, Z: Array) -> tuple[float, Array | None]:
        N, _, gamma2 = parts = self.at(Z)
        norm, slope = peak_with_slope(*self._system(*parts), discrete=True)
        if slope is None:
            return norm, None
        r = len(N)
        by_A, by_B, by_D = slope[:r, :r], slope[:r, r:], slope[r:, r:]
        by_N, by_gamma2 = by_A + by_B @ gamma2.T, N.T @ by_B + self.W.T @ by_D
        return norm, by_N @ self.G.T + by_B @ self.G1.T + by_gamma2 @ self.G2.T

    def inner_point(self, Z: Array, gamma: float, room: float) -> tuple[Array, float]:
        """X and t = gamma^2 + room that strictly meet the bounded real inequality of Z.

        `gamma` is the level of Z. With Q = [A; C] and V = [B; D], the inequality is
        Q X Q' + V V' < diag(X, t I). Half of the room goes to a further noise on every state.
        """
        A, B, C, D = self._system(*self.at(Z))
        identity, zero = np.eye(len(A)), np.zeros_like(A)
        amplitude = np.sqrt(room / 2) / peak_gain(A, identity, C, zero, discrete=True)[0]
        B, D = np.hstack([B, amplitude * identity]), np.hstack([D, zero])
        X = storage_matrix(A.T, C.T, B.T, D.T, np.sqrt(gamma**2 + 0.75 * room), discrete=True)
        return X, gamma**2 + room

    def _system(self, N: Array, gamma1: Array, gamma2: Array) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) in the state e - Gamma2 w."""
        return N, N @ gamma2 + gamma1, self.W, self.W @ gamma2

    def fixed_problem(self, Z: Array) -> RegularProblem:
        """The filters with the Gamma2 of Z: a gain L adds to the first `keeping` columns of Z."""
        _, _, gamma2 = parts = self.at(Z)
        A, B, C, D = self._system(*parts)
        G, G1 = self.G[: self.keeping], self.G1[: self.keeping]
        return RegularProblem(A, B, -G, -G @ gamma2 - G1, C, D, discrete=True)

    def relaxed_problem(self) -> RegularProblem:
        """The errors in the state (e, w). A gain L = [Z; 0] gives the filter Z.

        Other gains also estimate w, which no filter of the class can.
        """
        r, q = self.F1.shape
        A = np.vstack([np.hstack([self.F, self.F1]), np.zeros((q, r + q))])
        B, C = np.vstack([self.F2, np.eye(q)]), -np.hstack([self.G, self.G1])
        return RegularProblem(
            A, B, C, -self.G2, self.W @ np.eye(r, r + q), np.zeros((r, q)), discrete=True
        )

    def white_problem(self) -> RegularProblem:
        """The errors as if w(k) and w(k+1) were different noises. Each gain L is a filter Z."""
        B, D = np.hstack([self.F1, self.F2]), -np.hstack([self.G1, self.G2])
        return RegularProblem(self.F, B, -self.G, D, self.W, np.zeros_like(B), discrete=True)
