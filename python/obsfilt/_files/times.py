"""The time column of a record: which it is, and in what unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._files.cells import plain_number, proven_mark, read_numbers
from obsfilt._files.dates import DAY
from obsfilt._files.layout import TableLayout
from obsfilt._model.names import split_unit

_TIME_WORDS = frozenset(
    ["time", "times", "stamp", "timestamp", "datetime", "date", "elapsed", "epoch"]
) | {"zeit", "datum", "temps", "tiempo", "fecha", "tempo", "tijd", "время", "時間", "時刻", "时间"}
SECONDS_IN = {
    word: size
    for words, size in {
        "ns nsec nsecs nanos nanosec nanosecond nanoseconds": 1e-9,
        "us μs usec usecs μsec micros microsec microsecond microseconds": 1e-6,
        "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
        "s sec secs sek second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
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
_DOUBTFUL = _COUNTERS | {"t"} | {word for word in SECONDS_IN if len(word) > 1}
# These, and any name with a unit of time, count only above numbers that rise like a clock's.
_FAINT = re.compile(
    r"\b(ts|tod|[a-z]? ?tow|sow|utc|gpst|unix|posix|clock|ticks?|m?jd|x value|x axis)\b| at$"
    r"|(time|stamp|zeit|stempel)([mun]s)?\b"
)
# Seconds since 1970, from 1979 to 2096.
_EPOCHS = (3e8, 4e9)
# The day numbers of a spreadsheet, from 1954 to 2119.
_SERIAL_DAYS = (2e4, 8e4)
# Such as 20240131 or 20240131235959.
COMPACT_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?"
)


@dataclass(frozen=True)
class TimeColumn:
    """What the header and the first rows tell of the time."""

    name: str
    has_dates: bool
    is_counter: bool
    # The seconds in a unit of its numbers, as the header states it or their size suggests.
    unit: float | None
    states_unit: bool
    # Where a second column holds the fraction of a second, the seconds in a unit of that.
    fraction_unit: float
    # The decimal mark, if a cell proves it.
    mark: str | None


def _words(name: str) -> tuple[str, str]:
    """The name's words without its unit, and the unit, as in "Time (s)", "TimeUS" or "%t/s"."""
    stem, unit = split_unit(name)
    parted = split_unit(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))[0]
    words, finer = (re.findall(r"[^\W_]+", text) for text in (stem, parted))
    if words and words[-1] not in SECONDS_IN:
        words = re.sub(r"(?<=time)(?=[mun]s$)", " ", " ".join(finer)).split()
    if unit:
        unit = next((word for word in unit.split() if word in SECONDS_IN), unit)
    elif len(words) > 1 and words[-1] in SECONDS_IN:
        unit = words.pop()
    return " ".join(word for word in words if word != "in"), unit


def _named_unit(layout: TableLayout, column: int) -> float | None:
    """The unit that the column's name states, or else the row of units."""
    stem, unit = _words(layout.header[column])
    below = layout.units[column].casefold().strip(" ()[]")
    return next((SECONDS_IN[word] for word in (unit, below, stem) if word in SECONDS_IN), None)


def find_time_columns(layout: TableLayout, used: Collection[int]) -> list[int]:
    """The unused column that holds the time; or two, such as a date and a clock."""
    free = [k for k in range(len(layout.header)) if k not in used and _has_values(layout, k)]
    stems = {k: _words(layout.header[k])[0] for k in free}
    named = [k for k in free if stems[k].replace(" ", "") in _TIME_WORDS]
    dates = [
        k for k in free if layout.kinds[k] == "date" or (k in named and _is_compact(layout, k))
    ]
    if len(dates) > 1 and sum(":" in layout.sample[-1][k] for k in dates[:2] if layout.sample) == 1:
        return sorted(dates[:2], key=lambda k: ":" in layout.sample[-1][k])
    pairs = [k for k in free if k + 1 in free and _fraction_unit(layout, k, k + 1)]
    found = (named + dates + pairs or _likely_times(layout, stems))[:1]
    return [found[0], found[0] + 1] if found and found[0] in pairs else found


def _likely_times(layout: TableLayout, stems: Mapping[int, str]) -> list[int]:
    """The columns whose names could be a time's, and whose numbers bear that out; best first."""
    likely = []
    for k, stem in stems.items():
        repeats = layout.header[k] != "T" and stem not in _COUNTERS
        is_named = stem in _DOUBTFUL or _TIME_WORDS.intersection(stem.split())
        if is_named and _rises(_first_times(layout, k), repeats=repeats):
            likely.append(k)
    for k, stem in stems.items():
        if (_FAINT.search(stem) or _has_unit_of_time(layout, k)) and runs_like_a_clock(layout, k):
            likely.append(k)
    return sorted(likely, key=lambda k: stems[k] in _COUNTERS)


