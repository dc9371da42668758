"""Gains near an optimum that is only a limit, or that one Riccati equation did not deliver.

The method is ours. Fictitious noise is weakened step by step. Each step's filter is stable, so its
norm under the true noise is an upper bound on the infimum, and `lower_bounds` gives a lower one.
The steps end when upper <= lower (1 + tolerance), or when the noise can be weakened no more.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from obsfilt._base.attempts import attempt
from obsfilt._base.errors import AccuracyError, NotAttainedWarning, warn
from obsfilt._base.tolerances import LEAST_H2, LEAST_LEVEL, NO_CHANGE, SETTLED_NORM
from obsfilt._base.wording import name_modes
from obsfilt._gains.fictitious_noise import NoiseContinuation, Step
from obsfilt._gains.lower_bounds import least_gamma_bound, least_h2_bound
from obsfilt._gains.noise_zeros import gain_at_zero
from obsfilt._gains.problem import FilterGains, Shortfall
from obsfilt._gains.riccati import RiccatiGains

# Once the level is the least, slower poles have to lower the H2 norm by this.
_WORTH_SLOWING = 0.05


def descend_h2(exact: RiccatiGains, zeros: list[complex]) -> tuple[list[Step], Shortfall | None]:
    """Steps of falling H2 norm, for a problem with these zeros on the boundary, which may be none.

    There is no shortfall if the last is optimal, as when z does not depend on the modes at fault.
    """
    problem, path = exact.problem, NoiseContinuation(exact.problem, feedthrough=exact.feedthrough)
    no_error = NO_CHANGE * path.sizes.output * math.sqrt(path.sizes.rate)
    steps: list[Step] = []
    least, fall, bound, settled = math.inf, 1.0, 0.0, False
    for step in path:
        norm = problem.h2_norm(step.kalman)
        # Once an attained optimum has settled, any rise is rounding.
        rise = NO_CHANGE if settled and not zeros else LEAST_H2
        if not norm <= least * (1 + rise) or norm == math.inf:
            break
        steps.append(step)
        if norm <= no_error:
            return steps, None
        least, fall = norm, 1 - norm / least
        settled = fall <= (LEAST_H2 if zeros else SETTLED_NORM) and _entries_settled(*steps[-2:])
        if settled:
            bound = _sharper(bound, least_h2_bound(step), least)
            if least <= bound * (1 + LEAST_H2):
                break
    if not steps:
        raise exact.failure()
    last = None if zeros else path.solved(0.0)
    if last is not None and problem.h2_norm(last.kalman) <= least * (1 + NO_CHANGE):
        return [*steps, last], None
    if least > bound * (1 + LEAST_H2):
        bound = _sharper(bound, next(filter(None, map(least_h2_bound, steps[::-1])), 0.0), least)
    is_near = least <= bound * (1 + LEAST_H2)
    if settled and is_near and fall <= NO_CHANGE:
        return steps, None
    # With dependent innovations, the Riccati equation gives neither the optimum nor a bound.
    if not zeros and (is_near or (settled and not bound)):
        return steps, None
    return steps, Shortfall(_at_fault(exact, zeros), "H2", least, bound)


def _entries_settled(earlier: Step, later: Step) -> bool:
    """Whether the norm has stopped falling with each entry of z in units of its own error.

    The optimum is the best for every entry, also for one whose units hide it in the sum.
    """
    noisy = later.solver.problem
    _, J, P = later.solver.filters.kalman()
    Z, Zw = noisy.Z - J @ noisy.C, noisy.Zw - J @ noisy.D
    variances = np.sum(Z @ P * Z, axis=1) + np.sum(Zw**2, axis=1)
    weights = (variances > 0) / np.sqrt(np.where(variances > 0, variances, 1.0))
    before, after = (s.problem.h2_norm(s.solver.kalman(), weights) for s in (earlier, later))
    return before - after <= LEAST_H2 * math.sqrt(len(weights))


def descend_gamma(
    exact: RiccatiGains,
    zeros: list[complex],
    of_h2: Shortfall,
    solve: Callable[[RiccatiGains, float], FilterGains],
) -> FilterGains:
    """The gains of the least level that is found; `solve` finds a step's, to a given accuracy."""
    problem, within = exact.problem, LEAST_LEVEL / 4
    bound = max((gain_at_zero(problem, zero) for zero in zeros), default=0.0)
    best, least, deviation, searched = None, math.inf, math.inf, False
    for step in NoiseContinuation(problem, feedthrough=exact.feedthrough):
        # Fictitious noise that no filter can follow may set a step's level. Then the Kalman filter
        # may have the lower norm under the true noise.
        candidates = [step.kalman]
        # The large gains of a least level may not go with the slow poles of every step.
        if central := attempt(partial(solve, step.solver, within)):
            candidates.append(step.restored(central))
            searched = True
        for gains in candidates:
            gamma = problem.hinf_norm(gains) * (1 + within)
            if gamma < max(least, bound * (1 + LEAST_LEVEL)):
                best, least = replace(gains, gamma=gamma), gamma
        if best is None:
            continue
        if least > bound * (1 + LEAST_LEVEL):
            bound = _sharper(bound, least_gamma_bound(step, within), least)
        deviation, earlier = problem.h2_norm(best), deviation
        if least <= bound * (1 + LEAST_LEVEL) and deviation >= earlier * (1 - _WORTH_SLOWING):
            break
    if best is None or not (searched or least <= bound * (1 + LEAST_LEVEL)):
        raise AccuracyError(
            "no H-infinity filter could be verified at the least level: the noise does not excite "
            f"{name_modes(of_h2.modes)}, on the stability boundary; give a gamma, or add process "
            "noise there"
        )
    return replace(best, shortfall=Shortfall(of_h2.modes, "H-infinity", least, bound))


def _sharper(bound: float, other: float, reached: float) -> float:
    """The greater of two lower bounds. One that a filter beats is spoiled by rounding."""
    return max(bound, other) if other <= reached * (1 + LEAST_H2) else bound


def _at_fault(exact: RiccatiGains, zeros: list[complex]) -> list[complex]:
    # Noise too weak to move a pole by more than rounding is as good as none.
    if not zeros and not (exact.filters.outcome == "boundary" and len(exact.filters.modes)):
        raise exact.failure()
    return zeros or list(exact.filters.modes)


def warn_of(shortfall: Shortfall | None) -> None:
    """Give the `NotAttainedWarning`, if there is cause."""
    if shortfall is not None:
        warn(
            f"no stable observer attains the optimum, because the noise does not excite "
            f"{name_modes(shortfall.modes)}, on the stability boundary. {_nearness(shortfall)} "
            "It forgets its initial error slowly; process noise there would make it faster",
            NotAttainedWarning,
        )


def _nearness(shortfall: Shortfall) -> str:
    norm, value, bound = shortfall.norm, shortfall.value, shortfall.lower_bound
    if norm is None:
        return "This one is stable, and is designed for a little noise there."
    opening = f"This one is stable, and its {norm} norm is {value:.6g}"
    if value < 2 * bound:
        percent = 100 * max(value / bound - 1, NO_CHANGE)
        return f"{opening}, at most {_rounded_up(percent):.2g}% above the limit."
    return f"{opening}; the limit lies between {bound:.6g} and that."


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
