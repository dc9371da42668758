"""The optional names of the entries of a model's signals."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from obsfilt._base.errors import InputError

# For some of "x", "y", "z", "u", "w" and "d", one name for each entry.
Names: TypeAlias = dict[str, tuple[str, ...]]
NamesLike: TypeAlias = Mapping[str, Iterable[str]]

_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
# What a CSV reader may leave around a name: quotes, a byte-order mark, the sign of a comment.
_WRAPPING = re.compile(r"""^[\s"'\ufeff#%]+(?=\w)|[\s"']+$""")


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


def split_unit(name: str) -> tuple[str, str]:
    """A column's name in lower case, and the unit that follows it in brackets."""
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    unit = _UNIT.search(folded)
    return (folded[: unit.start()].strip(), unit[1].strip()) if unit else (folded, "")


def find_name(name: str, labels: Sequence[str]) -> list[int]:
    """Where the name is among the labels: exactly, or else up to case, spaces and a unit."""

    def squeezed(label: str) -> str:
        return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", label).casefold())

    def bare(label: str) -> str:
        return _WRAPPING.sub("", label)

    for wanted, spellings in (
        (name.strip(), map(str.strip, labels)),
        (squeezed(name), map(squeezed, labels)),
        (squeezed(bare(name)), (squeezed(bare(label)) for label in labels)),
        (
            squeezed(name),
            (squeezed(split_unit(bare(label))[0].partition(" / ")[0]) for label in labels),
        ),
    ):
        if wanted and (found := [k for k, label in enumerate(spellings) if label == wanted]):
            return found
    return []


def in_named_order(value: Any, argument: str, labels: tuple[str, ...] | None) -> Any:
    """A pandas object, or a list of them, with its last axis put in the order of `labels`.

    Labels are matched as by `find_name`. Anything else, and an axis on which no label resembles
    the name of another place, is left as it is.
    """
    if not labels or type(value) is np.ndarray:
        return value
    if isinstance(value, list | tuple) and _holds_pandas(value):
        return [in_named_order(part, argument, labels) for part in value]
    if not hasattr(value, "iloc") or value.shape[-1] != len(labels):
        return value
    found = tuple(value.axes[-1])
    if found == labels:
        return value
    # Of a header of several rows, the first has the names.
    found = tuple(label[0] if isinstance(label, tuple) and label else label for label in found)
    order = _named_order(tuple(f if isinstance(f, str) else "" for f in found), labels, argument)
    return value if order is None else value.take(order, axis=value.ndim - 1)


def _holds_pandas(parts: Sequence[Any]) -> bool:
    if any(hasattr(kind, "iloc") for kind in set(map(type, parts))):
        return True
    first = parts[0] if parts else None
    return isinstance(first, list | tuple) and any(hasattr(part, "iloc") for part in first[:1])


@lru_cache(maxsize=16)  # A stream asks at every step.
def _named_order(
    found: tuple[str, ...], labels: tuple[str, ...], argument: str
) -> list[int] | None:
    exact = {label: [place] for place, label in enumerate(found)}
    places = [exact.get(label) or find_name(label, found) for label in labels]
    order = [place[0] for place in places if len(place) == 1]
    if len(set(order)) == len(labels):
        return order

    def stem(label: str) -> str:
        return re.sub(r"[\W_]", "", split_unit(label)[0])

    misplaced = {k for own, place in enumerate(places) if own not in place for k in place}
    stems = set(map(stem, labels)) - {""}
    for place, (label, own) in enumerate(zip(found, labels, strict=True)):
        if label != own and (place in misplaced or stem(own) != stem(label) in stems):
            raise InputError(
                f"{argument} has the label {label!r} where the model has {own!r}; label "
                f"it with {', '.join(labels):.200} in any order, or pass {argument}.to_numpy()"
            )
    return None


def fitting_names(names: Names, sizes: Mapping[str, int]) -> Names:
    """The names of those signals that a derived model has too, at the same size."""
    return {signal: labels for signal, labels in names.items() if len(labels) == sizes.get(signal)}
