"""The stable part of a large system as one of moderate size, before it is truncated.

The ADI steps are a chain of all-pass sections, whose controllability Gramian is I. What the chain
misses of the large system's response is an all-pass times the response to the residual.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import CLEAR_OF_ROUNDING
from obsfilt._numerics.low_rank.factorization import EPS, cleared_product
from obsfilt._numerics.low_rank.iteration import Iteration
from obsfilt._numerics.low_rank.modes import KeptModes, is_undamped, without_rounding
from obsfilt._numerics.low_rank.shifts import side_by_side
from obsfilt._numerics.low_rank.system import LargeSystem, SmallSystem, continuous_modes

# Rounding scatters a defective mode up to this share of its matrix's size.
_SCATTER = 1e-5


@dataclass(frozen=True, eq=False)
class Expansion:
    """s' = kron(A, I) s + kron(B, I) mix v, with I of size `width`; `basis @ s` is the large state.

    `poles` are those of the continuous pencil. If `sources` names the input that drives each
    column of I, the controllability Gramian is the identity.
    """

    A: Array
    B: Array
    mix: Array
    basis: Array
    poles: ComplexArray
    sources: list[int] | None = None

    @property
    def width(self) -> int:
        return 1 if self.sources is None else len(self.sources)


def chain_of(iteration: Iteration, sources: list[int], mix: Array) -> Expansion:
    """That of the ADI steps on columns that give B through `mix`, and on a last one, the probe."""
    drives = np.vstack(iteration.drives)
    sections = scipy.linalg.block_diag(*map(np.ones_like, iteration.dynamics))
    chain = np.tril(drives @ drives.T) * (1 - sections)
    A, B = -scipy.linalg.block_diag(*iteration.dynamics).T - chain, -drives
    parts = [part for U in iteration.blocks for part in np.hsplit(U, U.shape[1] // (len(mix) + 1))]
    # In the reverse order A is in Schur form.
    A, B, basis = A[::-1, ::-1], B[::-1], side_by_side([part[:, :-1] for part in parts[::-1]])
    if iteration.pencil.discrete:
        identity = np.eye(len(A))
        step, B = np.hsplit(np.linalg.solve(identity - A, np.hstack([A, B])), [len(A)])
        A, B, mix = identity + 2 * step, np.sqrt(2) * B, np.sqrt(2) * mix
    poles = np.hstack([-np.linalg.eigvals(section) for section in iteration.dynamics])
    return Expansion(A, B, mix, basis, poles.astype(complex), sources)


def explicit_form(system: LargeSystem, kept: KeptModes) -> SmallSystem:
    """All the finite modes but the kept ones, as a dense system. Its state is a part of E x."""
    pencil, rows = system.pencil, np.flatnonzero(system.pencil.finite.rows)
    size = 8 * len(rows) * (8 * pencil.size + 16 * len(rows))
    require_memory(size, "the dense form of this plant", "use fewer states")
    span = np.zeros((pencil.size, len(rows)), order="F")
    span[rows, np.arange(len(rows))] = 1.0
    projector = kept.removed_from(pencil.finite.project(span))[rows]
    order = round(np.trace(projector))
    if order < len(rows):
        # Some entries of E x stay the state, so slow and fast ones are not mixed.
        triangle, pivots = scipy.linalg.qr(projector.T, mode="r", pivoting=True)
        span = np.zeros((pencil.size, order), order="F")
        span[rows[pivots]] = np.linalg.solve(triangle[:order, :order], triangle[:order]).T
        rows = rows[pivots[:order]]
    basis = pencil.finite.lift(span)
    A, B = pencil.times(basis)[rows], kept.removed_from(system.B)[rows]
    return SmallSystem(A, B, system.C @ basis, basis)


def split_by_stability(whole: SmallSystem, system: LargeSystem) -> tuple[SmallSystem, Expansion]:
    """The modes of a dense form that do not decay, and the others."""
    discrete, count = system.pencil.discrete, len(whole.A)
    rest = np.eye(count) * discrete
    A, (scales, _) = scipy.linalg.matrix_balance(whole.A - rest, permute=False, separate=True)
    form, turn = scipy.linalg.schur(A)
    size, steps = np.abs(A).sum(axis=0).max(), np.linalg.eigvals(form)
    rounding = EPS * size

    def lasts(step: ComplexArray) -> bool:
        return bool(is_undamped(step + discrete, discrete, CLEAR_OF_ROUNDING * rounding).any())

    radius = _SCATTER * size if lasts(steps[np.abs(steps) <= _SCATTER * size]) else -1.0
    form, sorting, lasting = scipy.linalg.schur(
        form, sort=lambda x, y: np.hypot(x, y) <= radius or lasts(np.array([complex(x, y)]))
    )
    turn = turn @ sorting
    right, left = scales[:, None] * turn, turn / scales[:, None]
    first, last = slice(lasting), slice(lasting, None)
    if 0 < lasting < count:
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            form[first, first], form[last, last], -form[first, last], isgn=-1
        )
        right[:, last] += right[:, first] @ coupling / scale
        left[:, first] -= left[:, last] @ coupling.T / scale
    M, inner = without_rounding(form[first, first], rounding, continuous=not discrete)
    V, W = right[:, first] @ inner, left[:, first] @ inner
    V_error, W_error = (
        EPS * np.outer(units, np.abs(X / units[:, None]).sum(axis=0))
        for X, units in ((V, scales), (W, 1 / scales))
    )
    B, C = cleared_product(whole.B.T, W, W_error).T, cleared_product(whole.C, V, V_error)
    kept = SmallSystem(M + rest[first, first], B, C, whole.basis @ V)
    A, B = form[last, last] + rest[last, last], left[:, last].T @ whole.B
    poles = continuous_modes(A, discrete=discrete)
    return kept, Expansion(A, B, np.eye(B.shape[1]), whole.basis @ right[:, last], poles)
