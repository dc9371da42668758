"""What the file formats have in common: named numbers, matrices and text."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy

from obsfilt._base.checks import as_array, as_count
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory

# A value is a number, a flag, a string, a list of strings, or a dense or sparse array.
Entries: TypeAlias = Mapping[str, Any]
# A file's entries, each read only on demand, since a workspace may hold much else.
Contents: TypeAlias = dict[str, Callable[[], Any]]

SPARSE_PARTS = ("shape", "row", "column", "value")
RESAVE_FROM_MATLAB = "save the matrices with save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"


@dataclass(frozen=True)
class Group:
    """A JSON object or MATLAB struct inside a file."""

    contents: Contents


def damaged(detail: object) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(f"the file is damaged or incomplete ({detail})")


def matlab_object(name: str) -> InputError:
    """The error for a variable that only MATLAB can read."""
    return InputError(
        f"{name} is a MATLAB object, not a matrix; for a system, use "
        f"[A, B, C, D] = ssdata({name}) and {RESAVE_FROM_MATLAB}"
    )


def require_room(name: str, shape: Sequence[int], stored: int) -> None:
    """Refuse an array with `stored` numbers that, with its copies, would not fit in memory."""
    size = 24 * stored + 64 * max(shape, default=0)
    require_memory(size, f"{name}, of shape {tuple(shape)},", "use a smaller model")


def as_shape(value: object, name: str) -> tuple[int, ...]:
    """The stored shape of a matrix or a stack."""
    sizes = as_array(value, f"the shape of {name}").ravel()
    if not 1 <= len(sizes) <= 3:
        raise InputError(f"the shape of {name} must have at most three sizes, not {len(sizes)}")
    return tuple(as_count(size, f"a size of {name}", most=2**31 - 1) for size in sizes)


def sparse_parts(matrix: Any) -> dict[str, Any]:
    """The `SPARSE_PARTS` of a matrix, with indices from 0."""
    listed = matrix.tocoo()
    return dict(
        zip(SPARSE_PARTS, (np.array(matrix.shape), *listed.coords, listed.data), strict=True)
    )


def sparse_matrix(name: str, shape: object, row: object, column: object, value: object) -> Any:
    """The matrix of some `SPARSE_PARTS`, which are checked since SciPy's kernels trust them."""
    sizes, values = as_shape(shape, name), as_array(value, name)
    indices = [as_array(part, f"the indices of {name}") for part in (row, column)]
    if len(sizes) != 2 or values.ndim != 1 or any(part.shape != values.shape for part in indices):
        raise InputError(f"{name} is sparse, and needs a row and a column for each value")
    for part, size in zip(indices, sizes, strict=True):
        if ((part < 0) | (part >= size) | (part % 1 != 0)).any():
            raise InputError(f"{name} has an index outside its shape {sizes}; they count from 0")
    require_room(name, sizes, len(values))
    rows, columns = (part.astype(np.int64) for part in indices)
    return scipy.sparse.csr_array((values, (rows, columns)), shape=sizes)


def compressed_rows(name: str, count: int, starts: Any, stored: int) -> Any:
    """The row of each entry, from where each of `count` rows `starts` among those stored."""
    starts = as_array(starts, f"the indices of {name}")
    if starts.shape != (count + 1,) or starts[0] or starts[-1] > stored:
        raise damaged(f"{name} has impossible indices")
    lengths = np.diff(starts)
    if ((lengths < 0) | (lengths % 1 != 0)).any():
        raise damaged(f"{name} has impossible indices")
    return np.repeat(np.arange(count), lengths.astype(np.int64))


def compressed_matrix(name: str, shape: object, starts: Any, columns: Any, values: Any) -> Any:
    """The matrix of compressed rows; that of compressed columns is its transpose."""
    columns, values = np.ravel(columns), np.ravel(values)
    rows = compressed_rows(name, as_shape(shape, name)[0], starts, len(columns))
    return sparse_matrix(name, shape, rows, columns[: len(rows)], values[: len(rows)])


def as_scalar(value: Any) -> Any:
    """A number or a string, out of the array in which .npz and .mat files keep it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return math.inf if isinstance(value, str) and value == "inf" else value
