"""Entries as a JSON object."""

import json
import math
import os
import re
from collections import Counter
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from obsfilt._base.checks import is_sparse
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._files import text
from obsfilt._files.entries import (
    SPARSE_PARTS,
    Contents,
    Entries,
    Group,
    as_shape,
    require_room,
    sparse_matrix,
    sparse_parts,
)

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
# What people add to JSON by hand. Strings are matched too, so that nothing inside one is touched.
_REMARK = re.compile(rf"({_STRING})|(?://|#|```).*|/\*[\s\S]*?(?:\*/|\Z)")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[\]}}])")


def write(stream: BinaryIO, entries: Entries) -> None:
    """Write strict JSON with one row of a matrix to a line."""
    for index, (name, value) in enumerate(entries.items()):
        stream.write(f'{"," if index else "{"}\n  "{name}": '.encode())
        if isinstance(value, np.ndarray) and value.size and value.ndim > 1:
            for place, row in enumerate(value):
                stream.write(f"{',' if place else '['}\n    {_encode(row)}".encode())
            stream.write(b"\n  ]")
        else:
            stream.write(_encode(value).encode())
    stream.write(b"\n}\n")


def _encode(value: Any) -> str:
    if is_sparse(value):
        value = {part: array.tolist() for part, array in sparse_parts(value).items()}
    elif isinstance(value, np.ndarray):
        if not np.isfinite(value).all():  # in a batch, where a plant has no observer
            value = _spelled_out(value)
        value = value.tolist() if value.size else {"shape": value.shape}
    elif value == math.inf:
        value = "inf"
    return json.dumps(value, allow_nan=False)


def _spelled_out(array: Any) -> Any:
    spelled = array.astype(object)
    spelled[np.isnan(array)], spelled[array == math.inf] = None, "inf"
    return spelled


def read(stream: BinaryIO) -> Contents:
    """The members of the file's object. Comments and trailing commas are allowed."""
    advice = "a .npz file needs far less"
    require_memory(4 * os.fstat(stream.fileno()).st_size, "reading this file", advice)
    data = stream.read()
    require_memory(48 * data.count(b",") + 80 * data.count(b"["), "reading this file", advice)
    encoding = text.detect_encoding(data, "JSON, or give it the extension of its format")
    members = _parse("\n".join(text.split_lines(data.decode(encoding, "replace"))))
    if not isinstance(members, dict):
        raise InputError('the file must hold one object, as in {"dt": 1, "A": [[1]], "C": [[1]]}')
    return _contents(members)


def _parse(source: str) -> Any:
    try:
        try:
            return json.loads(source, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            for pattern in (_REMARK, _LAST_COMMA):
                source = pattern.sub(lambda match: match[1] or "\n" * match[0].count("\n"), source)
            return json.loads(source, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not valid JSON: {error.msg.lower()} at line {error.lineno}, column "
            f"{error.colno}, near {source[max(error.pos - 15, 0) : error.pos + 15]!r}"
        ) from None
    except RecursionError:
        raise InputError("its lists are nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number with too many digits") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} appears {count} times; keep one")
    return dict(pairs)


def _contents(members: dict[str, Any]) -> Contents:
    return {name: partial(_decode, name, value) for name, value in members.items()}


def _decode(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.keys() == set(SPARSE_PARTS):
        return sparse_matrix(name, **value)
    if value.keys() != {"shape"}:
        return Group(_contents(value))
    shape = as_shape(value["shape"], name)
    if all(shape):
        raise InputError(f"{name} has the shape {shape}, but no values")
    require_room(name, shape, 0)
    return np.zeros(shape)
