"""Entries as a NumPy archive. Nothing is ever unpickled."""

import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the odd literals in a damaged header
            yield
    except InputError:
        raise
    except (*faults, ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise damaged(error) from None


def _read_sparse(archive: zipfile.ZipFile, name: str) -> Any:
    return sparse_matrix(name, *(_read_array(archive, f"{name}.{part}") for part in SPARSE_PARTS))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with _reporting_damage(), archive.open(f"{name}.npy") as member:
        first = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            member
        )
        if dtype.hasobject:
            raise InputError(
                f"{name} is a pickled object, which could run code and is not loaded; save it as "
                "an array of numbers (a sparse matrix goes into a .mat file, or obsfilt.save)"
            )
        size = math.prod(shape) * dtype.itemsize
        require_room(name, shape, max(math.prod(shape), size // 8))
        if member.tell() + size != archive.getinfo(f"{name}.npy").file_size:
            raise damaged(f"{name} does not have the size that it states")
        member.seek(0)
        array = npy.read_array(member, allow_pickle=False)
    return array.tolist() if array.dtype.kind == "U" else array
