"""The linear time-invariant plant."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from obsfilt._errors import InputError
from obsfilt._limits import MAX_DENSE_STATES, MAX_DENSIFIED_STATES, require_memory
from obsfilt._model.checks import (
    Array,
    Layout,
    as_array,
    as_period,
    as_sparse,
    fit_matrices,
    frozen,
    require_type,
)
from obsfilt._model.immutable import Immutable
from obsfilt._model.names import Names, NamesLike, as_names, fitting_names
from obsfilt._model.noise import noise_matrices
from obsfilt._wording import name_period, name_sizes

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

# A sparse matrix with more entries than this, zeros included, stays sparse.
_DENSE_ENTRIES = 10**6


class Plant(Immutable):
    """A linear plant, in discrete time if dt > 0 and in continuous time if dt == 0.

        E x' = A x + Bu u + Bw w + Bd d
           y = C x + Du u + Dw w + Dd d        measured
           z = Cz x + Dzu u + Dzw w + Dzd d    to be estimated

    u is known, w is white noise of unit covariance (or of finite energy), and d is unknown and
    arbitrary. An omitted matrix is zero, but Cz and E are the identity. E and A may be
    rectangular. Each matrix reads back as a read-only 2-D float array; a sparse one of more than
    a million entries stays sparse. `names`, such as {"y": ["flow"], "z": ["level"]}, labels the
    entries of any of x, y, z, u, w and d; z has the names of x while it is x.
    """

    A: Array
    C: Array
    Bu: Array
    Du: Array
    Bw: Array
    Dw: Array
    Bd: Array
    Dd: Array
    Cz: Array
    Dzu: Array
    Dzw: Array
    Dzd: Array
    E: Array
    dt: float
    _names: Names

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        *,
        dt: float,
        Bu: ArrayLike | None = None,
        Du: ArrayLike | None = None,
        Bw: ArrayLike | None = None,
        Dw: ArrayLike | None = None,
        Bd: ArrayLike | None = None,
        Dd: ArrayLike | None = None,
        Cz: ArrayLike | None = None,
        Dzu: ArrayLike | None = None,
        Dzw: ArrayLike | None = None,
        Dzd: ArrayLike | None = None,
        E: ArrayLike | None = None,
        names: NamesLike | None = None,
    ) -> None:
        period = as_period(dt)
        optional = zip(
            list(LAYOUT)[2:], (Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd, E), strict=True
        )
        given = {"A": A, "C": C} | {name: value for name, value in optional if value is not None}
        self._assign(dt=period, **_complete({name: _read(given[name], name) for name in given}))
        labels = {} if names is None else as_names(names, signal_sizes(self))
        if Cz is None and "x" in labels:
            labels.setdefault("z", labels["x"])
        self._assign(_names=labels)

    @property
    def names(self) -> Names:
        """For each signal that has names, a tuple of them."""
        return dict(self._names)

    @classmethod
    def from_covariances(
        cls,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        S: ArrayLike | None = None,
        *,
        dt: float,
        G: ArrayLike | None = None,
        **matrices: Any,
    ) -> Plant:
        """The plant with x' = A x + G v + ..., y = C x + e + ... and cov(v, e) = [Q S; S' R].

        G is the identity by default. Any covariance may be singular, or off by rounding.
        """
        for name in ("Bw", "Dw", "Dzw"):
            if matrices.pop(name, None) is not None:
                raise InputError(f"{name} cannot be given with Q and R, which define the noise w")
        state = "x" if matrices.get("E") is None else "E x"
        process = state if G is None else "the process noise"
        layout = {"A": (state, "x"), "C": ("y", "x"), "G": (state, process)}
        layout |= {"Q": (process, process), "R": ("y", "y"), "S": (process, "y")}
        given = {
            "A": _read(A, "A"),
            "C": _read(C, "C"),
            "Q": as_array(Q, "Q"),
            "R": as_array(R, "R"),
        }
        given |= {name: as_array(M, name) for name, M in (("G", G), ("S", S)) if M is not None}
        fitted, _ = fit_matrices(given, layout)
        Bw, Dw = noise_matrices(fitted["Q"], fitted["R"], fitted.get("S"))
        if G is not None:
            Bw = fitted["G"] @ Bw
        return cls(fitted["A"], fitted["C"], dt=dt, Bw=Bw, Dw=Dw, **matrices)

    @classmethod
    def from_statespace(
        cls,
        sys: Any,
        *,
        known: Any = None,
        noise: Any = None,
        unknown: Any = None,
        **matrices: Any,
    ) -> Plant:
        """The plant of a python-control or scipy.signal system, whose outputs are y.

        `known`, `noise` and `unknown` list the inputs that make up u, w and d, by index or name
        (or are "all"); each input has just one role. `matrices` are further keywords of `Plant`,
        or covariances: Q of the noise inputs (of the state, if there are none) and R of noise
        added to y. A number stands for that multiple of the identity. Signal names are kept.
        """
        from obsfilt._model.statespace import plant_from_statespace

        roles = {"known": known, "noise": noise, "unknown": unknown}
        return plant_from_statespace(sys, roles | matrices)

    def to_statespace(self, *, library: str = "control") -> Any:
        """The system from (u, w, d) to y, for python-control or, with "scipy", scipy.signal."""
        from obsfilt._model.statespace import plant_to_statespace

        return plant_to_statespace(self, library)

    def discretize(self, h: float) -> Plant:
        """The exact discrete form of a continuous plant, with the period h and the same state.

        u and d are held over each step, and the process noise is integrated. y(k) and z(k) sample
        the state at k h, with their direct noise averaged over the next step. The new w starts
        with that average, times sqrt(h); its further entries drive the state alone. A singular E
        is taken if the plant has index one, and gives a descriptor plant again.
        """
        from obsfilt._model.discretization import discretize_plant

        return discretize_plant(self, h)

    def __repr__(self) -> str:
        time = name_period(self.dt)
        sizes = name_sizes(signal_sizes(self))
        return f"<Plant, {time}{', descriptor' if is_descriptor(self) else ''}; {sizes}>"


def _read(value: Any, name: str) -> Any:
    if scipy.sparse.issparse(value) and value.ndim == 2 and math.prod(value.shape) > _DENSE_ENTRIES:
        return as_sparse(value, name)
    shape = getattr(value, "shape", ())
    if name == "A" and max(shape, default=0) > MAX_DENSE_STATES:
        raise InputError(
            f"A has shape {shape}, above the limit of {MAX_DENSE_STATES:,} states for a dense "
            "plant; give it as a scipy.sparse matrix, and use low_rank_filter"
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


def _complete(given: dict[str, Any]) -> dict[str, Any]:
    """All thirteen matrices, as copies that the plant owns."""
    layout = layout_of(given)
    sparse = scipy.sparse.issparse(given["A"])
    if not sparse:
        require_memory(24 * given["A"].size, "this plant", "give A as a scipy.sparse matrix")
    matrices, sizes = fit_matrices(given, layout)
    for name, (rows, columns) in layout.items():
        if name in matrices:
            if not scipy.sparse.issparse(matrices[name]):
                matrices[name] = frozen(matrices[name])
            continue
        shape = (sizes.get(rows, 0), sizes.get(columns, 0))
        identity = name in ("Cz", "E")
        if sparse and math.prod(shape) > _DENSE_ENTRIES:
            make = scipy.sparse.eye_array(*shape) if identity else shape
            matrices[name] = scipy.sparse.csr_array(make)
        else:
            matrices[name] = np.eye(*shape) if identity else np.zeros(shape)
    for matrix in filter(scipy.sparse.issparse, matrices.values()):
        matrix.data.flags.writeable = False
    return matrices


def signal_sizes(plant: Any) -> dict[str, int]:
    """The length of each of x, y, z, u, w and (where there can be one) d, for any kind of plant."""
    sizes = {"x": plant.A.shape[-1], "y": plant.C.shape[-2], "z": plant.Cz.shape[-2]}
    sizes |= {"u": plant.Bu.shape[-1], "w": plant.Bw.shape[-1]}
    return sizes | {"d": plant.Bd.shape[-1]} if hasattr(plant, "Bd") else sizes


def plant_matrices(plant: Plant) -> dict[str, Array]:
    """The matrices by name, as `Plant` takes them."""
    return {name: getattr(plant, name) for name in LAYOUT}


def input_matrices(plant: Plant, inputs: str = "uwd") -> tuple[Array, Array, Array]:
    """How these inputs, side by side, enter the state equation, y and z of a dense plant."""
    to_x, to_y, to_z = (
        np.hstack([getattr(plant, prefix + signal) for signal in inputs])
        for prefix in ("B", "D", "Dz")
    )
    return to_x, to_y, to_z


def replace_matrices(plant: Plant, **changes: Any) -> Plant:
    """A copy of the plant with some keywords changed; None restores a default.

    A signal keeps its names while it keeps its size.
    """
    kept: dict[str, Any] = {"dt": plant.dt, **plant_matrices(plant)}
    changed = Plant(**(kept | changes))
    if plant._names and "names" not in changes:
        changed._assign(_names=fitting_names(plant._names, signal_sizes(changed)))
    return changed


def is_descriptor(plant: Plant) -> bool:
    """Whether E is anything but the identity."""
    E: Any = plant.E
    nonzeros = E.count_nonzero() if scipy.sparse.issparse(E) else np.count_nonzero(E)
    return not (E.shape[0] == E.shape[1] == nonzeros and (E.diagonal() == 1).all())


def has_unknown_input(plant: Plant) -> bool:
    """Whether d acts on a dense plant at all."""
    return bool(plant.Bd.any() or plant.Dd.any() or plant.Dzd.any())


def dense_plant(plant: Plant, caller: str) -> Plant:
    """The entry check of every dense method: a `Plant`, with any sparse matrix made dense."""
    require_type(plant, "plant", Plant)
    sparse: dict[str, Any] = {
        name: M for name, M in plant_matrices(plant).items() if not isinstance(M, np.ndarray)
    }
    states = max(plant.A.shape)
    advice = "use low_rank_filter, which keeps a large continuous plant sparse"
    if "A" in sparse and states > MAX_DENSIFIED_STATES:
        raise InputError(
            f"{caller} works on dense matrices, and this sparse plant has {states:,} states, "
            f"above its limit of {MAX_DENSIFIED_STATES:,}; {advice}"
        )
    require_memory(8 * 24 * states**2, f"{caller} for {states:,} states", advice)
    if not sparse:
        return plant
    return replace_matrices(plant, **{name: as_array(M, name) for name, M in sparse.items()})
