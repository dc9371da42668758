"""Many plants of one shape."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obsfilt._base.checks import (
    as_number,
    as_period,
    as_threads,
    fit_matrices,
    frozen,
    require_type,
)
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import name_period, name_sizes
from obsfilt._model.assembly import COVARIANCES, covariance_layout, without_noise
from obsfilt._model.base import TimeInvariantPlant, require_continuous, signal_sizes, with_names_of
from obsfilt._model.names import NamesLike
from obsfilt._model.plant import Plant, dense_plant, plant_matrices
from obsfilt._model.plant_layout import LAYOUT, layout_of
from obsfilt._model.stacks import Stacked, as_stack, compact, distinct, repeated, require_length
from obsfilt._numerics.discretization import sample_plant
from obsfilt._numerics.factors import noise_matrices

Selection = slice | list[int] | list[bool] | NDArray[Any]


class PlantBatch(Stacked, TimeInvariantPlant):
    """Many plants with the same sampling period and signal sizes.

    The arguments are those of `Plant`. A 3-D matrix has one entry per plant along its first axis,
    and a 2-D matrix is shared. At least one must be 3-D. Each reads back as a read-only array of
    shape (plants, rows, columns); a shared matrix is stored only once.

    ``batch[i]`` is a `Plant`. A slice, a list of indices or a boolean mask gives a `PlantBatch`.

    Parameters
    ----------
    A, C : array_like
        The state and sensor matrices.
    dt : float
        The sampling period, or 0 for continuous time.
    Bu, Du, Dzu, Bw, Dw, Dzw, Bd, Dd, Dzd : array_like, optional
        How u, w and d enter. Zero by default.
    Cz, E : array_like, optional
        The identity by default.
    names : dict, optional
        Names for the entries of the signals, shared by all plants.

    Raises
    ------
    InputError
        If no matrix is 3-D, the stacks differ in length, or a `Plant` would refuse the matrices.

    Examples
    --------
    >>> poles = np.linspace(0.5, 0.9, 5)
    >>> plants = of.PlantBatch(poles[:, None, None], 1, dt=1, Bw=[1, 0], Dw=[0, 1])
    >>> len(plants), plants[0].A
    (5, array([[0.5]]))
    """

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
        values = zip(LAYOUT, (A, C, Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd, E), strict=True)
        given = {k: as_stack(M, k) for k, M in values if M is not None or k in ("A", "C")}
        fitted, _ = fit_matrices(given, layout_of(given), stacked=True)
        count = _count_plants({name: len(M) for name, M in fitted.items() if M.ndim == 3})
        # A plant of the same shapes supplies the defaults and the names.
        zeros: dict[str, Any] = {name: np.zeros(M.shape[-2:]) for name, M in fitted.items()}
        pattern = Plant(dt=period, names=names, **zeros)
        entries = {name: compact(M) if M.ndim == 3 else M for name, M in fitted.items()}
        require_memory(sum(M.nbytes for M in entries.values()), "this batch", "use fewer plants")
        matrices = plant_matrices(pattern) | {name: frozen(M) for name, M in entries.items()}
        stacks = {name: repeated(M, count) for name, M in matrices.items()}
        self._assign(dt=period, _names=pattern.names, **stacks)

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
        threads: int | None = None,
        **matrices: Any,
    ) -> PlantBatch:
        """Build a batch whose noise is given by covariances.

        This is `Plant.from_covariances` for each plant. Any matrix may be 2-D and shared, or 3-D.

        Parameters
        ----------
        A, C : array_like
            The state and sensor matrices.
        Q, R : array_like
            The covariances of the process noise and the sensor noise.
        S : array_like, optional
            The covariance between the two. Zero by default.
        dt : float
            The sampling period, or 0 for continuous time.
        G : array_like, optional
            How the process noise enters the state. The identity by default.
        threads : int, optional
            The number of threads. By default, one per core.
        **matrices
            Other keywords of `PlantBatch`, except Bw, Dw and Dzw.

        Returns
        -------
        PlantBatch
            Where a plant's noise has a lower rank than another's, Bw and Dw end in zero columns.

        Raises
        ------
        InputError
            If a covariance is not symmetric and semidefinite. The message gives the plant's index.

        Examples
        --------
        >>> Q = np.geomspace(0.01, 100, 50)[:, None, None]
        >>> len(of.PlantBatch.from_covariances(A=1, C=1, Q=Q, R=1, dt=1))
        50
        """
        others, workers = without_noise(matrices), as_threads(threads)
        optional = {name: M for name, M in (("G", G), ("S", S)) if M is not None}
        given = {
            k: as_stack(M, k) for k, M in ({"A": A, "C": C, "Q": Q, "R": R} | optional).items()
        }
        fitted, sizes = fit_matrices(given, covariance_layout(G, others.get("E")), stacked=True)
        lengths = {k: len(M) for k, M in (fitted | others).items() if getattr(M, "ndim", 0) == 3}
        count = _count_plants(lengths) if lengths else 1
        noise = {name: distinct(fitted[name]) for name in COVARIANCES if name in fitted}
        if any(M.ndim == 3 for M in noise.values()):
            width = noise["Q"].shape[-1] + sizes["y"]
            _require_room(count, (fitted["A"].shape[-2] + width) * width)
        Bw, Dw = noise_matrices(noise["Q"], noise["R"], noise.get("S"), noise.get("G"), workers)
        if lengths:
            Bw, Dw = repeated(Bw, count), repeated(Dw, count)
        return cls(fitted["A"], fitted["C"], dt=dt, Bw=Bw, Dw=Dw, **others)

    @classmethod
    def from_plants(cls, plants: Iterable[Plant]) -> PlantBatch:
        """Stack plants into a batch.

        Parameters
        ----------
        plants : iterable of Plant
            The batch takes the signal names of the first.

        Returns
        -------
        PlantBatch

        Raises
        ------
        InputError
            If there are no plants, or they differ in dt or in the size of a signal.

        Examples
        --------
        >>> of.PlantBatch.from_plants(of.Plant(a, 1, dt=1) for a in (0.5, 0.9)).A.shape
        (2, 1, 1)
        """
        require_type(plants, "plants", Iterable)
        members = [dense_plant(plant, "PlantBatch") for plant in plants]
        if not members:
            raise InputError("plants is empty, so the sizes of the signals are unknown")
        first = members[0]
        for index, plant in enumerate(members):
            same_sizes = signal_sizes(plant) == signal_sizes(first) and len(plant.A) == len(first.A)
            if not same_sizes or plant.dt != first.dt:
                raise InputError(
                    f"a batch has one dt and one size for each signal, but plants[0] is {first!r} "
                    f"and plants[{index}] is {plant!r}"
                )
        stacks = {name: np.stack([getattr(plant, name) for plant in members]) for name in LAYOUT}
        return cls(dt=first.dt, names=first.names, **stacks)

    def discretize(self, h: float, *, threads: int | None = None) -> PlantBatch:
        """Sample each plant of a continuous batch, as `Plant.discretize` does.

        Parameters
        ----------
        h : float
            The sampling period.
        threads : int, optional
            The number of threads. By default, one per core.

        Returns
        -------
        PlantBatch
            Where a plant needs fewer entries of w than another, its Bw ends in zero columns.

        Raises
        ------
        InputError
            If the batch is discrete, or a plant cannot be sampled. The message gives its index.

        Examples
        --------
        >>> of.PlantBatch([[[-1]], [[-2]]], 1, dt=0).discretize(np.log(2)).A.ravel().round(6)
        array([0.5 , 0.25])
        """
        require_continuous(self, "discretize")
        h, workers, count = as_number(h, "h", positive=True), as_threads(threads), len(self)
        matrices = {name: distinct(getattr(self, name)) for name in LAYOUT}
        sizes = signal_sizes(self)
        if any(matrices[name].ndim == 3 for name in ("A", "Bu", "Bd", "Bw", "Dw", "Dzw", "E")):
            rows = sizes["x"] + sizes["y"] + sizes["z"]
            _require_room(count, rows * (3 * sizes["x"] + sizes["u"] + sizes["d"] + sizes["w"]))
        sampled = sample_plant(matrices, h, workers)
        stacks: dict[str, Any] = {name: repeated(M, count) for name, M in sampled.items()}
        return with_names_of(self, PlantBatch(dt=h, **stacks))

    def __len__(self) -> int:
        return len(self.A)

    @overload
    def __getitem__(self, index: Selection) -> PlantBatch: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, index: SupportsIndex) -> Plant: ...
    def __getitem__(self, index: Any) -> Plant | PlantBatch:
        chosen = as_selection(index, len(self))
        matrices = {name: select(getattr(self, name), chosen) for name in LAYOUT}
        if isinstance(chosen, int):
            return Plant(dt=self.dt, names=self._names, **matrices)
        part = object.__new__(PlantBatch)
        part._assign(dt=self.dt, _names=self._names, **matrices)
        return part

    def __iter__(self) -> Iterator[Plant]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        sizes = name_sizes(signal_sizes(self))
        return f"<PlantBatch of {len(self):,}, {name_period(self.dt)}; {sizes}>"


def _require_room(plants: int, entries: int) -> None:
    """The core's results are gathered into stacks, which the batch then copies."""
    require_memory(8 * plants * (4 * entries + 100), "this batch", "use fewer plants")


