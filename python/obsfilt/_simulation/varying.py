"""The error where the plant, the observer or both vary from step to step."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.attempts import attempt
from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import RANK
from obsfilt._model.plant import Plant, without_e
from obsfilt._numerics.error_state import SylvesterResidual
from obsfilt._numerics.scaling import balance
from obsfilt._simulation.cancellation import require_digits
from obsfilt._simulation.coordinates import (
    ObserverStacks,
    can_track,
    joint,
    observer_stacks,
    sylvester_residual,
    tracking,
)
from obsfilt._simulation.scenario import Scenario
from obsfilt._simulation.system import System, block, plant_system

Stacks = TypeVar("Stacks", System, ObserverStacks)

# Bounds the memory for testing a long horizon.
_ENTRIES_AT_ONCE = 2**17


class _Survey(NamedTuple):
    """Over all steps: the columns of (x, v) that cancel, the largest entries, and how v enters."""

    cancelled: NDArray[np.bool_]
    largest: SylvesterResidual
    known: Array


def varying_error(given_plant: Any, given_observer: Any, scenario: Scenario) -> System:
    """In the state s - T x if x drops out of that, and else by subtraction if that is accurate."""
    if isinstance(given_plant, Plant) and (given_plant := without_e(given_plant)) is None:
        raise InputError("a TimeVaryingObserver needs a plant whose E can be inverted")
    plant = plant_system(given_plant, scenario)
    observer = observer_stacks(given_observer, scenario, given_observer.delay)
    if not can_track(plant, observer):
        return _subtracted(plant, observer, scenario)
    _require_room(plant, observer, observer.A.shape[2], scenario.steps)
    states = plant.A.shape[2]
    cancelled, largest, known = _survey(plant, observer)
    if not cancelled.all():
        # The looser test could overlook a small real mismatch, so it is the last resort.
        loosely = _is_negligible(largest, plant)
        if not loosely[:states].all():
            return _subtracted(plant, observer, scenario)
        if error := attempt(lambda: _subtracted(plant, observer, scenario)):
            return error
        cancelled = loosely
    return tracking(plant, observer, np.where(cancelled[states:], 0.0, known), observer.T[:1])


def _subtracted(plant: System, observer: ObserverStacks, scenario: Scenario) -> System:
    order = plant.A.shape[2] + observer.A.shape[2] + observer.delay * observer.C.shape[1]
    _require_room(plant, observer, order, scenario.steps)
    error = joint(plant, observer)
    require_digits(error, scenario)
    return error


def _require_room(plant: System, observer: ObserverStacks, order: int, steps: int) -> None:
    entries = (order + observer.C.shape[1]) * (order + plant.Bv.shape[2] + plant.Bw.shape[2])
    require_memory(32 * entries * steps, "this time-varying study", "use fewer steps")


def _arrays(stacks: System | ObserverStacks) -> dict[str, Array]:
    return {name: M for name, M in vars(stacks).items() if isinstance(M, np.ndarray)}


def _during(stacks: Stacks, steps: slice) -> Stacks:
    cut: dict[str, Any] = {name: M[steps] for name, M in _arrays(stacks).items() if len(M) > 1}
    return replace(stacks, **cut)


def _survey(plant: System, observer: ObserverStacks) -> _Survey:
    steps = max(len(M) for stacks in (plant, observer) for M in _arrays(stacks).values())
    states = plant.A.shape[2]
    span = 1 + _ENTRIES_AT_ONCE // (states + observer.A.shape[2] + plant.C.shape[1]) ** 2
    cancelled, gains, terms, known = [], [], [], []
    for first in range(0, steps, span):
        window = slice(first, first + span)
        left = sylvester_residual(_during(plant, window), _during(observer, window))
        cancelled.append(left.is_rounding().all(axis=0))
        gains.append(_largest(left.gains))
        terms.append(_largest(left.terms))
        shape = (min(span, steps - first), *left.gains.shape[1:])
        known.append(np.broadcast_to(left.gains, shape)[..., states:].copy())
    largest = SylvesterResidual(np.max(gains, axis=0), np.max(terms, axis=0))
    return _Survey(np.logical_and.reduce(cancelled), largest, np.concatenate(known))


def _largest(stack: Array) -> Array:
    return np.abs(stack).max(axis=0)


def _is_negligible(largest: SylvesterResidual, plant: System) -> NDArray[np.bool_]:
    """For each column, whether it is rounding beside the largest terms of every row."""
    B, D = block([[plant.Bv, plant.Bw]]), block([[plant.Dv, plant.Dw]])
    balanced = balance(*map(_largest, (plant.A, B, plant.C, D)), discrete=True)
    scales = np.concatenate([balanced.states, balanced.inputs[: plant.Bv.shape[2]]])
    rows = (largest.terms * scales).max(axis=1, keepdims=True)
    return np.all(largest.gains * scales <= RANK * rows, axis=0)
