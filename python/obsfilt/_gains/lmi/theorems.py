"""Theorems 1 to 3 of Takahashi, Palhares and Peres (1999), with feedthrough and in either time.

The unknowns are Y, W = Y L and J. Theorem 2 without feedthrough is also Remark 4 of Darouach and
Zasadzinski (2009).

In discrete time, with Ae = A - L C, Be = B - L D, Ze = Z - J C and De = Zw - J D:

    (28)  [bound, Be' Y, De'; Y Be, Y, 0; De, 0, I] >= 0
    (29)  [Y, Ae' Y, Ze'; Y Ae, Y, 0; Ze, 0, I] >= 0
    (37)  [Y, 0, Ae' Y, Ze'; 0, delta I, Be' Y, De'; Y Ae, Y Be, Y, 0; Ze, De, 0, I] >= 0

Theorem 1 minimizes the trace of `bound` under (28) and (29), and Theorem 2 delta = gamma^2 under
(37). Theorem 3 minimizes that trace under (44) and (45), which are (28) and (37) at a given gamma.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._gains.lmi.scaling import typical_mode
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.lmi import Affine, Block, Problem

_Blocks: TypeAlias = list[list[Block]]

_ROUNDS = 6
# The least gamma lies on the edge of the feasible set, which SCS approaches slowly.
_LEAST_GAMMA_ROUNDS = 8


class Theorems:
    """The LMIs of one problem. Each theorem proposes ever better gains [L; J], unchecked.

    `margin` makes the inequalities strict, as if z also saw that much of every state. Without it Y
    may be singular at the optimum, and L unstable.
    """

    def __init__(self, problem: RegularProblem, *, feedthrough: bool, margin: float) -> None:
        (ny, n), (nz, nw) = problem.C.shape, problem.Zw.shape
        self._In, self._Iw, self._Iz = np.eye(n), np.eye(nw), np.eye(nz)
        self._discrete, self._lmis = problem.discrete, Problem()
        # The fraction by which the state changes in a step. It sets the sizes of W and of the cost.
        self._pace = min(1.0, typical_mode(problem.A - self._In)) if problem.discrete else 1.0
        self._margin = margin * self._pace * self._In

        self._Y = Y = self._lmis.symmetric(n)
        self._W = W = self._lmis.matrix(n, ny) * np.sqrt(self._pace)
        J = self._lmis.matrix(nz, ny) if feedthrough else Affine(np.zeros((nz, ny)), {})
        self._J = J = J * np.sqrt(self._pace)
        # The error system, with its state equation multiplied by Y.
        self._YA, self._YB = Y @ problem.A - W @ problem.C, Y @ problem.B - W @ problem.D
        self._Z, self._Zw = problem.Z - J @ problem.C, problem.Zw - J @ problem.D

    def least_h2(self) -> Iterator[Array]:
        """Theorem 1: Y bounds the observability Gramian, by (29)."""
        Y, YA, Z, Iz, margin = self._Y, self._YA, self._Z, self._Iz, self._margin
        if self._discrete:
            blocks: _Blocks = [[Y - margin], [YA, Y], [Z, 0, Iz]]
            self._lmis.require_semidefinite(blocks, self._to_differences(noises=0))
        else:
            self._lmis.require_semidefinite([[-YA - YA.T - margin], [Z, Iz]])
        return self._minimize(self._variance_bound())

    def least_hinf(self, down_to: float) -> Iterator[Array]:
        """Theorem 2, with no reward for a level below `down_to`."""
        delta = self._lmis.symmetric(1)
        self._lmis.require_semidefinite([[delta - np.array([[down_to**2]])]])
        self._require_gamma(delta * self._Iw, 1.0)
        return self._minimize(delta, _LEAST_GAMMA_ROUNDS)

    def least_mixed(self, gamma: float) -> Iterator[Array]:
        """Theorem 3."""
        self._require_gamma(self._Iw, 1 / gamma)
        return self._minimize(self._variance_bound())

    def _require_gamma(self, delta: Affine | Array, noise: float) -> None:
        """(37): the squared H-infinity norm, with w multiplied by `noise`, is at most delta."""
        Y, YA, Z, Iz, margin = self._Y, self._YA, self._Z, self._Iz, self._margin
        YB, Zw = self._YB * noise, self._Zw * noise
        if self._discrete:
            blocks: _Blocks = [[Y - margin], [0, delta], [YA, YB, Y], [Z, Zw, 0, Iz]]
            self._lmis.require_semidefinite(blocks, self._to_differences(noises=len(self._Iw)))
        else:
            self._lmis.require_semidefinite([[-YA - YA.T - margin], [-YB.T, delta], [Z, Zw, Iz]])
            self._lmis.require_semidefinite([[Y - margin]])

    def _variance_bound(self) -> Affine:
        """(28): the trace of the paper's J, which is called `bound` here, over the pace."""
        bound, scale = self._lmis.symmetric(len(self._Iw)), 1 / np.sqrt(self._pace)
        direct: _Blocks = [[self._Zw * scale, 0, self._Iz]] if self._discrete else []
        self._lmis.require_semidefinite([[bound], [self._YB * scale, self._Y], *direct])
        return bound.trace()

    def _to_differences(self, noises: int) -> Array:
        """The congruence to the delta operator, without which SCS cannot resolve slow poles."""
        n = len(self._In)
        congruence = np.eye(2 * n + noises + len(self._Iz))
        congruence[n + noises : 2 * n + noises, :n] = -self._In
        congruence[:, :n] /= np.sqrt(self._pace)
        return congruence

    def _minimize(self, cost: Affine, rounds: int = _ROUNDS) -> Iterator[Array]:
        for iterate in self._lmis.minimize(cost, rounds=rounds):
            L = np.linalg.lstsq(iterate[self._Y], iterate[self._W])[0]
            yield np.vstack([L, iterate[self._J]])
