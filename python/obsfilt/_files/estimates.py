"""Writes estimates as CSV, after the time columns that are carried from the record."""

import re
from collections.abc import Callable, Sequence

from obsfilt._base.checks import Array
from obsfilt._core import tables
from obsfilt._files.times import plain_time

_READY = {
    mark: re.compile(rf"(?:{number}\n|\d+[-/:][\w:/. +-]*\w\n)*+", flags=re.ASCII)
    for mark, number in ((".", r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"), (",", r"-?\d+"))
}


class EstimateWriter:
    """Writes rows in the shortest digits that read back exactly, and NaN as an empty cell."""

    def __init__(
        self, write: Callable[[str], object], time_names: Sequence[str], names: Sequence[str]
    ) -> None:
        self._write = write
        times = ["time" if name in ("", *names) else name for name in time_names]
        # It goes out with the first rows, so that a record that is refused prints nothing.
        self._header = ",".join(map(_as_text, [*times, *names])) + "\n"

    def write(self, times: Sequence[Sequence[str]], estimates: Array, mark: str) -> None:
        """Write the next rows; `mark` is the decimal mark in the text of `times`."""
        labels = [_as_cells(cells, mark) for cells in times]
        self._write(self._header + tables.format_rows(labels, estimates))
        self._header = ""


def _as_cells(cells: Sequence[str], mark: str) -> list[str]:
    text = "\n".join(cells) + "\n"
    # The usual columns, of plain numbers or of dates and clock times, go out as they are.
    if text.count("\n") == len(cells) and _READY[mark].fullmatch(text):
        return list(cells)
    return [plain_time(cell, mark) or _as_text(cell) for cell in cells]


def _as_text(cell: str) -> str:
    """The cell in a form that a spreadsheet shows as it is, and never runs as a formula."""
    cell = cell.strip()
    if cell.startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")):
        cell = "'" + cell
    # Semicolons and tabs too, since a spreadsheet may split at them.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;\t"\n]', cell) else cell
