"""The linear time-invariant plant."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import (
    SHORT_SIGNAL,
    Array,
    as_array,
    as_number,
    as_period,
    is_sparse,
    require_type,
)
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_DENSIFIED_STATES, require_memory
from obsfilt._base.wording import name_period, name_sizes
from obsfilt._core import models
from obsfilt._model.assembly import NOISE_MATRICES, with_factored_noise
from obsfilt._model.base import TimeInvariantPlant, require_continuous, signal_sizes, with_names_of
from obsfilt._model.names import NamesLike, as_names
from obsfilt._model.plant_layout import LAYOUT, SLOTS, complete_matrices, read_matrix
from obsfilt._model.statespace import export_plant, plant_keywords
from obsfilt._numerics.descriptor import divide_by_e
from obsfilt._numerics.discretization import sample_plant


class Plant(TimeInvariantPlant):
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

    # Known to be dense, and too small to be worth a check of memory.
    _is_small = False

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
        period, attributes = as_period(dt), self.__dict__
        given = (A, C, Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd, E)
        if not (small := models.complete(attributes, SLOTS, given)):
            pairs = zip(LAYOUT, given, strict=True)
            read = {k: read_matrix(M, k) for k, M in pairs if M is not None or k in ("A", "C")}
            self._assign(**complete_matrices(read))
            small = max(self.A.shape[0], *signal_sizes(self).values()) <= SHORT_SIGNAL
        attributes["dt"], attributes["_is_small"] = period, small
        attributes["_names"] = labels = {} if names is None else as_names(names, signal_sizes(self))
        if Cz is None and "x" in labels:
            labels.setdefault("z", labels["x"])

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
        noise = models.noise(A, C, Q, R, S, G, 0)
        if isinstance(noise, tuple) and NOISE_MATRICES.isdisjoint(matrices):
            return cls(A, C, dt=dt, Bw=noise[0], Dw=noise[1], **matrices)
        return cls(dt=dt, **with_factored_noise(A, C, Q, R, S, G, matrices))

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
        roles = {"known": known, "noise": noise, "unknown": unknown}
        return Plant(**plant_keywords(sys, roles | matrices))

    def to_statespace(self, *, library: str = "control") -> Any:
        """The system from (u, w, d) to y, for python-control or, with "scipy", scipy.signal."""
        explicit = without_e(dense_plant(self, "to_statespace"))
        if explicit is None:
            raise InputError("this plant has no state-space form, since its E cannot be inverted")
        B, D, _ = input_matrices(explicit)
        return export_plant((explicit.A, B, explicit.C, D), self, library)

    def discretize(self, h: float) -> Plant:
        """The exact discrete form of a continuous plant, with the period h and the same state.

        u and d are held over each step, and the process noise is integrated. y(k) and z(k) sample
        the state at k h, with their direct noise averaged over the next step. The new w starts
        with that average, times sqrt(h); its further entries drive the state alone. A singular E
        is taken if the plant has index one, and gives a descriptor plant again.
        """
        require_continuous(self, "discretize")
        h = as_number(h, "h", positive=True)
        plant = dense_plant(self, "discretize")
        sampled: dict[str, Any] = sample_plant(plant_matrices(plant), h)
        return with_names_of(plant, Plant(dt=h, **sampled))

    def __repr__(self) -> str:
        time = name_period(self.dt)
        sizes = name_sizes(signal_sizes(self))
        return f"<Plant, {time}{', descriptor' if is_descriptor(self) else ''}; {sizes}>"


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
    return changed if "names" in changes else with_names_of(plant, changed)


def is_descriptor(plant: Plant) -> bool:
    """Whether E is anything but the identity."""
    E: Any = plant.E
    nonzeros = E.count_nonzero() if is_sparse(E) else np.count_nonzero(E)
    return not (E.shape[0] == E.shape[1] == nonzeros and (E.diagonal() == 1).all())


def has_unknown_input(plant: Plant) -> bool:
    """Whether d acts on a dense plant at all."""
    return bool(plant.Bd.any() or plant.Dd.any() or plant.Dzd.any())


def dense_plant(plant: Plant, caller: str) -> Plant:
    """The entry check of every dense method: a `Plant`, with any sparse matrix made dense."""
    if isinstance(plant, Plant) and plant._is_small:
        return plant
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


def without_e(plant: Plant) -> Plant | None:
    """The same dense plant, in the same state, with E = I; None unless E is safely invertible."""
    if not is_descriptor(plant):
        return plant
    solved = divide_by_e(plant.E, plant.A, plant.Bu, plant.Bw, plant.Bd)
    if solved is None:
        return None
    A, Bu, Bw, Bd = solved
    return replace_matrices(plant, E=None, A=A, Bu=Bu, Bw=Bw, Bd=Bd)


def require_explicit(plant: Plant, caller: str, advice: str = "design takes any E") -> Plant:
    """The dense plant with E = I, for a method that takes no other."""
    explicit = without_e(plant)
    if explicit is None:
        raise InputError(
            f"{caller} needs an invertible E, but this E is singular, nearly so, or not square; "
            f"{advice}"
        )
    return explicit
