"""The few modes of a large pencil that are set aside, and kept as they are.

Inverse subspace iteration at a point near a mode gives V and W with A V = E V M, W' A = M W' E and
W' E V = I. It takes in a whole cluster, so multiple and defective modes need no care of their own.
Then B = E V (W' B) + the rest, and the rest does not drive those modes.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import CLEAR_OF_ROUNDING, INVARIANT_SUBSPACE, UNDAMPED
from obsfilt._numerics.low_rank.algebraic import equation_speeds
from obsfilt._numerics.low_rank.factorization import (
    EPS,
    TINY,
    cleared_product,
    random_columns,
    rounding_of,
)
from obsfilt._numerics.low_rank.shifts import Resolvent, ShiftedPencil
from obsfilt._numerics.low_rank.system import LargeSystem, SmallSystem

# The sizes of the block, each tried with a point that is `_CLOSER` times nearer than the last.
_WIDTHS = (3, 16, 64)
_CLOSER = 100.0
_SEARCH_STEPS = 3
# A cluster is this many times nearer to the point than the other modes. One that is only slow must
# stand out more, since it could be reduced with the rest.
_GAP = 10.0
_SLOW_GAP = 100.0
# At this share of the gap the iteration is fast, and a defective mode does not swamp its chain.
_POLISHING_OFFSET = 1 / 30
_POLISHING_STEPS = 20
# The first offset: from rest, relative to the equations' speed; from an estimate, relative to it.
_OFFSET_FROM_REST = 1e-9
_OFFSET_FROM_ESTIMATE = 1e-4
# Rounding scatters a defective mode up to this share of the speed.
_SCATTER = 1e-6


@dataclass(frozen=True, eq=False)
class Cluster:
    """M, V, W and E V, with the size of the error in each entry of V and W."""

    dynamics: Array
    right: Array
    left: Array
    weighted: Array
    right_error: Array
    left_error: Array

    def part_of(self, system: LargeSystem) -> SmallSystem:
        B = cleared_product(system.B.T, self.left, self.left_error).T
        C = cleared_product(system.C, self.right, self.right_error)
        return SmallSystem(self.dynamics, B, C, self.right)


class KeptModes:
    """The clusters that have been found so far."""

    def __init__(self, pencil: ShiftedPencil) -> None:
        self.pencil = pencil
        self.clusters: list[Cluster] = []

    @property
    def count(self) -> int:
        return sum(len(cluster.dynamics) for cluster in self.clusters)

    def removed_from(self, q: Array) -> Array:
        """The part of q that does not drive them."""
        for cluster in self.clusters:
            q = q - ((q.T @ cluster.left) @ cluster.weighted.T).T
        return q

    def find_at_rest(self) -> None:
        """Keep the modes at s = 0 or z = +-1, and those far nearer to it than all the others."""
        A, E = self.pencil.A, self.pencil.E
        for centre in (1.0, -1.0) if self.pencil.discrete else (0.0,):
            speed = float(np.median(equation_speeds(A - centre * E, E)))
            offset = (_OFFSET_FROM_REST * speed + 16 * EPS * abs(centre)) * (centre or 1.0)
            self._find(centre, offset, _SCATTER * speed, at_rest=True)

    def find_near(self, estimate: complex) -> bool:
        """Keep the modes near one of the continuous pencil, if any there does not decay."""
        if not self.pencil.discrete:
            return self._find(estimate, _OFFSET_FROM_ESTIMATE * abs(estimate), np.inf)
        if estimate == 1:
            return False
        centre = (1 + estimate) / (1 - estimate)
        return self._find(centre, _OFFSET_FROM_ESTIMATE * abs(centre - 1), np.inf)

    def _find(self, centre: complex, offset: float, reach: float, *, at_rest: bool = False) -> bool:
        for width in _WIDTHS:
            width = min(width, (self.pencil.finite.count - self.count) // 2)
            resolvent = self.pencil.resolvent(centre, offset) if width > 1 else None
            if resolvent is None:
                offset *= _CLOSER
                continue
            steps = self._nearest(resolvent, width)
            distances, modes = np.abs(steps), centre + (offset + steps)
            gaps = np.flatnonzero(
                distances[1:] >= (_SLOW_GAP if at_rest else _GAP) * distances[:-1]
            )
            count = int(gaps[-1]) + 1 if len(gaps) else width
            is_lasting = is_undamped(modes[:count], self.pencil.discrete, abs(offset)).any()
            if len(gaps) and (at_rest or is_lasting):
                offset = np.copysign(_POLISHING_OFFSET * distances[count], offset)
                return self._keep(centre, offset, count, at_rest)
            if not is_lasting or distances[0] > reach:
                break
            if not at_rest:
                centre = complex(modes[0]) if centre.imag else modes[0].real
            offset /= _CLOSER
        return False

    def _nearest(self, resolvent: Resolvent, width: int) -> ComplexArray:
        """Estimates of the steps from the resolvent's point to the nearest modes, in order."""
        image = self.removed_from(random_columns(self.pencil.size, width))
        for _ in range(_SEARCH_STEPS):
            basis = _orthonormal(image)
            image = self.removed_from(self.pencil.E @ resolvent.solve(basis))
        inverses = np.linalg.eigvals(basis.conj().T @ image).astype(complex)
        inverses = inverses[np.argsort(-np.abs(inverses))]
        # Beyond this the estimates are rounding.
        least = max(EPS * abs(inverses[0]), TINY)
        return (1 / np.where(np.abs(inverses) > least, inverses, -least)).astype(complex)

    def _keep(self, centre: complex, offset: float, count: int, at_rest: bool) -> bool:
        pencil = self.pencil
        resolvent = pencil.resolvent(centre, offset)
        if resolvent is None:
            return False
        V, W = (self._subspace(resolvent, count, transposed) for transposed in (False, True))
        overlap = W.T @ (pencil.E @ V)
        if V.shape != W.shape or not np.linalg.cond(overlap) < 1 / INVARIANT_SUBSPACE:
            return False
        W = np.linalg.solve(overlap, W.T).T
        rest = centre.real if at_rest else 0.0
        M = W.T @ (pencil.times(V) - rest * (pencil.E @ V))
        rounding = EPS * np.abs(W).T @ self._terms(V, M, False)
        M, turn = without_rounding(M, rounding.max(), continuous=not pencil.discrete)
        M, V, W = M + rest * np.eye(len(M)), V @ turn, W @ turn
        weighted = pencil.E @ V
        residuals = pencil.times(V) - weighted @ M
        terms = self._terms(V, M, False).max() + abs(offset) * np.abs(weighted).max()
        if not np.abs(residuals).max() <= INVARIANT_SUBSPACE * terms:
            return False
        pulled = pencil.E.T @ W
        errors = []
        for X, own, dual, residual, transposed in (
            (V, weighted, W, residuals, False),
            (W, pulled, V, pencil.times(W, transposed=True) - pulled @ M.T, True),
        ):
            samples = (residual, rounding_of(self._terms(X, M, transposed)))
            outside = (q - own @ (dual.T @ q) for q in samples)
            error = sum(np.abs(resolvent.solve(q, transposed=transposed)) for q in outside)
            errors.append(error + EPS * np.abs(X).max(axis=1, keepdims=True))
        self.clusters.append(Cluster(M, V, W, weighted, *errors))
        return True

    def _terms(self, X: Array, M: Array, transposed: bool) -> Array:
        """The total magnitude of the terms in each entry of A X - E X M."""
        pencil, X = self.pencil, np.abs(X)
        A, E, gain, C, M = abs(pencil.A), abs(pencil.E), abs(pencil.gain), abs(pencil.C), abs(M)
        if transposed:
            A, E, gain, C, M = A.T, E.T, C.T, gain.T, M.T
        return A @ X + gain @ (C @ X) + E @ X @ M

    def _subspace(self, resolvent: Resolvent, count: int, transposed: bool) -> Array:
        """A real basis for the nearest modes and their conjugates."""
        E, X = self.pencil.E, random_columns(self.pencil.size, count)
        for _ in range(_POLISHING_STEPS):
            if transposed:
                X = resolvent.solve(E.T @ X, transposed=True)
                for cluster in self.clusters:
                    X = X - cluster.left @ (cluster.weighted.T @ X)
            else:
                X = resolvent.solve(self.removed_from(E @ X))
            X = _orthonormal(X)
        if np.isrealobj(X):
            return X
        parts = np.hstack([X.real, X.imag])
        _, values, directions = np.linalg.svd(parts, full_matrices=False)
        kept = values > INVARIANT_SUBSPACE * values[0]
        return parts @ (directions[kept].T / values[kept])


