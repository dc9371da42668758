"""Reads a record block by block, so that memory does not grow with its length."""

import csv
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import BinaryIO

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import counted
from obsfilt._files import text, workbooks
from obsfilt._files.cells import CellError, NumberReader, is_missing, is_number
from obsfilt._files.layout import find_layout, is_remark, is_spaced, split_rows

# The header must be among these.
_TOP_LINES = 1000
_GAP_ROWS = 2**14


@dataclass(frozen=True, eq=False)
class Block:
    """Successive samples. `rows` numbers them as an editor would, from the top of the file."""

    rows: Sequence[int]
    # (samples, columns), with NaN for a missing value.
    values: Array
    # The cells of each column that is carried as text.
    carried: list[list[str]]


@dataclass(frozen=True, eq=False)
class _Cells:
    """Rows of equal length, with their cells in one list."""

    rows: Sequence[int]
    cells: list[str]
    width: int

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.width]


@dataclass(frozen=True)
class Format:
    """What the user says of a record's file; the rest is found out."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    # The number of rows at the top that are passed over, and further such rows.
    skip: int = 0
    dropped: Sequence[range] = ()


class Record:
    """A table of samples, in delimited text or in a workbook.

    `wanted` are column names that help find the header.
    """

    def __init__(
        self, stream: BinaryIO, wanted: Sequence[str] = (), form: Format | None = None
    ) -> None:
        form = form or Format()
        head, separator = stream.read(text.CHUNK_BYTES), None
        self.is_workbook = head.startswith(workbooks.SIGNATURE)
        if self.is_workbook:
            batches, separator = workbooks.line_batches(head, stream, form.sheet, wanted), "\t"
        elif form.sheet is not None:
            raise InputError("--sheet is given, but this is no .xlsx workbook")
        else:
            encoding = form.encoding or text.detect_encoding(head, "CSV", wanted)
            batches = text.line_batches(head, stream, encoding)
        batches = _kept_lines(batches, form)
        top, size = list[str](), 0
        for batch in batches:
            top += batch
            size += sum(map(len, batch))
            if len(top) >= _TOP_LINES or (size >= 2**17 and len(top) >= 10):
                break
        self.layout = find_layout(top[:_TOP_LINES], wanted, form.skip, separator)
        self.numbers = NumberReader(self.layout.separator, form.decimal)
        self._batches: Iterator[list[str]] = chain([top[self.layout.start - form.skip :]], batches)
        self._width = len(self.layout.header)

    def pass_over_empty_rows(self) -> None:
        """Treat a row of empty cells like a blank line, and not as a missing sample."""
        filling = self.layout.separator + " "
        self._batches = (
            [line if line.strip(filling) else "" for line in lines] for lines in self._batches
        )

    def blocks(
        self, columns: Sequence[int], carried: Sequence[int] = (), infinite: Collection[int] = ()
    ) -> Iterator[Block]:
        """The numbers of `columns` and the text of the `carried` ones. It can be read once.

        Only the columns listed in `infinite` may hold inf.
        """
        valued = [k for k, kind in enumerate(self.layout.kinds) if kind in ("number", "date")]
        least_width = max([*valued, *columns, *carried], default=0) + 1
        empty = True
        for cells in self._without_trailing_gap(self._split(least_width)):
            empty = False
            values = self._read(cells, columns, infinite)
            yield Block(cells.rows, values, [cells.column(k) for k in carried])
        if empty:
            raise InputError("there are no samples below the header")

    def _read(self, cells: _Cells, columns: Sequence[int], infinite: Collection[int]) -> Array:
        texts = [cells.column(column) for column in columns]
        self.numbers.settle_mark(texts, cells.cells)
        values, faults = np.empty((len(cells.rows), len(columns))), []
        for place, column in enumerate(columns):
            try:
                values[:, place] = self.numbers.read(texts[place], infinite=column in infinite)
            except CellError as fault:
                faults.append((cells.rows[fault.index], column, str(fault)))
        if faults:
            row, column, reason = min(faults)
            raise InputError(f"{self.place(row, column)}: {reason}")
        return values

    def place(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"row {row}, column {self.layout.header[column] or column + 1!r}"

    def _split(self, least_width: int) -> Iterator[_Cells]:
        first = self.layout.start + 1
        for lines in self._batches:
            cells = self._split_plain(lines, first) or self._split_any(lines, first, least_width)
            first += len(lines)
            if cells.rows:
                yield cells

    def _split_plain(self, lines: list[str], first: int) -> _Cells | None:
        """The fast path: no quotes or remarks, and as many cells in each line as the header has."""
        separator = self.layout.separator
        if is_spaced(separator) or set(map(str.count, lines, repeat(separator))) != {
            self._width - 1
        }:
            return None
        joined = separator.join(lines)
        if any(letter in joined for letter in '"#`\x1a'):
            return None
        return _Cells(range(first, first + len(lines)), joined.split(separator), self._width)

    def _split_any(self, lines: list[str], first: int, least_width: int) -> _Cells:
        """Splits `lines`, to which it adds the next batch if a quoted cell runs on into that."""

        def feed() -> Iterator[str]:
            yield from lines
            for more in self._batches:
                lines.extend(more)
                yield from more

        rows, cells, done = list[int](), list[str](), 0
        unremarked = ("" if is_remark(line) else line for line in feed())
        reader = split_rows(unremarked, self.layout.separator, strict=True)
        while done < len(lines):
            row, line = first + done, lines[done]
            try:
                done, found = next(reader)
            except csv.Error as error:
                raise InputError(f"row {row} has a misplaced or unclosed quote: {error}") from None
            if first + done > row + 1:
                self._refuse_swallowed_rows(row, found)
            # In a lone column, a blank line is how an empty cell looks.
            blank = len(found) <= 1 and not line.strip() and self._width > 1
            if not (blank or is_remark(line)):
                rows.append(row)
                cells += self._fit(row, found, least_width)
        return _Cells(rows, cells, self._width)

    def _refuse_swallowed_rows(self, row: int, cells: list[str]) -> None:
        inner = (line for cell in cells for line in cell.split("\n")[1:])
        if any(
            line[:1].isdigit() and line.count(self.layout.separator[0]) >= self._width - 1
            for line in inner
        ):
            raise InputError(f"row {row} opens a quote that takes in the rows below it")

    def _fit(self, row: int, cells: list[str], least_width: int) -> list[str]:
        """The cells, padded or cut to the header's length where that shifts and loses nothing."""
        if len(cells) == self._width:
            return cells
        fits = len(cells) >= least_width and not self._is_shifted(cells)
        if any(map(str.strip, cells[self._width :] if fits else cells)):
            advice = ""
            if self.layout.separator == "," and len(cells) > self._width:
                advice = "; a cell with a comma in it, such as a decimal comma, needs quotes"
            raise InputError(
                f"row {row} has {counted(len(cells), 'cell')}, but the "
                f"{'usual row' if self.layout.unnamed else 'header'} has {self._width}{advice}"
            )
        return (cells + [""] * self._width)[: self._width]

    def _is_shifted(self, cells: list[str]) -> bool:
        """Whether a blank between spaces has moved a note into a column of numbers."""
        pairs = zip(cells, self.layout.kinds, strict=False)
        return is_spaced(self.layout.separator) and not all(
            is_number(cell) or is_missing(cell) for cell, kind in pairs if kind == "number"
        )

    def _without_trailing_gap(self, blocks: Iterator[_Cells]) -> Iterator[_Cells]:
        """Holds back rows of empty cells until a later sample shows that they are inside."""
        gap, warned = range(0), False
        for block in blocks:
            end = len(block.cells)
            while end and not block.cells[end - 1].strip():
                end -= 1
            kept = -(-end // self._width)
            if kept:
                for start in range(0, len(gap), _GAP_ROWS):
                    rows = gap[start : start + _GAP_ROWS]
                    yield _Cells(rows, [""] * (len(rows) * self._width), self._width)
                if (
                    self._width == 1
                    and not warned
                    and (gap or "" in map(str.strip, block.cells[:end]))
                ):
                    warned = True
                    warn("in a record of one column, a blank line is a missing sample")
                yield _Cells(block.rows[:kept], block.cells[: kept * self._width], self._width)
                gap = range(0)
            if kept < len(block.rows):
                start = gap.start if gap else block.rows[kept]
                gap = range(start, start + len(gap) + len(block.rows) - kept)


def _kept_lines(batches: Iterator[list[str]], form: Format) -> Iterator[list[str]]:
    """The lines below the skipped ones. A dropped one turns into a remark, and so is counted."""
    first = 1
    for lines in batches:
        for rows in form.dropped:
            for row in range(max(rows.start, first), min(rows.stop, first + len(lines))):
                lines[row - first] = "# "
        if kept := lines[max(form.skip + 1 - first, 0) :]:
            yield kept
        first += len(lines)
