"""Stable filters near an optimum that the Riccati equation does not deliver at once.

A little noise is added to every state and sensor, which gives the equation a stabilizing solution.
It is then weakened step by step, while the cost under the true noise keeps falling and the filter
stays stable by far more than rounding. Each step works along the principal axes of the last one's
error, where weak noise is not lost in the rounding of B B'.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obsfilt._core import gains as core
from obsfilt._model.checks import Array
from obsfilt._synthesis.gains.noise_zeros import balanced, natural_sizes
from obsfilt._synthesis.gains.riccati import RiccatiGains
from obsfilt._synthesis.kernel import Kernel, KernelGains
from obsfilt.linalg._norms import peak_gain

# Relative to the natural sizes. The weakest serve long chains of integrators.
_AMPLITUDES = np.geomspace(1e-4, 1e-40, 25)
_STRONG_AMPLITUDES = (1e-2, 1.0)
# A relative fall of the cost below this is rounding.
_NO_FALL = 1e-11
# Axes are worth changing once the errors' correlation matrix is this close to singular.
_CORRELATED = 1e-3


@dataclass(frozen=True, eq=False)
class Step:
    """A solver for a kernel whose state is the original one in `basis`, or as it is."""

    solver: RiccatiGains
    basis: Array | None = None

    def restored(self, gains: KernelGains) -> KernelGains:
        """The solver's gains, for the original state."""
        if self.basis is None:
            return gains
        P = None if gains.P is None else self.basis @ gains.P @ self.basis.T
        return replace(gains, L=self.basis @ gains.L, P=None if P is None else (P + P.T) / 2)

    @cached_property
    def kalman(self) -> KernelGains:
        return self.restored(self.solver.kalman())


class Approach:
    """Kernels with ever weaker fictitious noise, each with a Kalman filter, in `steps`."""

    def __init__(self, kernel: Kernel, *, feedthrough: bool) -> None:
        self.kernel, self.feedthrough = kernel, feedthrough
        self.steps: list[Step] = []
        # The relative fall of the H2 norm in the last step; 1 while it is unknown.
        self.last_fall = 1.0
        even, scales = balanced(kernel)
        self._sizes = sizes = natural_sizes(even)
        seen = sizes.visibility > 0
        states = seen * sizes.rate * scales[:, 0] / np.where(seen, sizes.visibility, 1)
        self._noise = np.concatenate([states, sizes.sensors])
        self._axes: tuple[Array, Array] | None = None
        self._cost = np.inf

    @property
    def attained(self) -> bool:
        """Whether the last filter is optimal, as when z does not depend on the modes at fault."""
        return self.last_fall <= _NO_FALL

    def descend(self, tolerance: float, clearance: float) -> None:
        """Weaken the noise until the H2 norm falls by less than `tolerance` in a step."""
        # Discrete poles are rounded against 1; continuous ones may be far slower than the fastest.
        least_radius = 1e-9 if self.kernel.discrete else 1e-10 * self._sizes.rate
        radius = 0.0
        for amplitude in _AMPLITUDES:
            step = self._solved(amplitude) or (None if self.steps else self._hard_start(amplitude))
            if step is None:
                return
            radius, earlier = _stability_radius(self.kernel, step.kalman.L), radius
            if radius < min(clearance * least_radius, earlier / 2) or not self._accept(step):
                return
            if self.last_fall <= tolerance:
                return

    def finish(self) -> bool:
        """Try a last step without any fictitious noise."""
        step = self._solved(0.0) if self._axes is not None else None
        if step is None or self.kernel.h2_norm(step.kalman) > self._cost * (1 + _NO_FALL):
            return False
        self.steps.append(step)
        return True

    def _hard_start(self, amplitude: float) -> Step | None:
        """Find better axes under strong noise, and try again."""
        for strong in _STRONG_AMPLITUDES:
            step = self._solved(strong)
            if step is not None and self._accept(step):
                return self._solved(amplitude)
        return None

    def _solved(self, amplitude: float) -> Step | None:
        k = self.kernel.with_noise(amplitude * self._noise)
        basis = None
        if self._axes is not None:
            basis, dual = self._axes
            k = replace(k, A=dual @ k.A @ basis, B=dual @ k.B, C=k.C @ basis, Z=k.Z @ basis)
        solver = RiccatiGains(k, feedthrough=self.feedthrough)
        return Step(solver, basis) if solver.filters.outcome == "solved" else None

    def _accept(self, step: Step) -> bool:
        """Keep the step if it lowers the cost."""
        cost = self.kernel.h2_norm(step.kalman)
        if not cost < self._cost:
            if cost <= self._cost * (1 + _NO_FALL) < np.inf:
                self.last_fall = 0.0
            return False
        is_zero = cost <= _NO_FALL * self._sizes.output * np.sqrt(self._sizes.rate)
        self.last_fall = 0.0 if is_zero else 1 - cost / self._cost
        self._cost = cost
        self.steps.append(step)
        self._turn_axes(step.solver.filters.kalman()[2])
        return True

    def _turn_axes(self, covariance: Array) -> None:
        variances = covariance.diagonal()[:, None]
        deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = covariance / deviations / deviations.T
        np.fill_diagonal(correlation, 1.0)
        values, turn = np.linalg.eigh(correlation)
        if values.min(initial=1.0) < _CORRELATED:
            basis, dual = self._axes or (np.eye(len(turn)),) * 2
            self._axes = basis @ (deviations * turn), (turn / deviations).T @ dual


def _stability_radius(kernel: Kernel, L: Array) -> float:
    """The least change that makes the filter's balanced matrix unstable."""
    A, n = kernel.A - L @ kernel.C, len(L)
    scales = core.state_scales(A, np.zeros((n, 0)), np.zeros((0, n)), kernel.discrete)
    each = np.eye(n)
    gain, _ = peak_gain(A * (scales.T / scales), each, each, 0 * each, discrete=kernel.discrete)
    return 1 / gain if gain else np.inf
