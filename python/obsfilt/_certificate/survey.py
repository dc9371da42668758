"""Whether an observer cancels x and the inputs at every step of a horizon."""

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
        B, D = block([[plant.Bv, plant.Bw]]), block([[plant.Dv, plant.Dw]])
        balanced = balance(*map(_largest, (plant.A, B, plant.C, D)), discrete=True)
        scales = np.concatenate([balanced.states, balanced.inputs[: plant.Bv.shape[2]]])
        rows = (self.largest.terms * scales).max(axis=1, keepdims=True, initial=0.0)
        return (self.largest.gains * scales / np.where(rows, rows, 1)).max(axis=0, initial=0.0)


def survey(plant: System, observer: ObserverStacks) -> Survey:
    """The residuals of an observer for which `can_track` holds, a window of steps at a time."""
    steps = max(len(M) for stacks in (plant, observer) for M in _arrays(stacks).values())
    states, order = plant.A.shape[2], observer.A.shape[2]
    span = 1 + _ENTRIES_AT_ONCE // (1 + states + order + plant.C.shape[1]) ** 2
    cancelled, gains, terms, known = [], [], [], []
    for first in range(0, steps, span):
        window = slice(first, first + span)
        left = sylvester_residual(_during(plant, window), _during(observer, window))
        cancelled.append(left.is_rounding().all(axis=0))
        shape = (min(span, steps - first), *left.gains.shape[1:])
        known.append(np.broadcast_to(left.gains, shape)[..., states:].copy())
        if first + span >= steps > 1:
            left.gains[-1, :order] = 0  # No estimate depends on the state after the last step.
        gains.append(_largest(left.gains))
        terms.append(_largest(left.terms))
    largest = SylvesterResidual(np.max(gains, axis=0), np.max(terms, axis=0))
    return Survey(np.logical_and.reduce(cancelled), largest, np.concatenate(known))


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