def _count_plants(lengths: dict[str, int]) -> int:
    if not lengths:
        raise InputError("a PlantBatch needs a 3-D matrix, with one entry per plant; or use Plant")
    first, count = next(iter(lengths.items()))
    require_length(lengths, count, f"{first} has {count}", "plant")
    return count


def as_selection(index: Any, count: int) -> int | slice | NDArray[np.intp]:
    """A position from 0, a slice, or an array of positions; `IndexError` beyond `count`."""
    if isinstance(index, slice):
        return index
    try:
        axes = np.ndim(index)
    except ValueError:  # nested lists of unequal length
        axes = 2
    if isinstance(index, list | range | np.ndarray) and axes == 1:
        return np.arange(count)[index]
    if axes or not isinstance(index, SupportsIndex):
        raise TypeError(f"a batch takes an integer, a slice, indices or a mask, not {index!r:.60}")
    position = operator.index(index)
    if not -count <= position < count:
        raise IndexError(f"index {position} is out of range for a batch of {count}")
    return position % count


def select(stack: NDArray[Any], chosen: int | slice | NDArray[np.intp]) -> NDArray[Any]:
    """`stack[chosen]`, in which a shared matrix stays shared."""
    if isinstance(chosen, np.ndarray) and stack.ndim == 3 and len(stack) and not stack.strides[0]:
        return repeated(stack[0], len(chosen))
    return stack[chosen]
