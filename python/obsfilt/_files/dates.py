"""Dates and times of day, read only to recognize a time column and to check its step."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime

DAY = 86_400.0
_EPOCH = date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[ t])(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)?$"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,4}|[a-z]{3,9})(?:[-/., ]+(\d{1,4}))?[., ]*")


def seconds(cell: str, *, american: bool = False) -> float | None:
    """The time in seconds, or None if the cell is no date or time.

    Two forms are ambiguous. 01/02/2024 is in February and 12:30 is hours and minutes, but with
    `american` they are in January, and minutes and seconds.
    """
    text = cell.strip()
    if text[4:5] == "-":
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    text = text.casefold()
    clock = _CLOCK.search(text) if len(text) < 60 else None
    if clock is None:
        return _date_seconds(text, american)
    if clock.start() == 0:
        return _clock_seconds(clock, in_minutes=american or bool(clock[4]))
    day = _date_seconds(text[: clock.start()], american)
    return None if day is None else day + _clock_seconds(clock, in_minutes=False)


def is_date(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return seconds(cell) is not None or seconds(cell, american=True) is not None


def _clock_seconds(clock: re.Match[str], *, in_minutes: bool) -> float:
    hours, minutes = int(clock[1]), int(clock[2])
    fraction = float((clock[4] or "0").replace(",", "."))
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5] == "p")
    elif in_minutes and clock[3] is None:
        return 60 * hours + minutes + fraction
    return 3600 * hours + 60 * minutes + int(clock[3] or 0) + fraction


def _date_seconds(text: str, month_first: bool) -> float | None:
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
