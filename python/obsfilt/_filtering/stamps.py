"""The time stamps of a record: reading them, and the intervals between them.

Integers and dates are subtracted before they become floats, so nanoseconds since 1970 lose nothing.
"""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, as_array
from obsfilt._base.errors import InputError, warn
from obsfilt._base.tolerances import INDEX_HOLE

Stamps = NDArray[Any]

# Beyond this a float no longer tells one step from the next.
_MOST_STEPS = 2.0**52
_DATES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def as_stamps(value: Any, first_row: int = 0) -> Stamps:
    """A new vector of integers, floats, datetime64 or timedelta64, none of them missing."""
    if hasattr(value, "to_timestamp") and not hasattr(value, "iloc"):  # A PeriodIndex.
        value = value.to_timestamp()
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        value = getattr(value, "dt", value).tz_convert(None)
    try:
        stamps = np.array(value)
    except (TypeError, ValueError):
        raise InputError("time must be a vector, with one stamp for each row of y") from None
    if stamps.ndim == 2 and stamps.shape[1] == 1:
        stamps = stamps[:, 0]
    if stamps.ndim > 1:
        raise InputError(
            f"time must be a vector, with one stamp for each row of y, but has shape {stamps.shape}"
        )
    stamps = _typed(stamps.reshape(-1), first_row)
    missing = np.isnat(stamps) if stamps.dtype.kind in "mM" else ~np.isfinite(stamps)
    if np.ma.is_masked(value):
        missing |= np.ma.getmaskarray(value).reshape(-1)
    if missing.any():
        raise _missing(first_row + int(missing.argmax()))
    return stamps


def _missing(row: int) -> InputError:
    return InputError(
        f"time is missing or not finite in row {row}; every row needs a stamp, so drop that row"
    )


def _typed(stamps: Stamps, first_row: int) -> Stamps:
    if stamps.dtype.kind == "O" and any(map(_is_date, stamps)):
        dates = [_as_date(entry, first_row + row) for row, entry in enumerate(stamps)]
        if len({date.dtype.kind for date in dates}) > 1:
            raise InputError("time mixes dates with durations")
        stamps = np.array(dates)
    elif stamps.dtype.kind == "O":
        for row, entry in enumerate(stamps):
            if entry is None or type(entry).__name__ == "NAType":
                raise _missing(first_row + row)
    kind = stamps.dtype.kind
    if kind in "mM":
        unit = np.datetime_data(stamps.dtype)[0]
        return stamps.astype(f"{kind}8[s]") if unit in ("Y", "M", "generic") else stamps
    if kind in "iu" and (not stamps.size or stamps.max() < 2**63):
        return stamps.astype(np.int64, copy=False)
    if kind in "bSUT":
        raise InputError(
            f"time must hold numbers or dates, not {'flags' if kind == 'b' else 'text'}; "
            "numpy.datetime64 and pandas.to_datetime read dates"
        )
    return as_array(stamps, "time", finite=False)


def _is_date(entry: object) -> bool:
    return isinstance(entry, _DATES) or hasattr(entry, "to_timestamp")


def _as_date(entry: Any, row: int) -> Any:
    if entry is None or entry != entry:
        raise _missing(row)
    if not _is_date(entry):
        raise InputError(f"time holds dates, but row {row} has {entry!r:.60}")
    if hasattr(entry, "to_timestamp"):
        entry = entry.to_timestamp()
    if hasattr(entry, "to_numpy"):  # pandas, which keeps nanoseconds
        return entry.to_numpy()
    if isinstance(entry, datetime.datetime) and entry.tzinfo is not None:
        entry = entry.astimezone(datetime.UTC).replace(tzinfo=None)
    is_duration = isinstance(entry, datetime.timedelta | np.timedelta64)
    return np.timedelta64(entry) if is_duration else np.datetime64(entry)


def _elapsed(later: Stamps, earlier: Any) -> Array:
    with np.errstate(over="ignore"):
        span = later - earlier
    return np.asarray(span / np.timedelta64(1, "s") if span.dtype.kind == "m" else span, float)


