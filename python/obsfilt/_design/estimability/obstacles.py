"""Why z cannot be estimated, and which sensors would mend that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import ROUNDING
from obsfilt._base.wording import listed, name_modes
from obsfilt._design.estimability.problem import Problem
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region, spectrum_of
from obsfilt._numerics.staircase import unobservable_split

# An entry is named as taking part in a motion if it has this share of the largest.
_NOTABLE = 1e-3
# Each sensor that is suggested has been tried, at the cost of a whole analysis.
_CANDIDATES = 3
_MOST_SENSORS = 4
_MOST_STATES_FOR_ADVICE = 500


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Motions that z shows and y does not.

    "input": d drives them unseen for ever. "modes": they are zeros outside the region.
    "lag": y shows them only later.
    """

    kind: Literal["input", "modes", "lag"]
    # Columns of pairs (state, unknown input).
    pairs: Array
    modes: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))


Finder = Callable[[Problem], Obstacle | None]


def unseen_input(problem: Problem) -> Obstacle | None:
    """What no observer, delay or differentiator overcomes."""
    pairs = problem.primal.nulling.pairs(problem.primal.controllability.inside)
    return Obstacle("input", pairs) if _z_sees(problem, pairs) else None


def unseen_modes(problem: Problem, region: Region) -> Obstacle | None:
    """The zeros outside the region that z sees, given that there is no `unseen_input`."""
    primal = problem.primal
    bad = primal.split_zeros(region, good=False).inside
    pairs = np.vstack([bad, primal.nulling.friend @ bad])
    if not _z_sees(problem, pairs):
        return None
    block, shown = primal.dynamics(bad), problem.z @ pairs * (primal.size / problem.size)
    seen = unobservable_split(block, shown, RankRule(problem.rule.tol), primal.size).outside
    modes = spectrum_of(seen.T @ block @ seen, region, primal.size).modes
    # Modes that came out inside, if by less than their error, prove nothing either way.
    if len(modes) and region.contains(modes, ROUNDING * primal.size).all():
        return None
    return Obstacle("modes", pairs, modes)


def lag(problem: Problem) -> Obstacle | None:
    """What d does to z before y shows it, which only a delay or a differentiator overcomes."""
    pairs = problem.unseen_pairs(problem.dual.nulling.outside)
    return Obstacle("lag", pairs) if _z_sees(problem, pairs) else None


def _z_sees(problem: Problem, pairs: Array) -> bool:
    return not problem.rule.vanishes(problem.z @ pairs, problem.size)


def explain(problem: Problem, obstacle: Obstacle, outside: str = "not stable") -> str:
    """The obstacle as a clause. `outside` says what is wrong with a mode."""
    z = listed(taking_part(problem.labels["z"], problem.z @ obstacle.pairs))
    drive = _driving_inputs(problem, obstacle)
    d = listed(drive)
    if obstacle.kind == "input":
        cause = f"{d} can move" if drive else "the equations leave variables free that can move"
        return f"{cause} {z} without ever showing in y"
    if obstacle.kind == "lag":
        later = "only at a later step" if problem.discrete else "only after an integration"
        return f"{d if drive else 'the input'} reaches {z} at once, but shows in y {later}"
    x = listed(taking_part(problem.labels["x"], problem.x @ obstacle.pairs))
    hidden = f"which {d} can hide from y" if drive else "which y does not see"
    modes = f"{name_modes(obstacle.modes)} ({outside}; in {x})"
    return f"{modes}, {hidden}, would stay in the error of {z}"


def _driving_inputs(problem: Problem, obstacle: Obstacle) -> list[str]:
    """The unknown inputs that take part in the motions."""
    drive = problem.d @ obstacle.pairs
    if size_of(drive) <= problem.rule.inclusion:
        if obstacle.kind == "modes":
            return []
        # The states in question were reached earlier, through the inputs that point into them.
        states = obstacle.pairs[: problem.states]
        drive = problem.d[:, problem.states :] @ problem.blocks[1].T @ states
    return taking_part(problem.labels["d"], drive)


def taking_part(labels: Sequence[str], response: Array) -> list[str]:
    shares = np.linalg.norm(response, axis=1)
    notable = np.flatnonzero(shares > _NOTABLE * shares.max(initial=0.0))
    return list(dict.fromkeys(labels[entry] for entry in notable.tolist()))


def remedy(problem: Problem, obstacle: Obstacle, find: Finder) -> str:
    """A clause that names sensors with which `find` finds no obstacle any more."""
    fallback = "add sensors that see this, or leave it out of z"
    if problem.states > _MOST_STATES_FOR_ADVICE:
        return fallback
    alone = [
        labels[entry]
        for labels, rows in ((problem.labels["x"], problem.x), (problem.labels["d"], problem.d))
        for entry in _best_sensors(problem, obstacle, rows)
        if find(problem.with_sensors(rows[[entry]])) is None
    ]
    if alone:
        choices = listed(dict.fromkeys(alone), "or", most=2 * _CANDIDATES)
        return f"measuring {choices} would mend it"
    labels, rows = problem.labels["x"] + problem.labels["d"], np.vstack([problem.x, problem.d])
    chosen: list[int] = []
    left: Obstacle | None = obstacle
    while left is not None and len(chosen) < _MOST_SENSORS:
        chosen += _best_sensors(problem, left, rows)[:1]
        left = find(problem.with_sensors(rows[chosen]))
    if left is not None:
        return fallback
    return f"measuring {listed([labels[entry] for entry in sorted(chosen)])} would mend it"


def _best_sensors(problem: Problem, obstacle: Obstacle, rows: Array) -> list[int]:
    """The rows that respond most to the motions that z shows."""
    shown = RankRule(problem.rule.inclusion).compress(problem.z @ obstacle.pairs, problem.size)
    shares = np.linalg.norm(rows @ obstacle.pairs @ shown.coimage, axis=1)
    return np.argsort(-shares.round(9), kind="stable")[:_CANDIDATES].tolist()
