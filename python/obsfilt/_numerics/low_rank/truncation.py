"""Balanced truncation by the square-root method, to the least order within an allowance.

With the Gramians Zc Zc' and Zo' Zo, and Zo Zc = U S V', the state is projected by inv(S) U' Zo and
Zc V. Their leading columns give the truncations, whose error is between the first
neglected Hankel value in S and twice the sum of the neglected ones.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.limits import require_memory
from obsfilt._numerics.low_rank.accuracy import (
    Allowance,
    Groups,
    frequency_grid,
    group_norms,
    reciprocal,
)
from obsfilt._numerics.low_rank.expansion import Expansion
from obsfilt._numerics.low_rank.factorization import EPS, triangle_of
from obsfilt._numerics.low_rank.progress import Report
from obsfilt._numerics.low_rank.system import LargeSystem, SmallSystem, response

# The search for the order ends within this share of it.
_ORDER_RESOLUTION = 0.04
# Up to this ratio of speeds, rounding in the fast modes does not reach the slow ones.
_STIFF = 1e3


class Truncation:
    """An expansion with its response on a grid: the peaks of its own, and with the kept modes."""

    def __init__(
        self, expansion: Expansion, kept: SmallSystem, system: LargeSystem, groups: Groups
    ) -> None:
        self._expansion, self._system, self._discrete = expansion, system, system.pencil.discrete
        self.frequencies = frequency_grid(expansion.poles)
        order, width = expansion.basis.shape[1], expansion.width
        outputs = np.hstack([system.C @ expansion.basis, kept.C, system.D])
        outputs, self._group_of = groups.compressed(outputs)
        self._C, kept_C, D = np.hsplit(outputs, [order, order + len(kept.A)])
        size = 16 * (6 * len(self.frequencies) * D.size + 8 * order**2)
        require_memory(size, "truncating this model", "use fewer inputs, or a larger tol")
        A, B, count = expansion.A, expansion.B, len(self.frequencies)
        states = response(A, B, np.eye(len(A)), self.frequencies, discrete=self._discrete)
        whole = np.tensordot(states, self._C.reshape(len(D), len(A), width), (1, 1))
        self._whole = whole.transpose(0, 2, 1, 3).reshape(count, len(D), -1) @ expansion.mix
        self.stable_peaks = group_norms(self._whole, self._group_of).max(axis=0)
        first = 1 if len(kept.A) else 0  # a kept mode may be at rest
        lasting = response(
            kept.A, kept.B, kept_C, self.frequencies[first:], discrete=self._discrete
        )
        totals = group_norms(self._whole[first:] + lasting + D, self._group_of)
        self.total_peaks = np.where(np.isfinite(totals), totals, 0.0).max(axis=0)

    def within(self, allowed: Allowance, share: float, report: Report) -> tuple[SmallSystem, float]:
        """The least truncation within this share of the allowance, and where it is at its worst."""
        report(f"balancing a model of order {self._expansion.basis.shape[1]:,}")
        left, right, values = self._balanced(allowed)
        errors = share * allowed.errors

        def excess(order: int) -> Array:
            report(f"trying the order {order:,}")
            A, B, states = self._projected(left[:, :order], right[:, :order])
            small = response(A, B, self._C @ states, self.frequencies, discrete=self._discrete)
            misses = group_norms(small - self._whole, self._group_of) / errors
            return np.nan_to_num(misses, nan=np.inf).max(axis=(1, 2))

        in_units = share * allowed.in_units
        too_low = int(np.count_nonzero(values > 2 * np.linalg.norm(in_units))) - 1
        tails = 2 * np.cumsum(values[::-1])[::-1]
        enough = int(np.count_nonzero(tails > in_units.min(initial=np.inf)))
        misses = excess(enough)
        if misses.max() > 1:  # an input that is a difference of others
            too_low, enough = enough, len(values)
            misses = excess(enough)
        while enough - too_low > max(1, _ORDER_RESOLUTION * enough):
            order = (too_low + enough) // 2
            if (tried := excess(order)).max() <= 1:
                enough, misses = order, tried
            else:
                too_low = order
        A, B, states = self._projected(left[:, :enough], right[:, :enough])
        basis = self._expansion.basis @ states
        small = SmallSystem(A, B, self._system.C @ basis, basis)
        return small, float(self.frequencies[1:][misses[1:].argmax()])

    def _balanced(self, allowed: Allowance) -> tuple[Array, Array, Array]:
        """The two projections, by columns, and S. They make the controllability Gramian I."""
        expansion, discrete = self._expansion, self._discrete
        A, B, width, count = expansion.A, expansion.B, expansion.width, len(expansion.A)
        C = self._C * reciprocal(allowed.outputs)[self._group_of, None]
        if expansion.sources is None:
            drives = B * reciprocal(allowed.inputs)
            # Reversed, the transpose is in Schur form again.
            reachable = _gramian_factor(A.T[::-1, ::-1], drives.T[:, ::-1], 1, discrete)[:, ::-1].T
            observable = _gramian_factor(A, C, 1, discrete)
            U, values, Vt = np.linalg.svd(observable @ reachable, full_matrices=False)
            order = int(np.count_nonzero(values > EPS * values[0]))
            left, right = observable.T @ U[:, :order] / values[:order], reachable @ Vt[:order].T
        else:
            sources = expansion.sources
            scales = expansion.mix[np.arange(width), sources] * reciprocal(allowed.inputs[sources])
            scales = np.tile(scales, count)
            observable = _gramian_factor(A, C * scales, width, discrete)
            _, values, Vt = np.linalg.svd(observable, full_matrices=False)
            order = int(np.count_nonzero(values > EPS * values[0]))
            left, right = (Vt[:order] * reciprocal(scales)).T, (Vt[:order] * scales).T
        return left, right, values[:order]

    def _projected(self, left: Array, right: Array) -> tuple[Array, Array, Array]:
        """A and B of a truncation, and the map from its state to the expansion's."""
        expansion, (size, order), rest = self._expansion, right.shape, float(self._discrete)
        # In discrete time the identity stays out of the products, where it would swamp slow modes.
        A = expansion.A - rest * np.eye(len(expansion.A))
        if expansion.sources is not None and order:
            turning = np.abs(A.diagonal(-1))
            speeds = np.abs(A.diagonal()) + np.append(turning, 0) + np.append(0, turning)
            if speeds.max() > _STIFF * speeds.min():
                # Like Hankel values mix fast and slow modes, and rounding would then move the slow
                # ones. So the states are turned to part them.
                weighted = np.sqrt(np.repeat(speeds, expansion.width))[:, None] * right
                turn = np.linalg.svd(triangle_of(weighted))[2].T
                left, right = left @ turn, right @ turn
        A = left.T @ (A @ right.reshape(len(A), expansion.width * order)).reshape(size, order)
        B = left.T @ np.kron(expansion.B, np.eye(expansion.width)) @ expansion.mix
        # With the fastest states first, a Schur form keeps the digits of the slow modes.
        fast = np.argsort(-np.abs(A.diagonal()), kind="stable")
        return A[np.ix_(fast, fast)] + rest * np.eye(order), B[fast], right[:, fast]


