"""The H2, H-infinity and mixed gains of a kernel, from LMIs.

SCS only proposes. Each proposal is judged by its measured poles and norms, and where SCS stalls
short of the optimum, a descent on the measured cost finishes its work.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from obsfilt._base import tolerances
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import MAX_LMI_STATES, MAX_LMI_UNKNOWNS
from obsfilt._gains.lmi.judging import BestGains
from obsfilt._gains.lmi.scaling import Rescaled, rescale
from obsfilt._gains.lmi.theorems import Theorems
from obsfilt._gains.noise_zeros import balanced, natural_sizes
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.slopes import peak_with_slope, variance_bound_with_slope

# A wide margin is harmless for H2, since the best L is the same for every z.
_H2_MARGIN = 1e-3
_MIXED_MARGIN = 1e-5
# For each attempt, how far above the level the base filter is, and the margin. Where the best gains
# are huge, SCS cannot reach them from the Kalman filter's. The last base meets the level itself.
_HINF_ATTEMPTS = ((math.inf, 1e-4), (1e-3, 1e-6), (0.0, 1e-6))
# The relative distance from the optimum at which the work stops.
_H2_GOAL = 1e-7
_LEVEL_GOAL = 2e-5
_BOUND_GOAL = 1e-3
# Aiming a little under a given gamma lets SCS stop early, with gains of moderate size.
_AIM = 0.99
# A descent that ends this close under gamma was stopped by it, perhaps short of the optimum.
_AT_THE_WALL = 1e-6
# An error below this fraction of the size of z is zero.
_NO_ERROR = 1e-11


def lmi_gains(
    kernel: RegularProblem, objective: str, *, gamma: float | None, feedthrough: bool
) -> FilterGains:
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
        return replace(gains, gamma=gamma, bound=kernel.h2_norm(gains) ** 2)
    return gains


def _require_solvable_size(kernel: RegularProblem) -> None:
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


def _h2(riccati: RiccatiGains, kalman: FilterGains) -> FilterGains:
    kernel = riccati.kernel
    least = kernel.h2_norm(kalman)
    scaled = _with_freedom(kernel, kalman, kernel.hinf_norm(kalman))
    if scaled is None:
        return kalman
    goal, j_is_free = (least * (1 + _H2_GOAL)) ** 2 / scaled.variance, _j_is_free(riccati)
    best = BestGains(scaled.kernel, partial(variance_bound_with_slope, gamma=math.inf), j_is_free)
    proposals = Theorems(scaled.kernel, feedthrough=j_is_free, margin=_H2_MARGIN).least_h2()
    best.consider(proposals, lambda value, _: value <= goal)
    best.descend(goal)
    gains = FilterGains(*scaled.original_gains(best.gains), P=kalman.P)
    if not kernel.h2_norm(gains) <= least * (1 + tolerances.LEVEL):
        raise _unverified(f"the least H2 norm, {least:.7g}")
    return gains


def _hinf(riccati: RiccatiGains, kalman: FilterGains, gamma: float | None) -> FilterGains:
    # The Riccati equation says reliably which levels can be met, which SCS does not.
    kernel, central = riccati.kernel, riccati.hinf(gamma)
    assert central.gamma is not None
    level = min(central.gamma, kernel.hinf_norm(kalman))
    aim, goal = 0.0, 1 + _LEVEL_GOAL
    if gamma is not None:
        aim, goal = _AIM, min(goal, gamma / level)
    for excess, margin in _HINF_ATTEMPTS:
        base = kalman if excess == math.inf else riccati.hinf(level * (1 + excess))
        scaled = _with_freedom(kernel, base, level)
        if scaled is None:
            return central
        best = BestGains(scaled.kernel, peak_with_slope, riccati.feedthrough)
        theorems = Theorems(scaled.kernel, feedthrough=riccati.feedthrough, margin=margin)
        best.consider(theorems.least_hinf(aim), lambda value, _: value <= goal)
        best.descend(goal)
        gains = FilterGains(*scaled.original_gains(best.gains))
        norm = kernel.hinf_norm(gains)
        if norm <= level * goal * (1 + tolerances.LEVEL / 2):
            return replace(gains, gamma=norm if gamma is None else gamma)
    raise _unverified(f"the level {central.gamma:.7g}")


def _mixed(riccati: RiccatiGains, kalman: FilterGains, gamma: float) -> FilterGains:
    kernel, central = riccati.kernel, riccati.hinf(gamma)
    norm = kernel.hinf_norm(kalman)
    if _is_zero(kernel, norm):
        return replace(kalman, gamma=gamma, bound=kernel.h2_norm(kalman) ** 2)
    scaled = rescale(kernel, kalman, min(gamma, norm))
    level, j_is_free = gamma / scaled.level, _j_is_free(riccati)
    best = BestGains(scaled.kernel, partial(variance_bound_with_slope, gamma=level), j_is_free)
    if scaled.kernel.C.size:
        theorems = Theorems(scaled.kernel, feedthrough=j_is_free, margin=_MIXED_MARGIN)
        best.consider(theorems.least_mixed(level), _has_settled)
    # Near the least level, all that SCS proposes may be just above gamma.
    best.consider([scaled.nearest(central)])
    best.descend()
    if best.value == math.inf or best.peak() > level * (1 - _AT_THE_WALL):
        with suppress(AccuracyError):
            best.descend_inside(level, scaled.nearest(riccati.hinf()))
    gains = FilterGains(*scaled.original_gains(best.gains), gamma=gamma)
    if best.value == math.inf or kernel.hinf_norm(gains) > gamma * (1 + tolerances.LEVEL / 2):
        raise AccuracyError(
            f'no "mixed" filter could be verified at gamma = {gamma:.7g}, which may be too close '
            'to the least level; raise it, or use the objective "hinf"'
        )
    return replace(gains, bound=max(best.value * scaled.variance, kernel.h2_norm(gains) ** 2))


def _has_settled(bound: float, best_before: float) -> bool:
    return abs(bound - best_before) <= _BOUND_GOAL * bound


def _with_freedom(kernel: RegularProblem, base: FilterGains, level: float) -> Rescaled | None:
    """The rescaled kernel, or None if no gain could improve on the base filter."""
    if _is_zero(kernel, level):
        return None
    scaled = rescale(kernel, base, level)
    return scaled if scaled.kernel.C.size else None


def _is_zero(kernel: RegularProblem, norm: float) -> bool:
    size = natural_sizes(balanced(kernel)[0]).output if len(kernel.A) else size_of(kernel.Zw)
    return norm <= _NO_ERROR * size


def _j_is_free(riccati: RiccatiGains) -> bool:
    """In continuous time only the Kalman filter's J leaves a finite H2 norm."""
    return riccati.feedthrough and riccati.kernel.discrete


def _unverified(goal: str) -> AccuracyError:
    return AccuracyError(
        f"SCS gave no filter that reaches {goal}, because the LMIs are too ill-conditioned; "
        'use method="riccati"'
    )
