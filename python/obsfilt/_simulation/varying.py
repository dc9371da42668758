"""The error where the plant, the observer or both vary from step to step."""

from typing import Any

import numpy as np

from obsfilt._base.attempts import attempt
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import RANK
from obsfilt._certificate.coordinates import (
    ObserverStacks,
    can_track,
    joint,
    observer_stacks,
    tracking,
)
from obsfilt._certificate.stacked import System, plant_system
from obsfilt._certificate.survey import require_room_for_steps, survey
from obsfilt._model.plant import Plant, without_e
from obsfilt._simulation.cancellation import require_digits
from obsfilt._simulation.scenario import Scenario


def varying_error(given_plant: Any, given_observer: Any, scenario: Scenario) -> System:
    """In the state s - T x if x drops out of that, and else by subtraction if that is accurate."""
    if isinstance(given_plant, Plant) and (given_plant := without_e(given_plant)) is None:
        raise InputError("a TimeVaryingObserver needs a plant whose E can be inverted")
    plant = plant_system(given_plant, scenario.setting)
    observer = observer_stacks(given_observer, scenario.setting, given_observer.delay)
    if not can_track(plant, observer):
        return _subtracted(plant, observer, scenario)
    require_room_for_steps(plant, observer.A.shape[2], observer.C.shape[1], scenario.steps)
    states = plant.A.shape[2]
    cancelled, _, known = found = survey(plant, observer)
    if not cancelled.all():
        # The looser test could overlook a small real mismatch, so it is the last resort.
        loosely = found.misses(plant) <= RANK
        if not loosely[:states].all():
            return _subtracted(plant, observer, scenario)
        if error := attempt(lambda: _subtracted(plant, observer, scenario)):
            return error
        cancelled = loosely
    return tracking(plant, observer, np.where(cancelled[states:], 0.0, known), observer.T[:1])


def _subtracted(plant: System, observer: ObserverStacks, scenario: Scenario) -> System:
    order = plant.A.shape[2] + observer.A.shape[2] + observer.delay * observer.C.shape[1]
    require_room_for_steps(plant, order, observer.C.shape[1], scenario.steps)
    error = joint(plant, observer)
    require_digits(error, scenario)
    return error
