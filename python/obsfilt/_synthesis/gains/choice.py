"""Checks a design's options, and takes the path to its gains that they and the kernel call for."""

import math
from contextlib import suppress

from obsfilt import _tolerances
from obsfilt._errors import AccuracyError, InputError, NotAttainedWarning, warn
from obsfilt._model.checks import as_choice, as_flag, as_number
from obsfilt._synthesis.gains.fictitious_noise import Approach, Step
from obsfilt._synthesis.gains.lmi.solver import lmi_gains
from obsfilt._synthesis.gains.noise_zeros import boundary_zeros
from obsfilt._synthesis.gains.riccati import RiccatiGains
from obsfilt._synthesis.kernel import Kernel, KernelGains
from obsfilt._wording import name_modes

# How close the H2 norm must come to its limit: an infimum, or an optimum that is attained.
_NEAR_INFIMUM = 1e-5
_AT_OPTIMUM = 1e-8


def check_options(objective: object, gamma: object, method: object) -> float | None:
    """Refuse options that are wrong, or wrong together. Gives `gamma` as a float, or None."""
    as_choice(objective, "objective", ("h2", "hinf", "mixed"))
    as_choice(method, "method", ("auto", "riccati", "lmi"))
    level = None if gamma is None else as_number(gamma, "gamma", positive=True, infinite=True)
    if objective == "h2" and level is not None:
        raise InputError(
            f'gamma is {level:g}, but the objective "h2" has no level; use "hinf" or "mixed"'
        )
    if objective == "mixed" and level is None:
        raise InputError('the objective "mixed" needs gamma, the H-infinity level to stay under')
    if objective == "mixed" and method == "riccati":
        raise InputError('the objective "mixed" has no Riccati path; use method="auto" or "lmi"')
    return level


def choose_gains(
    kernel: Kernel,
    objective: str,
    *,
    gamma: float | None = None,
    feedthrough: bool = True,
    method: str = "auto",
    clearance: float = 1.0,
) -> KernelGains:
    """The gains that are best for `objective`; the options are those of `design`.

    Raises `InfeasibleError` if no filter exists or meets `gamma`, and `AccuracyError` if none can
    be verified. Where no stable filter attains the optimum, gives one near it, with a
    `NotAttainedWarning`; `clearance` multiplies the distance that its poles keep from the boundary.
    """
    level = check_options(objective, gamma, method)
    exact = RiccatiGains(kernel, feedthrough=as_flag(feedthrough, "feedthrough"))
    steps, modes = _solvable(exact, clearance)
    gains = _first_verified(kernel, steps, objective, level, method)
    if modes:
        warn(
            f"no stable observer attains the optimum, because the noise does not excite "
            f"{name_modes(modes)}, on the stability boundary. This one is stable and comes close, "
            "but forgets its initial error slowly; process noise there would make it faster",
            NotAttainedWarning,
        )
    return gains


def _solvable(exact: RiccatiGains, clearance: float) -> tuple[list[Step], list[complex]]:
    """Kernels that have a Kalman filter, the closest first, and the modes that need a warning."""
    outcome = exact.filters.outcome
    if outcome == "solved" and not exact.filters.fragile:
        return [Step(exact)], []
    if outcome == "singular noise":
        raise exact.failure()
    modes = boundary_zeros(exact.kernel)
    if outcome == "solved" and not modes:
        return [Step(exact)], []

    approach = Approach(exact.kernel, feedthrough=exact.feedthrough)
    approach.descend(_NEAR_INFIMUM if modes else _AT_OPTIMUM, clearance)
    if not approach.steps:
        raise exact.failure()
    if approach.attained if modes else (approach.finish() or approach.last_fall <= _AT_OPTIMUM):
        return approach.steps[-1:], []
    # Noise too weak to move a pole by more than rounding is as good as none.
    if not modes and outcome == "boundary":
        modes = list(exact.filters.modes)
    if not modes:
        raise exact.failure()
    return approach.steps[::-1], modes


def _first_verified(
    kernel: Kernel, steps: list[Step], objective: str, gamma: float | None, method: str
) -> KernelGains:
    """The large gains of a least level may not go with the slow poles of the closest step."""
    *closer, last = steps
    for step in closer:
        with suppress(AccuracyError):
            gains = step.restored(_solve(step.solver, objective, gamma, method))
            if kernel.hinf_norm(gains) < (gains.gamma or math.inf) * (1 + _tolerances.LEVEL):
                return gains
    return last.restored(_solve(last.solver, objective, gamma, method))


def _solve(solver: RiccatiGains, objective: str, gamma: float | None, method: str) -> KernelGains:
    if objective != "hinf":
        solver.require_finite_h2()
    if objective == "mixed" or method == "lmi":
        return lmi_gains(solver.kernel, objective, gamma=gamma, feedthrough=solver.feedthrough)
    return solver.h2() if objective == "h2" else solver.hinf(gamma)
