"""The one input checker: turns what users pass into float64 arrays, or says what is wrong."""

import math
import numbers
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_THREADS, require_memory, usable_cores
from obsfilt._base.wording import counted

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
# For each matrix, the names of the signals that its rows and its columns stand for.
Layout: TypeAlias = Mapping[str, tuple[str, str]]

_LARGEST = sys.float_info.max
_SMALLER = "use fewer states, signals or samples"
_LISTS = (list, tuple, deque)
_PLAIN_PARTS = frozenset((*_LISTS, np.ndarray))
# While no signal is longer, a model's matrices are too small to be worth adding up.
SHORT_SIGNAL = 500


def is_sparse(value: object) -> bool:
    """Whether it is a matrix of scipy.sparse, which whoever holds one has imported."""
    issparse = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return issparse is not None and issparse(value)


def as_array(value: object, name: str, *, finite: bool = True) -> Array:
    """A real float64 array of any shape. It may share memory with `value`, so never write to it."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        array = value
    else:
        array = _convert(value, name)
    if not array.flags.aligned:  # Such as a field of packed records.
        require_memory(array.nbytes, name, _SMALLER)
        array = array.copy()
    if finite:
        # The scan takes memory too, and what is worth scanning is copied or factored next.
        require_memory(array.nbytes, name, _SMALLER)
        require_finite(array, name)
    return array


def _convert(value: Any, name: str) -> Array:
    if value is None:
        raise InputError(f"{name} must be an array of real numbers, not None")
    if is_sparse(value):
        require_memory(8 * math.prod(value.shape), f"{name} as a dense matrix", "use fewer states")
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufO":
        require_memory(16 * value.size, name, _SMALLER)
        value = np.ma.filled(value if value.dtype.kind == "O" else value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be rectangular, but its rows differ in length") from error
    if array.ndim > 1 and isinstance(value, _LISTS) and _marks_gaps(value, array.ndim - 1):
        require_memory(16 * array.size, name, _SMALLER)
        return np.stack([_convert(part, f"{name}[{k}]") for k, part in enumerate(value)])
    if array.dtype != np.float64:
        require_memory(8 * array.size, f"{name} in double precision", _SMALLER)
    if array.dtype.kind == "O":
        array = _convert_objects(value, array, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; only real numbers are taken")
    if array.dtype.kind not in "biuf":
        kind = "text" if array.dtype.kind in "SUT" else f"values of type {array.dtype}"
        raise InputError(f"{name} must hold real numbers, but it holds {kind}")
    with np.errstate(over="ignore"):
        return array.astype(np.float64, copy=False)


def _marks_gaps(parts: Any, depth: int) -> bool:
    """Whether nested lists hold a masked array or a pandas object, whose gaps NumPy would lose."""
    if not (kinds := set(map(type, parts)) - _PLAIN_PARTS) and depth == 1:
        return False
    if any(issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "isna") for kind in kinds):
        return True
    return depth > 1 and any(_marks_gaps(p, depth - 1) for p in parts if isinstance(p, _LISTS))


def _convert_objects(value: Any, array: NDArray[Any], name: str) -> Array:
    if hasattr(value, "isna"):  # pandas, whose nullable columns mark a gap with their own NA
        array = np.where(np.asarray(value.isna()), np.nan, array)
    gap = getattr(sys.modules.get("pandas"), "NA", np.ma.masked)
    converted = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        try:
            if isinstance(entry, str | bytes | complex | np.complexfloating):
                raise TypeError
            converted[index] = math.nan if entry is gap else float(entry)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{name} must hold real numbers, but {_entry(name, index)} is {entry!r:.60}"
            ) from None
    return converted


def _entry(name: str, index: Sequence[Any]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def require_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity, naming the first such entry."""
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise _not_finite(name, index, array[index])


def _not_finite(name: str, index: Sequence[Any], value: float) -> InputError:
    shown = "NaN" if math.isnan(value) else value
    return InputError(f"{_entry(name, index)} is {shown}; every entry of {name} must be finite")


