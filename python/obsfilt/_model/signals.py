"""The one checker of recorded signals. Time runs along the rows."""

import math
from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array, as_array, as_vector
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import counted

_FEWER_SAMPLES = "use fewer samples at a time"


@dataclass(frozen=True, eq=False)
class Record:
    """Checked signals in C order, which may share memory with the user's.

    y is (records, N, ny). u is (records, N, nu), or (1, N, nu) where all records share it.
    `many` says whether the user's y had an axis of records, which results should then have too.
    """

    y: Array
    u: Array
    many: bool

    def require_finite(self, *, missing: bool = False) -> None:
        """Refuse infinity and NaN; with `missing`, a NaN in y is a missing value."""
        require_finite_rows(self.y, "y", missing=missing)
        require_finite_rows(self.u, "u")


def as_record(
    y: object, u: object, ny: int, nu: int, *, missing: bool = False, scan: bool = True
) -> Record:
    """Measurements (N, ny) or (records, N, ny), and the known inputs that go with them.

    A signal of one column may be 1-D. With `scan=False` the entries are not read, and the caller
    must use `Record.require_finite` unless it knows them to be finite.
    """
    measured = as_signal(y, "y", ny)
    require_inputs(u, nu)
    steps = measured.shape[-2]
    known = np.empty((steps, 0)) if u is None else as_signal(u, "u", nu)
    if known.shape[-2] != steps:
        raise InputError(f"u must have a row for each of y's {steps}, but has {known.shape[-2]}")
    many = measured.ndim == 3
    if known.ndim == 3 and len(known) not in (1, len(measured) if many else 1):
        raise InputError(
            f"u holds {len(known)} records, but y holds {len(measured) if many else 1}"
        )
    record = Record(_with_records(measured), _with_records(known), many)
    if scan:
        record.require_finite(missing=missing)
    return record


def _with_records(signal: Array) -> Array:
    return signal if signal.ndim == 3 else signal[None]


def require_inputs(u: object, nu: int) -> None:
    """Refuse to take known inputs that were left out as zero, which would bias the estimates."""
    if u is None and nu:
        raise InputError(
            f"u is missing, but the model has {counted(nu, 'known input')}; "
            "pass zeros if they are zero"
        )


def as_signal(value: object, name: str, width: int) -> Array:
    """One record (N, width) or several (records, N, width), with its entries not yet read."""
    signal = as_array(value, name, finite=False)
    if signal.ndim == 1 and (width == 1 or not signal.size):
        signal = signal.reshape(len(signal), width)
    if signal.ndim in (2, 3) and signal.shape[-1] == width:
        if signal.flags.c_contiguous and signal.flags.aligned:
            return signal
        require_memory(signal.nbytes, f"a copy of {name} in C order", _FEWER_SAMPLES)
        return signal.copy()
    if not width:
        raise InputError(
            f"{name} was given, with shape {signal.shape}, but the model has no {name}"
        )
    transposed = signal.ndim in (2, 3) and signal.shape[-2] == width
    raise InputError(
        f"{name} must have shape (N, {width}), a row for each sample, but has shape {signal.shape}"
        + ("; transpose it" if transposed else "")
    )


def require_finite_rows(signal: Array, name: str, *, missing: bool = False) -> None:
    """Name the first entry of (records, N, width) that is infinite or, unless `missing`, NaN."""
    require_memory(2 * signal.size, f"checking {name}", _FEWER_SAMPLES)
    bad = np.isinf(signal) if missing else ~np.isfinite(signal)
    if bad.any():
        record, row, column = np.unravel_index(np.argmax(bad), bad.shape)
        place = f"row {row}, column {column}" + (f" of record {record}" if len(signal) > 1 else "")
        raise not_finite(name, place, signal[record, row, column])


def not_finite(name: str, place: str, value: float) -> InputError:
    """The error for a bad entry of a signal."""
    if name == "y" and math.isnan(value):
        return InputError(
            f"y is NaN in {place}; an observer needs every sample, "
            "so use kalman_filter for a record with missing values"
        )
    shown = "NaN" if math.isnan(value) else value
    return InputError(f"{name} is {shown} in {place}; every entry of {name} must be finite")


def start_states(x0: object, initial_map: Array, records: int) -> Array:
    """The states (records, order) that fit x0: one plant state, one for each record, or None."""
    order, size = initial_map.shape
    require_memory(8 * records * (order + size), "a state for each record", "use fewer records")
    if x0 is None:
        return np.zeros((records, order))
    start = as_array(x0, "x0")
    if start.shape != (records, size):
        start = np.tile(as_vector(start, "x0", size), (records, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        return start @ initial_map.T
