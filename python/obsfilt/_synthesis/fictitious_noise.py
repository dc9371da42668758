"""Stable filters near an optimum that the Riccati equation cannot deliver.

A little noise is added to every state and sensor, which gives the equation a stabilizing solution.
It is then weakened step by step, while the cost under the true noise keeps falling and the filter
stays stable by far more than rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obsfilt._core import gains as core
from obsfilt._model.checks import Array
from obsfilt._synthesis.kernel import Kernel
from obsfilt._synthesis.noise_zeros import Sizes, balanced, natural_sizes
from obsfilt._synthesis.riccati_gains import RiccatiGains
from obsfilt.linalg._norms import h2_norm, peak_gain

# Amplitudes, relative to the natural sizes. The weakest serve long chains of integrators.
_AMPLITUDES = np.geomspace(1e-4, 1e-40, 25)
_STRONG_AMPLITUDES = (1e-2, 1.0)
# A relative fall of the cost below this is rounding.
_NO_FALL = 1e-11


@dataclass(frozen=True)
class Approach:
    """Kernels with ever weaker fictitious noise, each with a Kalman filter."""

    steps: list[RiccatiGains]
    # The relative fall of the H2 norm in the last step; 1 if it is unknown.
    last_fall: float

    @property
    def attained(self) -> bool:
        """Whether the last filter is optimal, as when z does not depend on the modes at fault."""
        return self.last_fall <= _NO_FALL


def approach_optimum(kernel: Kernel, *, feedthrough: bool, tolerance: float) -> Approach:
    """Weaken the noise until the H2 norm falls by less than `tolerance` in a step."""
    even, scales = balanced(kernel)
    sizes = natural_sizes(even)
    # Discrete poles are rounded against 1; continuous ones may be far slower than the fastest.
    least_radius = 1e-8 if kernel.discrete else 1e-10 * sizes.rate

    def solved(amplitudes: Iterator[float]) -> Iterator[RiccatiGains]:
        for amplitude in amplitudes:
            noisy = _with_noise(kernel, sizes, scales, amplitude)
            step = RiccatiGains(noisy, feedthrough=feedthrough)
            if step.filters.outcome != "solved":
                return
            yield step

    steps: list[RiccatiGains] = []
    cost, radius, fall = np.inf, 0.0, 1.0
    for step in solved(iter(_AMPLITUDES)):
        gains = step.kalman()
        A, B, C, D = kernel.error_system(gains.L, gains.J)
        next_cost = h2_norm(A, B, C, D if kernel.discrete else None, dt=int(kernel.discrete))
        next_radius = _stability_radius(A, kernel.discrete)
        if next_radius < min(least_radius, radius / 2) or next_cost == np.inf:
            break
        if next_cost >= cost:
            fall = 0.0 if next_cost <= cost * (1 + _NO_FALL) else fall
            break
        steps.append(step)
        cost, radius, fall = next_cost, next_radius, 1 - next_cost / cost
        if cost <= _NO_FALL * sizes.output * np.sqrt(sizes.rate):
            fall = 0.0
        if fall <= tolerance:
            break
    if not steps:
        steps = [step for amplitude in _STRONG_AMPLITUDES for step in solved(iter([amplitude]))][:1]
    return Approach(steps, fall)


def _with_noise(kernel: Kernel, sizes: Sizes, scales: Array, amplitude: float) -> Kernel:
    n, ny = len(kernel.A), len(kernel.C)
    seen = sizes.visibility > 0
    states = np.divide(sizes.rate * scales[:, 0], sizes.visibility, out=np.zeros(n), where=seen)
    noise = amplitude * np.diag(np.concatenate([states, sizes.sensors]))
    return replace(
        kernel,
        B=np.hstack([kernel.B, noise[:n]]),
        D=np.hstack([kernel.D, noise[n:]]),
        Zw=np.hstack([kernel.Zw, np.zeros((len(kernel.Z), n + ny))]),
    )


def _stability_radius(A: Array, discrete: bool) -> float:
    """The least change that makes the balanced matrix unstable."""
    n = len(A)
    scales = core.state_scales(A, np.zeros((n, 0)), np.zeros((0, n)), discrete)
    identity = np.eye(n)
    gain, _ = peak_gain(
        A * (scales.T / scales), identity, identity, 0 * identity, discrete=discrete
    )
    return 1 / gain if gain else np.inf