class Clock(NamedTuple):
    """The first and last stamps so far of a plant with the period dt, and the last one's step."""

    dt: float
    origin: Any = None
    last: Any = None
    step: float = 0.0

    def read(self, stamps: Stamps, first_row: int) -> tuple[Array, "Clock"]:
        """For each stamp the time or, if dt > 0, the steps since the one before; and the new clock.

        The very first stamp gets 0.
        """
        if not len(stamps):
            return np.empty(0), self
        is_first = self.origin is None
        origin, last = (stamps[0], stamps[0]) if is_first else (self.origin, self.last)
        kinds = {np.asarray(origin).dtype.kind, stamps.dtype.kind}
        if len(kinds) > 1 and kinds != {"i", "f"}:
            raise InputError(f"time is {stamps[0]} in row {first_row}, but began as {origin}")
        earlier = np.concatenate([[last], stamps[:-1]])
        if (backwards := stamps < earlier).any():
            row = int(backwards.argmax())
            raise InputError(
                f"time goes backwards in row {first_row + row}, from {earlier[row]} to "
                f"{stamps[row]}; sort the rows by time, or drop that one"
            )
        span = _elapsed(stamps[-1:], origin)[0]
        if not 0 <= span < (_MOST_STEPS * self.dt or math.inf):
            raise InputError(
                f"time runs from {origin} to {stamps[-1]}, which is too long to count; the stamps "
                "must be in the plant's unit of time"
            )
        intervals, step = _elapsed(stamps, earlier), 0.0
        if self.dt:
            steps = np.rint(_elapsed(stamps, origin) / self.dt)
            intervals, step = np.diff(steps, prepend=self.step), float(steps[-1])
            if (shared := intervals[is_first:] == 0).any():
                row = int(shared.argmax()) + is_first
                raise InputError(
                    f"row {first_row + row - 1} and row {first_row + row} fall on the same step of "
                    f"the plant, whose dt is {self.dt:g}: their times are {earlier[row]} and "
                    f"{stamps[row]}. Merge the rows, check the unit of time, or give the "
                    "continuous plant, which takes any times"
                )
        return intervals, Clock(self.dt, _plain(origin), _plain(stamps[-1]), step)

    def tick(self, stamp: Any, row: int) -> tuple[float, "Clock"]:
        """`read` for one stamp, which is quick for a plain number."""
        dt, origin, last, step = self
        if isinstance(stamp, float | int) and type(last) in (float, int) and last < stamp < 2**63:
            if not dt:
                return float(stamp - last), Clock(dt, origin, _plain(stamp))
            if step < (now := round((stamp - origin) / dt)) < _MOST_STEPS:
                return float(now - step), Clock(dt, origin, _plain(stamp), now)
        stamps = as_stamps(stamp, row)
        if len(stamps) != 1:
            raise InputError(f"time must be the stamp of one row, but holds {len(stamps)}")
        intervals, clock = self.read(stamps, row)
        return float(intervals[0]), clock


def _plain(stamp: Any) -> Any:
    return stamp.item() if type(stamp) in (np.float64, np.int64) else stamp


def require_clock(dt: float | None, clock: Clock | None, time: object, row: int) -> Clock | None:
    """The clock that reads `time` from this row on; None if the plant takes one step a row."""
    if time is None:
        if clock is not None:
            raise InputError(f"time is missing in row {row}, but the earlier rows had stamps")
        if dt == 0:
            raise InputError(
                "the plant is continuous (dt = 0), so time must give the stamp of each row; "
                "or use plant.discretize(h)"
            )
        return None
    if dt is None:
        raise InputError(
            "time is given, but a TimeVaryingPlant has no period and takes one step a row; leave "
            "time out, and give a row of NaN for each step without readings"
        )
    if clock is None and row:
        raise InputError(f"time is given in row {row}, but the earlier rows had no stamps")
    return clock or Clock(dt)


def continued(last: Any, interval: float, count: int) -> Stamps:
    """The next `count` stamps at this interval, which is in seconds if they are dates."""
    stamps, ahead = np.array([last]), np.arange(1, count + 1)
    if stamps.dtype.kind in "mM":
        for unit, ticks in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):  # noqa: B007
            if math.isclose(interval * ticks, round(interval * ticks), rel_tol=1e-14):
                break
        later = np.rint(ahead * (interval * ticks)).astype(f"m8[{unit}]")
    elif stamps.dtype.kind == "i" and interval.is_integer():
        later = ahead * int(interval)
    else:
        later = ahead * interval
    return np.asarray(stamps + later)


def index_of(y: Any) -> Any:
    """The index of a pandas record; None for any other."""
    return y.index if hasattr(y, "iloc") else None


def warn_of_holes(index: Any) -> None:
    """For a record that is about to be taken as one step a row."""
    if len(index) < 3 or getattr(index, "step", None) is not None:
        return
    if hasattr(index, "to_timestamp") or (index.dtype.kind in "mM" and index.freq is None):
        ticks = index.asi8
    elif index.dtype.kind in "iuf" and not index.hasnans:
        ticks = np.asarray(index)
    else:
        return
    if not index.is_monotonic_increasing:
        return
    spacings = np.diff(ticks)
    usual = np.partition(spacings, middle := (len(spacings) - 1) // 2)[middle]
    least = spacings.min()
    # On an exact grid the least spacing is the step, however many rows are lost.
    if spacings.dtype.kind != "f" and least > 0 and not (spacings % least).any():
        usual = least
    holes = np.flatnonzero(spacings > INDEX_HOLE * usual)
    if usual > 0 and len(holes):
        row = int(holes[0])
        warn(
            f"the index of y has holes ({len(holes)} in all), the first from {index[row]} to "
            f"{index[row + 1]}, but each row is taken as one step of the plant; pass time=y.index "
            "to count the lost steps, or y.to_numpy() if the rows are evenly spaced"
        )
