"""A small stable system with the frequency response of a large sparse one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import PROBE_LEFT, WEAKEST_INPUT
from obsfilt._numerics.equations import solve_continuous_lyapunov
from obsfilt._numerics.factors import compress_factor
from obsfilt._numerics.low_rank.iteration import Iteration, column_norms, side_by_side
from obsfilt._numerics.low_rank.shifts import ShiftedPencil
from obsfilt._numerics.norms import frequency_response

# The shares of the tolerance for the first residual, the response to it, and the truncation.
_EXPANSION_SHARE = 0.05
_MISSED_SHARE = 0.1
_TRUNCATION_SHARE = 0.6
_POINTS_PER_DECADE = 8
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class SmallSystem:
    """s' = A s + B v, where `basis @ s` stands for the large state. A + A' is at most 0."""

    A: Array
    B: Array
    basis: Array


def reduced_response(
    pencil: ShiftedPencil, gain: Array, C: Array, inputs: Array, output: Any, tol: float, goal: str
) -> SmallSystem:
    """Approximate output @ inv(s E - A + gain C) @ inputs to `tol`, relative, in H-infinity.

    Each input is held to its own peak, so its units do not matter. Raises AccuracyError unless
    the large system is stable.
    """
    sizes = column_norms(inputs)
    used = sizes > 0
    # A random column is damped along with the inputs. That proves stability, and leaves a shift
    # near every slow mode, as the estimate of what is missed needs.
    probe = np.random.default_rng(0).standard_normal((len(inputs), 1))
    start = np.hstack([inputs[:, used] / sizes[used], probe / np.linalg.norm(probe)])
    iteration = Iteration(pencil, gain, C, start, quadratic=False)
    left = np.append(np.full(used.sum(), _EXPANSION_SHARE * tol), PROBE_LEFT / len(probe) ** 0.5)
    while True:
        while not (iteration.reductions <= left).all():
            iteration.step(goal)
        if not used.any():
            return SmallSystem(np.zeros((0, 0)), np.zeros((0, len(sizes))), inputs[:, :0])
        expansion = _Expansion(iteration, output)
        peaks = expansion.peaks
        lower_bound = np.minimum(
            WEAKEST_INPUT * peaks.max(), (peaks * sizes[used]).max() / sizes[used]
        )
        allowed = tol * np.maximum(peaks, lower_bound) / np.sqrt(len(peaks))
        excess = _missed(iteration, output) / np.maximum(_MISSED_SHARE * allowed, _TINY)
        if excess.max() <= 1 or left[0] < np.finfo(float).eps:
            break
        left[:-1] = iteration.reductions[:-1].max() / (2 * excess.max())
    kept = expansion.dominant_directions(_TRUNCATION_SHARE * allowed)
    B = np.zeros((kept.shape[1], len(sizes)))
    B[:, used] = kept.T @ expansion.B * sizes[used]
    return SmallSystem(kept.T @ expansion.A @ kept, B, expansion.basis @ kept)


def _missed(iteration: Iteration, output: Any) -> Array:
    """For each input, the largest response to its residual at the modes' mirror images.

    With a shift near each mode, the peak on the imaginary axis is a small multiple of that.
    """
    responses = (output @ iteration.solve(shift)[:, :-1] for shift in iteration.pencil.shifts)
    return np.max([column_norms(np.abs(response)) for response in responses], axis=0)


class _Expansion:
    """The ADI steps as a chain of all-pass sections, whose controllability Gramian is I.

    What it misses of the large system's response is the response to the residual.
    """

    def __init__(self, iteration: Iteration, output: Any) -> None:
        drives, width = np.vstack(iteration.drives), iteration.residual.shape[1]
        sections = scipy.linalg.block_diag(*map(np.ones_like, iteration.dynamics))
        chain = np.tril(drives @ drives.T) * (1 - sections)
        A = -scipy.linalg.block_diag(*iteration.dynamics).T - chain
        # The columns do not mix, so the probe's states can just be left out.
        kept = np.arange(len(A)) % width < width - 1
        self.A, self.B = A[np.ix_(kept, kept)], -drives[kept, :-1]
        parts = [part for U in iteration.blocks for part in np.hsplit(U, U.shape[1] // width)]
        self.basis = side_by_side([part[:, :-1] for part in parts])
        C = output @ self.basis
        if len(C) > len(self.A):
            C = compress_factor(C.T).T
        self._C = C
        self._frequencies = _frequencies(np.array(list(iteration.shifts)))
        self._whole = self._response(np.eye(len(self.A)))
        self.peaks = np.linalg.norm(self._whole, axis=1).max(axis=0)

    def dominant_directions(self, allowed: Array) -> Array:
        """Balanced truncation, which here is orthogonal, to the least order within `allowed`."""
        gramian = solve_continuous_lyapunov(self.A.T, -self._C.T @ self._C)
        directions = np.linalg.eigh(gramian)[1][:, ::-1]
        too_low, enough = -1, len(self.A)
        while enough - too_low > 1:
            order = (too_low + enough) // 2
            errors = np.linalg.norm(self._response(directions[:, :order]) - self._whole, axis=1)
            if (errors <= allowed).all():
                enough = order
            else:
                too_low = order
        return directions[:, :enough]

    def _response(self, kept: Array) -> ComplexArray:
        A, B, C = kept.T @ self.A @ kept, kept.T @ self.B, self._C @ kept
        direct = np.zeros((len(C), B.shape[1]))
        return frequency_response(A, B, C, direct, self._frequencies, discrete=False)


def _frequencies(poles: ComplexArray) -> Array:
    """A grid over all the poles, with points across each resonance."""
    slowest, fastest = np.log10(np.abs(poles).min()) - 1, np.log10(np.abs(poles).max()) + 1
    grid = np.logspace(slowest, fastest, int(_POINTS_PER_DECADE * (fastest - slowest)))
    resonant = poles[poles.imag > -poles.real]
    across = resonant.imag[:, None] + resonant.real[:, None] * np.linspace(-1, 1, 5)
    return np.concatenate([[0.0], grid, across.ravel()])
