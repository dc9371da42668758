"""The RADI iteration of Benner, Bujanovic, Kuerschner and Saak, in real arithmetic.

With F = A - K C, it builds P = U U' towards F P E' + E P F' - E P C' C P E' + W W' = 0. Without
the quadratic term it is the ADI iteration for the Gramian of (E, F, W).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.limits import MAX_LOW_RANK_COLUMNS, require_memory
from obsfilt._base.tolerances import DIVERGED_RESIDUAL, UNDAMPED
from obsfilt._numerics.factors import compress_factor, whitening
from obsfilt._numerics.low_rank.algebraic import equation_speeds
from obsfilt._numerics.low_rank.factorization import EPS, TINY
from obsfilt._numerics.low_rank.progress import Report, silent
from obsfilt._numerics.low_rank.shifts import ShiftedPencil, side_by_side

# The next shift is estimated on at least this many of the latest columns.
_RECENT_COLUMNS = 8
# A mode gets a step of its own if it holds this much of the dominant one's share.
_WORTH_A_STEP = 0.03
# The eigenvalues of a Gram matrix up to this share of the largest are rounding.
_DEPENDENT_COLUMNS = 1e-12
_LEAST_DAMPING = 1e-9
_MOST_STEPS_PER_STATE = 100
# A Ritz value whose residual is this share of it is close to a mode.
_SETTLED = 1e-3
# From this share of its columns on, an iteration must keep half the pace that they would need.
_JUDGED_SHARE = 0.25
_LEAST_JUDGED_STEPS = 40


class NotConverged(AccuracyError):
    """The iteration has grown or stalled (`diverged`), or would need too many columns."""

    def __init__(self, message: str, diverged: bool = False) -> None:
        super().__init__(message)
        self.diverged = diverged


class Iteration:
    """The residual is `residual @ residual.T`; each step appends to U a block with

    F U = E U dynamics + residual @ drive.T,  for F and the residual as they were before it.

    Without the quadratic term the columns do not mix, and `dynamics` and `drives` are those of one.
    `confine` removes from the residual what rounding has brought into modes that are set aside.
    """

    def __init__(
        self,
        pencil: ShiftedPencil,
        start: Array,
        *,
        quadratic: bool,
        most_columns: int = MAX_LOW_RANK_COLUMNS,
        confine: Callable[[Array], Array] | None = None,
        report: Report = silent,
    ) -> None:
        # Tall matrices are kept by columns, as the solves take them; hence the transposed products.
        self.pencil, self.residual = pencil, np.asfortranarray(start)
        self.blocks: list[Array] = []
        self.dynamics: list[Array] = []
        self.drives: list[Array] = []
        self.shifts: set[complex] = set()
        # Modes of the continuous pencil that the latest columns show, and that do not decay.
        self.undamped: list[complex] = []
        self._quadratic, self._confine, self._report = quadratic, confine, report
        self._most_columns = min(most_columns, _MOST_STEPS_PER_STATE * start.size)
        self._planned: list[complex] = []
        self._start_norms = np.maximum(column_norms(start), TINY)

    @property
    def reductions(self) -> Array:
        """Each column of the residual, relative to its start."""
        return column_norms(self.residual) / self._start_norms

    def step(self, goal: Array | float) -> None:
        """Advance by one real shift or one complex pair, towards `reductions` of `goal`."""
        self._require_headway(goal)
        if not self._planned:
            self._planned = self.pencil.shifts_for(self._dominant_modes())
        shift, pencil = self._planned.pop(0), self.pencil
        block, a, b = pencil.shifted(shift).solve(self.residual), shift.real, shift.imag
        if b:
            block = side_by_side([block.real, block.imag])
        width = self.residual.shape[1]
        mixed, apart = (width, 1) if self._quadratic else (1, width)
        dynamics = np.kron([[-a, -b], [b, -a]] if b else [[-a]], np.eye(mixed)).astype(np.float64)
        drive: Array = np.eye(len(dynamics), mixed)
        seen = pencil.C @ block if self._quadratic else np.zeros((0, len(dynamics)))
        root = _gramian_root(dynamics, np.hstack([drive, seen.T]))
        inverse: Array = scipy.linalg.solve_triangular(root, np.eye(len(root)))
        block = (np.kron(inverse.T, np.eye(apart)) @ block.T).T
        drive = inverse.T @ drive
        self.shifts.add(shift)
        self.blocks.append(block)
        self.dynamics.append(root @ dynamics @ inverse)
        self.drives.append(drive)
        weighted = pencil.continuous[1] @ block
        self.residual = self.residual + (np.kron(drive.T, np.eye(apart)) @ weighted.T).T
        if self._confine is not None:
            self.residual = self._confine(self.residual)
        if self._quadratic:
            self.pencil = pencil.with_gain(pencil.gain + (seen @ inverse @ weighted.T).T, pencil.C)

    def _require_headway(self, goal: Array | float) -> None:
        states, width = self.residual.shape
        columns, reductions = sum(block.shape[1] for block in self.blocks), self.reductions
        speeds = [abs(shift) for shift in self.shifts] or [1.0]
        # Shifts that close in on zero are chasing a mode that does not decay.
        if min(speeds) < EPS * max(speeds) or not reductions.max() < DIVERGED_RESIDUAL:
            raise NotConverged("it has a mode that does not decay", diverged=True)
        spent = (columns + 2 * width) / self._most_columns
        done = max(0.0, float(np.min(np.log(reductions + TINY) / np.log(goal))))
        is_judged = spent > _JUDGED_SHARE and len(self.blocks) > _LEAST_JUDGED_STEPS
        if spent > 1 or (is_judged and done < spent / 2):
            raise NotConverged(
                f"it has no low-rank form: {columns:,} columns gave {min(done, 0.99):.0%} of the "
                f"digits that are needed, and the limit is {self._most_columns:,}. It has too many "
                "lightly damped modes, or too many inputs; add damping, use fewer inputs, or "
                "raise tol"
            )
        advice = "use fewer inputs and sensors, or a larger tol"
        require_memory(16 * states * (columns + 2 * width), "a low-rank factor", advice)
        self._report(f"{columns:,} columns, {min(done, 1.0):.0%} of the digits")

    def _dominant_modes(self) -> list[complex]:
        """The closed-loop modes that hold most of what is left, seen from the latest columns.

        They are tested against E times those columns, since equations may come in any order.
        """
        pencil, width = self.pencil, self.residual.shape[1]
        A, E = pencil.continuous
        recent = self.blocks[-max(1 if self._quadratic else 2, _RECENT_COLUMNS // width) :]
        if not recent:
            first = pencil.finite.lift(
                self.residual / np.maximum(column_norms(self.residual), TINY)
            )
            recent = [first, pencil.finite.lift(A @ first)]
        basis = np.hstack(recent)
        weighted, seen = E @ basis, pencil.C @ basis
        moved = A @ basis - pencil.gain @ seen if len(seen) else A @ basis
        white = _orthonormalizer(weighted)
        F, W = white.T @ (weighted.T @ moved) @ white, white.T @ (weighted.T @ self.residual)
        if not self._quadratic:
            self.undamped = _undamped_modes(F, white, weighted, moved)
        modes = _ranked_modes(F, W, seen @ white * self._quadratic) if len(F) else [0j]
        if modes[0].real < -_LEAST_DAMPING * abs(modes[0]):
            return [mode for mode in modes if mode.real < -_LEAST_DAMPING * abs(mode)]
        # The columns show no damping, as for positions alone: take the plant's general speed.
        return [complex(-(abs(modes[0]) or np.median(equation_speeds(A, E))))]


def _ranked_modes(F: Array, W: Array, seen: Array) -> list[complex]:
    """The stable modes of the residual equation's Hamiltonian, by their share of its solution."""
    G, Q = seen.T @ seen, W @ W.T
    scale = np.sqrt(np.abs(Q).max() / np.abs(G).max()) if G.any() else 0.0
    scale = scale or np.abs(Q).max() / (np.abs(F).max() or 1.0) or 1.0
    modes, vectors = np.linalg.eig(np.block([[F.T, -scale * G], [-Q / scale, -F]]))
    upper, lower = np.vsplit(vectors, 2)
    overlap = np.abs(np.sum(upper.conj() * lower, axis=0)) + EPS
    shares = np.where(modes.real < 0, column_norms(np.abs(lower)) ** 2 / overlap, -1)
    ranked = np.argsort(-shares)
    worthy = shares[ranked] >= min(_WORTH_A_STEP * shares.max(), shares.max())
    return [complex(mode) for mode in modes[ranked[worthy]]]


def _undamped_modes(F: Array, white: Array, weighted: Array, moved: Array) -> list[complex]:
    modes, vectors = np.linalg.eig(F)
    doubtful = (modes.real > -UNDAMPED * np.abs(modes)) & (modes.imag >= 0)
    modes, vectors = modes[doubtful], white @ vectors[:, doubtful]
    residuals = column_norms(np.abs(moved @ vectors - weighted @ (vectors * modes)))
    return [complex(mode) for mode in modes[residuals < _SETTLED * np.abs(modes)]]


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


def _orthonormalizer(columns: Array) -> Array:
    """T for which `columns @ T` is orthonormal enough to choose shifts by."""
    gram = columns.T @ columns
    norms = np.sqrt(np.maximum(gram.diagonal(), TINY))
    white = whitening(gram / norms / norms[:, None], _DEPENDENT_COLUMNS, is_covariance=True)
    return white.maps()[0].T / norms[:, None]
