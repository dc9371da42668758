"""Dates and times of day, as loggers write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from obsfilt._base.checks import Array

DAY = 86_400.0
_EPOCH = date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[ t_])(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+|:\d{3})? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(z|utc|gmt|[cew]es?t|bst|[cemp][sd]t)?(?:([-+]\d\d):?(\d\d)?)?)$"
)
# In hours east of Greenwich. An error in one matters only where a record changes its zone.
_ZONES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3} | {
    f"{zone}{season}t": hours + (season == "d")
    for zone, hours in zip("ecmp", (-5, -6, -7, -8), strict=True)
    for season in "sd"
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
# As C's ctime writes it, with the year last.
_YEAR_LAST = re.compile(r"^([a-z]{3} +\d\d?) (\d\d:\d\d:\d\d\S*(?: [a-z]{3,4})?) (\d{4})$")
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) days?,?")
_WITHIN_HOUR = re.compile(r"\d:(\d\d):(\d\d)(?:[.,](\d+)|:(\d{3})\b)?", flags=re.ASCII)
# Cells in more forms than this are read one by one.
_MOST_FORMS = 12
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,4}|[a-z]{3,9})(?:[-/., ]+(\d{1,4}))?[., ]*")


def seconds(cell: str, *, american: bool = False) -> float | None:
    """The time in seconds, or None if the cell is no date or time.

    Two forms are ambiguous. 01/02/2024 is in February and 12:30 is hours and minutes, but with
    `american` they are in January, and minutes and seconds.
    """
    text = cell.strip()
    if text[4:5] == "-" or text[8:9] == "T":
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if len(text) >= 60:
        return None
    text = _YEAR_LAST.sub(r"\1 \3 \2", _WEEKDAY.sub("", text.casefold()))
    clock = _CLOCK.search(text)
    if clock is None:
        return _date_seconds(text, american)
    if clock.start() == 0:
        return _clock_seconds(clock, in_minutes=american or bool(clock[4]))
    day = _date_seconds(text[: clock.start()], american)
    return None if day is None else day + _clock_seconds(clock, in_minutes=False)


def read_dates(cells: Sequence[str], *, american: bool) -> tuple[Array, Array]:
    """`seconds` of each cell, or NaN, as a sum of two parts that together keep nanoseconds.

    Cells that have their minutes, seconds and fraction in the same places are read together. The
    rest of the text changes only once an hour, and is read only then.
    """
    coarse, fine = np.full(len(cells), np.nan), np.zeros(len(cells))
    lengths = np.fromiter(map(len, cells), np.intp, len(cells))
    done = (lengths >= 60) | (lengths < 7)
    single = done.copy()
    texts = np.array(cells, dtype=f"U{min(lengths.max(initial=1), 60) or 1}")
    codes = texts.view(np.int32).reshape(len(cells), -1)
    for _ in range(_MOST_FORMS):
        if done.all():
            break
        first = int(np.argmin(done))
        rows = np.flatnonzero(~done & (lengths == lengths[first]))
        if form := _WITHIN_HOUR.search(cells[first]):
            places, weights = _digit_weights(form)
            marks = [k for k in range(form.start() + 1, form.end()) if k not in places]
            marks += [form.end()] * (form.end() < len(cells[first]))
            digits = codes[rows][:, places] - ord("0")
            alike = ((digits >= 0) & (digits <= 9)).all(axis=1)
            alike &= (codes[rows][:, marks] == codes[first, marks]).all(axis=1)
            rows, hours = rows[alike], codes[rows[alike]]
            hours[:, places] = ord("0")
            starts = np.r_[True, (hours[1:] != hours[:-1]).any(axis=1)]
            heads = hours[starts].view(texts.dtype).ravel().tolist()
            coarse[rows] = _each(heads, american)[np.cumsum(starts) - 1]
            fine[rows] = digits[alike] @ weights
        else:
            single[rows] = True
        done[rows] = True
    rest = np.flatnonzero(single | ~done).tolist()
    coarse[rest] = _each([cells[k] for k in rest], american)
    return coarse, fine


def _digit_weights(form: re.Match[str]) -> tuple[list[int], Array]:
    """The places of the digits below the hour, and the seconds that each counts."""
    fraction = range(*form.span(3 if form[3] else 4))
    places = [*range(*form.span(1)), *range(*form.span(2)), *fraction]
    return places, np.r_[600, 60, 10, 1, 10.0 ** -np.arange(1, len(fraction) + 1)]


def _each(cells: Sequence[str], american: bool) -> Array:
    return np.array([seconds(cell, american=american) for cell in cells], dtype=float)


def is_date(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return seconds(cell) is not None or seconds(cell, american=True) is not None


def _clock_seconds(clock: re.Match[str], *, in_minutes: bool) -> float:
    hours, minutes = int(clock[1]), int(clock[2])
    fraction = float("." + (clock[4] or ".0")[1:])
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5] == "p")
    elif in_minutes and clock[3] is None:
        return 60 * hours + minutes + fraction
    if clock[7]:
        hours, minutes = hours - int(clock[7]), minutes - int(clock[7][0] + (clock[8] or "0"))
    return 3600 * (hours - _ZONES.get(clock[6], 0)) + 60 * minutes + int(clock[3] or 0) + fraction


@lru_cache(maxsize=64)
def _date_seconds(text: str, month_first: bool) -> float | None:
    if elapsed := _ELAPSED_DAYS.fullmatch(text):
        return DAY * int(elapsed[1])
    match = _DATE.fullmatch(text)
    if match is None:
        return None
    first, second, third = match.groups()
    if third is None:
        year, month = (first, second) if first.isdigit() and len(first) == 4 else (second, first)
        day = "1"
        if len(year) != 4 or (month.isdigit() and not re.search("[-/]", text)):
            return None
    elif first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (month_first and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return DAY * (date(int(year) + 2000 * (len(year) <= 2), number, int(day)) - _EPOCH).days
    except ValueError:
        return None
