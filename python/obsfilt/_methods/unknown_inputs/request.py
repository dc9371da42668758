"""What is asked of an observer for unknown inputs, and why there is none."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from obsfilt._base.checks import ComplexArray, as_flag
from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.tolerances import CLOSE_MARGIN
from obsfilt._design.estimability import obstacles
from obsfilt._design.estimability.problem import Problem
from obsfilt._model.plant import Plant
from obsfilt._numerics.placement import as_poles
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region, as_region, require_inside

OPTIONS = {"poles", "region", "feedthrough", "known_start", "least_order", "tol"}


@dataclass(frozen=True, eq=False)
class Request:
    poles: ComplexArray | None
    region: Region
    feedthrough: bool
    known_start: bool
    least_order: bool
    rule: RankRule

    @property
    def may_be_unstable(self) -> bool:
        return self.known_start or self.region.predicate is not None

    def obstacle(self, problem: Problem) -> obstacles.Obstacle | None:
        found = obstacles.unseen_input(problem)
        if not self.known_start:
            found = found or obstacles.unseen_modes(problem, self.region)
        return found or obstacles.lag(problem)


def read_request(
    plant: Plant,
    poles: ArrayLike | None = None,
    region: object = None,
    feedthrough: object = True,
    known_start: object = False,
    least_order: object = False,
    tol: float | None = None,
) -> Request:
    request = Request(
        None if poles is None else as_poles(poles),
        as_region(region, discrete=plant.dt > 0),
        as_flag(feedthrough, "feedthrough"),
        as_flag(known_start, "known_start"),
        as_flag(least_order, "least_order"),
        RankRule(tol),
    )
    if request.poles is not None:
        require_inside(request.poles, request.region)
    return request


def refusal(problem: Problem, request: Request) -> Exception:
    obstacle = request.obstacle(problem)
    if obstacle is None and not request.feedthrough:
        return InfeasibleError(
            "no observer without feedthrough exists: z depends on something that only the present "
            "y reveals, since d moves it or it is a hidden mode; feedthrough=True would mend it"
        )
    if obstacle is None:
        return AccuracyError(
            "the plant is too close to one that has no such observer for that to be decided; "
            "see the margin of analyze(plant)"
        )
    advice = obstacles.remedy(problem, obstacle, request.obstacle)
    if obstacle.kind == "lag":
        other = "design, with a delay," if problem.discrete else "differentiating_observer"
        advice += f", and {other} may do without"
    elif obstacle.kind == "modes" and obstacles.lag(problem) is None:
        advice += ", and so would known_start=True if x(0) is known exactly"
    reason = obstacles.explain(problem, obstacle, request.region.outside)
    if problem.rule.margin < CLOSE_MARGIN:
        advice += " (a rank decision was close, so another tol may give another verdict)"
    return InfeasibleError(f"no such observer exists: {reason}; {advice}")
