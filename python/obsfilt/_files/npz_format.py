"""Entries as a NumPy archive. Nothing is ever unpickled."""

import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from obsfilt._base.checks import is_sparse
from obsfilt._base.errors import InputError
from obsfilt._files.entries import (
    SPARSE_PARTS,
    Contents,
    Entries,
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
        if part in SPARSE_PARTS:
            contents[matrix] = partial(_read_sparse, archive, matrix)
        else:
            contents[name] = partial(_read_array, archive, name)
    return contents


@contextmanager
def _reporting_damage() -> Iterator[None]:
    faults = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, KeyError)
    try:
        yield
    except InputError:
        raise
    except (*faults, ValueError, TypeError) as error:
        raise damaged(error) from None


def _read_sparse(archive: zipfile.ZipFile, name: str) -> Any:
    return sparse_matrix(name, *(_read_array(archive, f"{name}.{part}") for part in SPARSE_PARTS))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with _reporting_damage(), archive.open(f"{name}.npy") as member:
        shape, dtype, order = _read_header(member, name)
        size = math.prod(shape) * dtype.itemsize
        require_room(name, shape, max(math.prod(shape), size // 8))
        if member.tell() + size != archive.getinfo(f"{name}.npy").file_size:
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
            "an array of numbers (a sparse matrix goes into a .mat file, or obsfilt.save)"
        )
    sizes = tuple(map(int, re.findall(r"\d+", shape[1])))
    return sizes, dtype, "F" if fortran[1] == "True" else "C"
