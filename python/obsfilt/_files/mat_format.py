"""Entries as a MATLAB file of level 5, which is what `save -v6` and `save -v7` write.

SciPy writes these. Its reader trusts the sizes and type codes in a file, so that a damaged one can
crash the interpreter; hence the small reader here. Formats 4 and 7.3 are passed on to theirs.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy

from obsfilt._base.errors import InputError
from obsfilt._files import mat4_format, mat73_format
from obsfilt._files.entries import (
    RESAVE_FROM_MATLAB,
    Contents,
    Entries,
    Group,
    compressed_matrix,
    damaged,
    matlab_object,
    require_room,
)

# The types of a data element.
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# UTF-16 and UTF-32 text is read as unsigned integers.
_CODE_UNITS = {17: 4, 18: 6}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# The classes of an array.
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800

_HEADER_BYTES = 128
# Enough of a variable to hold its shape and name.
_PEEK_BYTES = 4096


def write(stream: BinaryIO, entries: Entries) -> None:
    """Write compressed variables, which have checksums. Lists of strings become cell arrays."""
    variables = {
        name: np.array(value, dtype=object) if isinstance(value, list) else value
        for name, value in entries.items()
    }
    try:
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")
    except (scipy.io.matlab.MatWriteError, OverflowError):
        raise InputError("a matrix is too large for a .mat file; use .npz") from None


def read(stream: BinaryIO) -> Contents:
    """The variables of the file."""
    header = stream.read(_HEADER_BYTES)
    if mat4_format.begins(header):
        return mat4_format.read(stream)
    if header.startswith(b"MATLAB 7.3") or header[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
        return mat73_format.read(stream)
    reader = _Reader(_byte_order(header))
    contents: Contents = {}
    start, end = _HEADER_BYTES, os.fstat(stream.fileno()).st_size
    while start < end:
        stream.seek(start)
        peek = stream.read(_PEEK_BYTES)
        code, size = reader.tag(peek)
        if code not in (_MATRIX, _COMPRESSED) or start + 8 + size > end:
            raise damaged("a variable is cut short")
        body = _inflate(peek[8 : 8 + size], _PEEK_BYTES) if code == _COMPRESSED else peek
        name = reader.head(reader.elements(memoryview(body)[8:])).name
        if name:  # MATLAB keeps the data of objects in a variable without a name
            contents[name] = partial(reader.variable, stream, start, body[:_PEEK_BYTES])
        start += 8 + size
    return contents


def _byte_order(header: bytes) -> str:
    if header.startswith(b"\x89HDF"):
        raise InputError(f"this is plain HDF5, not MATLAB's format 7.3; {RESAVE_FROM_MATLAB}")
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1")):
        raise InputError(f"Octave's own format cannot be read; {RESAVE_FROM_MATLAB}")
    if header[124:] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError(f"this is not a MATLAB file of format 4 to 7.3; {RESAVE_FROM_MATLAB}")
    return "<" if header.endswith(b"IM") else ">"


def _inflate(data: bytes, most: int, *, whole: bool = False) -> bytes:
    inflater = zlib.decompressobj()
    try:
        body = inflater.decompress(data, most)
    except zlib.error as error:
        raise damaged(error) from None
    if whole and not inflater.eof:
        raise damaged("a variable does not have the size that it states")
    return body


@dataclass(frozen=True)
class _Head:
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str


_Elements = Iterator[tuple[int, memoryview]]


@dataclass(frozen=True)
class _Reader:
    """Reads the tagged elements of a file with the given byte order."""

    order: str

    def tag(self, data: bytes | memoryview) -> tuple[int, int]:
        """The type and size of the element that begins `data`."""
        if len(data) < 8:
            raise damaged("a variable is cut short")
        return struct.unpack_from(f"{self.order}II", data)

    def elements(self, data: memoryview) -> _Elements:
        """Each element's type and bytes; to ask for one too many is an error."""
        while True:
            code, size = self.tag(data)
            start, length = 8, 8 + size + -size % 8
            if code >> 16:  # a small element shares eight bytes with its tag
                code, size, start, length = code & 0xFFFF, min(code >> 16, 4), 4, 8
            if start + size > len(data):
                raise damaged("a variable is cut short")
            yield code, data[start : start + size]
            data = data[length:]

    def numbers(self, code: int, data: memoryview, *, whole: bool = False) -> Any:
        """An element of numbers, which must be integers if `whole`."""
        kind = _NUMBERS.get(code)
        if kind is None or len(data) % int(kind[1]) or (whole and kind[0] == "f"):
            raise damaged(f"numbers are stored with the type {code}")
        return np.frombuffer(data, self.order + kind)

    def head(self, elements: _Elements) -> _Head:
        """What the first elements of an array say about it."""
        flags = int(self.numbers(*next(elements), whole=True)[:1].sum())
        opaque = flags & 0xFF == _OPAQUE
        shape = (1, 1) if opaque else tuple(self.numbers(*next(elements), whole=True).tolist())
        if not 2 <= len(shape) <= 32 or min(shape) < 0:
            raise damaged("a variable has no proper shape")
        name = bytes(next(elements)[1]).decode("utf-8", "replace")
        return _Head(flags & 0xFF, bool(flags & _COMPLEX_FLAG), shape, name)

    def variable(self, stream: BinaryIO, start: int, peek: bytes) -> Any:
        """The variable at `start`, whose first bytes, once inflated, are `peek`."""
        head, size = self.head(self.elements(memoryview(peek)[8:])), self.tag(peek)[1]
        dense = math.prod(head.shape) if head.kind in _NUMERIC else 0
        require_room(head.name, head.shape, max(dense, size // 8))
        stream.seek(start)
        code, stored = self.tag(stream.read(8))
        data = memoryview(stream.read(stored))
        if code == _COMPRESSED:
            data = memoryview(_inflate(data.tobytes(), size + 16, whole=True))[8:]
        return self.array(head.name, data)

    def array(self, name: str, data: memoryview, *, in_cell: bool = False) -> Any:
        """The value of an array element."""
        if not data:
            return np.zeros((0, 0))
        elements = self.elements(data)
        head = self.head(elements)
        count = math.prod(head.shape)
        require_room(name, head.shape, 0)
        if head.is_complex:
            raise InputError(f"{name} is complex; only real numbers are taken")
        if head.kind in _NUMERIC:
            return _shaped(name, self.numbers(*next(elements)), head.shape)
        if head.kind == _CHAR:
            return self._text(name, head.shape, *next(elements))
        if head.kind == _SPARSE:
            return self._sparse(name, head.shape, elements)
        if head.kind == _CELL and not in_cell:
            return [self.array(name, next(elements)[1], in_cell=True) for _ in range(count)]
        if head.kind == _STRUCT and count == 1:
            return self._struct(elements)
        raise matlab_object(name)

    def _text(self, name: str, shape: tuple[int, ...], code: int, data: memoryview) -> Any:
        if code == _UTF8:
            text = bytes(data).decode("utf-8", "replace")
        else:
            units = self.numbers(_CODE_UNITS.get(code, code), data, whole=True)
            text = units.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if shape[0] <= 1:
            return text
        if len(text) != math.prod(shape) or not text:
            raise damaged(f"{name} does not have the size that it states")
        return [text[row :: shape[0]].rstrip() for row in range(shape[0])]

    def _sparse(self, name: str, shape: tuple[int, ...], elements: _Elements) -> Any:
        rows, starts = (self.numbers(*next(elements), whole=True).astype(np.int64) for _ in "ij")
        code, data = next(elements)
        # MATLAB tags the values of a logical matrix as doubles, though each is one byte.
        is_logical = code == 9 and len(data) < 8 * int(starts[-1:].sum())
        values = self.numbers(2 if is_logical else code, data)
        return compressed_matrix(name, shape[::-1], starts, rows, values).T

    def _struct(self, elements: _Elements) -> Group:
        length = max(int(self.numbers(*next(elements), whole=True)[:1].sum()), 1)
        packed = bytes(next(elements)[1])
        names = [
            packed[start : start + length].partition(b"\0")[0].decode("utf-8", "replace")
            for start in range(0, len(packed), length)
        ]
        return Group({name: partial(self.array, name, next(elements)[1]) for name in names})


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    if len(values) != math.prod(shape) or len(shape) > 3:
        raise InputError(f"{name} is not a matrix: it has {len(values)} values and shape {shape}")
    return values.reshape(shape, order="F")
