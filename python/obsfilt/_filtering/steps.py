"""The steps that the core takes through a record, and its passes over them.

Each row is a step. A discrete plant takes further steps, without readings, where rows were lost. A
long outage is one step of many times the length, in which there is no unknown input. That loses
nothing if the last n steps are taken singly, since d can reach in those whatever it can reach at
all. Algebraic equations that tie one step to the next must be read at each.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._core import kalman
from obsfilt._filtering.form import FilterForm
from obsfilt._filtering.variances import SensorNoise

Places = NDArray[np.intp]

# Up to so many lost rows cost less than one long step. With unknown inputs the likelihood counts
# those of each single step, so all but long outages are taken singly.
_FEW_LOST, _FEW_LOST_WITH_INPUTS = 4, 256
# Where all must be taken singly, more than this would take minutes.
_MOST_LOST = 10**7
# The length of a continuous plant's last step.
_NOT_YET_KNOWN = -1.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Arrays of its own, with an entry for each step; see cpp/filtering/kalman/records.hpp."""

    # (records, steps, equations + ny) and (records or 1, steps, nu).
    y: Array
    u: Array
    lengths: Array | None
    noise: Array | None
    factored: bool
    # The step of each row; None if there are no others.
    rows: Places | None = None

    def at_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (records, steps, ...) to (records, rows, ...)."""
        return values if self.rows is None else values[:, self.rows]

    def row_at(self, step: int) -> int:
        """The last row up to a step."""
        return step if self.rows is None else int(np.searchsorted(self.rows, step, "right")) - 1

    def last(self) -> "Steps":
        """The last step alone."""
        noise = None if self.noise is None else self.noise[-1:]
        return Steps(self.y[:, -1:].copy(), self.u[:, -1:].copy(), None, noise, self.factored)


def lay_out(
    form: FilterForm, y: Array, u: Array, noise: SensorNoise | None, intervals: Array | None
) -> Steps:
    """For checked signals. `intervals` lead from each row to the next."""
    readings = np.zeros((*y.shape[:2], form.equations + y.shape[2])) if form.equations else y.copy()
    if form.equations:
        readings[..., form.equations :] = y
    entries, factored = None, False
    if noise is not None and form.readings:
        entries, factored = noise.entries, noise.factored
        if noise.unusable is not None:
            np.copyto(readings[..., form.equations :], np.nan, where=noise.unusable)
    steps = Steps(readings, u.copy(), None, entries, factored)
    if intervals is None or not y.shape[1]:
        return steps
    if form.dt == 0:
        return replace(steps, lengths=np.append(intervals, _NOT_YET_KNOWN))
    return with_lost_rows(form, steps, np.append(intervals - 1, 0))


def step_lengths(form: FilterForm, lost: Array) -> tuple[Places, Array]:
    """For rows followed by so many lost ones each: their steps, and every step's length."""
    has_inputs = form.stacks["Bd"].any()
    few, tail = (_FEW_LOST_WITH_INPUTS + form.states, form.states) if has_inputs else (_FEW_LOST, 0)
    if form.equations and lost.sum() > _MOST_LOST:
        raise InputError(
            f"time leaves {lost.sum():,.0f} steps without a row, and the algebraic equations of "
            f"this plant need each of them; the limit is {_MOST_LOST:,}, so filter the parts of "
            "the record separately"
        )
    jumps = np.where(lost > (math.inf if form.equations else few), lost - tail, 0)
    counts = (1 + lost - jumps + (jumps > 0)).astype(np.intp)
    ends = np.cumsum(counts)
    require_memory(8 * int(ends[-1]), "the steps without a row", "use fewer rows at a time")
    rows, lengths = ends - counts, np.ones(ends[-1])
    lengths[rows[jumps > 0] + 1] = jumps[jumps > 0]
    return rows, lengths


def with_lost_rows(form: FilterForm, steps: Steps, lost: Array) -> Steps:
    """With steps for the rows that were lost after each, over which u is held."""
    if not lost.any():
        return steps
    rows, lengths = step_lengths(form, lost)
    size = steps.y[:, 0].size + steps.u[:, 0].size + form.readings**2
    require_memory(8 * len(lengths) * size, "the steps without a row", "use fewer rows at a time")
    counts = np.diff(rows, append=len(lengths))
    y = np.full((len(steps.y), len(lengths), steps.y.shape[2]), np.nan)
    y[..., : form.equations] = 0
    y[:, rows] = steps.y
    noise = steps.noise
    if noise is not None and len(noise) > 1:
        noise = np.repeat(noise, counts, axis=0)
    u = np.repeat(steps.u, counts, axis=1)
    return Steps(y, u, lengths if lengths.max() > 1 else None, noise, steps.factored, rows)


def passage(form: FilterForm, last: Steps, interval: float) -> Steps | None:
    """What is left to do after the last row of one piece, once the next row's stamp is known."""
    if form.dt == 0:
        return replace(last, lengths=np.array([interval]))
    if interval == 1:
        return None
    whole = with_lost_rows(form, last, np.array([interval - 1]))
    lengths = None if whole.lengths is None else whole.lengths[1:]
    return Steps(whole.y[:, 1:].copy(), whole.u[:, 1:].copy(), lengths, last.noise, last.factored)


class Outputs(NamedTuple):
    """What the core writes, by record and step. Records with the same gaps share covariances."""

    estimate: Any
    covariance: Any
    innovations: Array
    log_likelihood: Array
    contradictions: Places
    overstated: Any
    standardized: Any
    innovation_covariance: Any


def run(
    form: FilterForm,
    belief: kalman.Belief,
    steps: Steps,
    *,
    smooth: bool = False,
    threads: int = 1,
    gate: float = math.inf,
    estimates: bool = True,
) -> tuple[Outputs, kalman.Belief]:
    """Find the estimates or else the statistics of the innovations. A gate makes gaps in y."""
    count, length, ny = steps.y.shape
    alike = count <= 1 or (gate == math.inf and _have_same_gaps(steps.y))
    size, stacks = form.targets if estimates else ny, 1 if alike else count
    entries = count * (size + ny) + stacks * size**2
    if smooth and estimates:
        n, nd = form.states, form.stacks["Bd"].shape[2]
        entries += min(threads, count) * (n * (n + 1) // 2 + nd * (4 * n + 10)) + count * n
    require_memory(
        8 * length * entries,
        f"filtering {count * length:,} rows",
        "use fewer rows at a time, or a Cz with fewer rows",
    )
    means, spreads = np.empty((count, length, size)), np.empty((stacks, length, size, size))
    out = Outputs(
        means if estimates else None,
        spreads if estimates else None,
        np.empty((count, length, ny)),
        np.empty(count),
        np.empty(count, dtype=np.intp),
        np.zeros((stacks, length, size), dtype=bool) if estimates else None,
        None if estimates else means,
        None if estimates else spreads,
    )
    given = steps.y, steps.u, steps.lengths, steps.noise, steps.factored, alike
    return out, kalman.run(form.model(gate), belief, given, smooth, threads, out)


def _have_same_gaps(y: Array) -> bool:
    gaps = np.isnan(y)
    return bool((gaps == gaps[0]).all())
