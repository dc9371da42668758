"""What can be estimated of a plant, and why not more."""

from functools import cached_property

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, InfeasibleError, collected_warnings, warn
from obsfilt._base.immutable import Immutable
from obsfilt._core import design as core
from obsfilt._design.estimability import report
from obsfilt._design.estimability.problem import Problem, any_problem
from obsfilt._model.plant import Plant, dense_plant, without_e
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.staircase import Split
from obsfilt._numerics.subspace import Subspace, from_split
from obsfilt._numerics.zeros.checked import checked_zeros


class Analysis(Immutable):
    """The structure of a plant as an observer meets it; `print` gives a report.

    Each subspace holds the vectors f for which f' x can be estimated whatever d does, noise apart.
    """

    # Whether a stable observer's error in z can be free of u and d, so that `design` succeeds.
    # None if rounding leaves that undecided, where `design` may raise an AccuracyError.
    estimable: bool | None
    # The least delay of such an observer, if `estimable`. In continuous time it can only be 0.
    least_delay: int | None
    # The factor, 1 or more, by which the closest rank decision cleared its threshold.
    margin: float
    # With no delay, by an observer whose poles are all free.
    observable: Subspace
    # With no delay, by an observer that is given x(0).
    observable_known_start: Subspace
    # From the derivatives, or the future samples, of y and u.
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
        """The invariant zeros from d to y, which include the modes that y does not see.

        Reading them warns if some may be missing or inaccurate.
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
    def _report(self) -> str:
        subspaces = self.observable, self.observable_known_start, self.observable_differentiating
        sections = (
            report.heading(self._plant),
            report.undecided(self._refusal)
            if self.estimable is None
            else report.verdict(self._problem, self.least_delay, self._refusal),
            report.subspaces(self._problem, *subspaces),
            report.zeros(self._problem, *self._zeros),
            report.margin(self.margin, self._problem.rule.tol),
        )
        return "\n\n".join(sections)

    def __str__(self) -> str:
        return self._report

    def __repr__(self) -> str:
        if self.estimable is None:
            return "<Analysis: undecided; print it for the report>"
        verdict = f"estimable with delay {self.least_delay}" if self.estimable else "not estimable"
        return f"<Analysis: z is {verdict}; print it for the report>"


def _blind_to(problem: Problem, pairs: Array) -> Subspace:
    """The functionals of x that vanish on these pairs."""
    parts = problem.rule.compress(problem.x @ pairs, max(size_of(problem.x), 1.0))
    return from_split(Split(parts.image, parts.cokernel), problem.state_scales).complement()


def analyze(plant: Plant, *, tol: float | None = None) -> Analysis:
    """What can be estimated of any plant, with which delay, and what is in the way of the rest.

    `tol` is the fraction of the balanced plant's size below which a singular value counts as zero
    (default 1e-10). A plant that admits no observer is reported, not refused. Where rounding
    leaves the verdict undecided, `estimable` is None.
    """
    return Analysis(dense_plant(plant, "analyze"), tol)
