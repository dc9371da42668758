"""The thirteen matrices of a plant: their shapes, and the defaults of those left out."""

import math
from typing import Any

import numpy as np
import scipy

from obsfilt._base.checks import Layout, as_array, as_sparse, fit_matrices, frozen, is_sparse
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_DENSE_STATES, require_memory
from obsfilt._model.slots import slots_of

# For E = I. A descriptor plant has as many rows of A, E, Bu, Bw and Bd as it has equations.
LAYOUT: Layout = {
    "A": ("x", "x"),
    "C": ("y", "x"),
    "Bu": ("x", "u"),
    "Du": ("y", "u"),
    "Bw": ("x", "w"),
    "Dw": ("y", "w"),
    "Bd": ("x", "d"),
    "Dd": ("y", "d"),
    "Cz": ("z", "x"),
    "Dzu": ("z", "u"),
    "Dzw": ("z", "w"),
    "Dzd": ("z", "d"),
    "E": ("x", "x"),
}


_DESCRIPTOR_LAYOUT: Layout = {
    name: ("E x" if rows == "x" else rows, columns) for name, (rows, columns) in LAYOUT.items()
}
SLOTS = slots_of(_DESCRIPTOR_LAYOUT, required=("A", "C"), identities=("Cz", "E"))


# A sparse matrix with more entries than this, zeros included, stays sparse.
_DENSE_ENTRIES = 10**6


def read_matrix(value: Any, name: str) -> Any:
    """A checked matrix of a plant, which stays sparse if it is large."""
    if is_sparse(value) and value.ndim == 2 and math.prod(value.shape) > _DENSE_ENTRIES:
        return as_sparse(value, name)
    shape = getattr(value, "shape", ())
    if name == "A" and max(shape, default=0) > MAX_DENSE_STATES:
        raise InputError(
            f"A has shape {shape}, above the limit of {MAX_DENSE_STATES:,} states for a dense "
            "plant; give it as a scipy.sparse matrix, and reduce it with reduce_model"
        )
    return as_array(value, name)


def layout_of(given: dict[str, Any]) -> Layout:
    """The signals behind the axes of each matrix, which depend on whether E and Cz are given."""
    shape = given["A"].shape[-2:]
    if "E" not in given and len(shape) == 2 and shape[0] != shape[1]:
        raise InputError(f"A must be square unless E is given, but is {shape[0]} by {shape[1]}")
    layout = _DESCRIPTOR_LAYOUT if "E" in given else LAYOUT
    if "Cz" in given:
        return layout
    return {name: ("x" if r == "z" else r, c) for name, (r, c) in layout.items()}


def complete_matrices(given: dict[str, Any]) -> dict[str, Any]:
    """All thirteen matrices, as copies that the plant owns."""
    layout = layout_of(given)
    sparse = is_sparse(given["A"])
    if not sparse:
        require_memory(24 * given["A"].size, "this plant", "give A as a scipy.sparse matrix")
    matrices, sizes = fit_matrices(given, layout)
    for name, (rows, columns) in layout.items():
        if name in matrices:
            if not is_sparse(matrices[name]):
                matrices[name] = frozen(matrices[name])
            continue
        shape = (sizes.get(rows, 0), sizes.get(columns, 0))
        identity = name in ("Cz", "E")
        if sparse and math.prod(shape) > _DENSE_ENTRIES:
            make = scipy.sparse.eye_array(*shape) if identity else shape
            matrices[name] = scipy.sparse.csr_array(make)
        else:
            matrices[name] = np.eye(*shape) if identity else np.zeros(shape)
    for matrix in filter(is_sparse, matrices.values()):
        matrix.data.flags.writeable = False
    return matrices
