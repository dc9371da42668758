"""Which plants and observers can be put on trial together."""

from typing import Any, get_args

import numpy as np

from obsfilt._base.checks import require_type
from obsfilt._base.errors import InputError
from obsfilt._design.batches.observers import ObserverBatch
from obsfilt._model.base import require_discrete, require_matching
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant

AnyPlant = Plant | PlantBatch | TimeVaryingPlant
AnyObserver = Observer | ObserverBatch | TimeVaryingObserver
_PLANTS, _OBSERVERS = get_args(AnyPlant), get_args(AnyObserver)
_BATCHES = (PlantBatch, ObserverBatch)


def is_batch(model: object) -> bool:
    """Whether the model has an entry for each trial."""
    return isinstance(model, _BATCHES)


def longest_delay(observer: Any) -> int:
    """The delay, or the greatest of a batch."""
    return int(observer.delay.max() if isinstance(observer.delay, np.ndarray) else observer.delay)


def as_pairing(plant: Any, observer: Any, trials: int) -> tuple[Any, Any]:
    """The two models, dense, once they are known to fit each other and the number of trials."""
    require_type(plant, "plant", *_PLANTS)
    require_type(observer, "observer", *_OBSERVERS)
    require_discrete(plant, "plant", "monte_carlo")
    require_discrete(observer, "observer", "monte_carlo")
    if isinstance(plant, Plant):
        plant = dense_plant(plant, "monte_carlo")
    for name, model in (("plant", plant), ("observer", observer)):
        if is_batch(model) and len(model) != trials:
            raise InputError(
                f"trials is {trials:,}, but the batch of {name}s has {len(model):,}; each trial "
                f"takes its own {name}, so index the batch to repeat or drop some"
            )
    if isinstance(observer, ObserverBatch) and not observer.ok.all():
        first = int(np.argmin(observer.ok))
        raise InputError(
            "index both batches with observer.ok to leave out the plants that have no observer, "
            f"such as plant {first}: {observer.reason(first)}"
        )
    require_matching(plant, observer)
    return plant, observer
