"""A design for a z that is far longer than the state, as that of a reduced plant may be."""

from collections.abc import Callable

from obsfilt._certificate.certificate import Certificate
from obsfilt._certificate.compact import observer_for, plant_in_span, span_of_z
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant, replace_matrices


def design_in_span(plant: Plant, design: Callable[[Plant], Observer]) -> Observer | None:
    """The optimum, found and checked in orthonormal coordinates of z; None if they are no fewer."""
    rows = span_of_z(plant)
    if rows is None:
        return None
    # A refusal must not seem to speak of the user's own entries.
    names = plant.names | {"z": tuple(f"combination {i} of z" for i in range(rows.shape[1]))}
    observer = observer_for(rows, design(replace_matrices(plant_in_span(plant, rows), names=names)))
    return with_details(with_names(observer, plant.names), certificate=Certificate(plant, observer))
