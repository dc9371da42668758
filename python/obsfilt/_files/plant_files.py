"""Plants as people keep them: by the keywords of `Plant`, or as a plain A, B, C, D."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from itertools import combinations, islice
from typing import Any

import numpy as np

from obsfilt._base.checks import as_array, is_sparse
from obsfilt._base.errors import InputError, collected_warnings, warn
from obsfilt._base.wording import catalogue, listed, suggest
from obsfilt._files.entries import Contents, Group, as_scalar
from obsfilt._model.assembly import COVARIANCES, assemble_keywords, require_keywords
from obsfilt._model.plant import Plant
from obsfilt._model.plant_layout import LAYOUT
from obsfilt._model.roles import ROLES, system_sizes

NAME_KEYS = {f"{signal}_names": signal for signal in "xyzuwd"}
MATRICES = (*LAYOUT, *COVARIANCES, "B", "D")
_FILE_KEYS = (*MATRICES, "dt", "names", *NAME_KEYS, "input_names")
_SYNONYMS = {"ts": "dt"}
# Names from other traditions, which are suggested but never taken.
_LIKELY = {
    "f": "A",
    "phi": "A",
    "ad": "A",
    "h": "C",
    "cd": "C",
    "qn": "Q",
    "rn": "R",
    "period": "dt",
}
_DEFINING = {"y": "C", "z": "Cz", "u": "Bu", "w": "Bw", "d": "Bd"}
_FEEDTHROUGHS = ("Du", "Dw", "Dd", "Dzu", "Dzw", "Dzd")
# Of the sets of variables that are dropped in turn, to find those that are in the way.
_MOST_TRIALS = 32


def read_plant(contents: Contents, overrides: Mapping[str, Any], *, typed: bool) -> Plant:
    """The plant in a file. A `typed` file is written by hand, so a stray key is likely a slip."""
    require_keywords(overrides)
    contents = {name: cache(read) for name, read in _innermost(contents).items()}
    sources = _match_keys(contents, (*_FILE_KEYS, *ROLES) if typed else _FILE_KEYS)
    try:
        return _build(contents, sources, overrides, typed=typed)
    except InputError as fault:
        strays = [] if typed else _strays(contents, sources, overrides, str(fault))
        if not strays:
            raise
        names, drops = listed(sources[key] for key in strays), [f"{key}=None" for key in strays]
        raise InputError(
            f"{fault}. If the file's {names} {'is' if len(strays) == 1 else 'are'} no part of the "
            f"plant, give --set {' --set '.join(drops)} (in Python, {', '.join(drops)})"
        ) from None


def _strays(
    contents: Contents, sources: Mapping[str, str], overrides: Mapping[str, Any], fault: str
) -> list[str]:
    """The fewest keys without which the file is a plant; else those that the `fault` names.

    A workspace may use a lone letter, or a keyword in another case, for anything.
    """
    doubtful = [
        key
        for key, name in sources.items()
        if key not in (*overrides, "A", "B", "C", "dt") and (len(key) == 1 or name != key)
    ]
    subsets = (keys for size in range(len(doubtful)) for keys in combinations(doubtful, size + 1))
    for keys in (*islice(subsets, _MOST_TRIALS), doubtful) if doubtful else ():
        with suppress(InputError), collected_warnings():
            _build(contents, sources, {**overrides, **dict.fromkeys(keys)}, typed=False)
            return list(keys)
    return [key for key in doubtful if re.match(rf"({key}|{re.escape(sources[key])}) ", fault)]


def _build(
    contents: Contents, sources: Mapping[str, str], overrides: Mapping[str, Any], *, typed: bool
) -> Plant:
    changes, referenced = _resolve(overrides, contents)
    unused = [name for name in contents if name not in {*sources.values(), *referenced}]
    stored = {key: contents[name]() for key, name in sources.items() if key not in changes}
    stored = {key: value for key, value in stored.items() if not _is_omitted(key, value)}
    keywords = stored | {key: value for key, value in changes.items() if value is not None}
    for key in keywords.keys() & {"Q", "R"}:
        # MATLAB has no numbers or flat lists, but only matrices of one row or column.
        in_file = key in stored or isinstance(overrides[key], str)
        if in_file and isinstance(keywords[key], np.ndarray) and keywords[key].ndim == 2:
            keywords[key] = keywords[key].squeeze()
    for key in ("A", "C"):
        if key not in keywords:
            raise _missing_matrix(key, contents, unused)
    if not referenced:
        _report_unused(contents, unused, {*sources, *changes}, typed=typed)
    if "M" in unused and "E" not in {*sources, *changes} and is_sparse(keywords["A"]):
        warn("M is ignored; if it is the mass matrix, set E to M, and if not, set E to None")
    for key in _superseded(stored, changes, keywords):
        del keywords[key]
    if not keywords.keys() & set(ROLES) and _replaces_b(overrides, sources.get("B")):
        keywords.pop("B", None)
    keywords["dt"] = _period(keywords.get("dt"), unused)
    inputs = keywords.pop("input_names", None)
    names = _gather_names(keywords, keep_stored="names" not in changes)
    return Plant(**assemble_keywords(keywords | {"names": names}, inputs))


def _innermost(contents: Contents) -> Contents:
    """The file's entries, joined by those of the one struct or object that has the matrices."""
    if contents.keys() & {"A", "a"}:
        return contents
    groups, faults = {}, []
    for name, read in contents.items():
        try:
            value = read()
        except InputError as fault:
            faults.append(fault)
            continue
        if isinstance(value, Group) and value.contents.keys() & {"A", "a"}:
            groups[name] = value.contents
    if len(groups) > 1:
        raise InputError(f"the file holds several plants ({', '.join(groups)}); save just one")
    if not groups and faults:
        raise faults[0]
    for name, inner in groups.items():
        return {key: read for key, read in contents.items() if key != name} | inner
    return contents


