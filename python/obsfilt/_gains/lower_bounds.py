"""Norms that no stable filter can get under, which tell how near a limit a filter is.

The bound is ours. Weigh the error's impulse response h(k) by r^k, with r < 1. That lowers its H2
and H-infinity norms, and makes it the error of a stable filter for the problem (r A, r B, C, D). So
that problem's least norm is a lower bound. Its noise zeros have left the boundary, so a Riccati
equation gives it, and for H2 it tends to the infimum as r tends to 1. In continuous time the
weight is exp(-a t), and the problem has A - a I.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from obsfilt._base.attempts import attempt, successes
from obsfilt._gains.fictitious_noise import Step
from obsfilt._gains.riccati import RiccatiGains
from obsfilt._numerics.region import modes_of

# The decay of the weight, as a share of that of the step's slowest pole. The small one is the
# sharper; the large one serves where rounding has scattered a multiple zero beyond it.
_SHARES = (1e-4, 1e-1)
# Below this, r A is not told from A.
_LEAST_DISCRETE_DECAY = 1e-13


def least_h2_bound(step: Step) -> float:
    """A lower bound on the H2 norm of every stable filter for the step's true problem."""
    solver, weight = _discounted(step)
    return 0.0 if solver is None else weight * solver.problem.h2_norm(solver.kalman())


def least_gamma_bound(step: Step, within: float) -> float:
    """The same for the H-infinity norm, from a search that is accurate to `within`."""
    solver, weight = _discounted(step)
    central = None if solver is None else attempt(partial(solver.hinf, within=within))
    return 0.0 if central is None else weight * (central.gamma or 0.0) / (1 + within)


def _discounted(step: Step) -> tuple[RiccatiGains | None, float]:
    """A solver for the weighted problem, and the weight r^delay that the delay adds."""
    k = step.problem
    poles = modes_of(k.A - step.solver.filters.kalman()[0] @ k.C)
    margin = float(np.min(1 - np.abs(poles) if k.discrete else -poles.real, initial=1.0))

    def weighted_by(share: float) -> tuple[RiccatiGains, float] | None:
        if k.discrete:
            r = 1 - max(share * margin, _LEAST_DISCRETE_DECAY)
            weighted = replace(k, A=r * k.A, B=r * k.B)
        else:
            r, weighted = 1.0, replace(k, A=k.A - share * abs(margin) * np.eye(len(k.A)))
        solver = RiccatiGains(weighted, feedthrough=step.solver.feedthrough)
        return (solver, r**k.delay) if solver.filters.outcome == "solved" else None

    return next(successes(weighted_by, _SHARES), (None, 0.0))
