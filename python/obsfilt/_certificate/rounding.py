"""Whether rounding harms an observer that would be unbiased if its entries were exact."""

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import LEAK, MODERATE_GAIN
from obsfilt._certificate.leak import uneven_weights
from obsfilt._certificate.resolvent import points_of, resolvent_times
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, input_matrices, without_e


def is_identity(T: Array) -> bool:
    return bool(len(T) == T.shape[1] == np.count_nonzero(T) and (T.diagonal() == 1).all())


def rounding_is_harmless(plant: Plant, observer: Observer) -> bool:
    """Two quick tests that suffice; where both fail, the leak must be measured."""
    plant = without_e(plant) or plant
    return _copies_the_plant(plant, observer) or _follows_z(plant, observer)


def _copies_the_plant(plant: Plant, observer: Observer) -> bool:
    """Whether the state is x, in any order, and the gain moderate: it rounds as the plant does."""
    T = observer.initial_map
    order = T.argmax(axis=0) if T.size else slice(None)
    if len(T) != T.shape[1] or not is_identity(T[order]):
        return False
    loop_gain = np.abs(plant.C * observer.By[order].T).sum()
    speed = 1.0 if plant.dt else np.sqrt(np.abs(plant.A * plant.A.T).sum())
    return bool(loop_gain <= MODERATE_GAIN * speed)


def _follows_z(plant: Plant, observer: Observer) -> bool:
    """Whether the error is small beside z itself: for u, d, and a start that w could cause."""
    start = plant.Bw @ uneven_weights(plant.Bw.shape[1])[:, None]
    if not start.any():  # Then only the full measurement has units for a start.
        return False
    drive, to_y, to_z = input_matrices(plant, "ud")
    points = points_of(plant.A, observer.A, discrete=plant.dt > 0)
    known, inputs = slice(plant.Bu.shape[1]), slice(drive.shape[1])
    with np.errstate(all="ignore"):
        x = resolvent_times(plant.A, np.hstack([drive, start]), points)
        y, z = plant.C @ x, plant.Cz @ x
        y[:, :, inputs] += to_y
        z[:, :, inputs] += to_z
        fed = observer.By @ y
        fed[:, :, known] += observer.Bu
        fed[:, :, -1:] += observer.initial_map @ start
        error = observer.C @ resolvent_times(observer.A, fed, points) + observer.Dy @ y - z
        error[:, :, known] += observer.Du
        return bool((np.abs(error) <= LEAK * np.abs(z)).all())
