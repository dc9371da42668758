"""From the text of a record's stamps to the time since the first, and back for a forecast.

The first stamp is subtracted before anything is rounded, so nanoseconds since 1970 keep their
digits.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Protocol

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._files.dates import DAY, read_dates
from obsfilt._files.times import COMPACT_DATE, SECONDS_IN, TimeColumn, as_times, plain_time

Cells = Sequence[Sequence[str]]
# Below this, a float holds a stamp to a ten-billionth of its unit.
_PLAIN_SIZE = 1e6


class Stamps(Protocol):
    """One way to read the time columns of a record, block after block."""

    # The first stamp, rounded.
    origin: float

    def read(self, columns: Cells, mark: str) -> Array:
        """The time since the first stamp, in the column's unit; NaN for what cannot be read."""

    def after(self, step: float, counts: Sequence[int]) -> list[list[str]]:
        """The cells of the times so many steps after the last stamp that was read."""


class NumberStamps:
    """Numbers, or whole seconds beside their fraction. Unless `exact`, a float's digits will do."""

    def __init__(self, column: TimeColumn, *, exact: bool) -> None:
        self._column, self._plain_size = column, _PLAIN_SIZE if exact else 2.0**53
        self._first: Decimal | None = None
        self.origin, self._first_part, self._last = 0.0, 0.0, Decimal(0)

    def read(self, columns: Cells, mark: str) -> Array:
        mark, cells, unit = self._column.mark or mark, columns[0], self._column.fraction_unit
        values = as_times(cells, mark)
        parts = as_times(columns[1], mark) if unit else np.zeros(len(cells))
        known = np.flatnonzero(np.isfinite(values + parts)).tolist()
        if not known:
            return values + parts
        if self._first is None:
            self._first = _exactly(plain_time(cells[known[0]], mark) or "", values[known[0]])
            self.origin, self._first_part = float(self._first), parts[known[0]]
        self._last = _exactly(plain_time(cells[known[-1]], mark) or "", values[known[-1]])
        if unit:
            self._last += Decimal(str(parts[known[-1]])) * Decimal(str(unit))
        times = values - self.origin
        if abs(self.origin) >= self._plain_size:
            times[known] = self._exact_times([cells[k] for k in known], values[known])
        return times + unit * (parts - self._first_part)

    def _exact_times(self, cells: Sequence[str], values: Array) -> Array:
        assert self._first is not None
        first, whole, rough = self._first, int(self._first), values - self.origin
        try:
            times = np.array([int(cell) - whole for cell in cells], float) - float(first - whole)
        except ValueError:
            pairs = zip(cells, values.tolist(), strict=True)
            times = np.array([_exactly(cell, value) - first for cell, value in pairs], float)
        # They differ by more than rounding only where a mark groups thousands.
        rounding = 4 * np.spacing(np.abs(values) + abs(self.origin))
        return np.where(np.abs(times - rough) <= rounding, times, rough)

    def after(self, step: float, counts: Sequence[int]) -> list[list[str]]:
        times = [self._last + count * Decimal(f"{step:.12g}") for count in counts]
        if unit := Decimal(str(self._column.fraction_unit)):
            return [[str(int(t)) for t in times], [str(round(t % 1 / unit)) for t in times]]
        return [[f"{time:f}" for time in times]]


def _exactly(cell: str, value: float) -> Decimal:
    try:
        return Decimal(cell.replace(",", "."))
    except ArithmeticError:
        return Decimal(value)


class DateStamps:
    """Dates and clock times, in seconds. `american` is that of `dates.seconds`."""

    def __init__(self, *, american: bool) -> None:
        self.american, self.origin = american, 0.0
        self._first: tuple[float, float] | None = None
        # Of the last stamp: its seconds as written, its cells, and the midnights before it.
        self._last, self._cells, self._days = np.nan, [""], 0

    def read(self, columns: Cells, mark: str) -> Array:
        texts = [_spelled_out(cells) for cells in columns]
        joined = texts[0] if len(texts) == 1 else list(map(" ".join, zip(*texts, strict=True)))
        coarse, fine = read_dates(joined, american=self.american)
        known = np.flatnonzero(np.isfinite(coarse))
        if not len(known):
            return coarse
        if self._first is None:
            self._first = coarse[known[0]], fine[known[0]]
            self.origin = float(sum(self._first))
        written = np.r_[self._last, (coarse + fine)[known]]
        if np.nanmax(np.abs(written)) < DAY:  # A clock without a date passes midnight.
            days = self._days + np.cumsum(np.diff(written) < -DAY / 2)
            coarse[known] += DAY * days
            self._days = int(days[-1])
        self._last, self._cells = written[-1], [cells[known[-1]] for cells in texts]
        return (coarse - self._first[0]) + (fine - self._first[1])

    def after(self, step: float, counts: Sequence[int]) -> list[list[str]]:
        text = " ".join(self._cells)
        try:
            last = datetime.fromisoformat(text)  # which keeps the zone
        except ValueError:
            last = datetime(1970, 1, 1) + timedelta(seconds=round(self._last, 6))
        months = round(step / SECONDS_IN["month"])
        if months and abs(step - months * SECONDS_IN["month"]) <= 3 * DAY and step != 28 * DAY:
            moments = [_add_months(last, count * months) for count in counts]
        else:
            moments = [last + timedelta(seconds=count * step) for count in counts]
        digits = max(map(len, re.findall(r":\d\d[.,](\d+)", text)), default=0)
        whole = step % 1 == 0 and not digits and not last.microsecond
        coarse = round(1e3 * step, 6) % 1 == 0 and digits <= 3 and not last.microsecond % 1000
        finest = "seconds" if whole else "milliseconds" if coarse else "microseconds"
        joint = "T" if text[10:11] == "T" else " "
        cells = [moment.isoformat(joint, finest) for moment in moments]
        if text.endswith("Z"):
            cells = [cell.replace("+00:00", "Z") for cell in cells]
        days, clocks = [cell[:10] for cell in cells], [cell[11:] for cell in cells]
        if len(self._cells) > 1:
            return [days, clocks]
        if ":" not in text and (months or step % DAY == 0):
            return [[day[:7] for day in days] if len(text) == 7 and months else days]
        return [clocks if abs(self._last) < DAY and "-" not in text else cells]


def _spelled_out(cells: Sequence[str]) -> list[str]:
    """The cells without spaces around them, and with 20240131 as 2024-01-31."""
    cells = list(map(str.strip, cells))
    if not next(filter(None, cells), "").isdecimal():
        return cells
    found = map(COMPACT_DATE.fullmatch, cells)
    return ["{}-{}-{}".format(*m.groups()) + _clock_of(m) if m else "?" for m in found]


def _clock_of(compact: re.Match[str]) -> str:
    return " {}:{}:{}".format(*compact.groups("00")[3:]) if compact[4] else ""


def _add_months(moment: datetime, months: int) -> datetime:
    """The same day of a later month; the last day of a month stays the last."""
    year, month = divmod(12 * moment.year + moment.month + months, 12)
    end = moment.replace(year=year, month=month + 1, day=1) - timedelta(days=1)
    is_last = (moment + timedelta(days=1)).day == 1
    return end if is_last else end.replace(day=min(moment.day, end.day))
