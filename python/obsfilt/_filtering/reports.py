"""The warnings of a Kalman filter."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import warn
from obsfilt._base.tolerances import LONG_REJECTION


def warn_of_contradiction(sensor: int, equations: int, place: str) -> None:
    """For a sensor of the core, whose first ones are algebraic equations."""
    if sensor < equations:
        message = (
            f"the algebraic equations of the plant cannot hold at {place}, given u, the start and "
            "the readings without noise. They are ignored there, and the log-likelihood is -inf"
        )
    else:
        message = (
            f"y contradicts the model in column {sensor - equations}, {place}: the model fixes "
            "that reading exactly, at another value. Such readings are ignored and the "
            "log-likelihood is -inf; give that sensor some noise"
        )
    warn(message, RuntimeWarning)


def warn_of_overstatement(entries: Iterable[int], place: str) -> None:
    """For variances that readings near the level of rounding would have lowered."""
    warn(
        f"the variances of z{list(entries)} may be too large {place}: P0 is so large that "
        "readings near the level of rounding would lower them, and those were not used. "
        "Give P0 the size that x(0) can really have",
        RuntimeWarning,
    )


def warn_of_rejections(column: int, place: str) -> None:
    """For a run of rejected readings that has just become long."""
    warn(
        f"the gate has rejected {LONG_REJECTION} readings in a row of y's column {column}, up to "
        f"{place}. So long a run is no outlier: the sensor has failed, or the signal has moved "
        "more than the model allows and the filter has lost it. Raise the noise or the gate",
        RuntimeWarning,
    )


def first_long_run(
    rejected: NDArray[np.bool_], y: Array, runs: NDArray[np.intp]
) -> tuple[int, int, int] | None:
    """The record, row and column at which a run first becomes long; y is NaN unless accepted.

    `runs` is (records, ny), the length of each run so far, and is brought up to date.
    """
    found = []
    for record, column in np.argwhere(rejected.any(axis=1) | (runs > 0)).tolist():
        is_rejected = rejected[record, :, column]
        totals = runs[record, column] + np.cumsum(is_rejected)
        lengths = totals - np.maximum.accumulate(
            np.where(np.isnan(y[record, :, column]), 0, totals)
        )
        rows = np.flatnonzero(is_rejected & (lengths == LONG_REJECTION))
        found += [(record, row, column) for row in rows[:1].tolist()]
        runs[record, column] = lengths[-1] if len(lengths) else runs[record, column]
    return min(found, default=None)
