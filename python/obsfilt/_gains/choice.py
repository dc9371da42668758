"""Checks a design's options, and hands them and a problem to cpp/gains/choice.hpp."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from obsfilt._base.checks import as_choice, as_flag, as_number
from obsfilt._base.errors import InputError
from obsfilt._core import gains as core
from obsfilt._gains.problem import FilterGains, RegularProblem, filter_gains
from obsfilt._gains.shortfall import warn_of

_OBJECTIVES = ("h2", "hinf", "mixed")


def check_options(objective: object, gamma: object, method: object) -> float | None:
    """Refuse options that are wrong, or wrong together. Gives `gamma` as a float, or None."""
    as_choice(objective, "objective", _OBJECTIVES)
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
        return filter_gains(core.choose(problem.fields(), feedthrough, self.fields()))

    def fields(self) -> core.Goal:
        """As the core takes it."""
        by_lmi = self.objective == "mixed" or self.method == "lmi"
        return _OBJECTIVES.index(self.objective), self.gamma, self._by_lmi if by_lmi else None

    def _by_lmi(self, *fields: Any) -> tuple[Any, ...]:
        from obsfilt._gains.lmi.solver import lmi_gains  # SCS is slow to import.

        problem, feedthrough = RegularProblem(*fields[:-1]), fields[-1]
        found = lmi_gains(problem, self.objective, gamma=self.gamma, feedthrough=feedthrough)
        return found.L, found.J, found.P, found.gamma, found.bound