def _has_values(layout: TableLayout, column: int) -> bool:
    return layout.kinds[column] != "empty" or bool(layout.cells(column))


def _has_unit_of_time(layout: TableLayout, column: int) -> bool:
    """Unlike the s that ends "speed_m_s" or "flow l/s", a unit in brackets leaves no doubt."""
    stated = split_unit(layout.header[column])[1] or layout.units[column].strip(" ()[]").casefold()
    return stated in SECONDS_IN or _words(layout.header[column])[1] in ("ms", "us", "usec", "ns")


def _fraction_unit(layout: TableLayout, whole: int, part: int) -> float:
    """The unit of the second of two columns such as stamp.sec and stamp.nanosec, or else 0."""
    first, second = (re.split(r"[\W_]+", layout.header[k].casefold()) for k in (whole, part))
    unit = SECONDS_IN.get(second[-1], 1.0)
    is_pair = first[:-1] == second[:-1] and SECONDS_IN.get(first[-1]) == 1 and unit < 1
    if not is_pair or not all(cell.isdecimal() for k in (whole, part) for cell in layout.cells(k)):
        return 0.0
    # The same time may also be given twice, in two units.
    seconds, parts = _first_times(layout, whole), _first_times(layout, part)
    return unit if (parts * unit < 1).all() and seconds.any() else 0.0


def _is_compact(layout: TableLayout, column: int) -> bool:
    cells = layout.cells(column)
    return bool(cells) and all(map(COMPACT_DATE.fullmatch, cells))


def _first_times(layout: TableLayout, column: int) -> Array:
    cells = [] if layout.kinds[column] in ("date", "text") else layout.cells(column)
    times = as_times(cells, "," if any("," in c and "." not in c for c in cells) else ".")
    return times[np.isfinite(times)]


def _rises(times: Array, *, repeats: bool = False) -> bool:
    """With `repeats`, many rows may share a stamp, as where each sensor has a row of its own."""
    steps = np.diff(times)
    rising = np.count_nonzero(steps > 0)
    if repeats and rising > 3 * np.count_nonzero(steps < 0) and 4 * rising >= len(steps):
        return True
    return bool(len(times)) and bool(rising >= 0.8 * len(steps))


def runs_like_a_clock(layout: TableLayout, column: int) -> bool:
    """Whether the column's numbers rise, and either count from 1970 or mostly keep one step."""
    times = _first_times(layout, column)
    if len(times) < 3 or not _rises(times):
        return False
    steps = np.diff(times)
    usual = np.median(steps)
    return bool(_epoch_unit(times) or np.mean(np.abs(steps - usual) <= 0.2 * usual) > 0.7)


def _epoch_unit(times: Array) -> float | None:
    """The unit in which these are times since 1970."""
    units = (u for u in (1.0, 1e-3, 1e-6, 1e-9) if _lies_in(times * u, _EPOCHS))
    return next(units, None)


def _lies_in(times: Array, bounds: tuple[float, float]) -> bool:
    return bool(len(times) and bounds[0] < np.median(times) < bounds[1])


def describe_time(layout: TableLayout, columns: Sequence[int]) -> TimeColumn:
    """What is known of the time in these columns."""
    first = columns[0]
    stem, times = _words(layout.header[first])[0], _first_times(layout, first)
    has_dates = layout.kinds[first] == "date" or _is_compact(layout, first)
    stated = 1.0 if has_dates else _named_unit(layout, first)
    unit = stated or _epoch_unit(times)
    if unit is None and stem in ("date", "datetime", "datum", "mjd"):
        unit = DAY if _lies_in(times, _SERIAL_DAYS) else None
    fraction = _fraction_unit(layout, *columns) if len(columns) == 2 and not has_dates else 0.0
    name = layout.header[columns[-1] if has_dates else first] or f"col{first + 1}"
    is_counter = stem in _COUNTERS and unit is None
    mark = proven_mark(layout.cells(first))
    return TimeColumn(name, has_dates, is_counter, unit, bool(stated), fraction, mark)


def as_times(cells: Sequence[str], mark: str) -> Array:
    """The numbers in a time column, with NaN for anything else."""
    times = read_numbers(cells, mark, lambda k: float(plain_time(cells[k], mark) or "nan"))
    return np.where(np.abs(times) < 1e300, times, np.nan)


def plain_time(cell: str, mark: str) -> str | None:
    """A number of a time column, whose decimal mark may show before that of the signals does."""
    return plain_number(cell, mark) or plain_number(cell, "," if mark == "." else ".")
