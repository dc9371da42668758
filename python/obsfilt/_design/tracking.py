"""The last step of the methods whose observer follows a linear function of the plant's state."""

from obsfilt._base.checks import Array
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, is_descriptor


def tracking_observer(
    plant: Plant, A: Array, By: Array, C: Array, Dy: Array, T: Array | None = None
) -> Observer:
    """The observer whose state estimates T E x, with the Bu and Du that keep u out of its error.

    Without T the plant has E = I, and the state estimates x.
    """
    return Observer(
        A,
        By,
        C,
        dt=plant.dt,
        Bu=(plant.Bu if T is None else T @ plant.Bu) - By @ plant.Du,
        Dy=Dy,
        Du=plant.Dzu - Dy @ plant.Du,
        initial_map=T @ plant.E if T is not None and is_descriptor(plant) else T,
    )
