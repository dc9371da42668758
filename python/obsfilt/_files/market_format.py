"""One matrix in the Matrix Market exchange format.

    %%MatrixMarket matrix coordinate real general       or: array; integer, pattern; symmetric
    rows columns entries                                an array has no count
    i j value                                           from 1; an array lists its values by columns

Numbers are read as a stream of words, so any encoding, line end and spacing will do.
"""

import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._files.entries import as_shape, damaged, require_room, sparse_matrix
from obsfilt._files.text import CHUNK_BYTES, detect_encoding, line_batches

_BANNER = "%%MatrixMarket matrix coordinate real general"
# The sign of an entry's mirror image.
_SYMMETRIES = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")


def read_matrix(stream: BinaryIO, name: str) -> Any:
    """The matrix, which is sparse if the file lists coordinates."""
    head = stream.read(CHUNK_BYTES)
    batches = line_batches(head, stream, detect_encoding(head, "a Matrix Market file"))
    lines = itertools.chain.from_iterable(batches)
    is_sparse, has_values, mirror = _read_banner(next(filter(str.strip, lines), ""))
    sizes = next((words for line in lines if (words := line.partition("%")[0].split())), [])
    if len(sizes) != 2 + is_sparse:
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise damaged(f"the line after the comments must give the {wanted} of {name}")
    rows, columns, *listed = as_shape(_numbers(sizes), name)
    if mirror and rows != columns:
        raise damaged(f"{name} is called symmetric, but is {rows} by {columns}")
    count = listed[0] if is_sparse else rows * (rows + mirror) // 2 if mirror else rows * columns
    width = 2 + has_values if is_sparse else 1
    require_room(name, (rows, columns), 2 * count * width)
    table = _read_numbers(lines, count * width, name).reshape(count, width)
    if is_sparse:
        return _from_coordinates(name, (rows, columns), table, mirror)
    if not mirror:
        return table.reshape(columns, rows).T
    upper = np.zeros((rows, rows))
    upper[np.triu_indices(rows, mirror < 0)] = table[:, 0]
    return upper.T + mirror * np.triu(upper, 1)


def _read_banner(line: str) -> tuple[bool, bool, int]:
    words = line.casefold().replace("%", " ").split()
    if words[:2] != ["matrixmarket", "matrix"] or len(words) != 5:
        raise InputError(f"a Matrix Market file must begin with a line such as {_BANNER}")
    layout, field, symmetry = words[2:]
    if field == "complex":
        raise InputError("the matrix is complex; only real numbers are taken")
    fields = ("real", "double", "integer", "unsigned-integer", "pattern")
    if layout not in ("coordinate", "array") or field not in fields or symmetry not in _SYMMETRIES:
        raise InputError(f"{line.strip()!r:.80} is no kind of Matrix Market file; one is {_BANNER}")
    return layout == "coordinate", field != "pattern", _SYMMETRIES[symmetry]


def _read_numbers(lines: Iterator[str], count: int, name: str) -> Array:
    parts, found = [np.zeros(0)], 0
    while found <= count and (batch := list(itertools.islice(lines, 2**14))):
        text = " ".join(batch)
        if "%" in text:
            text = " ".join(line.partition("%")[0] for line in batch)
        parts.append(_numbers(text.translate(_FORTRAN_EXPONENTS).rstrip("\x1a").split()))
        found += len(parts[-1])
    if found != count:
        more = "more" if found > count else f"only {found:,}"
        raise damaged(f"the sizes of {name} call for {count:,} numbers, but there are {more}")
    return np.concatenate(parts)


def _numbers(words: list[str]) -> Array:
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        word = str(error).rpartition(": ")[2]
        raise InputError(
            f"{word:.60} is not a number; write a decimal point, and only spaces between numbers"
        ) from None


def _from_coordinates(name: str, shape: tuple[int, int], table: Array, mirror: int) -> Any:
    rows, columns = table[:, 0] - 1, table[:, 1] - 1
    values = table[:, 2] if table.shape[1] == 3 else np.ones(len(table))
    if not ((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])).all():
        raise InputError(f"{name} has an index outside its shape {shape}; they count from 1")
    if mirror:
        if (rows > columns).any() and (rows < columns).any():
            raise InputError(
                f"{name} is called symmetric, but has entries on both sides of its diagonal; list "
                "one triangle, or call it general"
            )
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirror * values[off])
    return sparse_matrix(name, shape, rows, columns, values)
