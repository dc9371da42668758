"""The H2 and H-infinity gains of a regular problem, from cpp/gains/riccati_gains.hpp."""

from obsfilt._base import tolerances
from obsfilt._core import gains as core
from obsfilt._gains.problem import FilterGains, RegularProblem, filter_gains


class RiccatiGains:
    """The filters of one problem. Its Kalman filter, which all of them need, is found once.

    They exist if the problem has no noise zero on the stability boundary; `choose_gains` moves any
    such zero before it calls a solver.
    """

    def __init__(self, problem: RegularProblem, *, feedthrough: bool) -> None:
        self.problem, self.feedthrough = problem, feedthrough
        self._filters = core.Filters(problem.fields(), feedthrough)

    def kalman(self) -> FilterGains:
        """The Kalman filter or smoother, even where direct noise in z makes its cost infinite."""
        return filter_gains(self._filters.kalman())

    def hinf(
        self, gamma: float | None = None, *, within: float = tolerances.LEAST_LEVEL
    ) -> FilterGains:
        """The central filter at `gamma`, or `within` the least level, checked by its norm."""
        return filter_gains(self._filters.hinf(gamma, within))
