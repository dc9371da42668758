"""Trials of sampled-data observers, as those of a discrete pair with the same errors."""

from dataclasses import replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._certificate.lifting import held_estimate, lifted_observer, lifted_plant, true_output
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._simulation.noise import GAUSSIAN
from obsfilt._simulation.scenario import Scenario


def lifted_study(
    plant: Plant, observers: list[SampledDataObserver], scenario: Scenario, offsets: Array
) -> tuple[Plant, list[Observer], Scenario]:
    """The discrete models whose z stacks that at each offset. The first reading is C x(0)."""
    if scenario.noise != GAUSSIAN:
        raise InputError(
            "the white noise of a continuous plant has no separate entries to distribute, and its "
            "integrals are Gaussian; leave noise out, or study plant.discretize(h)"
        )
    if plant.Dzw.any():
        raise InputError(
            "Dzw is not zero, so z holds white noise and has no value at an instant; leave Dzw out"
        )
    times = offsets.ravel()
    lifted = lifted_plant(plant, observers[0].h, true_output(plant).outputs(times), times)
    estimates = [lifted_observer(each, held_estimate(each).outputs(times)) for each in observers]
    starts = np.vstack([scenario.starts, plant.C @ scenario.starts])
    return lifted, estimates, replace(scenario, starts=starts, instants=len(times))
