"""Finds the separator, the header and the first sample in the top lines of a record."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import catalogue, counted, suggest
from obsfilt._files import headings
from obsfilt._files.cells import is_missing, is_number
from obsfilt._files.dates import is_date
from obsfilt._model.names import find_name, split_unit

# Two separators stand for runs of spaces. With the second, a date and its clock are one cell.
SPACES, SPACES_BUT_IN_STAMPS = "  ", "   "
_SPACED_CELL = {
    SPACES: re.compile(r'"([^"]*)"|(\S+)'),
    SPACES_BUT_IN_STAMPS: re.compile(
        r'"([^"]*)"|((?:(?:\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d\d? [A-Za-z]{3,9} \d{4}) +)?'
        r"\d\d?:\d\d\S*(?: [AaPp][Mm](?!\S))?|\S+)"
    ),
}
# Of two that fit equally well, the earlier one is taken.
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLED_CELLS = 2000
_GARBLED_NUMBER = re.compile(r"(?<!\w)(\d|inf$|infinity$)")
_CLOCK_NAME = re.compile(r"time|clock|hour|hh|utc|zeit|heure|hora", flags=re.IGNORECASE)
_COMMENT_SIGN = re.compile(r"^[#%] +|^#(?=[a-z])")
_COLUMN_NUMBER = re.compile(r"(col)?([1-9][0-9]{0,6})")


@dataclass(frozen=True)
class TableLayout:
    """The shape of a record. Without a header, its columns are named col1, col2, ..."""

    separator: str
    header: tuple[str, ...]
    # Why the columns have no names of their own; empty if they have.
    unnamed: str
    # For each column, its cell in the row of units, if there is one.
    units: tuple[str, ...]
    # The number of lines above the first sample.
    start: int
    # For each column: "number", "date", "text" or "empty".
    kinds: tuple[str, ...]
    # Some of the first rows of samples.
    sample: tuple[Sequence[str], ...]

    def matches(self, name: str) -> list[int]:
        """The columns with this name: exactly, or else up to letter case, spaces and a unit."""
        return find_name(name, self.header)

    def column(self, name: str) -> int:
        """The one column with this name, or else with this number, as in 2 or col2."""
        found = self.matches(name)
        if len(found) > 1:
            places = " and ".join(str(column + 1) for column in found)
            raise InputError(
                f"columns {places} are all named like {name!r}; pick one by its number, "
                f"as in col{found[0] + 1}"
            )
        if found:
            return found[0]
        number = _COLUMN_NUMBER.fullmatch(name.casefold())
        # Among columns that are named by numbers, another number is likelier a wrong name.
        if number and (number[1] or not any(map(str.isdecimal, self.header))):
            if int(number[2]) <= len(self.header):
                return int(number[2]) - 1
            raise InputError(f"there is no column {number[2]}, but only {len(self.header)}")
        named = [label for label in self.header if label]
        lack = f"{self.unnamed}, so " if self.unnamed else ""
        hint = "; columns are counted from 1, as in col1" if name.isdecimal() else ""
        raise InputError(
            f"no column is named {name!r}; {lack}the columns are {catalogue(named)}"
            f"{hint or suggest(name, named)}"
        )

    def cells(self, column: int) -> list[str]:
        """The column's first values, as text."""
        cells = (row[column] for row in self.sample if column < len(row))
        return [cell.strip() for cell in cells if not is_missing(cell)]


def is_spaced(separator: str) -> bool:
    """Whether the separator stands for runs of spaces."""
    return separator in _SPACED_CELL


