"""The easy descriptor plants: those whose E can be inverted."""

import numpy as np
import scipy.linalg

from obsfilt._errors import InputError
from obsfilt._model.checks import Array
from obsfilt._model.plant import Plant, is_descriptor, replace_matrices

# Inverting a worse E would cost more digits than the rank decisions can spare.
_LEAST_RECIPROCAL_CONDITION = 1e-6


def without_e(plant: Plant) -> Plant | None:
    """The same dense plant, in the same state, with E = I; None unless E is safely invertible."""
    if not is_descriptor(plant):
        return plant
    if plant.E.shape[0] != plant.E.shape[1]:
        return None
    rows, columns = pencil_scales(plant)
    scaled = rows * plant.E * columns
    factors, pivots, singular = scipy.linalg.lapack.dgetrf(scaled)
    if singular:
        return None
    norm = max(1.0, np.linalg.norm(scaled, 1))
    if scipy.linalg.lapack.dgecon(factors, norm)[0] < _LEAST_RECIPROCAL_CONDITION:
        return None

    def solve(matrix: Array) -> Array:
        return columns.T * scipy.linalg.lu_solve((factors, pivots), rows * matrix)

    solved = {name: solve(getattr(plant, name)) for name in ("A", "Bu", "Bw", "Bd")}
    return replace_matrices(plant, E=None, **solved)


def require_explicit(plant: Plant, caller: str, advice: str = "design takes any E") -> Plant:
    """The dense plant with E = I, for a method that takes no other."""
    explicit = without_e(plant)
    if explicit is None:
        raise InputError(
            f"{caller} needs an invertible E, but this E is singular, nearly so, or not square; "
            f"{advice}"
        )
    return explicit


def pencil_scales(plant: Plant) -> tuple[Array, Array]:
    """A column and a row of powers of two that bring the rows and columns of E to size 1."""
    # A has a say in the scales, so that a row or column of E that is mere rounding stays small.
    sizes = np.abs(plant.E) + np.finfo(float).eps ** 0.75 * np.abs(plant.A)
    rows = _inverse_power_of_two(sizes.max(axis=1, keepdims=True))
    columns = _inverse_power_of_two((rows * sizes).max(axis=0, keepdims=True))
    return rows, columns


def _inverse_power_of_two(sizes: Array) -> Array:
    return np.ldexp(1.0, -np.frexp(sizes)[1])