def _orthonormal(X: NDArray[np.inexact]) -> Array:
    if X.shape[1] == 1:
        return X / max(float(np.linalg.norm(X)), TINY)
    return scipy.linalg.qr(X, mode="economic", check_finite=False)[0]


def is_undamped(modes: ComplexArray, discrete: bool, margin: float = 0.0) -> NDArray[np.bool_]:
    """Which modes grow, or decay by no more than `margin` and a sliver of their speed."""
    if discrete:
        return np.abs(modes) - 1 >= -margin - UNDAMPED * np.abs(modes**2 - 1) / 2
    return modes.real >= -margin - UNDAMPED * np.abs(modes)


def without_rounding(M: Array, rounding: float, *, continuous: bool) -> tuple[Array, Array]:
    """Q' M Q and the orthogonal Q, where the modes that are zero but for rounding are exactly so.

    Null vectors are split off in turn, which leaves their block strictly upper triangular. Else a
    design would find an integrator stable or unstable by chance.
    """
    M, turn, done, level = M.copy(), np.eye(len(M)), 0, CLEAR_OF_ROUNDING * rounding
    while done < len(M):
        _, values, directions = np.linalg.svd(M[done:, done:])
        null = int(np.count_nonzero(values <= level))
        step = directions[::-1].T if null else scipy.linalg.schur(M[done:, done:])[1]
        M[:, done:], turn[:, done:] = M[:, done:] @ step, turn[:, done:] @ step
        M[done:] = step.T @ M[done:]
        if not null:
            break
        M[done:, done : done + null] = 0.0
        done += null
    if continuous:
        M[np.abs(M) <= level] = 0.0
    return M, turn