def as_sparse(value: Any, name: str) -> Any:
    """A checked float64 copy of a sparse matrix, in CSR form."""
    if value.dtype.kind == "c":
        raise InputError(f"{name} is complex; only real numbers are taken")
    matrix = scipy.sparse.csr_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        raise _not_finite(name, (entries.row[first], entries.col[first]), entries.data[first])
    return matrix


def as_matrix(
    value: object, name: str, rows: int | None = None, columns: int | None = None
) -> Array:
    """A finite matrix, with the given number of rows and columns where these are known."""
    matrix = _orient(as_array(value, name), name, rows, columns)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but it has shape {matrix.shape}")
    for wanted, actual, axis in zip((rows, columns), matrix.shape, _AXES, strict=True):
        if wanted is not None and wanted != actual:
            raise InputError(f"{name} must have {counted(wanted, axis)}, but is {_shape(matrix)}")
    return matrix


def as_square(value: object, name: str, size: int | None = None) -> Array:
    """A finite square matrix."""
    matrix = as_matrix(value, name, size, size)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but is {_shape(matrix)}")
    return matrix


_AXES = ("row", "column")


def _shape(matrix: Array) -> str:
    return f"{matrix.shape[-2]} by {matrix.shape[-1]}"


def _orient(array: Array, name: str, rows: int | None, columns: int | None) -> Array:
    """Give a scalar or 1-D array the two axes that the known sizes leave no doubt about."""
    if array.ndim >= 2:
        return array
    length = array.size
    if length == 0:
        return array.reshape((rows, 0) if rows and columns in (None, 0) else (0, columns or 0))
    fits = {
        shape
        for shape in ((1, length), (length, 1))
        if rows in (None, shape[0]) and columns in (None, shape[1])
    }
    if len(fits) == 1 or length == 1:
        return array.reshape(fits.pop() if fits else (1, 1))
    if fits:
        raise InputError(
            f"{name} is a 1-D array of {length} entries, which could be a row or a column; "
            "give it two axes"
        )
    needs = [
        counted(n, axis) for n, axis in zip((rows, columns), _AXES, strict=True) if n is not None
    ]
    raise InputError(f"{name} must have {' and '.join(needs)}, but is 1-D with {length} entries")


def fit_matrices(
    matrices: Mapping[str, Any], layout: Layout, *, stacked: bool = False, copied: bool = True
) -> tuple[dict[str, Any], dict[str, int]]:
    """Check that arrays from `as_array` or `as_sparse` agree on the size of every signal.

    Gives the matrices, each with two axes (or three, if `stacked`), and the sizes that they fix.
    Matrices with two axes are read first, in the order of `layout`; they orient the 1-D ones.
    If they are to be `copied`, there must be memory for the whole layout, omitted ones included.
    """
    sizes: dict[str, int] = {}
    sources: dict[str, str] = {}
    fitted: dict[str, Any] = {}
    pending = [name for name in layout if name in matrices]

    def known(name: str) -> int:
        matrix = matrices[name]
        if matrix.ndim >= 2 or matrix.shape in ((), (1,)):
            return 2
        return int(any(signal in sizes for signal in layout[name]))

    while pending:
        name = max(pending, key=known)
        pending.remove(name)
        rows, columns = layout[name]
        matrix = _orient(matrices[name], name, sizes.get(rows), sizes.get(columns))
        if matrix.ndim > 2 + stacked:
            kind = "a matrix or a stack of matrices" if stacked else "a matrix"
            raise InputError(f"{name} must be {kind}, but it has shape {matrix.shape}")
        for signal, size, axis in zip(layout[name], matrix.shape[-2:], _AXES, strict=True):
            source = sources.setdefault(signal, name)
            if sizes.setdefault(signal, size) == size:
                continue
            if source == name:
                raise InputError(f"{name} must be square, but is {_shape(matrix)}")
            raise InputError(
                f"{name} is {_shape(matrix)}, but must have {counted(sizes[signal], axis)}, one "
                f"for each entry of {signal}, since {source} is {_shape(fitted[source])}"
            )
        fitted[name] = matrix
    if copied and sizes and max(sizes.values()) > SHORT_SIGNAL:
        _require_room(fitted, layout, sizes)
    return fitted, sizes


