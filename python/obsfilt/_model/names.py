"""The optional names of the entries of a model's signals."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from obsfilt._base.errors import InputError

# For some of "x", "y", "z", "u", "w" and "d", one name for each entry.
Names: TypeAlias = dict[str, tuple[str, ...]]
NamesLike: TypeAlias = Mapping[str, Iterable[str]]


def as_names(value: object, sizes: Mapping[str, int]) -> Names:
    """Checked names for signals of the given sizes. A signal without entries is left out."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"names must be a dict such as {{'y': ['flow']}}, not {value!r:.60}")
    for signal in value:
        if signal not in sizes:
            raise InputError(f"names has the key {signal!r}; the signals are {', '.join(sizes)}")
    names = {s: as_labels(value[s], s, size) for s, size in sizes.items() if s in value}
    return {signal: labels for signal, labels in names.items() if labels}


def as_labels(value: Any, signal: str, size: int) -> tuple[str, ...]:
    """The distinct names of one signal's entries; a lone name needs no list."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    labels: list[Any] = list(value) if is_list and getattr(value, "shape", None) != () else [value]
    for label in labels:
        if not isinstance(label, str) or not label.strip() or min(label) < " ":
            raise InputError(f"each name of {signal} must be a line of text, not {label!r:.60}")
    if len(labels) != size:
        raise InputError(f"{signal} has {size} entries, but {len(labels)} names are given for it")
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"the name {label!r} is given to {count} entries of {signal}")
    return tuple(map(str, labels))


def in_named_order(value: Any, argument: str, labels: tuple[str, ...] | None) -> Any:
    """A pandas object, or a list of them, with its last axis put in the order of `labels`.

    Anything else, and an axis that has none of the labels out of place, is left as it is.
    """
    if not labels or type(value) is np.ndarray:
        return value
    if isinstance(value, list | tuple) and value and hasattr(value[0], "axes"):
        return [in_named_order(part, argument, labels) for part in value]
    if not hasattr(value, "iloc") or value.shape[-1] != len(labels):
        return value
    found = tuple(value.axes[-1])
    if found == labels:
        return value
    if set(found) == set(labels):
        return value.reindex(labels, axis=value.ndim - 1)
    for place, label in enumerate(found):
        if isinstance(label, str) and label in labels and label != labels[place]:
            raise InputError(
                f"{argument} has the label {label!r} where the model has {labels[place]!r}; label "
                f"it with {', '.join(labels):.200} in any order, or pass {argument}.to_numpy()"
            )
    return value


def fitting_names(names: Names, sizes: Mapping[str, int]) -> Names:
    """The names of those signals that a derived model has too, at the same size."""
    return {signal: labels for signal, labels in names.items() if len(labels) == sizes.get(signal)}
