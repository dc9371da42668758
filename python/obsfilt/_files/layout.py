"""Finds the separator, the header and the first sample in the top lines of a record."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import catalogue, suggest
from obsfilt._files.cells import is_missing, is_number
from obsfilt._files.dates import is_date

# None stands for runs of spaces. Of two that fit equally well, the earlier one is taken.
_SEPARATORS = ("\t", ";", ",", "|", None)
_SAMPLED_CELLS = 2000
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_GARBLED_NUMBER = re.compile(r"(?<!\w)(\d|inf$|infinity$)")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(frozen=True)
class TableLayout:
    """The shape of a record. Without a header, its columns are named col1, col2, ..."""

    separator: str | None
    header: tuple[str, ...]
    has_header: bool
    # The number of lines above the first sample.
    start: int
    # For each column: "number", "date", "text" or "empty".
    kinds: tuple[str, ...]
    # Some of the first rows of samples.
    sample: tuple[Sequence[str], ...]

    def matches(self, name: str) -> list[int]:
        """The columns with this name: exactly, or else up to letter case, spaces and a unit."""
        return _matches(name, self.header)

    def column(self, name: str) -> int:
        """The one column with this name."""
        found = self.matches(name)
        if len(found) > 1:
            places = " and ".join(str(column + 1) for column in found)
            raise InputError(f"columns {places} are all named like {name!r}; rename one")
        if not found:
            named = [label for label in self.header if label]
            lack = "" if self.has_header else "there is no header, so "
            raise InputError(
                f"no column is named {name!r}; {lack}the columns are {catalogue(named)}"
                f"{suggest(name, named)}"
            )
        return found[0]


def split_unit(name: str) -> tuple[str, str]:
    """A column's name in lower case, and the unit that follows it in brackets."""
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    unit = _UNIT.search(folded)
    return (folded[: unit.start()].strip(), unit[1].strip()) if unit else (folded, "")


def _matches(name: str, header: Sequence[str]) -> list[int]:
    def squeezed(label: str) -> str:
        return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", label).casefold())

    for wanted, labels in (
        (name.strip(), (label.strip() for label in header)),
        (squeezed(name), map(squeezed, header)),
        (squeezed(name), (squeezed(split_unit(label)[0]) for label in header)),
    ):
        if wanted and (found := [k for k, label in enumerate(labels) if label == wanted]):
            return found
    return []


def split_rows(
    lines: Iterable[str], separator: str | None, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, after the number of lines read so far. Raises `csv.Error`."""
    if separator is None:
        for count, line in enumerate(lines, 1):
            yield count, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)
    for cells in reader:
        yield reader.line_num, cells


def is_remark(line: str) -> bool:
    """Whether the line is a comment, the fence of a pasted block or an end-of-file mark."""
    return line.startswith(("# ", "##", "```", "\x1a")) and not line.startswith("####")


def find_layout(lines: Sequence[str], wanted: Sequence[str]) -> TableLayout:
    """The layout of the record that begins with `lines` and should have the `wanted` columns."""
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError("the file is empty")
    declared = re.fullmatch(r'"?sep=([^"\w])"?', filled[0].strip(" "), flags=re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(filled)
    table = _Table(lines, separator)
    header = table.find_header(wanted)
    if header is None and separator == "," and table.is_one_column_with_commas():
        table = _Table(lines, ";")
        header = table.find_header(wanted)
    return table.layout(header)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _lenient_rows(lines: Sequence[str], separator: str | None) -> list[tuple[int, list[str]]]:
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


def _find_separator(lines: Sequence[str]) -> str | None:
    """The separator that leaves the greatest share of values, or a tab if the column is alone."""
    lines = [line for line in lines if not is_remark(line) and re.search(r"\d", line)] or lines

    def merit(separator: str | None) -> tuple[float, bool]:
        rows = _last_cells([cells for _, cells in _lenient_rows(lines, separator) if cells])
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        share = sum(map(_is_value, cells)) / max(len(cells), 1)
        # Spaces also occur within dates and notes, so they have to leave little but values.
        return share / 10 if separator is None and share < 0.9 else share, splits

    # "1,5" and "1 234" are numbers too, but as whole lines they are likelier to be two cells.
    return max(_SEPARATORS, key=merit)


class _Table:
    """The top of a record, split into cells."""

    def __init__(self, lines: Sequence[str], separator: str | None) -> None:
        self.separator = separator
        lines = [re.sub(r"^[#%] +|^#(?=[a-z])", "", line) for line in lines]
        numbered = [row for row in _lenient_rows(lines, separator) if any(map(str.strip, row[1]))]
        self.ends = [end for end, _ in numbered]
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
        cells = [c for c, kind in zip(row, self.kinds, strict=False) if kind != "text"]
        words = [cell for cell in cells if not is_missing(cell) and not cell.startswith("#")]
        return bool(words) and not any(map(_is_value, cells))

    def first_sample(self, after: int = -1) -> int:
        """The first flawless row of values below the row `after`, or else the end."""
        below = range(after + 1, len(self.rows))
        return next((k for k in below if self.is_sample(self.rows[k])), len(self.rows))

    def find_header(self, wanted: Sequence[str]) -> int | None:
        """The index of the row that names the columns."""
        hits = [
            sum(bool(_matches(name, row)) for name in wanted)
            if k == 0 or not self.is_sample(row)
            else 0
            for k, row in enumerate(self.rows)
        ]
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

    def layout(self, header: int | None) -> TableLayout:
        """The layout with the given row as its header."""
        if header is None:
            names = [f"col{column + 1}" for column in range(self.width)]
            first = next(k for k, row in enumerate(self.rows) if any(map(_is_value, row)))
            start = self.ends[first] - 1
        else:
            names = [" ".join(name.split()) for name in self.rows[header]]
            first = header + 1
            while first < len(self.rows) and self._is_units(self.rows[first]):
                warn(f"row {self.ends[first]} has no numbers, and is skipped as a row of units")
                first += 1
            start = self.ends[first - 1]
        kinds = (self.kinds + ["empty"] * len(names))[: len(names)]
        sample = [row for row in self.rows[first:] if self.is_sample(row)]
        return TableLayout(
            self.separator, tuple(names), header is not None, start, tuple(kinds), tuple(sample)
        )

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
