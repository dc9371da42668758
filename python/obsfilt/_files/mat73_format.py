"""Entries from a MATLAB file of format 7.3: HDF5 after a header of 512 bytes. It needs h5py.

A variable is a dataset with its axes reversed. A struct is a group, and so is a sparse matrix, with
its compressed columns in `jc`, `ir` and `data`. Nothing outside the file is followed.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from obsfilt._base.errors import InputError, MissingExtraError, import_extra
from obsfilt._files.entries import (
    RESAVE_FROM_MATLAB,
    Contents,
    Group,
    compressed_matrix,
    damaged,
    matlab_object,
    require_room,
)

_HEADER_BYTES = 512
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(stream: BinaryIO) -> Contents:
    """The variables of the file."""
    stream.seek(_HEADER_BYTES)
    if stream.read(len(_SIGNATURE)) != _SIGNATURE:
        raise InputError(f"this file of MATLAB's format 7.3 has no contents; {RESAVE_FROM_MATLAB}")
    with _opened(stream) as file:
        return _members(stream, file)


def _h5py() -> Any:
    try:
        return import_extra("h5py", extra="hdf5", purpose="MATLAB's format 7.3")
    except MissingExtraError as error:
        raise MissingExtraError(f"{error}; or {RESAVE_FROM_MATLAB}") from None


@contextmanager
def _opened(stream: BinaryIO) -> Iterator[Any]:
    try:
        with _h5py().File(stream, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise damaged(error) from None


def _members(stream: BinaryIO, group: Any) -> Contents:
    """MATLAB keeps the parts of cells and objects under names that begin with #."""
    names = [name for name in group if _is_own(group, name) and not name.startswith("#")]
    return {name: partial(_variable, stream, f"{group.name}/{name}", name) for name in names}


def _is_own(group: Any, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), _h5py().HardLink)


def _variable(stream: BinaryIO, path: str, name: str) -> Any:
    with _opened(stream) as file:
        return _value(stream, file[path], name)


def _value(stream: BinaryIO, node: Any, name: str, *, in_cell: bool = False) -> Any:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode("latin1") if isinstance(kind, bytes) else str(kind)
    if isinstance(node, _h5py().Group):
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node, name)
        if kind == "struct":
            return Group(_members(stream, node))
    elif node.attrs.get("MATLAB_empty", 0):
        return "" if kind == "char" else np.zeros((0, 0)) if kind == "cell" else _empty(node, name)
    elif kind in _NUMERIC:
        return _array(node, name).T
    elif kind == "char":
        rows = np.atleast_2d(_array(node, name).T).astype("<u2")
        lines = [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]
        return lines if len(lines) > 1 else "".join(lines)
    elif kind == "cell" and not in_cell:
        parts = (node.file[reference] for reference in _array(node, name).ravel())
        return [_value(stream, part, name, in_cell=True) for part in parts]
    raise matlab_object(name)


def _array(node: Any, name: str) -> Any:
    if not isinstance(node, _h5py().Dataset) or node.external or node.is_virtual:
        raise damaged(f"the values of {name} are not in the file")
    if node.dtype.names:
        raise InputError(f"{name} is complex; only real numbers are taken")
    require_room(name, node.shape[::-1], math.prod(node.shape))
    return np.asarray(node[()])


def _empty(node: Any, name: str) -> Any:
    """A matrix without entries is stored as its shape."""
    shape = tuple(_array(node, name).ravel().tolist())
    if math.prod(shape):
        raise damaged(f"{name} is called empty, but has the shape {shape}")
    return np.zeros(shape)


def _sparse(group: Any, name: str) -> Any:
    starts, rows, values = (
        _array(group[part], name).ravel() if _is_own(group, part) else np.zeros(0)
        for part in ("jc", "ir", "data")
    )
    shape = (len(starts) - 1, int(np.ravel(group.attrs["MATLAB_sparse"])[0]))
    return compressed_matrix(name, shape, starts, rows, values).T
