"""The sections of the report that an `Analysis` prints."""

import math
import textwrap
from typing import TypeAlias

import numpy as np

from obsfilt._base.checks import ComplexArray
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.tolerances import CLOSE_MARGIN
from obsfilt._base.wording import counted, listed, name_modes
from obsfilt._design.estimability import obstacles
from obsfilt._design.estimability.problem import Problem
from obsfilt._model.base import signal_sizes
from obsfilt._model.plant import Plant, is_descriptor
from obsfilt._numerics.region import Region
from obsfilt._numerics.subspace import Subspace, split_in

_WIDTH = 100
_MOST_ZEROS = 10

_SIGNALS = {
    "x": "state",
    "y": "sensor",
    "z": "target",
    "u": "known input",
    "w": "noise",
    "d": "unknown input",
}


# Paragraphs, which are not yet wrapped.
Section: TypeAlias = list[str]


def text(sections: list[Section]) -> str:
    """As it is printed."""
    wrap = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False).fill
    return "\n\n".join("\n".join(map(wrap, section)) for section in sections)


def heading(plant: Plant) -> Section:
    sizes = signal_sizes(plant)
    counts = [counted(sizes[s], noun) for s, noun in _SIGNALS.items()]
    kind = "descriptor plant" if is_descriptor(plant) else "plant"
    name = f"Discrete {kind} (dt = {plant.dt:g})" if plant.dt else f"Continuous {kind}"
    return [f"{name}: {', '.join(counts)}."]


def undecided(doubt: str) -> Section:
    return ["Whether z is estimable could not be decided.", f"Why: {doubt}."]


def verdict(problem: Problem, delay: int | None, refusal: str) -> Section:
    """Whether z is estimable; if not, or only late, what is in the way and what would mend it."""
    if delay == 0:
        return ["z is estimable, with no delay."]
    if delay is None:
        lines = ["z is not estimable.", f"Why: {refusal}."]
    else:
        lines = [f"z is estimable, with a delay of {counted(delay, 'step')}."]
    lag_counts = delay is not None or not problem.discrete

    def find(candidate: Problem) -> obstacles.Obstacle | None:
        return (
            obstacles.unseen_input(candidate)
            or obstacles.unseen_modes(candidate, Region(problem.discrete))
            or (obstacles.lag(candidate) if lag_counts else None)
        )

    if obstacle := (find if delay is None else obstacles.lag)(problem):
        lines.append(f"In the way: {obstacles.explain(problem, obstacle)}.")
        lines.append(f"Remedy: {obstacles.remedy(problem, obstacle, find)}.")
    return lines


def beside_design(verdict: Section, estimable: bool | None, failure: Exception | None) -> Section:
    """The verdict, with what `design` does where that does not follow from it."""
    if failure is None:
        found = "Yet an optimal observer was found, and passed its check against the plant."
        return verdict if estimable else [*verdict, found]
    if not estimable:
        return verdict
    first, *others = verdict
    lacking = "exists" if isinstance(failure, InfeasibleError) else "could be verified"
    return [
        f"{first.removesuffix('.')}, but no optimal observer {lacking} for this noise.",
        f"Why: {failure}.",
        *(others or ["For an observer that ignores the noise, try unknown_input_observer."]),
    ]


def subspaces(problem: Problem, free: Subspace, known_start: Subspace, exact: Subspace) -> Section:
    later = "future samples" if problem.discrete else "derivatives"
    ways = {
        "observable, at any speed:": free,
        "from a known start:": known_start,
        f"from {later} of y:": exact,
    }
    lines = [f"Directions of the state that can be estimated, of {len(problem.x)}:"]
    for way, subspace in ways.items():
        hidden = split_in(subspace.complement(), problem.state_scales).inside
        names = listed(obstacles.taking_part(problem.labels["x"], hidden))
        lines.append(f"  {way:26}{subspace.dim:4}" + (f"  (lacks {names})" if names else ""))
    return lines


def zeros(problem: Problem, checked: ComplexArray, doubts: list[str]) -> Section:
    title = "Zeros from d to y" if problem.labels["d"] else "Zeros (modes that y does not see)"
    cautions = [f"Caution: {doubt}." for doubt in doubts]
    if not len(checked):
        return [f"{title}: none.", *cautions]
    region = Region(problem.discrete)
    split = problem.primal.split_zeros(region)
    stable, others = split.modes, split.other_modes
    # The split knows which zeros repeat, but not those that the staircase has lost.
    if len(stable) + len(others) != len(checked):
        inside = region.holds(checked, problem.size)
        stable, others = checked[inside], checked[~inside]
    groups = {"not stable": np.sort_complex(others), "stable": np.sort_complex(stable)[::-1]}
    parts = [
        f"{len(group)} {kind} ({name_modes(group, _MOST_ZEROS)})"
        for kind, group in groups.items()
        if len(group)
    ]
    return [f"{title}: {'; '.join(parts)}. No gain moves them.", *cautions]


def margin(factor: float, tol: float) -> Section:
    if factor == math.inf:
        return ["Margin: every rank decision was exact."]
    line = f"Margin: the closest rank decision cleared its threshold by a factor of {factor:.2g}"
    if factor >= CLOSE_MARGIN:
        return [f"{line}."]
    return [
        f"{line}. That is close: a slight change of the plant, or of tol (now {tol:g}), could "
        "change this report, and an observer may need a very large gain."
    ]