def _gramian_factor(A: Array, C: Array, width: int, discrete: bool) -> Array:
    """Z for which Z' Z is the observability Gramian of (kron(A, I), C), with I of size `width`.

    On a Schur form, an ADI step with the first pole as its shift, on the outputs that see its
    states, removes those states. That is Hammarling's method, `width` states at a time.
    """
    T, turn = scipy.linalg.rsf2csf(*scipy.linalg.schur(A), check_finite=False)
    count = len(T)
    seen: ComplexArray = C.reshape(len(C), count, width).transpose(0, 2, 1) @ turn
    # By states first, so that those still to come are in one piece.
    seen = np.ascontiguousarray(seen.transpose(2, 1, 0))
    factor = np.zeros((count, width, count, min(len(C), width)), complex)
    for i, pole in enumerate(T.diagonal()):
        directions = np.linalg.qr(seen[i].T)[0]
        rest = seen[i:].reshape(-1, len(C))
        Y = (rest @ directions.conj()).reshape(count - i, -1)
        shifted = -pole.conjugate() * T[i:, i:] if discrete else T[i:, i:].copy()
        np.einsum("ii->i", shifted)[:] += 1 if discrete else pole.conjugate()
        solved = scipy.linalg.solve_triangular(shifted, Y, trans="T", check_finite=False)
        decay = 1 - abs(pole) ** 2 if discrete else -2 * pole.real
        change = T[i:, i:].T @ solved - pole * solved - Y if discrete else decay * solved
        rest += change.reshape(len(rest), -1) @ directions.T
        factor[i:, :, i] = np.sqrt(max(decay, 0.0)) * solved.reshape(count - i, width, -1)
    columns = (turn.conj() @ factor.reshape(count, -1)).reshape(count * width, -1)
    return triangle_of(np.hstack([columns.real, columns.imag]).T)
