"""Undoes a badly conditioned change of coordinates, which no choice of units can.

The method is ours: Sinkhorn's iteration with full matrices in place of diagonal ones. It whitens in
turn the rows of [E A B] and the columns of [E; A; C], which gives (L E R, L A R, L B, C R).
"""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import (
    INFLATED_DYNAMICS,
    POOR_COORDINATES,
    RANK,
    ROUNDING_GROWTH,
    SLOWEST_SPEED,
)
from obsfilt._model.balancing import balance_plant
from obsfilt._model.plant import Plant, is_descriptor, plant_arrays, replace_matrices, without_e
from obsfilt._model.plant_arrays import PlantArrays
from obsfilt._numerics.factors import whitening
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.scaling import Balanced
from obsfilt._numerics.spectrum import spectrum_of

_MOST_SWEEPS = 8
# A sweep whose condition number is below this has found the coordinates.
_SETTLED = 3.0


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A plant in the state s, where x = basis @ s and s = inverse @ x; both are None if s is x."""

    plant: Plant
    basis: Array | None = None
    inverse: Array | None = None
    # The rank tolerance that the rounding of the user's entries allows in these coordinates.
    tol: float = RANK


@dataclass(frozen=True, eq=False)
class EvenCoordinates:
    """What `Conditioned` holds, as bare arrays, where the coordinates have changed."""

    arrays: PlantArrays
    basis: Array
    inverse: Array
    tol: float


def condition(plant: Plant) -> Conditioned:
    """The plant without E if that is invertible, and in even coordinates if its own are poor."""
    plant = without_e(plant) or plant
    even = even_coordinates(plant_arrays(plant))
    if even is None:
        return Conditioned(plant)
    changed = replace_matrices(plant, **even.arrays._asdict())
    return Conditioned(changed, even.basis, even.inverse, even.tol)


def even_coordinates(plant: PlantArrays) -> EvenCoordinates | None:
    """For a plant whose E is I or has no inverse; None if its own coordinates will do."""
    # A continuous pencil has no speed at hand by which to weigh E against A.
    if not plant.A.size or (not plant.dt and is_descriptor(plant)):
        return None
    scaled = balance_plant(plant, "uwd")
    E = scaled.E
    if E is None:
        size = size_of(scaled.A)
        speed = 1.0 if plant.dt else SLOWEST_SPEED * size
        if size > INFLATED_DYNAMICS * speed:
            speed = max(speed, np.abs(spectrum_of(scaled.A).cluster_eigenvalues()).max())
        if size <= INFLATED_DYNAMICS * speed or (not plant.dt and speed <= SLOWEST_SPEED * size):
            return None
        E = speed * plant.E
    left, right = _evening_factors(E, scaled)
    if max(np.linalg.cond(left), np.linalg.cond(right)) < POOR_COORDINATES:
        return None

    growth = size_of(left) * size_of(E, scaled.A) * size_of(right)
    rounding = np.finfo(float).eps * growth / size_of(left @ E @ right, left @ scaled.A @ right)
    left, basis = left / scaled.equations, scaled.states[:, None] * right
    changes = {name: left @ getattr(plant, name) @ basis for name in ("E", "A")}
    changes |= {name: left @ getattr(plant, name) for name in ("Bu", "Bw", "Bd")}
    changed = plant._replace(C=plant.C @ basis, Cz=plant.Cz @ basis, **changes)
    inverse, tol = np.linalg.inv(right) / scaled.states, max(RANK, ROUNDING_GROWTH * rounding)
    changed = changed.divided_by_e() if is_descriptor(changed) else changed
    # Enlarged rounding would pass for a coupling in small units when the plant is next balanced.
    A = np.where(np.abs(changed.A) > rounding * size_of(changed.A), changed.A, 0.0)
    return EvenCoordinates(changed._replace(A=A), basis, inverse, min(tol, RANK**0.5))


def _evening_factors(E: Array, scaled: Balanced) -> tuple[Array, Array]:
    """Factors that give [E A B] even rows and [E; A; C] even columns, by Sinkhorn's iteration."""
    left, right = np.eye(len(E)), np.eye(E.shape[1])
    for _ in range(_MOST_SWEEPS):
        rows, row_spread = _evening_map(left @ E @ right, left @ scaled.A @ right, left @ scaled.B)
        left = rows @ left
        columns, column_spread = _evening_map(
            (left @ E @ right).T, (left @ scaled.A @ right).T, (scaled.C @ right).T
        )
        right = right @ columns
        if max(row_spread, column_spread) < _SETTLED:
            break
    return left, right


def _evening_map(E: Array, A: Array, signals: Array) -> tuple[Array, float]:
    """The symmetric matrix that makes the rows of [E A signals] orthogonal, and its condition."""
    rows = np.hstack([E, A, signals * size_of(E) / (size_of(signals) or 1.0)])
    # A direction that holds only rounding, such as that of a repeated equation, is left alone.
    white = whitening(rows, RANK)
    axes, gains = white.axes[:, white.kept], white.deviations[0] / white.deviations[white.kept]
    return np.eye(len(rows)) + axes * (gains - 1) @ axes.T, float(gains.max(initial=1.0))
