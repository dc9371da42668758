"""The H2 and H-infinity gains of a regular problem, from Riccati equations.

In discrete time, with Ct = [C; Z / gamma] and Dt = [D; Zw / gamma],

    P = A P A' + B B' - X inv(R) X',    R = Ct P Ct' + Dt Dt' - diag(0, I),    X = A P Ct' + B Dt',

and L = X1 inv(R11), J = gamma R21 inv(R11). This is the steady state of (3.3) to (3.6) of O'Brien
and Kiriakidis; an infinite gamma gives the Kalman filter. Without feedthrough, L is the first block
of X inv(R). In continuous time, 0 = A P + P A' + B B' - X inv(R) X' with R = Dt Dt' - diag(0, I)
and X = P Ct' + B Dt'. cpp/gains solves and checks them; this file words its verdicts.
"""

import math
from dataclasses import replace

import numpy as np

from obsfilt._base import tolerances
from obsfilt._base.errors import AccuracyError, InfeasibleError, ObsfiltError
from obsfilt._base.wording import name_modes
from obsfilt._core import gains as core
from obsfilt._gains.problem import FilterGains, RegularProblem


class RiccatiGains:
    """The filters of one problem. Its Kalman filter, which all of them need, is found once.

    They exist if the problem has no noise zero on the stability boundary; `choose_gains` moves any
    such zero before it calls a solver.
    """

    def __init__(self, problem: RegularProblem, *, feedthrough: bool) -> None:
        self.problem, self.feedthrough = problem, feedthrough
        matrices = problem.A, problem.B, problem.C, problem.D, problem.Z, problem.Zw
        self.filters = core.Filters(matrices, problem.discrete, feedthrough)

    def kalman(self) -> FilterGains:
        """The Kalman filter or smoother, even where direct noise in z makes its cost infinite."""
        self._require_kalman()
        L, J, P = self.filters.kalman()
        if not self.problem.delay:
            return FilterGains(L, J, P)
        registers, last = np.vsplit(
            self.filters.smoothing(self.problem.delay), [self.problem.delay * len(J)]
        )
        return FilterGains(np.vstack([L, registers]), last if self.feedthrough else J)

    def h2(self) -> FilterGains:
        """The filter of least H2 norm."""
        self.require_finite_h2()
        return self.kalman()

    def hinf(
        self, gamma: float | None = None, *, within: float = tolerances.LEAST_LEVEL
    ) -> FilterGains:
        """The central filter at `gamma`, or `within` the least level, checked by its norm."""
        self._require_kalman()
        if gamma == math.inf:
            return replace(self.kalman(), gamma=gamma)
        if self.problem.delay:
            longer = RiccatiGains(self.problem.with_registers(), feedthrough=self.feedthrough)
            return replace(longer.hinf(gamma, within=within), P=None)
        gains, reached, too_low = self.filters.hinf(gamma, within, tolerances.LEVEL)
        if gains is not None:
            return FilterGains(*gains, gamma=reached)
        if too_low:
            raise InfeasibleError(gamma_too_low(gamma, reached, self.feedthrough))
        wanted = "the least level" if gamma is None else f"gamma = {gamma:.7g}"
        cause = (
            f"the least level is about {reached:.6g}, and near it the gain is too large for double "
            "precision; try a gamma a few percent above that"
            if reached
            else 'the plant is too ill-conditioned; try a larger gamma, or the objective "h2"'
        )
        raise AccuracyError(f"no H-infinity filter could be verified at {wanted}: {cause}")

    def require_finite_h2(self) -> None:
        """Refuse a continuous problem in which white noise reaches every filter's error."""
        self._require_kalman()
        if self.filters.direct_noise:
            cause = (
                "the sensors do not carry the same noise"
                if self.feedthrough
                else "feedthrough=False leaves no way to cancel it"
            )
            raise InfeasibleError(
                "every filter has an infinite H2 cost: white noise enters z directly (by Dzw, an "
                "algebraic equation, or a sensor that must cancel d), and "
                f'{cause}; remove it from z, use the objective "hinf", or discretize the plant'
            )

    def _require_kalman(self) -> None:
        if self.filters.outcome != "solved":
            raise self.failure()

    def failure(self) -> ObsfiltError:
        """Why there is no Kalman filter."""
        outcome, modes = self.filters.outcome, name_modes(self.filters.modes)
        if outcome == "singular noise":
            return InfeasibleError(
                "a combination of the sensors has no noise (Dw Dw' is singular), so the best "
                "continuous filter would differentiate it; give every sensor noise of its own, "
                "discretize the plant, or use differentiating_observer"
            )
        # A problem has been found detectable, so this proves nothing about the plant.
        if outcome == "undetectable":
            return AccuracyError(
                f"no Kalman filter could be verified: the sensors see {modes} too faintly; "
                "add a sensor that sees it"
            )
        cause = (
            f"the noise hardly reaches {modes}, on the stability boundary"
            if outcome == "boundary" and len(self.filters.modes)
            else "the plant is too ill-conditioned, or nearly undetectable"
        )
        return AccuracyError(f"no Kalman filter could be verified: {cause}")


def gamma_too_low(gamma: float | None, least: float, feedthrough: bool) -> str:
    """The reason why no filter meets `gamma`."""
    advice = "" if feedthrough else "; feedthrough=True may lower it"
    return (
        f"gamma = {gamma:.7g} is too small: the least level is {least:.7g}, "
        f"which gamma=None gives{advice}"
    )
