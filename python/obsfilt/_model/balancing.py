"""A plant in balanced units."""

import numpy as np

from obsfilt._model.plant import Plant, input_matrices, is_descriptor
from obsfilt._numerics.scaling import Balanced, balance


def balance_plant(plant: Plant, inputs: str) -> Balanced:
    """Balance a dense plant from `inputs`, such as "dw" and in that order, to (y, z).

    The result has an E only if the plant's is not the identity.
    """
    drive, to_y, to_z = input_matrices(plant, inputs)
    return balance(
        plant.A,
        drive,
        np.vstack([plant.C, plant.Cz]),
        np.vstack([to_y, to_z]),
        E=plant.E if is_descriptor(plant) else None,
        discrete=plant.dt > 0,
    )
