"""Whether rounding harms an observer that would be unbiased if its entries were exact."""

import numpy as np

from obsfilt._certificate.leak import frequencies_of, uneven_weights
from obsfilt._model.checks import Array
from obsfilt._model.descriptor import without_e
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, input_matrices
from obsfilt._tolerances import LEAK, MODERATE_GAIN
from obsfilt.linalg._norms import frequency_response


def is_identity(T: Array) -> bool:
    return bool(len(T) == T.shape[1] == np.count_nonzero(T) and (T.diagonal() == 1).all())


def rounding_is_harmless(plant: Plant, observer: Observer) -> bool:
    """Two quick tests that suffice; where both fail, the leak must be measured."""
    plant = without_e(plant) or plant
    return _copies_the_plant(plant, observer) or _follows_z(plant, observer)


def _copies_the_plant(plant: Plant, observer: Observer) -> bool:
    """Whether the state is x and the gain moderate, so that it rounds no worse than the plant."""
    if not is_identity(observer.initial_map):
        return False
    loop_gain = np.abs(plant.C * observer.By.T).sum()
    speed = 1.0 if plant.dt else np.sqrt(np.abs(plant.A * plant.A.T).sum())
    return bool(loop_gain <= MODERATE_GAIN * speed)


def _follows_z(plant: Plant, observer: Observer) -> bool:
    """Whether the error is small beside z itself: for u, d, and a start that w could cause."""
    discrete, sensors, known = plant.dt > 0, len(plant.C), plant.Bu.shape[1]
    start = plant.Bw @ uneven_weights(plant.Bw.shape[1])[:, None]
    if not start.any():  # Then only the full measurement has units for a start.
        return False
    drive, to_y, to_z = input_matrices(plant, "ud")
    B, C = np.hstack([drive, start]), np.vstack([plant.C, plant.Cz])
    D = np.hstack([np.vstack([to_y, to_z]), np.zeros((len(C), 1))])
    frequencies = frequencies_of(plant.A, observer.A, discrete=discrete)
    outputs = frequency_response(plant.A, B, C, D, frequencies, discrete=discrete)
    G = np.hstack([observer.By, observer.Bu, observer.initial_map @ start])
    J = np.hstack([observer.Dy, observer.Du, np.zeros((len(to_z), 1))])
    gains = frequency_response(observer.A, G, observer.C, J, frequencies, discrete=discrete)
    with np.errstate(all="ignore"):
        error = gains[:, :, :sensors] @ outputs[:, :sensors] - outputs[:, sensors:]
        error[:, :, :known] += gains[:, :, sensors:-1]
        error[:, :, -1] += gains[:, :, -1]
        return bool((np.abs(error) <= LEAK * np.abs(outputs[:, sensors:])).all())
