"""Whether an observer cancels x and the inputs at every step of a horizon."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._certificate.coordinates import ObserverStacks, sylvester_residual
from obsfilt._certificate.stacked import System, block
from obsfilt._numerics.error_state import SylvesterResidual
from obsfilt._numerics.scaling import balance

Stacks = TypeVar("Stacks", System, ObserverStacks)

# Bounds the memory for testing a long horizon.
_ENTRIES_AT_ONCE = 2**17


class Survey(NamedTuple):
    """Over all steps: the columns of (x, v) that cancel, the largest entries, and how v enters."""

    cancelled: NDArray[np.bool_]
    largest: SylvesterResidual
    known: Array

    def misses(self, plant: System) -> Array:
        """For each column, the most that it leaves in a row, beside that row's largest terms."""
        return _misses(self.largest, _scales(plant))


def survey(plant: System, observer: ObserverStacks) -> Survey:
    """The residuals of an observer for which `can_track` holds."""
    cancelled, gains, terms, known = [], [], [], []
    for left, needed, count in _residuals(plant, observer):
        cancelled.append(left.is_rounding().all(axis=0))
        gains.append(_largest(needed.gains))
        terms.append(_largest(needed.terms))
        whole = np.broadcast_to(left.gains, (count, *left.gains.shape[1:]))
        known.append(whole[..., plant.A.shape[2] :].copy())
    largest = SylvesterResidual(np.max(gains, axis=0), np.max(terms, axis=0))
    return Survey(np.logical_and.reduce(cancelled), largest, np.concatenate(known))


def misses_by_step(plant: System, observer: ObserverStacks) -> Array:
    """As `Survey.misses`, but against each step's own terms, so no large step hides another."""
    scales = _scales(plant)
    windows = (_misses(needed, scales) for _, needed, _ in _residuals(plant, observer))
    return np.max([window.max(axis=0) for window in windows], axis=0)


def _residuals(
    plant: System, observer: ObserverStacks
) -> Iterator[tuple[SylvesterResidual, SylvesterResidual, int]]:
    """For each window of steps: the residuals, those on which an estimate depends, its length."""
    steps = max(len(M) for stacks in (plant, observer) for M in _arrays(stacks).values())
    order = observer.A.shape[2]
    span = 1 + _ENTRIES_AT_ONCE // (1 + plant.A.shape[2] + order + plant.C.shape[1]) ** 2
    for first in range(0, steps, span):
        window, count = slice(first, first + span), min(span, steps - first)
        needed = left = sylvester_residual(_during(plant, window), _during(observer, window))
        if first + count == steps > 1 and len(left.gains) == count:
            needed = left._replace(gains=left.gains.copy())
            needed.gains[-1, :order] = 0  # The state after the last step is never read.
        yield left, needed, count


def _scales(plant: System) -> Array:
    """The balanced units of (x, v)."""
    B, D = block([[plant.Bv, plant.Bw]]), block([[plant.Dv, plant.Dw]])
    balanced = balance(*map(_largest, (plant.A, B, plant.C, D)), discrete=True)
    return np.concatenate([balanced.states, balanced.inputs[: plant.Bv.shape[2]]])


def _misses(left: SylvesterResidual, scales: Array) -> Array:
    rows = (left.terms * scales).max(axis=-1, keepdims=True, initial=0.0)
    return (np.abs(left.gains) * scales / np.where(rows, rows, 1)).max(axis=-2, initial=0.0)


def require_room_for_steps(plant: System, order: int, outputs: int, steps: int) -> None:
    """Refuse an error system whose matrices at every step would not fit in memory."""
    entries = (order + outputs) * (order + plant.Bv.shape[2] + plant.Bw.shape[2])
    require_memory(32 * entries * steps, "this time-varying error", "use fewer steps")


def _arrays(stacks: System | ObserverStacks) -> dict[str, Array]:
    return {name: M for name, M in vars(stacks).items() if isinstance(M, np.ndarray)}


def _during(stacks: Stacks, steps: slice) -> Stacks:
    cut: dict[str, Any] = {name: M[steps] for name, M in _arrays(stacks).items() if len(M) > 1}
    return replace(stacks, **cut)


def _largest(stack: Array) -> Array:
    return np.abs(stack).max(axis=0)
