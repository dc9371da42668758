"""Entries as a NumPy archive. Nothing is ever unpickled."""

import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from obsfilt._base.checks import is_sparse
from obsfilt._base.errors import InputError
from obsfilt._files.entries import (
    SPARSE_PARTS,
    Contents,
    Entries,
    as_scalar,
    as_shape,
    compressed_matrix,
    compressed_rows,
    damaged,
    require_room,
    sparse_matrix,
    sparse_parts,
)

_HEADER_FIELDS = (
    r"'descr'\s*:\s*'([<>|=]?[biufcmMOSUV?]\d*(?:\[\w+\])?)'",
    r"'fortran_order'\s*:\s*(True|False)",
    r"'shape'\s*:\s*\(([\d\sL,]*)\)",  # Python 2 wrote 3L
)
_CHUNK = 2**18
_LONE_PARTS = ("format", "shape", "data")


def write(stream: BinaryIO, entries: Entries) -> None:
    """Write one array for each entry; a sparse A becomes A.shape, A.row, A.column and A.value."""
    arrays: dict[str, Any] = {}
    for name, value in entries.items():
        if is_sparse(value):
            arrays |= {f"{name}.{part}": array for part, array in sparse_parts(value).items()}
        else:
            arrays[name] = value
    np.savez(stream, **arrays)


def read(stream: BinaryIO) -> Contents:
    """The arrays of the archive."""
    if stream.read(2) != b"PK":
        raise InputError(
            "this is not a NumPy archive; write one with numpy.savez(path, A=A, C=C, dt=dt, ...)"
        )
    with _reporting_damage():
        archive = zipfile.ZipFile(stream)
    contents: Contents = {}
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        matrix, _, part = name.rpartition(".")
        if matrix and part in SPARSE_PARTS:
            contents[matrix] = partial(_read_sparse, archive, matrix)
        else:
            contents[name] = partial(_read_array, archive, name)
    return contents


def read_lone_array(stream: BinaryIO, name: str) -> Any:
    """The array of a .npy file."""
    with _reporting_damage():
        return _read_member(stream, name, os.fstat(stream.fileno()).st_size)


def is_lone_matrix(path: Path) -> bool:
    """Whether an archive is one of `scipy.sparse.save_npz`."""
    with suppress(InputError), _reporting_damage(), zipfile.ZipFile(path) as archive:
        return {f"{part}.npy" for part in _LONE_PARTS} <= set(archive.namelist())
    return False


def read_lone_matrix(stream: BinaryIO, name: str) -> Any:
    """The matrix of such an archive. SciPy's own reader would not check its indices."""
    parts = read(stream)
    if not parts.keys() >= set(_LONE_PARTS):
        raise InputError("there is no lone matrix, as scipy.sparse.save_npz writes one")
    with _reporting_damage():
        layout, shape, values = (parts[part]() for part in _LONE_PARTS)
        layout, shape = as_scalar(layout), as_shape(shape, name)
        layout = layout.decode() if isinstance(layout, bytes) else layout
        if layout == "coo":
            both = parts["coords"]() if "coords" in parts else (parts["row"](), parts["col"]())
            return sparse_matrix(name, shape, both[0], both[-1], values)
        if layout == "dia":
            columns = np.broadcast_to(np.arange(values.shape[-1]), values.shape)
            rows = columns - parts["offsets"]()[:, None]
            inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[-1])
            return sparse_matrix(name, shape, rows[inside], columns[inside], values[inside])
        starts, indices = parts["indptr"](), parts["indices"]()
        if layout == "csr":
            return compressed_matrix(name, shape, starts, indices, values)
        if layout == "csc":
            return compressed_matrix(name, shape[::-1], starts, indices, values).T
        if layout != "bsr":
            raise damaged(f"{name} has the unknown format {layout!r:.20}")
        _, height, width = values.shape
        blocks = compressed_rows(name, shape[0] // max(height, 1), starts, len(indices))
        block, row, column = np.indices((len(blocks), height, width)).reshape(3, -1)
        rows, columns = height * blocks[block] + row, width * indices[block] + column
        return sparse_matrix(name, shape, rows, columns, values[: len(blocks)].ravel())


@contextmanager
def _reporting_damage() -> Iterator[None]:
    faults = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, KeyError)
    try:
        yield
    except InputError:
        raise
    except (*faults, ValueError, TypeError, IndexError, AttributeError) as error:
        raise damaged(error) from None


def _read_sparse(archive: zipfile.ZipFile, name: str) -> Any:
    return sparse_matrix(name, *(_read_array(archive, f"{name}.{part}") for part in SPARSE_PARTS))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with _reporting_damage(), archive.open(f"{name}.npy") as member:
        return _read_member(member, name, archive.getinfo(f"{name}.npy").file_size)


def _read_member(member: IO[bytes], name: str, length: int) -> Any:
    shape, dtype, order = _read_header(member, name)
    size = math.prod(shape) * dtype.itemsize
    require_room(name, shape, max(math.prod(shape), size // 8))
    if member.tell() + size != length:
        raise damaged(f"{name} does not have the size that it states")
    data = np.empty(size, np.uint8)
    for start in range(0, size, _CHUNK):
        data[start : start + _CHUNK].data[:] = member.read(_CHUNK)
    array = np.ndarray(shape, dtype, data, order=order)
    return array.tolist() if array.dtype.kind == "U" else array


def _read_header(member: IO[bytes], name: str) -> tuple[tuple[int, ...], np.dtype[Any], Any]:
    """The shape, type and order of an array.

    NumPy's reader evaluates the header as Python, which warns of odd literals in a damaged one, and
    warnings cannot be silenced for one thread alone.
    """
    major, _ = npy.read_magic(member)
    length = int.from_bytes(member.read(2 if major == 1 else 4), "little")
    header = member.read(min(length, _CHUNK)).decode("latin1").replace('"', "'")
    if re.search(r"'descr'\s*:\s*\[", header):
        raise InputError(f"{name} is an array of records; save it as an array of numbers")
    kind, fortran, shape = (re.search(field, header) for field in _HEADER_FIELDS)
    if not (kind and fortran and shape):
        raise damaged(f"the header of {name} cannot be read")
    dtype = np.dtype(kind[1])
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickled object, which could run code and is not loaded; save it as "
            "an array of numbers (a sparse matrix goes into a file of its own, by "
            "scipy.sparse.save_npz, or into a .mat file)"
        )
    sizes = tuple(map(int, re.findall(r"\d+", shape[1])))
    return sizes, dtype, "F" if fortran[1] == "True" else "C"
