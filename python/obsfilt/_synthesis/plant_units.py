"""A plant in the units in which the rank decisions of a design are made."""

import numpy as np

from obsfilt._model.plant import Plant, is_descriptor
from obsfilt.geometry._balance import Balanced, balance


def balance_plant(plant: Plant) -> Balanced:
    """The balanced system from (d, w) to (y, z). It has an E only if the plant's is not I."""
    return balance(
        plant.A,
        np.hstack([plant.Bd, plant.Bw]),
        np.vstack([plant.C, plant.Cz]),
        np.block([[plant.Dd, plant.Dw], [plant.Dzd, plant.Dzw]]),
        E=plant.E if is_descriptor(plant) else None,
        discrete=plant.dt > 0,
    )
