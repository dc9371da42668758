"""Entries from a MATLAB file of format 4, which `save -v4` and many finite-element programs write.

Each variable is five integers (a code, its rows, its columns, whether it is complex, the length of
its name), its name, and its values by columns. A sparse matrix is a table of rows, columns and
values, which ends with its shape.
"""

import os
import struct
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from obsfilt._base.errors import InputError
from obsfilt._files.entries import Contents, damaged, require_room, sparse_matrix

# The decimal digits of the code are the byte order, 0, the type of number, and the kind of matrix.
_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2
_HEAD_BYTES = 20
_LONGEST_NAME = 4096


def begins(header: bytes) -> bool:
    """Whether a file that begins so is of this format."""
    return _read_head(header) is not None


def read(stream: BinaryIO) -> Contents:
    """The variables of the file."""
    contents: Contents = {}
    start, end = 0, os.fstat(stream.fileno()).st_size
    while start < end:
        stream.seek(start)
        head = _read_head(stream.read(_HEAD_BYTES))
        if head is None:
            raise damaged("a variable has no proper beginning")
        dtype, kind, shape, is_complex, length = head
        name = stream.read(length).partition(b"\0")[0].decode("utf-8", "replace")
        values = start + _HEAD_BYTES + length
        start = values + shape[0] * shape[1] * dtype.itemsize * (1 + is_complex)
        if start > end:
            raise damaged("a variable is cut short")
        contents[name] = partial(_variable, stream, values, name, dtype, kind, shape, is_complex)
    return contents


def _read_head(data: bytes) -> tuple[np.dtype[Any], int, tuple[int, int], bool, int] | None:
    for machine, order in enumerate("<>" if len(data) >= _HEAD_BYTES else ""):
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        number, kind = divmod(code - 1000 * machine, 10)
        is_known = 0 <= number < len(_NUMBERS) and kind <= _SPARSE and imaginary <= 1
        if is_known and 0 < length <= _LONGEST_NAME:
            is_complex = bool(imaginary) and kind != _SPARSE
            return np.dtype(order + _NUMBERS[number]), kind, (rows, columns), is_complex, length
    return None


def _variable(
    stream: BinaryIO,
    start: int,
    name: str,
    dtype: np.dtype[Any],
    kind: int,
    shape: tuple[int, int],
    is_complex: bool,
) -> Any:
    if is_complex or (kind == _SPARSE and shape[1] == 4):
        raise InputError(f"{name} is complex; only real numbers are taken")
    count = shape[0] * shape[1]
    require_room(name, shape, count)
    stream.seek(start)
    values = np.frombuffer(stream.read(count * dtype.itemsize), dtype).reshape(shape, order="F")
    if kind == _TEXT:
        codes = np.clip(np.nan_to_num(values), 0, 255).astype(np.uint8)
        lines = [row.tobytes().decode("latin1").rstrip() for row in codes]
        return lines if len(lines) > 1 else "".join(lines)
    if kind != _SPARSE:
        return values
    if shape[1] != 3 or not shape[0]:
        raise damaged(f"{name} is not a table of rows, columns and values")
    rows, columns, entries = values[:-1].T.astype(float)
    return sparse_matrix(name, values[-1, :2], rows - 1, columns - 1, entries)