def _require_room(given: Mapping[str, Any], layout: Layout, sizes: Mapping[str, int]) -> None:
    """Beside a sparse A, a large omitted matrix is sparse too, and so is not counted."""
    entries = {
        name: sizes.get(rows, 0) * sizes.get(columns, 0)
        for name, (rows, columns) in layout.items()
        if not is_sparse(given.get(name, given.get("A")))
    }
    if entries:
        largest = max(entries, key=entries.__getitem__)
        shape = " by ".join(f"{sizes.get(signal, 0):,}" for signal in layout[largest])
        what = f"this model, whose {largest} is {shape},"
        require_memory(8 * sum(entries.values()), what, "use fewer states or signals")


def frozen(array: Array) -> Array:
    """A read-only copy in C order."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def as_vector(value: object, name: str, size: int) -> Array:
    """A finite vector, given flat or as one row or column."""
    array = as_array(value, name)
    if array.size != size or sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector of length {size}, but has shape {array.shape}")
    return array.reshape(size)


def as_number(value: object, name: str, *, positive: bool = False, infinite: bool = False) -> float:
    """A real number that is not negative; above zero if `positive`, finite unless `infinite`."""
    if (type(value) is float or type(value) is int) and 0 < value <= _LARGEST:
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    rule = "a positive number" if positive else "a number, zero or more"
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be {rule}, not {value!r:.60}")
    try:
        number = float(value)
    except OverflowError:  # an integer beyond the range of a float
        number = -math.inf if value < 0 else math.inf
    if not (number > 0 if positive else number >= 0) or (number == math.inf and not infinite):
        raise InputError(f"{name} must be {rule}{'' if infinite else ', and finite'}, not {number}")
    return number


def as_period(value: object) -> float:
    """The sampling period `dt`, which is 0 in continuous time."""
    if (type(value) is float or type(value) is int) and 0 <= value <= _LARGEST:
        return float(value)
    try:
        return as_number(value, "dt")
    except InputError:
        raise InputError(
            f"dt must be 0 (continuous time) or the positive sampling period, not {value!r:.60}"
        ) from None


def as_count(value: object, name: str, *, least: int = 0, most: int | None = None) -> int:
    """A whole number within bounds; a float such as 1e6 is taken."""
    if type(value) is int and least <= value and (most is None or value <= most):
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}")
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {_whole(value)}")
    if most is not None and value > most:
        raise InputError(f"{name} is {_whole(value)}, above the limit of {most:,}")
    return int(value)


def _whole(value: Any) -> str:
    """A whole number in a message; Python refuses to print thousands of digits."""
    if abs(int(value)) < 10**21:
        return f"{value:,}"
    return f"about {'-' if value < 0 else ''}1e{math.log10(abs(value)):.0f}"


def as_threads(value: object) -> int:
    """A number of threads; None means every core that this process may use."""
    if value is not None:
        return as_count(value, "threads", least=1, most=MAX_THREADS)
    return usable_cores()


def as_flag(value: object, name: str) -> bool:
    """True or False; a string such as "no" is refused rather than taken as true."""
    if isinstance(value, int | np.integer | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r:.60}")


def as_choice(value: object, name: str, choices: Sequence[str]) -> str:
    """One of the listed words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r:.60}"
        )
    return value


def require_type(value: object, name: str, *kinds: type) -> None:
    """Refuse an argument of the wrong class, such as a plant and an observer swapped."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} must be of type {wanted}, not {type(value).__name__}")
