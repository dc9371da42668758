"""Stable filters near an optimum that the Riccati equation does not deliver at once.

The method is ours. A noise of amplitude a is added to every state and sensor:

    [B; D] becomes [[B; D], a diag(natural sizes)].

That has full row rank, so no noise zero is left, and the equation has a stabilizing solution. Then
a is lowered step by step, for as long as the filter stays stable by far more than rounding. Each
step works along the principal axes of the last one's error, where weak noise is not lost in the
rounding of B B'.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array
from obsfilt._base.tolerances import CONTINUOUS_STABILITY_RADIUS, DISCRETE_STABILITY_RADIUS
from obsfilt._core import gains as core
from obsfilt._gains.noise_zeros import balanced, natural_sizes
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._numerics.norms import peak_gain

# Relative to the natural sizes. The weakest serve long chains of integrators.
_AMPLITUDES = np.geomspace(1e-4, 1e-40, 25)
_STRONG_AMPLITUDES = (1e-2, 1.0)
# Axes are worth changing once the errors' correlation matrix is this close to singular.
_CORRELATED = 1e-3


@dataclass(frozen=True, eq=False)
class Step:
    """A solver for a noisier problem, and the true `problem`, both in the state of `basis`."""

    solver: RiccatiGains
    problem: RegularProblem
    basis: Array | None = None

    def restored(self, gains: FilterGains) -> FilterGains:
        """The solver's gains, for the original state."""
        if self.basis is None:
            return gains
        L, registers = np.vsplit(gains.L, [len(self.basis)])
        P = None if gains.P is None else self.basis @ gains.P @ self.basis.T
        L = np.vstack([self.basis @ L, registers])
        return replace(gains, L=L, P=None if P is None else (P + P.T) / 2)

    @cached_property
    def kalman(self) -> FilterGains:
        return self.restored(self.solver.kalman())


class NoiseContinuation:
    """Iterates over problems with ever weaker fictitious noise, each with a Kalman filter."""

    def __init__(self, problem: RegularProblem, *, feedthrough: bool) -> None:
        self.problem, self.feedthrough = problem, feedthrough
        even, scales = balanced(problem)
        self.sizes = sizes = natural_sizes(even)
        seen = sizes.visibility > 0
        states = seen * sizes.rate * scales[:, 0] / np.where(seen, sizes.visibility, 1)
        self._noise = np.concatenate([states, sizes.sensors])
        self._axes: tuple[Array, Array] | None = None

    def __iter__(self) -> Iterator[Step]:
        least_radius = DISCRETE_STABILITY_RADIUS
        if not self.problem.discrete:
            least_radius = CONTINUOUS_STABILITY_RADIUS * self.sizes.rate
        radius, self._axes = 0.0, None
        for amplitude in _AMPLITUDES:
            step = self.solved(amplitude)
            is_first_failure = step is None and amplitude == _AMPLITUDES[0]
            if is_first_failure and (
                strong := next(successes(self.solved, _STRONG_AMPLITUDES), None)
            ):
                self._turn_axes(strong)
                yield strong
                step = self.solved(amplitude)
            if step is None:
                return
            L = step.kalman.L[: len(self.problem.A)]
            radius, earlier = _stability_radius(self.problem, L), radius
            if radius < min(least_radius, earlier / 2):
                return
            self._turn_axes(step)
            yield step

    def solved(self, amplitude: float) -> Step | None:
        """The step with this much noise, along the latest axes, if it has a Kalman filter."""
        true, noisy, basis = self.problem, self.problem.with_noise(amplitude * self._noise), None
        if self._axes is not None:
            basis, dual = self._axes
            true = replace(
                true, A=dual @ true.A @ basis, B=dual @ true.B, C=true.C @ basis, Z=true.Z @ basis
            )
            noisy = replace(true, B=dual @ noisy.B, D=noisy.D, Zw=noisy.Zw)
        solver = RiccatiGains(noisy, feedthrough=self.feedthrough)
        return Step(solver, true, basis) if solver.filters.outcome == "solved" else None

    def _turn_axes(self, step: Step) -> None:
        covariance = step.solver.filters.kalman()[2]
        variances = covariance.diagonal()[:, None]
        deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = covariance / deviations / deviations.T
        np.fill_diagonal(correlation, 1.0)
        values, turn = np.linalg.eigh(correlation)
        if values.min(initial=1.0) < _CORRELATED:
            basis, dual = self._axes or (np.eye(len(turn)),) * 2
            self._axes = basis @ (deviations * turn), (turn / deviations).T @ dual


def _stability_radius(problem: RegularProblem, L: Array) -> float:
    """The least change that makes the filter's balanced matrix unstable."""
    A, n = problem.A - L @ problem.C, len(L)
    scales = core.state_scales(A, np.zeros((n, 0)), np.zeros((0, n)), problem.discrete)
    each = np.eye(n)
    gain, _ = peak_gain(A * (scales.T / scales), each, each, 0 * each, discrete=problem.discrete)
    return 1 / gain if gain else np.inf
