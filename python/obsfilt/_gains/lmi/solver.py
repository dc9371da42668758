"""The H2, H-infinity and mixed gains of a regular problem, from the LMIs in `theorems`.

SCS only proposes. Each proposal is judged by its measured poles and norms, and where SCS stalls
short of the optimum, a descent on the measured cost finishes its work.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from obsfilt._base import tolerances
from obsfilt._base.attempts import attempt, first_success
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import MAX_LMI_STATES, MAX_LMI_UNKNOWNS
from obsfilt._core import gains as core
from obsfilt._gains.lmi.judging import BestGains
from obsfilt._gains.lmi.scaling import Rescaled, rescale
from obsfilt._gains.lmi.theorems import Theorems
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.slopes import peak_with_slope, variance_bound_with_slope

# A wide margin is harmless for H2, since the best L is the same for every z.
_H2_MARGIN = 1e-3
_MIXED_MARGIN = 1e-5
_HINF_MARGIN = 1e-4
# Where the best gains are huge, SCS cannot reach them from the Kalman filter's. It then starts from
# the central filters this far above gamma, of which the last meets gamma itself.
_FALLBACK_EXCESSES = (1e-3, 0.0)
_FALLBACK_MARGIN = 1e-6
# The relative distance from the optimum at which the work stops.
_H2_GOAL = 1e-7
_BOUND_GOAL = 1e-3
# Aiming a little under a given gamma lets SCS stop early, with gains of moderate size.
_AIM = 0.99
# A descent that ends this close under gamma was stopped by it, perhaps short of the optimum.
_AT_THE_WALL = 1e-6


def lmi_gains(
    problem: RegularProblem,
    objective: str,
    *,
    gamma: float | None,
    feedthrough: bool,
    fall_back: bool = True,
) -> FilterGains:
    """The gains of Takahashi's Theorem 1 ("h2"), 2 ("hinf") or 3 ("mixed").

    The problem must have a Kalman filter. Raises `InfeasibleError` if no filter meets `gamma`,
    `AccuracyError` if none can be verified, and `InputError` if the LMIs are too large.

    Without `fall_back`, no filter from a Riccati equation stands in where SCS fails. Those still
    set the scales and the goal.
    """
    _require_solvable_size(problem)
    riccati = RiccatiGains(problem, feedthrough=feedthrough)
    kalman = riccati.kalman()
    if objective == "hinf":
        return _hinf(riccati, kalman, gamma, fall_back)
    if objective == "mixed" and gamma is not None and gamma < math.inf:
        return _mixed(riccati, kalman, gamma, fall_back)
    gains = _h2(riccati, kalman, fall_back)
    if objective == "mixed":
        return replace(gains, gamma=gamma, bound=problem.h2_norm(gains) ** 2)
    return gains


def _require_solvable_size(problem: RegularProblem) -> None:
    n, (nz, nw), ny = len(problem.A), problem.Zw.shape, len(problem.C)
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


def _h2(riccati: RiccatiGains, kalman: FilterGains, fall_back: bool) -> FilterGains:
    problem = riccati.problem
    least = problem.h2_norm(kalman)
    scaled = _with_freedom(problem, kalman, problem.hinf_norm(kalman))
    if scaled is None:
        return kalman
    goal, j_is_free = (least * (1 + _H2_GOAL)) ** 2 / scaled.variance, _j_is_free(riccati)
    variance = partial(variance_bound_with_slope, gamma=math.inf)
    best = BestGains(scaled.problem, variance, j_is_free, fall_back=fall_back)
    proposals = Theorems(scaled.problem, feedthrough=j_is_free, margin=_H2_MARGIN).least_h2()
    best.consider(proposals, lambda value, _: value <= goal)
    best.descend(goal)
    gains = FilterGains(*scaled.original_gains(best.gains), P=kalman.P)
    if not problem.h2_norm(gains) <= least * (1 + tolerances.LEVEL):
        raise _unverified(f"the least H2 norm, {least:.7g}")
    return gains


def _hinf(
    riccati: RiccatiGains, kalman: FilterGains, gamma: float | None, fall_back: bool
) -> FilterGains:
    # The Riccati equation says reliably which levels can be met, which SCS does not.
    problem, central = riccati.problem, riccati.hinf(gamma)
    assert central.gamma is not None
    target = min(central.gamma, problem.hinf_norm(kalman))
    aim, goal = 0.0, 1 + tolerances.LMI_GAMMA_GAP
    if gamma is not None:
        aim, goal = _AIM, min(goal, gamma / target)

    def around(start: tuple[FilterGains, float]) -> FilterGains:
        base, margin = start
        scaled = _with_freedom(problem, base, target)
        if scaled is None:
            return central
        best = BestGains(scaled.problem, peak_with_slope, riccati.feedthrough, fall_back=fall_back)
        theorems = Theorems(scaled.problem, feedthrough=riccati.feedthrough, margin=margin)
        best.consider(theorems.least_hinf(aim), lambda value, _: value <= goal)
        best.descend(goal)
        gains = FilterGains(*scaled.original_gains(best.gains))
        norm = problem.hinf_norm(gains)
        if norm <= target * goal * (1 + tolerances.LEVEL / 2):
            return replace(gains, gamma=norm if gamma is None else gamma)
        raise _unverified(f"the level {central.gamma:.7g}")

    def starts() -> Iterator[tuple[FilterGains, float]]:
        yield kalman, _HINF_MARGIN
        for excess in _FALLBACK_EXCESSES if fall_back else ():
            yield riccati.hinf(target * (1 + excess)), _FALLBACK_MARGIN

    return first_success(around, starts())


def _mixed(
    riccati: RiccatiGains, kalman: FilterGains, gamma: float, fall_back: bool
) -> FilterGains:
    problem, central = riccati.problem, riccati.hinf(gamma)
    norm = problem.hinf_norm(kalman)
    if _is_zero(problem, norm):
        return replace(kalman, gamma=gamma, bound=problem.h2_norm(kalman) ** 2)
    scaled = rescale(problem, kalman, min(gamma, norm))
    scaled_gamma, j_is_free = gamma / scaled.gamma, _j_is_free(riccati)
    bound = partial(variance_bound_with_slope, gamma=scaled_gamma)
    best = BestGains(scaled.problem, bound, j_is_free, fall_back=fall_back)
    if scaled.problem.C.size:
        theorems = Theorems(scaled.problem, feedthrough=j_is_free, margin=_MIXED_MARGIN)
        best.consider(theorems.least_mixed(scaled_gamma), _has_settled)
    if fall_back:  # Near the least level, all that SCS proposes may be just above gamma.
        best.consider([scaled.nearest(central)])
    best.descend()
    if fall_back and (best.value == math.inf or best.peak() > scaled_gamma * (1 - _AT_THE_WALL)):
        attempt(lambda: best.descend_inside(scaled_gamma, scaled.nearest(riccati.hinf())))
    gains = FilterGains(*scaled.original_gains(best.gains), gamma=gamma)
    if best.value == math.inf or problem.hinf_norm(gains) > gamma * (1 + tolerances.LEVEL / 2):
        raise AccuracyError(
            f'no "mixed" filter could be verified at gamma = {gamma:.7g}, which may be too close '
            'to the least level; raise it, or use the objective "hinf"'
        )
    return replace(gains, bound=max(best.value * scaled.variance, problem.h2_norm(gains) ** 2))


def _has_settled(bound: float, best_before: float) -> bool:
    return abs(bound - best_before) <= _BOUND_GOAL * bound


def _with_freedom(problem: RegularProblem, base: FilterGains, gamma: float) -> Rescaled | None:
    """The rescaled problem, or None if no gain could improve on the base filter."""
    if _is_zero(problem, gamma):
        return None
    scaled = rescale(problem, base, gamma)
    return scaled if scaled.problem.C.size else None


def _is_zero(problem: RegularProblem, norm: float) -> bool:
    size = core.output_size(problem.fields()) if len(problem.A) else size_of(problem.Zw)
    return norm <= tolerances.LMI_NO_ERROR * size


def _j_is_free(riccati: RiccatiGains) -> bool:
    """In continuous time only the Kalman filter's J leaves a finite H2 norm."""
    return riccati.feedthrough and riccati.problem.discrete


def _unverified(goal: str) -> AccuracyError:
    return AccuracyError(
        f"SCS gave no filter that reaches {goal}, because the LMIs are too ill-conditioned; "
        'use method="riccati"'
    )
