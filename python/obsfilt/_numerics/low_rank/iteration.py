"""The RADI iteration of Benner, Bujanovic, Kuerschner and Saak, in real arithmetic.

With F = A - K C, it builds P = U U' towards F P E' + E P F' - E P C' C P E' + W W' = 0. Without
the quadratic term it is the ADI iteration for the Gramian of (E, F, W).
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.limits import MAX_LOW_RANK_COLUMNS, require_memory
from obsfilt._base.tolerances import DIVERGED_RESIDUAL
from obsfilt._numerics.factors import compress_factor, whitening
from obsfilt._numerics.low_rank.shifts import ShiftedPencil

# The next shift is estimated on at least this many of the latest columns.
_RECENT_COLUMNS = 8
# A mode gets a step of its own if it holds this much of the dominant one's share.
_WORTH_A_STEP = 0.03
# The eigenvalues of a Gram matrix up to this share of the largest are rounding.
_DEPENDENT_COLUMNS = 1e-12
_LEAST_DAMPING = 1e-9
_MOST_STEPS_PER_STATE = 100


class Iteration:
    """The residual is `residual @ residual.T`; each step appends to U a block with

    F U = E U dynamics + residual @ drive.T,  for F and the residual as they were before it.
    """

    def __init__(
        self, pencil: ShiftedPencil, gain: Array, C: Array, start: Array, *, quadratic: bool
    ) -> None:
        # Tall matrices are kept by columns, as the solves take them; hence the transposed products.
        self.gain, self.residual = np.asfortranarray(gain), np.asfortranarray(start)
        self.pencil, self.C = pencil, C
        self.blocks: list[Array] = []
        self.dynamics: list[Array] = []
        self.drives: list[Array] = []
        self.shifts: set[complex] = set()
        self._quadratic = quadratic
        self._planned: list[complex] = []
        self._start_norms = np.maximum(column_norms(start), np.finfo(float).tiny)
        # For each shift, inv(A + shift E) K: fixed while the gain is.
        self._solved_gains: dict[complex, NDArray[Any]] = {}

    @property
    def reductions(self) -> Array:
        """Each column of the residual, relative to its start."""
        return column_norms(self.residual) / self._start_norms

    def solve(self, shift: complex) -> NDArray[Any]:
        """inv(F + shift E) times the residual, by Woodbury's identity."""
        if not self.gain.any():
            return self.pencil.solve(shift, self.residual)
        if shift in self._solved_gains:
            solved, through = self.pencil.solve(shift, self.residual), self._solved_gains[shift]
        else:
            both = self.pencil.solve(shift, side_by_side([self.residual, self.gain]))
            solved, through = np.hsplit(both, [self.residual.shape[1]])
            kept = self._solved_gains.keys() & self.pencil.shifts
            self._solved_gains = {s: self._solved_gains[s] for s in kept} | {shift: through}
        loop = np.eye(len(self.C)) - self.C @ through
        return solved + (np.linalg.solve(loop, self.C @ solved).T @ through.T).T

    def step(self, goal: str) -> None:
        """Advance by one real shift or one complex pair; `goal` words a failure."""
        states, width = self.residual.shape
        columns = sum(block.shape[1] for block in self.blocks) + 2 * width
        speeds = [abs(shift) for shift in self.shifts] or [1.0]
        # Shifts that close in on zero are chasing a mode that does not decay.
        stalled = min(speeds) < np.finfo(float).eps * max(speeds)
        most = min(MAX_LOW_RANK_COLUMNS, _MOST_STEPS_PER_STATE * states * width)
        if columns > most or stalled or not self.reductions.max() < DIVERGED_RESIDUAL:
            raise AccuracyError(
                f"{goal} did not converge in {columns - 2 * width:,} columns. The plant may have "
                "a mode that is not stable and that the noise does not drive or y does not see, "
                "or too many lightly damped modes for a low-rank method"
            )
        require_memory(24 * states * columns, goal, "use fewer inputs and sensors, or a larger tol")
        if not self._planned:
            self._planned = self.pencil.shifts_for(self._dominant_modes())
        shift = self._planned.pop(0)
        block, a, b = self.solve(shift), shift.real, shift.imag
        if b:
            block = side_by_side([block.real, block.imag])
        dynamics = np.kron([[-a, -b], [b, -a]] if b else [[-a]], np.eye(width)).astype(np.float64)
        drive: Array = np.eye(len(dynamics), width)
        seen = self.C @ block if self._quadratic else np.zeros((0, len(dynamics)))
        root = _gramian_root(dynamics, np.hstack([drive, seen.T]))
        inverse: Array = scipy.linalg.solve_triangular(root, np.eye(len(root)))
        block = (inverse.T @ block.T).T
        drive = inverse.T @ drive
        self.shifts.add(shift)
        self.blocks.append(block)
        self.dynamics.append(root @ dynamics @ inverse)
        self.drives.append(drive)
        weighted = self.pencil.E @ block
        self.residual = self.residual + (drive.T @ weighted.T).T
        if self._quadratic:
            self.gain = self.gain + (seen @ inverse @ weighted.T).T
            self._solved_gains.clear()

    def _dominant_modes(self) -> list[complex]:
        """The closed-loop modes that hold most of what is left, seen from the latest columns."""
        width = self.residual.shape[1]
        recent = self.blocks[-max(1, _RECENT_COLUMNS // width) :]
        basis = _orthonormal(side_by_side(recent or [self.residual, self.pencil.A @ self.residual]))
        seen = self.C @ basis
        F = basis.T @ (self.pencil.A @ basis) - basis.T @ self.gain @ seen
        E, W = basis.T @ (self.pencil.E @ basis), basis.T @ self.residual
        F, W = np.hsplit(np.linalg.lstsq(E, np.hstack([F, W]))[0], [len(F)])
        G, Q = seen.T @ seen * self._quadratic, W @ W.T
        scale = np.sqrt(np.abs(Q).max() / np.abs(G).max()) if G.any() else 0.0
        scale = scale or np.abs(Q).max() / (np.abs(F).max() or 1.0) or 1.0
        modes, vectors = np.linalg.eig(np.block([[F.T, -scale * G], [-Q / scale, -F]]))
        upper, lower = np.vsplit(vectors, 2)
        overlap = np.abs(np.sum(upper.conj() * lower, axis=0)) + np.finfo(float).eps
        shares = np.where(modes.real < 0, column_norms(np.abs(lower)) ** 2 / overlap, -1)
        ranked = np.argsort(-shares)
        mode = modes[ranked[0]]
        modes = modes[ranked[shares[ranked] >= _WORTH_A_STEP * shares.max()]]
        if mode.real < -_LEAST_DAMPING * abs(mode):
            return [complex(mode) for mode in modes if mode.real < -_LEAST_DAMPING * abs(mode)]
        # The columns show no damping, as for positions alone: take the plant's general speed.
        speed = abs(mode) or abs(self.pencil.A).sum() / abs(self.pencil.E).sum() or 1.0
        return [complex(-speed)]


def side_by_side(blocks: list[Array]) -> Array:
    return np.vstack([np.ascontiguousarray(block.T) for block in blocks]).T


def column_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def _gramian_root(dynamics: Array, inputs: Array) -> Array:
    """Upper triangular R with dynamics' R'R + R'R dynamics = inputs inputs'.

    The dynamics have one eigenvalue, or one pair, so ADI with that shift is exact; unlike
    Cholesky's method it does not square the condition of a high gain.
    """
    a, identity = dynamics[0, 0], np.eye(len(dynamics))
    b = dynamics[len(dynamics) // 2, 0] if len(dynamics) > 1 else 0.0
    if not b:
        return compress_factor(inputs / np.sqrt(2 * a)).T
    first = np.linalg.solve(dynamics.T + complex(a, b) * identity, inputs)
    second = first - 2 * a * np.linalg.solve(dynamics.T + complex(a, -b) * identity, first)
    factor = np.sqrt(2 * a) * np.hstack([first.real, first.imag, second.real, second.imag])
    return compress_factor(factor).T


def _orthonormal(columns: Array) -> Array:
    """A basis that is good enough to choose shifts by, at the cost of two products."""
    gram = columns.T @ columns
    norms = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    white = whitening(gram / norms / norms[:, None], _DEPENDENT_COLUMNS, is_covariance=True)
    return columns @ (white.maps()[0].T / norms[:, None])
