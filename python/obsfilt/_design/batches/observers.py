"""The observers designed for a batch of plants."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.wording import name_period, name_sizes
from obsfilt._certificate import certified
from obsfilt._core import design as core
from obsfilt._model.base import OutputObserver, signal_sizes
from obsfilt._model.names import fitting_names
from obsfilt._model.observer import LAYOUT, KalmanGains, Observer
from obsfilt._model.plant import Plant
from obsfilt._model.plant_batch import PlantBatch, Selection, as_selection, select

# What is known of each plant's design beside its matrices, and the value where there is none.
FIGURES: Mapping[str, float] = {
    "ok": False,
    "order": 0,
    "delay": 0,
    "h2": math.nan,
    "gamma": math.nan,
    "bound": math.nan,
    # Whether a failure is one of accuracy, and whether an observer is a regular Kalman filter.
    "_unverified": False,
    "_kalman": False,
}


class ObserverBatch(OutputObserver):
    """The observers that `design` returns for a `PlantBatch`.

    ``batch[i]`` is an `Observer` with its certificate. If plant i has none, indexing raises the
    error that `design` would. A slice, a list of indices or a mask gives an `ObserverBatch`.

    Attributes
    ----------
    ok : (plants,) ndarray of bool
        Whether each plant has an observer.
    h2 : (plants,) ndarray
        The H2 norm of each observer's error; NaN where `ok` is False.
    gamma, bound : (plants,) ndarray
        As on an `Observer`, with NaN for None.
    order, delay : (plants,) ndarray of int
        Those of each observer; 0 where `ok` is False.
    A, By, C, Bu, Dy, Du, initial_map : (plants, rows, columns) ndarray
        The matrices, padded with zeros to the largest order; NaN where `ok` is False.
    dt : float
        The sampling period.

    Examples
    --------
    >>> plants = of.PlantBatch(2, [[[1]], [[0]]], dt=1, Bw=[1, 0], Dw=[0, 1])
    >>> observers = of.design(plants)
    >>> observers.ok
    array([ True, False])
    >>> observers[0].certificate.stable
    True
    """

    initial_map: Array
    dt: float
    ok: NDArray[np.bool_]
    order: NDArray[np.int64]
    delay: NDArray[np.int64]
    h2: Array
    gamma: Array
    bound: Array
    _unverified: NDArray[np.bool_]
    _kalman: NDArray[np.bool_]
    _plants: PlantBatch
    _reasons: dict[int, str]

    def __init__(self) -> None:
        raise InputError("an ObserverBatch comes from design(PlantBatch(...))")

    def _fill(
        self, plants: PlantBatch, arrays: Mapping[str, NDArray[Any]], reasons: Mapping[int, str]
    ) -> None:
        self._assign(dt=plants.dt, _plants=plants, _reasons=dict(reasons), **arrays)
        self._assign(_names=fitting_names(plants.names, signal_sizes(self)))

    def reason(self, index: int) -> str | None:
        """Explain why a plant has no observer.

        Parameters
        ----------
        index : int
            The plant's position in the batch.

        Returns
        -------
        str or None
            The message that `design` would raise, or None if the plant has an observer.

        Examples
        --------
        >>> plants = of.PlantBatch(2, [[[1]], [[0]]], dt=1, Bw=[1, 0], Dw=[0, 1])
        >>> "undetectable" in of.design(plants).reason(1)
        True
        """
        position = as_selection(index, len(self)) if isinstance(index, SupportsIndex) else None
        if not isinstance(position, int):
            raise InputError(f"index must be that of one plant, not {index!r:.60}")
        return self._reasons.get(position)

    def __len__(self) -> int:
        return len(self.ok)

    @overload
    def __getitem__(self, index: Selection) -> ObserverBatch: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, index: SupportsIndex) -> Observer: ...
    def __getitem__(self, index: Any) -> Observer | ObserverBatch:
        chosen = as_selection(index, len(self))
        if isinstance(chosen, int):
            return self._observer(chosen)
        arrays = {name: select(array, chosen) for name, array in batch_arrays(self).items()}
        failed = np.flatnonzero(~arrays["ok"]).tolist()
        positions = range(len(self))[chosen] if isinstance(chosen, slice) else chosen
        reasons = {new: self._reasons[int(positions[new])] for new in failed}
        return observer_batch(self._plants[chosen], arrays, reasons)

    def __iter__(self) -> Iterator[Observer]:
        return (self[index] for index in range(len(self)))

    def _observer(self, index: int) -> Observer:
        if not self.ok[index]:
            error = AccuracyError if self._unverified[index] else InfeasibleError
            raise error(f"plant {index} has no observer: {self._reasons[index]}")
        states = slice(self.order[index])
        matrices = {
            name: getattr(self, name)[index][tuple(states if s == "s" else np.s_[:] for s in axes)]
            for name, axes in LAYOUT.items()
        }
        observer = Observer(dt=self.dt, delay=self.delay[index], **matrices)
        gamma, bound = (
            None if np.isnan(x[index]) else float(x[index]) for x in (self.gamma, self.bound)
        )
        plant = self._plants[index]
        gains = _kalman_gains(plant, observer) if self._kalman[index] else None
        return certified(plant, observer, gamma=gamma, bound=bound, gains=gains)

    def __repr__(self) -> str:
        time = name_period(self.dt)
        sizes = name_sizes(signal_sizes(self))
        return f"<ObserverBatch of {len(self):,}, {int(self.ok.sum()):,} ok, {time}; {sizes}>"


def _kalman_gains(plant: Plant, observer: Observer) -> KalmanGains:
    """Covariances would double the size of a batch, so each is found again when it is wanted."""
    return KalmanGains(*core.kalman_gains(plant, observer.By, bool(observer.Dy.any())))


def observer_batch(
    plants: PlantBatch, arrays: Mapping[str, NDArray[Any]], reasons: Mapping[int, str]
) -> ObserverBatch:
    """The batch that owns what `batch_arrays` gives, with a reason for each plant that failed."""
    batch = object.__new__(ObserverBatch)
    batch._fill(plants, arrays, reasons)
    return batch


def batch_arrays(batch: ObserverBatch) -> dict[str, NDArray[Any]]:
    """Every array of the batch, each with one entry per plant."""
    return {name: getattr(batch, name) for name in (*LAYOUT, *FIGURES)}


def batch_plants(batch: ObserverBatch) -> PlantBatch:
    """The plants for which the batch was designed."""
    return batch._plants