def _match_keys(contents: Contents, keys: Collection[str]) -> dict[str, str]:
    """For each keyword in the file, the name that it has there."""
    folded = {key.casefold(): key for key in keys} | _SYNONYMS
    sources = {name: name for name in contents if name in keys}
    for name in contents:
        key = folded.get(name.strip().casefold())
        if key is None or key in contents:
            continue
        if sources.setdefault(key, name) != name:
            raise InputError(f"both {sources[key]} and {name} could be {key}; keep one")
        # Beside a capital A, a variable such as e or r may be something else altogether.
        if len(key) == 1 and "A" in contents:
            warn(f"{name} is taken as {key}; if it is something else, set {key} to None")
    return sources


def _resolve(overrides: Mapping[str, Any], contents: Contents) -> tuple[dict[str, Any], set[str]]:
    """The overrides, with a variable's name replaced by its value, and the names so used."""
    changes, referenced = dict(overrides), set()
    for key, value in overrides.items():
        if key in (*MATRICES, "dt") and isinstance(value, str):
            name = re.sub(r"(\.T|')$", "", value)
            if name not in contents:
                raise InputError(
                    f"{key} is set to {value!r}, but the file has only {catalogue(contents)}"
                    f"{suggest(name, contents)}"
                )
            matrix = contents[name]()
            if name != value:
                matrix = (matrix if is_sparse(matrix) else as_array(matrix, name)).T
            changes[key] = matrix
            referenced.add(name)
    return changes, referenced


def _is_omitted(key: str, value: Any) -> bool:
    """Whether the value is null, or the [] with which MATLAB leaves a matrix out."""
    empty = value == [] if isinstance(value, list) else getattr(value, "shape", None) == (0, 0)
    return value is None or (empty and key not in ("A", "C"))


def _meant(name: str, present: Collection[str]) -> list[str]:
    """The absent keywords of which `name` could be a misspelling."""
    word = re.sub(r"[\s_]", "", name.casefold())

    def is_near(key: str) -> bool:
        shorter, longer = sorted((word, key), key=len)
        if len(shorter) == len(longer):
            return sum(map(str.__ne__, word, key)) <= 1 or sorted(word) == sorted(key)
        return any(longer[:k] + longer[k + 1 :] == shorter for k in range(1, len(longer)))

    near = [
        key
        for key in (*MATRICES, "dt", *ROLES, "names")
        if (key.casefold()[0] == word[:1] or sorted(word) == sorted(key.casefold()))
        and is_near(key.casefold())
    ]
    return [key for key in ([_LIKELY[word]] if word in _LIKELY else near) if key not in present]


