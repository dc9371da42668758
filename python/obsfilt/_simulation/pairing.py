"""Which plants and observers can be put on trial together."""

import math
from typing import Any, get_args

import numpy as np

from obsfilt._base.checks import require_type
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import SAME_PERIOD
from obsfilt._certificate.lifting import continuous_plant
from obsfilt._design.batches.observers import ObserverBatch
from obsfilt._model.base import require_discrete, require_matching
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant
from obsfilt._simulation.scenario import require_horizon

AnyPlant = Plant | PlantBatch | TimeVaryingPlant
AnyObserver = Observer | ObserverBatch | SampledDataObserver | TimeVaryingObserver
_PLANTS, _OBSERVERS = get_args(AnyPlant), get_args(AnyObserver)
_BATCHES = (PlantBatch, ObserverBatch)


def is_batch(model: object) -> bool:
    """Whether the model has an entry for each trial."""
    return isinstance(model, _BATCHES)


def longest_delay(observer: Any) -> int:
    """The delay, or the greatest of a batch."""
    return int(observer.delay.max() if isinstance(observer.delay, np.ndarray) else observer.delay)


def as_pairing(plant: Any, given: Any, trials: int, steps: int) -> tuple[Any, list[Any]]:
    """The dense plant and the list of observers, once they are known to fit the study."""
    require_type(plant, "plant", *_PLANTS)
    if isinstance(plant, Plant):
        plant = dense_plant(plant, "monte_carlo")
    _require_length(plant, "plant", trials)
    if not isinstance(given, (list, tuple)):
        return _fitted(plant, given, trials, steps), [given]
    if not given:
        raise InputError("observer is an empty list; give at least one observer")
    for index, observer in enumerate(given):
        try:
            plant = _fitted(plant, observer, trials, steps)
            if isinstance(observer, SampledDataObserver):
                _require_period(observer.h, given[0].h)
        except InputError as error:
            raise InputError(f"for observer[{index}], {error}") from None
    return plant, list(given)


def _fitted(plant: Any, observer: Any, trials: int, steps: int) -> Any:
    """The plant as this observer needs it."""
    require_type(observer, "observer", *_OBSERVERS)
    if isinstance(observer, SampledDataObserver):
        require_type(plant, "the plant of a SampledDataObserver", Plant)
        return continuous_plant(plant, observer, "monte_carlo")
    require_discrete(plant, "plant", "monte_carlo")
    require_discrete(observer, "observer", "monte_carlo")
    _require_length(observer, "observer", trials)
    if isinstance(observer, ObserverBatch) and not observer.ok.all():
        first = int(np.argmin(observer.ok))
        raise InputError(
            "index both batches with observer.ok to leave out the plants that have no observer, "
            f"such as plant {first}: {observer.reason(first)}"
        )
    require_matching(plant, observer)
    require_horizon(observer, "observer", steps)
    if steps <= (delay := longest_delay(observer)):
        raise InputError(f"steps must exceed the observer's delay of {delay}, but is {steps}")
    return plant


def _require_length(model: Any, name: str, trials: int) -> None:
    if is_batch(model) and len(model) != trials:
        raise InputError(
            f"trials is {trials:,}, but the batch of {name}s has {len(model):,}; each trial "
            f"takes its own {name}, so index the batch to repeat or drop some"
        )


def _require_period(h: float, first: float) -> None:
    if not math.isclose(h, first, rel_tol=SAME_PERIOD):
        raise InputError(
            f"h is {h:g}, but the first observer has h = {first:g}; observers share their noise "
            "only if they share their samples, so study them one by one"
        )
