"""The dynamic parts of an m-port that share a transfer function.

By Theorems 5.1.3 and 5.1.4 of Cevik (1984) they are N H M, where (5.1.8) holds:

    M F1 N = F1,    M F2 = F2,    D N = D.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_array, as_vector
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import ROUNDING
from obsfilt._numerics.rank import RankRule, size_of

_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """An algebraic part in balanced units, where a dynamic part X is the user's `left X right`."""

    F1: Array
    F2: Array
    E1: Array
    C: Array
    D: Array
    left: Array
    right: Array
    size: float

    def dynamics(self, X: Array) -> Array:
        X = np.where(np.abs(X) <= ROUNDING * size_of(X), 0.0, X)
        return self.left[:, None] * X @ self.right

    def are_alike(self, first: Array, second: Array) -> bool:
        """Whether two of the user's dynamic parts differ by no more than rounding."""
        scale = np.outer(self.left, np.abs(self.right).max(axis=0, initial=0))
        return RankRule().vanishes((first - second) / scale, size_of(first / scale))


class EquivalentDynamics:
    """The dynamic parts of an `MPort` that share one transfer function from u to z.

    They are N H M for the invertible solutions of M F1 N = F1, M F2 = F2 and D N = D. These
    equations are linear in M and the inverse of N, with `dim` free parameters. If the plant is
    controllable from u and observable from z, there are no others.

    Examples
    --------
    >>> port = of.MPort([[0, 1], [-2, -3]], F2=[0, 1], E1=None, C=[1, 0], D=[1, 0])
    >>> np.allclose(port.equivalent_dynamics(np.eye(2)).at([0]), np.eye(2))
    True
    """

    def __init__(self, frame: Frame) -> None:
        self._frame, self._rule = frame, RankRule()
        F1, size = frame.F1 / frame.size, frame.size
        unseen = self._rule.compress(frame.D, size).kernel
        undriven = self._rule.compress(frame.F2, size).cokernel
        # With M = I + X undriven' and inv(N) = I + unseen Y, what is left is X a = b Y.
        a, b = self._rule.compress(undriven.T @ F1, 1.0), self._rule.compress(F1 @ unseen, 1.0)
        self._coupled = unseen @ b.coimage, (undriven @ a.image).T
        self._free_in_M, self._free_in_N = (undriven @ a.cokernel).T, unseen @ b.kernel
        n = len(F1)
        self._shapes = [(b.rank, a.rank), (n, len(self._free_in_M)), (b.kernel.shape[1], n)]

    @property
    def dim(self) -> int:
        """The number of parameters."""
        return sum(map(math.prod, self._shapes))

    def at(self, theta: ArrayLike) -> Array:
        """Compute one member of the family.

        Parameters
        ----------
        theta : (dim,) array_like
            Parameters of order one. Zeros give the H from which the family came.

        Returns
        -------
        (n, n) ndarray

        Raises
        ------
        InputError
            If theta makes H singular or infinite.

        Examples
        --------
        >>> port = of.MPort([[0, 1], [-2, -3]], F2=[0, 1], E1=None, C=[1, 0], D=[1, 0])
        >>> H = port.equivalent_dynamics(np.eye(2)).at([0.3])
        >>> np.sort(np.linalg.eigvals(port.plant(H).A).real).round(6)
        array([-2., -1.])
        """
        parameters = as_vector(as_array(theta, "theta").ravel(), "theta", self.dim)
        H = self._member(parameters)
        if H is None:
            raise InputError("this theta makes H singular or infinite; almost any other will do")
        return H

    def _split(self, parameters: Array) -> Iterator[Array]:
        cuts = np.cumsum([math.prod(shape) for shape in self._shapes[:-1]])
        return map(np.reshape, np.split(parameters, cuts), self._shapes)

    def _member(self, parameters: Array, least: float | None = None) -> Array | None:
        """None if M or N is singular, or has a singular value below this fraction of its size."""
        coupled, in_M, in_N = self._split(parameters)
        F1, (Z, W) = self._frame.F1 / self._frame.size, self._coupled
        identity, core = np.eye(len(F1)), Z @ coupled @ W
        M = identity + F1 @ core + in_M @ self._free_in_M
        inverse_N = identity + core @ F1 + self._free_in_N @ in_N
        for factor in (M, inverse_N):
            if RankRule(least).compress(factor, max(size_of(factor), 1)).rank < len(F1):
                return None
        return self._frame.dynamics(np.linalg.solve(inverse_N, M).astype(float))

    def __repr__(self) -> str:
        return f"<EquivalentDynamics of order {len(self._frame.F1)}, dim={self.dim}>"


def generic_members(family: EquivalentDynamics) -> Iterator[Array]:
    """The given H, and then random members."""
    return members_confining(family, np.zeros((len(family._frame.F1), 0)))


def members_confining(family: EquivalentDynamics, outside: Array) -> Iterator[Array]:
    """Members for which M E1 is orthogonal to these columns: the nearest, and then random ones.

    There are none if those equations have no solution, or only singular ones.
    """
    frame, rule, (Z, W) = family._frame, family._rule, family._coupled
    E1 = frame.E1 / frame.size
    # outside' (E1 + F1 Z coupled W E1 + in_M free_in_M E1) = 0. The last term can cancel anything
    # on the disturbances that free_in_M sees, which leaves the others to the coupled term.
    absorbed = rule.compress(family._free_in_M @ E1, 1.0)
    steer = outside.T @ frame.F1 @ Z / frame.size
    left, right = rule.compress(steer, 1.0), rule.compress(W @ E1 @ absorbed.kernel, 1.0)
    random = np.random.default_rng(0)
    for draw in range(_DRAWS + 1 if family.dim else 1):
        scale = 1 / np.sqrt(len(E1)) if draw else 0.0
        coupled, in_M, in_N = family._split(scale * random.standard_normal(family.dim))
        miss = (outside.T @ E1 + steer @ coupled @ W @ E1) @ absorbed.kernel
        coupled -= left.pseudoinverse() @ miss @ right.pseudoinverse()
        miss = outside.T @ (E1 + in_M @ family._free_in_M @ E1) + steer @ coupled @ W @ E1
        if not rule.vanishes(miss @ absorbed.kernel, 1.0):
            return
        in_M -= outside @ miss @ absorbed.pseudoinverse()
        H = family._member(np.concatenate([coupled, in_M, in_N], axis=None), rule.inclusion)
        if H is not None:
            yield H