def split_rows(
    lines: Iterable[str], separator: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, after the number of lines read so far. Raises `csv.Error`."""
    if is_spaced(separator):
        for count, line in enumerate(lines, 1):
            yield count, [quoted or bare for quoted, bare in _SPACED_CELL[separator].findall(line)]
        return
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)
    for cells in reader:
        yield reader.line_num, cells


def is_remark(line: str) -> bool:
    """Whether the line is a comment, the fence of a pasted block or an end-of-file mark."""
    return line.startswith(("# ", "##", "```", "\x1a")) and not line.startswith("####")


def find_layout(
    lines: Sequence[str], wanted: Sequence[str], skipped: int = 0, separator: str | None = None
) -> TableLayout:
    """The layout of a record that should have the `wanted` columns.

    `lines` are its first, after those that were `skipped`.
    """
    filled = [line for line in lines if line.strip("# \t")]
    if not filled:
        raise InputError(f"nothing is below row {skipped}" if skipped else "the file is empty")
    declared = re.fullmatch(r'"?sep=([^"\w])"?', filled[0].strip(" "), flags=re.IGNORECASE)
    separator = separator or (declared[1] if declared else _find_separator(filled))
    table = _Table(lines, separator, skipped)
    header = table.find_header(wanted)
    if header is None and separator == "," and table.is_one_column_with_commas():
        table = _Table(lines, ";", skipped)
        header = table.find_header(wanted)
    elif header is not None and separator == SPACES and not table.names_its_clock(header):
        joined = _Table(lines, SPACES_BUT_IN_STAMPS, skipped)
        table = joined if joined.names(header) else table
    return table.layout(header)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or cell.startswith("#") or _is_value(cell))


def _lenient_rows(lines: Sequence[str], separator: str) -> list[tuple[int, list[str]]]:
    """The rows up to the first that cannot be split, which the reader reports if it gets there."""
    rows = []
    try:
        for row in split_rows(lines, separator, strict=False):
            rows.append(row)
    except csv.Error:
        pass
    return rows


def _last_cells(rows: Sequence[list[str]]) -> list[list[str]]:
    """The last rows, which are the least likely to belong to a title."""
    count = max(3, _SAMPLED_CELLS // max(map(len, rows), default=1))
    return list(rows[-min(count, (len(rows) + 1) // 2) :])


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the greatest share of values, or a tab if the column is alone."""
    lines = [line for line in lines if not is_remark(line) and re.search(r"\d", line)] or lines

    def merit(separator: str) -> tuple[float, bool]:
        rows = _last_cells([cells for _, cells in _lenient_rows(lines, separator) if cells])
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        share = sum(map(_is_value, cells)) / max(len(cells), 1)
        # Spaces also occur within dates and notes, so they have to leave little but values.
        return share / 10 if separator == SPACES and share < 0.9 else share, splits

    # "1,5" and "1 234" are numbers too, but as whole lines they are likelier to be two cells.
    return max(_SEPARATORS, key=merit)


class _Table:
    """The top of a record, split into cells."""

    def __init__(self, lines: Sequence[str], separator: str, skipped: int) -> None:
        self.separator = separator
        # A header may be written as a comment. Spaces in place of the sign keep it aligned.
        lines = [_COMMENT_SIGN.sub(lambda sign: " " * len(sign[0]), line) for line in lines]
        numbered = [row for row in _lenient_rows(lines, separator) if any(map(str.strip, row[1]))]
        self.ends = [skipped + end for end, _ in numbered]
        self.lines = [lines[end - 1] for end, _ in numbered]
        self.rows = [cells for _, cells in numbered]
        with_values = [row for row in self.rows if any(map(_is_value, row))]
        if not with_values:
            raise InputError("there are no rows of numbers")
        self.width = Counter(map(len, _last_cells(with_values))).most_common(1)[0][0]
        typical = [row for row in with_values if len(row) == self.width]
        self.kinds = [_kind(cells) for cells in zip(*_last_cells(typical), strict=True)]

    def is_sample(self, row: Sequence[str]) -> bool:
        """Whether the row has the usual length, and values wherever the others have them."""
        pairs = list(zip(row, self.kinds, strict=False))
        return (
            len(row) == self.width
            and any(map(_is_value, row))
            and all(is_missing(c) or is_number(c) for c, kind in pairs if kind == "number")
            and all(is_missing(c) or is_date(c) for c, kind in pairs if kind == "date")
        )

    def is_words(self, row: Sequence[str]) -> bool:
        """Whether the row has words, and no value, where the samples have numbers."""
        pairs = [(c, kind) for c, kind in zip(row, self.kinds, strict=False) if kind != "text"]
        valued = [cell for cell, kind in pairs if kind != "empty"]
        # Beside a word over every value, a scope puts numbers in columns that are empty below.
        if len(valued) > 1 and all(map(_is_word, valued)):
            return True
        cells = [cell for cell, _ in pairs]
        return any(map(_is_word, cells)) and not any(map(_is_value, cells))

    def first_sample(self, after: int = -1) -> int:
        """The first flawless row of values below the row `after`, or else the end."""
        below = range(after + 1, len(self.rows))
        return next((k for k in below if self.is_sample(self.rows[k])), len(self.rows))

    def find_header(self, wanted: Sequence[str]) -> int | None:
        """The index of the row that names the columns."""
        hits = [self._hits(k, wanted) for k in range(len(self.rows))]
        if max(hits):
            first = hits.index(max(hits))
            return max(k for k in range(first, self.first_sample(first)) if hits[k] == max(hits))
        above = [k for k in range(self.first_sample()) if not self._is_title(self.rows[k])]
        worded = [k for k in above if self.is_words(self.rows[k])]
        if worded:
            return self._best_names(worded)
        # Names such as "t,1,2". A first sample with a bad cell looks the same, hence the warning.
        if above and len(self.rows[above[-1]]) == self.width:
            warn(f"row {self.ends[above[-1]]} is taken as the header, though it holds numbers")
            return above[-1]
        return None

    def _hits(self, k: int, wanted: Sequence[str]) -> int:
        """How many of the wanted names are in the row."""
        row, is_sample = self.rows[k], self.is_sample(self.rows[k])
        if k and is_sample:
            return 0
        if is_spaced(self.separator):
            row = row + [heading.name for heading in headings.phrases(self.lines[k])]
        found = [name for name in wanted if find_name(name, row)]
        # A small number may as well be the number of a column, and meet its like by chance.
        numbers = [n for n in found if _COLUMN_NUMBER.fullmatch(n) and n.isdecimal()]
        numbers = [name for name in numbers if int(name) <= self.width]
        if numbers and not self._could_name_by_numbers(k):
            return len(found) - len(numbers)
        if numbers and is_sample and row[0].strip():
            warn(
                f"row {self.ends[k]} is taken as the header, since it holds {numbers[0]}; "
                f"if that is the number of a column, write col{numbers[0]}"
            )
        return len(found)

    def _could_name_by_numbers(self, k: int) -> bool:
        cells = [cell.strip() for cell in self.rows[k]]
        if len(set(cells)) != self.width or any(map(self.is_words, self.rows[:k][-1:])):
            return False
        if self.is_sample(cells):
            return all(cell.isdecimal() for cell in cells if cell)
        return self.width > 2 or self.first_sample(k) == k + 1

    def _is_title(self, row: Sequence[str]) -> bool:
        several = sum(kind != "empty" for kind in self.kinds) > 1
        return several and not any(map(str.strip, row[1:]))

    def _best_names(self, candidates: Sequence[int]) -> int:
        """The last row with the most distinct names; units repeat, or are in brackets."""

        def merit(k: int) -> tuple[int, bool]:
            names = {split_unit(cell)[0] for cell in self.rows[k]} - {""}
            return min(len(names), self.width), not any(map(_GARBLED_NUMBER.search, names))

        best = max(reversed(candidates), key=merit)
        adjacent = best - 1 in candidates and self.ends[best - 1] == self.ends[best] - 1
        if self.width == 1 and adjacent and merit(best - 1) == merit(best):
            warn(f"row {self.ends[best]} is taken as the header, and what is above it as a title")
        return best

    def is_one_column_with_commas(self) -> bool:
        """Whether one name stands above cells such as "1,5"."""
        first, *rest = self.rows[max(self.first_sample() - 1, 0) :]
        return (
            len(first) == 1
            and not _is_value(first[0])
            and all(is_number(",".join(row)) for row in rest)
        )

    def names_its_clock(self, header: int) -> bool:
        """Whether each column of clock times, if there is any, has a name of its own."""
        names = self.names(header) or [""] * self.width
        last = next(row for row in reversed(self.rows) if len(row) == self.width)
        clocks = [k for k, kind in enumerate(self.kinds) if kind == "date" and ":" in last[k]]
        return all(_CLOCK_NAME.search(names[k]) for k in clocks)

    def names(self, header: int) -> list[str] | None:
        """The names in a row, or None if it is in doubt which column each belongs to."""
        row, line = self.rows[header], self.lines[header]
        if not is_spaced(self.separator):
            longer = len(row) > self.width
            return headings.with_brackets_closed(row, self.separator) if longer else row
        below = range(header + 1, len(self.rows))
        # A last column of notes may be blank in most rows.
        noted = {len(self.rows[k]) for k in below if _is_word(self.rows[k][-1])}
        for found in (headings.phrases(line), headings.words(line)):
            if len(found) == self.width or (len(found) == self.width + 1 in noted):
                return [heading.name for heading in found]
        for k in below:
            if self.is_sample(self.rows[k]):
                cells = _SPACED_CELL[self.separator].finditer(self.lines[k])
                return headings.aligned_names(line, [cell.span() for cell in cells])
        return None

    def layout(self, header: int | None) -> TableLayout:
        """The layout with the given row as its header."""
        names, units, unnamed = None, list[str](), "there is no header"
        if header is None:
            first = next(k for k, row in enumerate(self.rows) if any(map(_is_value, row)))
            start = self.ends[first] - 1
        else:
            names, first = self.names(header), header + 1
            while first < len(self.rows) and self._is_units(self.rows[first]):
                warn(
                    f"row {self.ends[first]} has no numbers where the samples have them, "
                    "and is skipped as a row of units"
                )
                if not units and (
                    len(self.rows[first]) == self.width or self.separator not in _SPACED_CELL
                ):
                    units = self.rows[first]
                first += 1
            start = self.ends[first - 1]
            unnamed = self._doubts(header, names)
        names = names or [f"col{column + 1}" for column in range(self.width)]
        return TableLayout(
            self.separator,
            tuple(" ".join(name.split()) for name in names),
            unnamed,
            tuple((units + [""] * len(names))[: len(names)]),
            start,
            tuple((self.kinds + ["empty"] * len(names))[: len(names)]),
            tuple(row for row in self.rows[first:] if self.is_sample(row)),
        )

    def _doubts(self, header: int, names: list[str] | None) -> str:
        """Warns of a header that does not fit the samples; says why, if it is of no use."""
        row, columns = self.ends[header], counted(self.width, "column")
        if names is None:
            reason = f"the words of row {row} cannot be matched with the {columns} below it"
            warn(f"{reason}; put two spaces between names, or pick columns by number")
            return reason
        longest = max(map(len, self.rows[header + 1 :]), default=len(names))
        if any(map(str.strip, names[longest:])) and not is_spaced(self.separator):
            warn(
                f"row {row} has {len(names)} names for the {columns} below it; they are taken from "
                f"the left, so a name with {self.separator!r} in it needs quotes"
            )
        return ""

    def _is_units(self, row: Sequence[str]) -> bool:
        # In a lone column only brackets tell a unit from a bad first sample.
        return self.is_words(row) and (self.width > 1 or bool(split_unit(row[0])[1]))


def _kind(cells: Sequence[str]) -> str:
    kinds = Counter(
        "number" if is_number(cell) else "date" if is_date(cell) else "text"
        for cell in cells
        if not is_missing(cell)
    )
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")