def _suggestion(key: str, unused: Collection[str]) -> str:
    near = [name for name in unused if key in _meant(name, ())]
    return f" (if {near[0]} stands for {key}, rename it, or set {key} to {near[0]})" if near else ""


def _missing_matrix(key: str, contents: Contents, unused: Collection[str]) -> InputError:
    hint = _suggestion(key, unused)
    if not hint and key == "C" and contents.keys() & {"B", "b"}:
        hint = " (if the outputs are at the inputs, as in a circuit, set C to B.T)"
    return InputError(f"a plant needs {key}, but the file has only {catalogue(contents)}{hint}")


def _report_unused(
    contents: Contents, unused: Collection[str], present: Collection[str], *, typed: bool
) -> None:
    doubts = []
    for name in unused:
        meant = _meant(name, present)
        question = f"did you mean {' or '.join(meant)}?"
        if typed and meant and name.casefold() not in _LIKELY:
            raise InputError(f"{name!r} is not a keyword of a plant; {question}")
        if meant:
            doubts.append(f"{name} ({question})")
        elif typed and not isinstance(contents[name](), str):
            doubts.append(name)
    if doubts:
        warn(f"not keywords of a plant, and so ignored: {catalogue(doubts)}")


def _superseded(
    stored: Mapping[str, Any], changes: Mapping[str, Any], keywords: Mapping[str, Any]
) -> set[str]:
    """The file's keys that make way for the overrides, or that are no part of the plant."""
    given = {key for key, value in changes.items() if value is not None}
    dropped = {f"{signal}_names" for signal, key in _DEFINING.items() if key in changes}
    if changes.keys() - {
        "dt",
        "names",
    }:  # zeros are the default anyway, and would pin the old sizes
        dropped |= {key for key in _FEEDTHROUGHS if key in stored and _is_zero(stored[key])}
        dropped |= {key for key in ("Bu", "Bw", "Bd") if 0 in getattr(stored.get(key), "shape", ())}
    if given >= {"Q", "R"}:
        dropped |= {"Bw", "Dw", "w_names"}
    if given & {"Bw", "Dw"}:
        dropped |= {"Q", "S", "G", "w_names"} | ({"R"} if "Dw" in given else set())
    if "Q" not in stored:  # the published benchmarks keep Gramian factors under these names
        dropped |= {key for key in ("R", "S") if not _fits_sensors(keywords.get(key), keywords)}
    return dropped & stored.keys()


def _replaces_b(overrides: Mapping[str, Any], name: str | None) -> bool:
    """Whether the overrides give Bu, or give the file's B, under its `name`, another role."""
    values = (overrides.get(key) for key in ("Bw", "Bd"))
    return overrides.get("Bu") is not None or any(isinstance(v, str) and v == name for v in values)


def _is_zero(value: Any) -> bool:
    return not (value.nnz if is_sparse(value) else as_array(value, "a matrix").any())


def _fits_sensors(matrix: Any, keywords: Mapping[str, Any]) -> bool:
    shape: Any = getattr(matrix, "shape", ())
    return len(shape) < 2 or shape[1] == system_sizes(keywords)[2]


def _period(value: Any, unused: Collection[str]) -> Any:
    period = as_scalar(value)
    if period is None or (isinstance(period, int | float) and period == -1):
        raise InputError(
            "the file does not give dt: set it to 0 for continuous time, or to the sampling "
            f"period (dt= in Python, --dt on the command line){_suggestion('dt', unused)}"
        )
    return period


def _gather_names(keywords: dict[str, Any], *, keep_stored: bool) -> Any:
    """Takes the names out of `keywords`, where they are one dict or a list for each signal."""
    lists = {NAME_KEYS[key]: keywords.pop(key) for key in NAME_KEYS if key in keywords}
    names = keywords.pop("names", {})
    if isinstance(names, Group):
        names = {signal: read() for signal, read in names.contents.items()}
    elif keep_stored:
        names = {}  # a variable that merely has this name
    return lists | names if keep_stored else names
