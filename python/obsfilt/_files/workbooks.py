"""A sheet of an .xlsx workbook as lines with tabs, which are then read like any record's."""

import datetime
import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, BinaryIO

from obsfilt._base.errors import InputError, ObsfiltError, import_extra, warn
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import catalogue, suggest
from obsfilt._files.cells import is_number
from obsfilt._model.names import find_name

SIGNATURE = b"PK\x03\x04"
_MOST_ROWS = 2**20  # of Excel
_CELLS_AT_A_TIME = 2**15
# So many rows of each sheet are searched for the wanted names.
_TOP_ROWS = 100


def line_batches(
    head: bytes, stream: BinaryIO, name: str | None, wanted: Sequence[str]
) -> Iterator[list[str]]:
    """The rows of the named sheet, or else of the first that has the `wanted` columns."""
    with ExitStack() as stack:
        file: Any = stream
        if not stream.seekable():  # The index of a zip archive is at its end.
            file = stack.enter_context(tempfile.TemporaryFile())
            file.write(head)
            shutil.copyfileobj(stream, file)
        _require_workbook(file)
        with _reading():
            sheet = _choose_sheet(_open(file, values=True), name, wanted)
        rows, width = _rows(sheet, _Formulas(file, sheet.title)), 1
        while True:
            with _reading():
                batch = list(islice(rows, max(_CELLS_AT_A_TIME // max(width, 32), 1)))
            if not batch:
                return
            # A sheet does not store the empty cells at the end of a row.
            width = max(width, *map(len, batch))
            yield ["\t".join(cells + [""] * (width - len(cells))) for cells in batch]


def _require_workbook(file: Any) -> None:
    try:
        parts = zipfile.ZipFile(file).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        parts = []
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", part.filename) for part in parts):
        raise InputError(
            "this is a zip archive, or a spreadsheet that is damaged or no .xlsx workbook; "
            "save it as CSV"
        )
    # Only the sheets are streamed. The texts and styles are held, as objects of Python.
    held = (
        p.file_size for p in parts if p.filename.endswith(".xml") and "sheets/" not in p.filename
    )
    require_memory(20 * sum(held), "the text of this workbook", "save it as CSV")


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl has no one error for a damaged file."""
    try:
        yield
    except (ObsfiltError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(f"the workbook is damaged ({error!s:.100})") from None


def _open(file: io.IOBase, *, values: bool) -> Any:
    openpyxl = import_extra("openpyxl", extra="xlsx", purpose="reading an .xlsx file")
    book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, at which reading would stop.
    return book


def _choose_sheet(book: Any, name: str | None, wanted: Sequence[str]) -> Any:
    sheets, titles = book.worksheets, [sheet.title for sheet in book.worksheets]
    if name is not None:
        if found := find_name(name, titles):
            return sheets[found[0]]
        if name in (numbers := [str(k + 1) for k in range(len(sheets))]):
            return sheets[numbers.index(name)]
        raise InputError(
            f"no sheet is named {name!r}; the sheets are {catalogue(titles)}{suggest(name, titles)}"
        )

    def merit(sheet: Any) -> tuple[int, bool, bool]:
        cells = [_as_text(cell) for row in islice(sheet.rows, _TOP_ROWS) for cell in row]
        hits = sum(bool(find_name(name, cells)) for name in wanted if not name.isdecimal())
        has_numbers = any(map(is_number, cells))
        return hits * has_numbers, has_numbers, sheet.sheet_state == "visible"

    merits = list(map(merit, sheets)) if len(sheets) > 1 else [(0, True, True)]
    sheet = sheets[merits.index(max(merits))]
    if merits.count(max(merits)) > 1:
        warn(f"of the sheets {catalogue(titles)}, {sheet.title!r} is read; --sheet picks another")
    return sheet


class _Formulas:
    """The sheet once more, with its formulas. It is read only as far as it is asked about."""

    def __init__(self, file: Any, title: str) -> None:
        self._file, self._title, self._done = file, title, 0
        self._rows: Iterator[Any] | None = None

    def in_row(self, row: int) -> list[bool]:
        """Whether each cell holds a formula. Each row must be below the last."""
        self._rows = self._rows or _open(self._file, values=False)[self._title].rows
        cells = next(islice(self._rows, row - self._done - 1, None))
        self._done = row
        return [cell.data_type == "f" for cell in cells]


def _rows(sheet: Any, formulas: _Formulas) -> Iterator[list[str]]:
    for row, cells in enumerate(sheet.rows, 1):
        if row > _MOST_ROWS:
            raise InputError(f"the sheet has more than the {_MOST_ROWS:,} rows of a workbook")
        texts = list(map(_as_text, cells))
        # A cell that is stored without a value has only a style, or a formula never computed.
        blanks = [
            k
            for k, cell in enumerate(cells)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]
        is_formula = formulas.in_row(row) if blanks else []
        for k in blanks:
            texts[k] = "=formula without a saved value" if is_formula[k] else ""
        while texts and not texts[-1]:
            texts.pop()
        yield texts


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool | int):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        has_clock = value.time() != datetime.time() or "h" in cell.number_format.casefold()
        return str(value if has_clock else value.date())
    if isinstance(value, datetime.timedelta):
        clock = (datetime.datetime.min + value % datetime.timedelta(hours=1)).time()
        return f"{value // datetime.timedelta(hours=1)}{clock.isoformat()[2:]}"
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
