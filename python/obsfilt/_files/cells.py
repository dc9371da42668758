"""Numbers as people write them in the cells of a record."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._core import tables

_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"])
_OTHER_MARK = {".": ",", ",": "."}
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\u2019": "'"})
_AMBIGUOUS = (
    "could have a decimal mark or a thousands separator; "
    "name the decimal mark with --decimal . or --decimal ,"
)


def _number_pattern(mark: str) -> re.Pattern[str]:
    group = f"[{_OTHER_MARK[mark]} ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?", flags=re.ASCII
    )


_NUMBER = {mark: _number_pattern(mark) for mark in _OTHER_MARK}


class CellError(Exception):
    """The cell at `index` of a column is no number; the record reader adds where it is."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Only spaces and wide forms: full normalization would turn "10²" into "102".
        cell = "".join(
            unicodedata.normalize("NFKC", letter)
            if unicodedata.decomposition(letter).startswith(
                ("<wide>", "<noBreak>", "<compat> 0020")
            )
            else letter
            for letter in cell.translate(_LOOKALIKES)
        )
    return cell.strip()


def _marks(cell: str) -> list[str]:
    """The decimal marks with which the cell reads as a number."""
    tidy = _tidy(cell)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(tidy)]


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a word for a missing value."""
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return bool(_marks(cell))


def plain_number(cell: str, mark: str) -> str | None:
    """The number in the spelling that programs read, or None if the cell holds none."""
    tidy = _tidy(cell)
    if not _NUMBER[mark].fullmatch(tidy):
        return None
    return re.sub(f"[{_OTHER_MARK[mark]} ']", "", tidy).replace(",", ".").lower().replace("d", "e")


def read_numbers(cells: Sequence[str], mark: str, careful: Callable[[int], float]) -> Array:
    """The values of the cells; `careful` is asked, by index, for those that are not plain."""
    values = tables.parse_numbers(list(cells), mark)
    for index in np.flatnonzero(np.isinf(values)).tolist():
        values[index] = careful(index)
    return values


class NumberReader:
    """Reads a record's numbers, all with one decimal mark: the given one, or the first in sight."""

    def __init__(self, separator: str, mark: str | None) -> None:
        self._separator = separator
        self._stated = mark is not None
        self._mark = mark

    @property
    def mark(self) -> str:
        """The decimal mark."""
        return self._mark or "."

    def settle_mark(self, columns: Sequence[Sequence[str]], others: Iterable[str]) -> None:
        """Fix the mark once a cell of `columns` has one; `others` speak if those are ambiguous."""
        if self._mark is not None:
            return
        if not any(mark in text for text in map("".join, columns) for mark in ".,"):
            return
        marked = [cell for cells in columns for cell in cells if "." in cell or "," in cell]
        self._mark = proven_mark(marked) or proven_mark(others)
        example = next(filter(is_number, marked), None)
        if self._mark is not None or example is None:
            return
        if any(map(_mixes_formats, columns)):
            raise InputError(f"{example.strip()!r} {_AMBIGUOUS}")
        if self._separator == ";":
            self._mark = "." if "." in example else ","
            warn(
                f"{example.strip()} is read as {plain_number(example, self._mark)}; if "
                f"{self._mark!r} groups thousands, give --decimal {_OTHER_MARK[self._mark]}"
            )
        elif "." in example:
            self._mark = "."

    def read(self, cells: Sequence[str], *, infinite: bool = False) -> Array:
        """The values of a column, with NaN where one is missing. Raises `CellError`."""

        def careful(index: int) -> float:
            if infinite and cells[index].strip().casefold() in ("inf", "+inf", "infinity"):
                return math.inf
            return self._read_cell(index, cells[index])

        return read_numbers(cells, self.mark, careful)

    def _read_cell(self, index: int, cell: str) -> float:
        if is_missing(cell):
            return math.nan
        plain, shown = plain_number(cell, self.mark), f"{cell.strip()!r:.40}"
        if plain is None and is_number(cell):
            raise CellError(index, f"{shown} does not have the record's decimal mark {self.mark!r}")
        if plain is None:
            raise CellError(index, f"{shown} is not a number")
        if _OTHER_MARK[self.mark] in cell and len(_marks(cell)) > 1 and not self._stated:
            raise CellError(index, f"{shown} {_AMBIGUOUS}")
        if math.isinf(float(plain)):
            raise CellError(index, f"{shown} is too large")
        return float(plain)


def _mixes_formats(cells: Sequence[str]) -> bool:
    """Whether 1.120 stands beside 963, which no format of decimals gives but grouping does."""
    text = "\n".join(cells)
    return all(
        re.search(pattern, text, re.MULTILINE) for pattern in (r"\.\d\d0 *$", r"^ *-?\d{3} *$")
    )


def proven_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that is a number with just one of the two."""
    candidates = (_marks(cell) for cell in cells if "." in cell or "," in cell)
    return next((marks[0] for marks in candidates if len(marks) == 1), None)
