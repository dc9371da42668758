"""From a plain system (A, B, C, D) to the keywords of a plant, by the role of each input."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_array, as_count, as_matrix, is_sparse
from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import catalogue, suggest
from obsfilt._model.names import as_labels

# The signal that an input of each role becomes.
ROLES = {"known": "u", "noise": "w", "unknown": "d"}


def split_inputs(
    B: Any, D: Any, labels: Sequence[str] | None, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """`keywords`, which hold A and C, with the roles among them replaced by columns of B and D."""
    keywords = dict(keywords)
    rows, _, sensors = system_sizes(keywords)
    B = as_matrix(B, "B", rows)
    D = _feedthrough(D, sensors, B.shape[1])
    labels = None if labels is None else as_labels(labels, "the input", B.shape[1])
    roles = {role: keywords.pop(role) for role in ROLES if role in keywords}
    if not roles and B.shape[1] and keywords.keys() & {"Q", "R", "Bw", "Dw"}:
        warn("no roles are given, so every input (column of B) is taken as known")
        roles = {"known": "all"}
    names = {}
    for role, columns in _assign_roles(roles, labels, B.shape[1]).items():
        signal = ROLES[role]
        for key, matrix in ((f"B{signal}", B), (f"D{signal}", D)):
            if key in keywords and (matrix is B or D[:, columns].any()):
                raise InputError(f"{key} is given twice: by itself, and by the {role} inputs")
            keywords.setdefault(key, matrix[:, columns])
        if labels is not None:
            names[signal] = [labels[column] for column in columns]
    given = keywords.get("names", {})
    return keywords | {"names": names | dict(given) if isinstance(given, Mapping) else given}


def system_sizes(keywords: Mapping[str, Any]) -> tuple[int, int, int]:
    """The numbers of equations, states and sensors that A and C fix."""
    A, C = keywords["A"], keywords["C"]
    rows, states = (A if is_sparse(A) else as_matrix(A, "A")).shape
    if not is_sparse(C):
        C = as_matrix(C, "C", columns=states)
    return rows, states, C.shape[0]


def _feedthrough(D: Any, sensors: int, inputs: int) -> Array:
    array = as_array(0 if D is None else D, "D")
    if array.size <= 1 and not array.any():  # a lone 0 stands for a zero matrix, as in MATLAB
        return np.zeros((sensors, inputs))
    return as_matrix(array, "D", sensors, inputs)


def _assign_roles(
    roles: Mapping[str, Any], labels: Sequence[str] | None, count: int
) -> dict[str, list[int]]:
    """The columns of each role that has any. Each input must have just one role."""

    def show(column: int) -> str:
        return f"{column} ({labels[column]})" if labels else str(column)

    columns = {role: _find_inputs(inputs, role, labels, count) for role, inputs in roles.items()}
    taken: dict[int, str] = {}
    for role, chosen in columns.items():
        for column in chosen:
            if column in taken:
                raise InputError(
                    f"input {show(column)} is listed twice, in {taken[column]} and in {role}"
                )
            taken[column] = role
    if idle := [show(column) for column in range(count) if column not in taken]:
        raise InputError(
            f"no role is given for input{'s' * (len(idle) > 1)} {catalogue(idle, 8)}; list each "
            "column of B, counted from 0, in one of known, noise and unknown (or set one of them "
            "to all)"
        )
    return {role: chosen for role, chosen in columns.items() if chosen}


def _find_inputs(inputs: Any, role: str, labels: Sequence[str] | None, count: int) -> list[int]:
    labels = list(labels or ())
    if isinstance(inputs, str) and inputs == "all" and inputs not in labels:
        return list(range(count))
    if isinstance(inputs, np.ndarray):
        inputs = inputs.ravel()
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        inputs = [inputs]
    columns = []
    for entry in inputs:
        if not isinstance(entry, str):
            columns.append(as_count(entry, f"each index in {role}"))
            if columns[-1] >= count:
                raise InputError(
                    f"{role} lists input {columns[-1]}, but there are {count}, counted from 0"
                )
        elif entry in labels:
            columns.append(labels.index(entry))
        elif labels:
            raise InputError(
                f"{role} lists {entry!r}, but the inputs are {', '.join(labels)}"
                f"{suggest(entry, labels)}"
            )
        else:
            raise InputError(f"{role} lists {entry!r}, but the inputs have no names; give indices")
    return columns
