"""What can be estimated of a plant, and why not more."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

from numpy.linalg import LinAlgError

from obsfilt._base.attempts import outcome_of
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, InfeasibleError, collected_warnings, warn
from obsfilt._base.immutable import Immutable
from obsfilt._base.tolerances import RANK
from obsfilt._core import design as core
from obsfilt._design.design import design
from obsfilt._design.estimability import report
from obsfilt._design.estimability.problem import Problem, any_problem
from obsfilt._model.plant import Plant, dense_plant, without_e
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.staircase import Split
from obsfilt._numerics.subspace import Subspace, from_split
from obsfilt._numerics.zeros.checked import checked_zeros


class Analysis(Immutable):
    """What can be estimated of a plant, from `analyze`. Printing it gives a report.

    Each subspace holds the vectors f for which f' x can be estimated for any d, apart from noise.

    Attributes
    ----------
    estimable : bool or None
        Whether a stable observer exists whose error in z does not depend on u or d. None if
        rounding leaves that undecided; `design` may then raise an `AccuracyError`. In continuous
        time the noise may leave no optimal one; the report then says so.
    least_delay : int or None
        The least delay of such an observer, if there is one. In continuous time it can only be 0.
    margin : float
        The factor, 1 or more, by which the closest rank decision cleared its threshold.
    observable : Subspace
        What can be estimated without delay, by an observer whose poles can all be chosen.
    observable_known_start : Subspace
        What can be estimated without delay, by an observer that is given x(0).
    observable_differentiating : Subspace
        What can be computed from the derivatives, or the future samples, of y and u.

    Examples
    --------
    Under an unknown force, a position sensor gives the velocity only by differentiation:

    >>> analysis = of.analyze(of.Plant([[0, 1], [0, 0]], [1, 0], Bd=[0, 1], dt=0))
    >>> analysis.observable.dim, analysis.observable_differentiating.dim
    (1, 2)
    """

    estimable: bool | None
    least_delay: int | None
    margin: float
    observable: Subspace
    observable_known_start: Subspace
    observable_differentiating: Subspace

    _problem: Problem
    _plant: Plant
    _refusal: str

    def __init__(self, plant: Plant, tol: float | None = None) -> None:
        rule = RankRule(tol)
        problem = any_problem(plant, rule)
        silent, dual = problem.primal.nulling, problem.dual
        self._assign(
            observable=_blind_to(problem, problem.unseen_pairs(dual.controllability.outside)),
            observable_known_start=_blind_to(problem, problem.unseen_pairs(dual.nulling.outside)),
            observable_differentiating=_blind_to(problem, silent.pairs(silent.inside)),
        )
        outcome, margin = core.least_delay(plant, rule.tol)
        estimable: bool | None
        if isinstance(outcome, int):
            estimable, delay, refusal = True, outcome, ""
        else:
            estimable = False if isinstance(outcome, InfeasibleError) else None
            delay, refusal = None, str(outcome)
        self._assign(estimable=estimable, least_delay=delay, margin=min(rule.margin, margin))
        self._assign(_problem=problem, _plant=plant, _refusal=refusal)

    @property
    def zeros(self) -> ComplexArray:
        """The invariant zeros from d to y, which include the unobservable modes.

        Reading them gives a warning if some may be missing or inaccurate.
        """
        zeros, doubts = self._zeros
        for doubt in doubts:
            warn(doubt)
        zeros.flags.writeable = False
        return zeros

    @cached_property
    def _zeros(self) -> tuple[ComplexArray, list[str]]:
        """The zeros, and any doubts about them."""
        plant = without_e(self._plant)
        if plant is None:
            # The check needs the plant's own entries, and the solutions' dynamics are computed.
            return self._problem.primal.zeros(), []
        try:
            with collected_warnings() as doubts:
                zeros = checked_zeros(plant.A, plant.Bd, plant.C, plant.Dd, self._problem.rule.tol)
        except AccuracyError as error:
            return self._problem.primal.zeros(), [f"zeros are missing or spurious: {error}"]
        return zeros, list(map(str, doubts))

    @cached_property
    def _design_failure(self) -> LinAlgError | None:
        """The structure alone does not tell whether `design` succeeds, so it is tried."""
        with collected_warnings():
            outcome = outcome_of(partial(design, self._plant), skip_impossible=True)
        return outcome.with_traceback(None) if isinstance(outcome, LinAlgError) else None

    def _verdict(self) -> report.Section:
        if self.estimable is None:
            lines = report.undecided(self._refusal)
        else:
            lines = report.verdict(self._problem, self.least_delay, self._refusal)
        # `design` has no tol, so it cannot speak to a report at another.
        if self._problem.rule.tol != RANK:
            return lines
        return report.beside_design(lines, self.estimable, self._design_failure)

    @cached_property
    def _report(self) -> list[report.Section]:
        subspaces = self.observable, self.observable_known_start, self.observable_differentiating
        return [
            report.heading(self._plant),
            self._verdict(),
            report.subspaces(self._problem, *subspaces),
            report.zeros(self._problem, *self._zeros),
            report.margin(self.margin, self._problem.rule.tol),
        ]

    def __str__(self) -> str:
        return report.text(self._report)

    def __repr__(self) -> str:
        if self.estimable is None:
            return "<Analysis: undecided; print it for the report>"
        verdict = f"estimable with delay {self.least_delay}" if self.estimable else "not estimable"
        return f"<Analysis: z is {verdict}; print it for the report>"


def design_failure(analysis: Analysis) -> LinAlgError | None:
    """What `design` raises for this plant with its default options, if anything."""
    return analysis._design_failure


def reworded_report(analysis: Analysis, reword: Callable[[str], str]) -> str:
    """The report, with each paragraph passed through `reword` before it is wrapped."""
    return report.text([list(map(reword, section)) for section in analysis._report])


def _blind_to(problem: Problem, pairs: Array) -> Subspace:
    """The functionals of x that vanish on these pairs."""
    parts = problem.rule.compress(problem.x @ pairs, max(size_of(problem.x), 1.0))
    return from_split(Split(parts.image, parts.cokernel), problem.state_scales).complement()


def analyze(plant: Plant, *, tol: float | None = None) -> Analysis:
    """Find what can be estimated of a plant, with what delay, and what prevents the rest.

    A plant that has no observer is reported, not refused.

    Parameters
    ----------
    plant : Plant
        Any plant, discrete or continuous.
    tol : float, optional
        A singular value below this fraction of the balanced plant's norm counts as zero. The
        default is 1e-10.

    Returns
    -------
    Analysis
        Print it for a report, which suggests sensors if z cannot be estimated.

    Raises
    ------
    InputError
        If tol is invalid, or the plant is too large for a dense method.

    Examples
    --------
    >>> mass = of.Plant([[1, 0.1], [0, 0.9]], [1, 0], Bd=[0, 0.1], dt=0.1)
    >>> analysis = of.analyze(mass)
    >>> analysis.estimable, analysis.least_delay
    (True, 1)
    """
    return Analysis(dense_plant(plant, "analyze"), tol)
