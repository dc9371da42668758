"""The variances that come with the readings, in place of a plant's own sensor noise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, as_array
from obsfilt._base.errors import InputError
from obsfilt._model.names import in_named_order
from obsfilt._numerics.factors import covariance_factor, noise_matrices

_NAME = "sensor_variance"


class SensorNoise(NamedTuple):
    """Each array has an entry for each row, or a single one for all."""

    # Variances (rows, ny, 1) or, if `factored`, factors (rows, ny, ny) of the covariances.
    entries: Array
    factored: bool
    # (rows, ny): where the variance was infinite. None if it never was.
    unusable: NDArray[np.bool_] | None


def as_sensor_noise(
    value: Any, y: Array, labels: tuple[str, ...] | None, *, spare: int = 0, first_row: int = 0
) -> SensorNoise:
    """For readings (records, N, ny). It need not cover the last `spare` rows.

    A variance may be NaN where its reading is.
    """
    given = as_array(in_named_order(value, _NAME, labels), _NAME, finite=False)
    rows, ny = y.shape[1:]
    stack = _as_stack(given, rows, spare, ny)
    variances = np.diagonal(stack, axis1=1, axis2=2) if stack.ndim == 3 else stack
    unusable = None
    if not (is_usable := (variances >= 0) & (variances < np.inf)).all():
        unusable = ~is_usable
        absent = np.isnan(y).all(axis=0 if len(stack) == rows else (0, 1))
        bad = (variances < 0) | (np.isnan(variances) & ~absent)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            place = f"row {first_row + row}, " if len(stack) == rows else ""
            shown = "NaN" if np.isnan(variances[row, column]) else variances[row, column]
            raise InputError(
                f"{_NAME} is {shown} in {place}column {column}; a variance must be zero or more, "
                "or inf for a missing reading"
            )
    if stack.ndim == 2:
        return SensorNoise(np.where(is_usable, stack, 0.0)[..., None].copy(), False, unusable)
    covariances = np.where(is_usable[:, :, None] & is_usable[:, None, :], stack, 0.0)
    return SensorNoise(_factors(covariances, first_row), True, unusable)


def _as_stack(given: Array, rows: int, spare: int, ny: int) -> Array:
    """(1 or rows, ny), or the same with a further axis for covariances."""
    shape = given.shape
    if shape in ((), (ny,)) or given.size == 1:
        return np.broadcast_to(given.reshape(-1), (1, ny))
    is_stack = shape[1:] in ((ny,), (ny, ny)) or (ny == 1 and given.ndim == 1)
    if is_stack and shape[0] in (1, rows, rows - spare or 1):
        stack = given.reshape(-1, 1) if ny == 1 else given
        if len(stack) in (1, rows):
            return stack
        return np.concatenate([stack, np.repeat(stack[-1:], spare, axis=0)])
    if shape == (ny, ny):
        return given[None]
    raise InputError(
        f"{_NAME} must be a number, or have shape ({ny},), ({rows - spare}, {ny}) or "
        f"({rows - spare}, {ny}, {ny}), but has shape {shape}"
    )


def _factors(covariances: Array, first_row: int) -> Array:
    if not (is_finite := np.isfinite(covariances)).all():
        row, i, j = np.argwhere(~is_finite)[0]
        raise InputError(
            f"{_NAME} is not finite in row {first_row + row}, between the columns {i} and {j}"
        )
    factors = np.zeros(covariances.shape)
    try:
        found = noise_matrices(np.empty((0, 0)), covariances, None)[1] if factors.size else factors
    except InputError:
        for row, covariance in enumerate(covariances):
            try:
                covariance_factor(covariance, _NAME)
            except InputError as error:
                raise InputError(f"in row {first_row + row}, {error}") from None
        raise
    factors[..., : found.shape[-1]] = found
    return factors
