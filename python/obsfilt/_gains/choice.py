"""Checks a design's options, and takes the path to the gains that they and the problem need."""

import math
from dataclasses import dataclass, replace

from obsfilt._base import tolerances
from obsfilt._base.attempts import successes
from obsfilt._base.checks import as_choice, as_flag, as_number
from obsfilt._base.errors import InputError
from obsfilt._gains.fictitious_noise import Step
from obsfilt._gains.limit import descend_gamma, descend_h2, warn_of
from obsfilt._gains.lmi.solver import lmi_gains
from obsfilt._gains.noise_zeros import boundary_zeros
from obsfilt._gains.problem import FilterGains, RegularProblem, Shortfall
from obsfilt._gains.riccati import RiccatiGains


def check_options(objective: object, gamma: object, method: object) -> float | None:
    """Refuse options that are wrong, or wrong together. Gives `gamma` as a float, or None."""
    as_choice(objective, "objective", ("h2", "hinf", "mixed"))
    as_choice(method, "method", ("auto", "riccati", "lmi"))
    checked = None if gamma is None else as_number(gamma, "gamma", positive=True, infinite=True)
    if objective == "h2" and checked is not None:
        raise InputError(
            f'gamma is {checked:g}, but the objective "h2" has no level; use "hinf" or "mixed"'
        )
    if objective == "mixed" and checked is None:
        raise InputError('the objective "mixed" needs gamma, the H-infinity level to stay under')
    if objective == "mixed" and method == "riccati":
        raise InputError('the objective "mixed" has no Riccati path; use method="auto" or "lmi"')
    return checked


def choose_gains(
    problem: RegularProblem,
    objective: str,
    *,
    gamma: float | None = None,
    feedthrough: bool = True,
    method: str = "auto",
) -> FilterGains:
    """The gains that are best for `objective`; the options are those of `design`.

    Raises `InfeasibleError` if no filter exists or meets `gamma`, and `AccuracyError` if none can
    be verified. Where no stable filter attains the optimum, gives one near it, with a
    `NotAttainedWarning`.
    """
    goal = Goal(objective, check_options(objective, gamma, method), method)
    gains = goal.gains(problem, as_flag(feedthrough, "feedthrough"))
    warn_of(gains.shortfall)
    return gains


@dataclass(frozen=True)
class Goal:
    """Options that `check_options` has passed."""

    objective: str
    gamma: float | None = None
    method: str = "auto"

    def gains(self, problem: RegularProblem, feedthrough: bool) -> FilterGains:
        """As `choose_gains`, but it leaves the warning to the caller."""
        exact = RiccatiGains(problem, feedthrough=feedthrough)
        outcome = exact.filters.outcome
        if outcome == "singular noise":
            raise exact.failure()
        zeros = [] if outcome == "solved" and not exact.filters.fragile else boundary_zeros(problem)
        if outcome == "solved" and not zeros:
            return self._solve(exact)
        steps, shortfall = descend_h2(exact, zeros)
        if shortfall is None or self.objective == "h2":
            return replace(steps[-1].restored(self._solve(steps[-1].solver)), shortfall=shortfall)
        if self.gamma is None:
            return descend_gamma(exact, zeros, shortfall, self._solve)
        return replace(self._under_gamma(problem, steps), shortfall=Shortfall(shortfall.modes))

    def _under_gamma(self, problem: RegularProblem, steps: list[Step]) -> FilterGains:
        """The large gains of a low level may not go with the slow poles of the last step."""

        def solved(step: Step) -> FilterGains:
            return step.restored(self._solve(step.solver))

        def if_met(step: Step) -> FilterGains | None:
            gains = solved(step)
            allowed = (gains.gamma or math.inf) * (1 + tolerances.LEVEL)
            return gains if problem.hinf_norm(gains) < allowed else None

        return next(successes(if_met, steps[:0:-1]), None) or solved(steps[0])

    def _solve(self, solver: RiccatiGains, within: float = tolerances.LEAST_LEVEL) -> FilterGains:
        if self.objective != "hinf":
            solver.require_finite_h2()
        if self.objective == "mixed" or self.method == "lmi":
            problem, feedthrough = solver.problem.with_registers(), solver.feedthrough
            gains = lmi_gains(problem, self.objective, gamma=self.gamma, feedthrough=feedthrough)
            return replace(gains, P=None) if solver.problem.delay else gains
        return solver.h2() if self.objective == "h2" else solver.hinf(self.gamma, within=within)
