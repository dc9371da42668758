"""The time column of a record: which it is, and whether its step is the model's."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._files.cells import is_missing, is_number, plain_number, read_numbers
from obsfilt._files.dates import DAY, seconds
from obsfilt._files.layout import TableLayout, split_unit

_TIME_WORDS = frozenset(
    ["time", "times", "stamp", "timestamp", "datetime", "date", "elapsed", "epoch"]
) | {"zeit", "datum", "temps", "tiempo", "fecha", "tempo", "tijd", "время", "時間", "時刻", "时间"}
_SECONDS_IN = {
    word: size
    for words, size in {
        "ns": 1e-9,
        "us μs micros": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "d day days": DAY,
        "week weeks": 7 * DAY,
        "month months": 365.25 / 12 * DAY,
        "quarter": 365.25 / 4 * DAY,
        "yr year years jahr": 365.25 * DAY,
    }.items()
    for word in words.split()
}
# Short names that may as well stand for a signal: they count only above rising numbers.
_COUNTERS = frozenset(["k", "n", "step", "sample", "index", ""])
_DOUBTFUL = _COUNTERS | {"t"} | {word for word in _SECONDS_IN if len(word) > 1}
# What a spreadsheet has in place of a time in the rows that sum up a table.
_SUMMARY = re.compile(r" *(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)

# How far the step may be from dt; months differ from their mean by about this much.
_STEP_TOLERANCE = 0.03
# Dates are slow to read, so of a long block only every so many are. A lost row still shows.
_DATE_STRIDE = 8

# A fault is one of these and a message. The lower it is, the further its reading of the dates got.
_GAP, _WRONG_STEP, _BAD_CELL = range(3)
_Fault = tuple[int, str]


def _words(name: str) -> tuple[str, str]:
    """The name without its unit, and the unit, as in "Time (s)", "time_ms" or "t/s"."""
    stem, unit = split_unit(name)
    *rest, last = re.split(r"[\s_/]+", stem)
    if not unit and rest and last in _SECONDS_IN:
        return " ".join(rest), last
    return " ".join([*rest, last]), unit


def find_time_columns(layout: TableLayout, used: Collection[int]) -> list[int]:
    """The unused column that holds the time, or two if the date and the clock are apart."""
    free = [k for k in range(len(layout.header)) if k not in used and layout.kinds[k] != "empty"]
    stems = {k: _words(layout.header[k])[0] for k in free}
    dates = [k for k in free if layout.kinds[k] == "date"]
    if len(dates) > 1 and sum(":" in layout.sample[-1][k] for k in dates[:2] if layout.sample) == 1:
        return sorted(dates[:2], key=lambda k: ":" in layout.sample[-1][k])
    named = [k for k in free if stems[k] in _TIME_WORDS or stems[k].replace(" ", "") in _TIME_WORDS]
    likely = [
        k
        for k in free
        if (stems[k] in _DOUBTFUL or _TIME_WORDS.intersection(stems[k].split()))
        and _rises(layout, k)
    ]
    return (named + dates + sorted(likely, key=lambda k: stems[k] in _COUNTERS))[:1]


def _rises(layout: TableLayout, column: int) -> bool:
    cells = [row[column] for row in layout.sample if column < len(row) and is_number(row[column])]
    mark = "," if any("," in cell and "." not in cell for cell in cells) else "."
    steps = np.diff(as_times(cells, mark))
    return bool(cells) and bool(np.count_nonzero(steps > 0) >= 0.8 * len(steps))


def as_times(cells: Sequence[str], mark: str) -> Array:
    """The numbers in a time column, with NaN for anything else."""
    times = read_numbers(cells, mark, lambda k: float(plain_time(cells[k], mark) or "nan"))
    return np.where(np.abs(times) < 1e300, times, np.nan)


def plain_time(cell: str, mark: str) -> str | None:
    """A number of a time column, whose decimal mark may show before that of the signals does."""
    return plain_number(cell, mark) or plain_number(cell, "," if mark == "." else ".")


@dataclass
class _Reading:
    """One way to read the times, and how far it has got."""

    american: bool
    step: float | None = None
    # The last time so far, with its sample's index and its row.
    last: tuple[float, int, int] | None = None


class StepCheck:
    """Warns, once, if a time column does not advance by the model's `dt` in every row.

    A time-varying model has no `dt`, and so no check.
    """

    def __init__(self, layout: TableLayout, columns: Sequence[int], dt: float | None) -> None:
        self._name = layout.header[columns[-1]]
        self.has_dates = layout.kinds[columns[0]] == "date"
        self._dt = dt = dt or 0.0
        self._count, self._american = 0, False
        self._readings = [_Reading(False), _Reading(True)][: 1 + self.has_dates] if dt else []
        stem, unit = _words(self._name)
        # The unit of dt is not recorded: it may be the second, or the unit of the column.
        if self.has_dates:
            self._steps = [dt] + [dt * size for size in _SECONDS_IN.values() if size >= DAY]
        elif stem in _COUNTERS:
            self._steps = [dt, 1.0]
        else:
            self._steps = [dt, dt / _SECONDS_IN.get(unit or stem, 1.0)]

    def add(self, rows: Sequence[int], columns: Sequence[Sequence[str]], mark: str) -> None:
        """Check the next block, given the text of its time columns."""
        for row, cell in zip(rows[-5:], columns[0][-5:], strict=True):
            if _SUMMARY.match(cell):
                raise InputError(f"row {row}, {cell.strip()!r:.40}, is not a sample; delete it")
        if not self._readings:
            return
        stride = _DATE_STRIDE if self.has_dates and len(rows) > 1000 else 1
        picked = np.r_[0 : len(rows) - 1 : stride, len(rows) - 1]
        if stride > 1:
            columns = [[cells[k] for k in picked] for cells in columns]
        places = np.column_stack([picked + self._count, np.asarray(rows)[picked]])
        faults = []
        for reading in self._readings:
            times = self._read(columns, mark, reading.american)
            faults.append(
                self._bad_cell(times, columns[-1], places)
                or self._bad_step(reading, np.column_stack([times, places])[np.isfinite(times)])
            )
        self._readings = [r for r, fault in zip(self._readings, faults, strict=True) if not fault]
        self._count += len(rows)
        if self._readings:
            self._american = self._readings[0].american
        else:
            warn(min(filter(None, faults))[1])

    def read(self, columns: Sequence[Sequence[str]], mark: str) -> Array:
        """The times as numbers, with dates in seconds, in the reading that has fitted so far."""
        return self._read(columns, mark, self._american)

    def _read(self, columns: Sequence[Sequence[str]], mark: str, american: bool) -> Array:
        if not self.has_dates:
            return as_times(columns[0], mark)
        texts = (" ".join(map(str.strip, cells)) for cells in zip(*columns, strict=True))
        return np.array([seconds(text, american=american) for text in texts], dtype=float)

    def _bad_cell(self, times: Array, cells: Sequence[str], places: Array) -> _Fault | None:
        for k in np.flatnonzero(np.isnan(times)).tolist():
            if not is_missing(cells[k]):
                return _BAD_CELL, (
                    f"row {places[k, 1]}, column {self._name!r}: {cells[k].strip()!r:.40} cannot "
                    "be read as a time; the row is used, but the step is not checked"
                )
        return None

    def _bad_step(self, reading: _Reading, points: Array) -> _Fault | None:
        """What is wrong with the next times; each point is a time, its sample's index and row."""
        if reading.last is not None:
            points = np.vstack([reading.last, points])
        if len(points):
            reading.last = tuple(points[-1])
        if len(points) < 2:
            return None
        spans, counts, _ = np.diff(points, axis=0).T
        if self.has_dates and points[:, 0].max() < DAY:
            spans = np.where(spans < -DAY / 2, spans + DAY, spans)  # a clock passes midnight
        unit = " s" * self.has_dates
        if reading.step is None:
            usual = np.median(spans / counts)
            reading.step = self._matching_step([usual, spans.sum() / counts.sum()])
            if reading.step is None:
                return _WRONG_STEP, (
                    f"column {self._name!r} advances by {usual:.6g}{unit} a row, "
                    f"but the model has dt = {self._dt:g}"
                )
        expected = counts * reading.step
        off = np.abs(spans - expected) > reading.step / 2 + _STEP_TOLERANCE * expected
        if not off.any():
            return None
        k = np.argmax(off)
        return _GAP, (
            f"between rows {points[k, 2]:.0f} and {points[k + 1, 2]:.0f}, column {self._name!r} "
            f"advances by {spans[k]:.6g}{unit} where dt = {self._dt:g} gives {expected[k]:.6g}"
            f"{unit}; every row is taken as one step"
        )

    def _matching_step(self, measured: Sequence[float]) -> float | None:
        fits = (s for m in measured for s in self._steps if abs(m - s) <= _STEP_TOLERANCE * s)
        return next(fits, None)
