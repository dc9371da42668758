"""The H2, H-infinity and mixed gains of a kernel, from LMIs.

SCS only proposes. Each proposal is judged by its measured poles and norms, and where SCS stalls
short of the optimum, a descent on the measured cost finishes its work.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from obsfilt import _tolerances
from obsfilt._core import search
from obsfilt._errors import AccuracyError, InputError
from obsfilt._limits import MAX_LMI_STATES, MAX_LMI_UNKNOWNS
from obsfilt._model.checks import Array
from obsfilt._synthesis.kernel import Kernel, KernelGains
from obsfilt._synthesis.lmi_scaling import Rescaled, rescale
from obsfilt._synthesis.lmi_theorems import Theorems
from obsfilt._synthesis.noise_zeros import balanced, natural_sizes
from obsfilt._synthesis.riccati_gains import RiccatiGains
from obsfilt.geometry._rank import size_of
from obsfilt.linalg._norms import h2_norm, peak_gain
from obsfilt.linalg._slopes import peak_with_slope, variance_bound_with_slope

_Measure: TypeAlias = Callable[..., tuple[float, Array | None]]

# A wide margin is harmless for H2, since the best L is the same for every z.
_H2_MARGIN = 1e-3
_MARGIN = 1e-6
# The relative distance from the optimum at which the work stops.
_H2_GOAL = 1e-7
_LEVEL_GOAL = 2e-5
_BOUND_GOAL = 1e-6
# Aiming a little under a given gamma lets SCS stop early, with gains of moderate size.
_AIM = 0.99
_DESCENT_STEPS = 1000
# An error below this fraction of the size of z is zero.
_NO_ERROR = 1e-11


def lmi_gains(
    kernel: Kernel, objective: str, *, gamma: float | None, feedthrough: bool
) -> KernelGains:
    """The gains of Takahashi's Theorem 1 ("h2"), 2 ("hinf") or 3 ("mixed").

    The kernel must have a Kalman filter. Raises `InfeasibleError` if no filter meets `gamma`,
    `AccuracyError` if none can be verified, and `InputError` if the LMIs are too large.
    """
    _require_solvable_size(kernel)
    riccati = RiccatiGains(kernel, feedthrough=feedthrough)
    kalman = riccati.kalman()
    if objective == "hinf":
        return _hinf(riccati, kalman, gamma)
    if objective == "mixed" and gamma is not None and gamma < math.inf:
        return _mixed(riccati, kalman, gamma)
    gains = _h2(riccati, kalman)
    if objective == "mixed":
        return replace(gains, gamma=gamma, bound=_h2_norm(kernel, gains) ** 2)
    return gains


def _require_solvable_size(kernel: Kernel) -> None:
    n, (nz, nw), ny = len(kernel.A), kernel.Zw.shape, len(kernel.C)
    nz = min(nz, n + nw)
    nw = min(nw, n + ny + nz)
    unknowns = (n * (n + 1) + nw * (nw + 1)) // 2 + (n + nz) * ny
    if n > MAX_LMI_STATES or unknowns > MAX_LMI_UNKNOWNS:
        raise InputError(
            f"the LMIs would have {n:,} states and {unknowns:,} unknowns, and SCS cannot finish "
            f"more than {MAX_LMI_STATES} states or {MAX_LMI_UNKNOWNS:,} unknowns; use "
            'method="riccati", where "hinf" with a gamma gives the central filter, which is close '
            'to the "mixed" one'
        )


def _h2(riccati: RiccatiGains, kalman: KernelGains) -> KernelGains:
    kernel = riccati.kernel
    least = _h2_norm(kernel, kalman)
    scaled = _with_freedom(kernel, kalman, _hinf_norm(kernel, kalman))
    if scaled is None:
        return kalman
    goal, j_is_free = (least * (1 + _H2_GOAL)) ** 2 / scaled.variance, _j_is_free(riccati)
    cost = _Cost(scaled.kernel, partial(variance_bound_with_slope, gamma=math.inf), j_is_free)
    proposals = Theorems(scaled.kernel, feedthrough=j_is_free, margin=_H2_MARGIN).least_h2()
    cost.consider(proposals, lambda value, _: value <= goal)
    gains = KernelGains(*scaled.original_gains(cost.descend(target=goal)), P=kalman.P)
    if not _h2_norm(kernel, gains) <= least * (1 + _tolerances.LEVEL):
        raise _unverified(f"the least H2 norm, {least:.7g}")
    return gains


def _hinf(riccati: RiccatiGains, kalman: KernelGains, gamma: float | None) -> KernelGains:
    # The Riccati equation says reliably which levels can be met, which SCS does not.
    kernel, central = riccati.kernel, riccati.hinf(gamma)
    assert central.gamma is not None
    level = min(central.gamma, _hinf_norm(kernel, kalman))
    scaled = _with_freedom(kernel, kalman, level)
    if scaled is None:
        return central
    if gamma is None:
        aim, goal, allowed = 0.0, 1 + _LEVEL_GOAL, level * (1 + _tolerances.LEAST_LEVEL)
    else:
        aim, goal, allowed = _AIM, gamma / level, gamma * (1 + _tolerances.LEVEL / 2)
    cost = _Cost(scaled.kernel, peak_with_slope, riccati.feedthrough)
    proposals = Theorems(scaled.kernel, feedthrough=riccati.feedthrough, margin=_MARGIN)
    cost.consider(proposals.least_hinf(aim), lambda value, _: value <= goal)
    gains = KernelGains(*scaled.original_gains(cost.descend(target=goal)))
    norm = _hinf_norm(kernel, gains)
    if not norm <= allowed:
        raise _unverified(f"the level {central.gamma:.7g}")
    return replace(gains, gamma=norm if gamma is None else gamma)


def _mixed(riccati: RiccatiGains, kalman: KernelGains, gamma: float) -> KernelGains:
    kernel, central = riccati.kernel, riccati.hinf(gamma)
    norm = _hinf_norm(kernel, kalman)
    if _is_zero(kernel, norm):
        return replace(kalman, gamma=gamma, bound=_h2_norm(kernel, kalman) ** 2)
    scaled = rescale(kernel, kalman, min(gamma, norm))
    level, j_is_free = gamma / scaled.level, _j_is_free(riccati)
    cost = _Cost(scaled.kernel, partial(variance_bound_with_slope, gamma=level), j_is_free)
    if scaled.kernel.A.size and scaled.kernel.C.size:
        proposals = Theorems(scaled.kernel, feedthrough=j_is_free, margin=0.0).least_mixed(level)
        cost.consider(proposals, lambda value, before: abs(value - before) <= _BOUND_GOAL * value)
    # Near the least level all that SCS proposes may be just above gamma.
    cost.consider([scaled.nearest(central)])
    if cost.value == math.inf:
        cost.consider([scaled.nearest(riccati.hinf())])
    gains = KernelGains(*scaled.original_gains(cost.descend()), gamma=gamma)
    if cost.value == math.inf or _hinf_norm(kernel, gains) > gamma * (1 + _tolerances.LEVEL / 2):
        raise AccuracyError(
            f'no "mixed" filter could be verified at gamma = {gamma:.7g}, which may be too close '
            'to the least level; raise it, or use the objective "hinf"'
        )
    return replace(gains, bound=max(cost.value * scaled.variance, _h2_norm(kernel, gains) ** 2))


class _Cost:
    """A measure of the error system as a function of [L; J], and the best gains met so far."""

    def __init__(self, kernel: Kernel, measure: _Measure, j_is_free: bool) -> None:
        self._kernel, self._measure = kernel, measure
        n = len(kernel.A)
        self._free_rows = (np.arange(n + len(kernel.Z)) < n)[:, None] | j_is_free
        self._gains = np.zeros((len(self._free_rows), len(kernel.C)))
        self.value = math.inf

    def __call__(self, gains: Array) -> tuple[float, Array | None]:
        kernel = self._kernel
        system = kernel.error_system(*np.split(gains, [len(kernel.A)]))
        value, slope = self._measure(*system, discrete=kernel.discrete)
        if slope is None:
            return value, None
        return value, -slope @ np.hstack([kernel.C, kernel.D]).T * self._free_rows

    def consider(
        self, proposals: Iterable[Array], done: Callable[[float, float], bool] | None = None
    ) -> None:
        """Keep the best proposal. Stop once `done` holds for a value and the best before it."""
        for gains in proposals:
            gains = gains * self._free_rows
            value, before = self(gains)[0], self.value
            if value < before:
                self._gains, self.value = gains, value
            if done and value < math.inf and done(value, before):
                return

    def descend(self, target: float = 0.0) -> Array:
        """The best gains after a descent. The problem is convex in (Y, W), so it has no traps."""
        self._gains, self.value, _ = search.minimize(
            self, self._gains, most_steps=_DESCENT_STEPS, tolerance=1e-12, target=target
        )
        return self._gains


def _with_freedom(kernel: Kernel, kalman: KernelGains, level: float) -> Rescaled | None:
    """The rescaled kernel, or None if no gain could improve on the Kalman filter's."""
    if _is_zero(kernel, level):
        return None
    scaled = rescale(kernel, kalman, level)
    return scaled if scaled.kernel.C.size else None


def _is_zero(kernel: Kernel, norm: float) -> bool:
    size = natural_sizes(balanced(kernel)[0]).output if len(kernel.A) else size_of(kernel.Zw)
    return norm <= _NO_ERROR * size


def _j_is_free(riccati: RiccatiGains) -> bool:
    """In continuous time only the Kalman filter's J leaves a finite H2 norm."""
    return riccati.feedthrough and riccati.kernel.discrete


def _h2_norm(kernel: Kernel, gains: KernelGains) -> float:
    A, B, C, D = kernel.error_system(gains.L, gains.J)
    return h2_norm(A, B, C, D if kernel.discrete else None, dt=int(kernel.discrete))


def _hinf_norm(kernel: Kernel, gains: KernelGains) -> float:
    return peak_gain(*kernel.error_system(gains.L, gains.J), discrete=kernel.discrete)[0]


def _unverified(goal: str) -> AccuracyError:
    return AccuracyError(
        f"SCS gave no filter that reaches {goal}, because the LMIs are too ill-conditioned; "
        'use method="riccati"'
    )
