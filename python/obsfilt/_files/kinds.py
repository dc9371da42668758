"""The entries that a file holds for each kind of model.

The names are spelled out here, not taken from the classes, because files outlive releases. Each
kind has its own format version. Version 2 only adds entries, so one reader takes both.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obsfilt._base.checks import (
    Array,
    as_array,
    as_count,
    as_matrix,
    as_number,
    as_period,
    fit_matrices,
    frozen,
)
from obsfilt._base.limits import MAX_STEPS, MAX_TRIALS
from obsfilt._certificate import Certificate
from obsfilt._certificate.certificate import certified_pair
from obsfilt._certificate.sampled import sampled_certificate
from obsfilt._certificate.varying import horizon_certificate
from obsfilt._design.batches.observers import (
    ObserverBatch,
    batch_arrays,
    batch_plants,
    observer_batch,
)
from obsfilt._files.entries import Contents, Entries, as_scalar, damaged
from obsfilt._methods.functional.family import FilterFamily, family_parts
from obsfilt._model.base import require_matching
from obsfilt._model.controller import Controller
from obsfilt._model.differentiating_observer import DifferentiatingObserver
from obsfilt._model.names import Names
from obsfilt._model.observer import LAYOUT, KalmanGains, Observer, with_details
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.plant_batch import PlantBatch
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.stacks import compact, repeated
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant

_VARYING_PLANT = ("A", "C", "Bu", "Du", "Bw", "Dw", "Cz", "Dzu", "Dzw")
_UNKNOWN_INPUTS = ("Bd", "Dd", "Dzd")
_PLANT = (*_VARYING_PLANT, *_UNKNOWN_INPUTS, "E")
_RECURSION = ("A", "By", "Bu", "C", "Dy", "Du")
_OBSERVER = (*_RECURSION, "initial_map")
_LEVELS = ("gamma", "bound", "gamma_floor")
_GAINS = ("predictor", "filter", "predicted_covariance", "filtered_covariance")
_SAMPLED = (
    "A",
    "By",
    "Bu",
    "hold_A",
    "hold_B",
    "hold_C",
    "hold_D",
    "reset_s",
    "reset_y",
    "initial_map",
)
_SAMPLED_SCALARS = ("h", "cost", "cost_floor", "zero_order_hold_cost", "stationary")
# For each figure of an ObserverBatch, its type and its key in `batch_arrays`.
_FIGURES = {
    "ok": (bool, "ok"),
    "order": (np.int64, "order"),
    "delay": (np.int64, "delay"),
    "h2": (float, "h2"),
    "gamma": (float, "gamma"),
    "bound": (float, "bound"),
    "unverified": (bool, "_unverified"),
    "kalman": (bool, "_kalman"),
}


class Stored:
    """A file's entries, or those with a prefix. It notes which have been read."""

    def __init__(self, contents: Contents, prefix: str = "", read: set[str] | None = None) -> None:
        self._contents, self._prefix = contents, prefix
        self._read = set() if read is None else read

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._contents

    def __getitem__(self, name: str) -> Any:
        key = self._prefix + name
        value = self._contents[key]() if name in self else None
        if value is None:
            raise damaged(f"it has no {key}")
        self._read.add(key)
        return value

    def __bool__(self) -> bool:
        return any(key.startswith(self._prefix) for key in self._contents)

    def under(self, prefix: str) -> Stored:
        """The entries with a further prefix."""
        return Stored(self._contents, self._prefix + prefix, self._read)

    def matrices(self, names: Iterable[str]) -> dict[str, Any]:
        """Entries that must be there."""
        return {name: self[name] for name in names}

    def scalars(self, names: Iterable[str]) -> dict[str, Any]:
        """Numbers that must be there."""
        return {name: as_scalar(self[name]) for name in names}

    def figures(self, name: str) -> Array:
        """An array that may hold NaN and infinity, which JSON spells null and "inf"."""
        value = self[name]
        try:
            return np.array(value, dtype=float, order="C")
        except (TypeError, ValueError, OverflowError):
            raise damaged(f"{name} is not an array of numbers") from None

    def present(self, names: Iterable[str]) -> list[str]:
        """Those of the names that the file has."""
        return [name for name in names if name in self]

    def names(self) -> dict[str, Any]:
        """The names of the signals that have any."""
        return {key[0]: self[key] for key in self.present(f"{s}_names" for s in "xyzuwd")}

    def unread(self) -> list[str]:
        """The entries that no model has asked for."""
        return [key for key in self._contents if key not in self._read]


def _attributes(model: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(model, name)) is not None}


def _prefixed(prefix: str, entries: Entries) -> dict[str, Any]:
    return {prefix + name: value for name, value in entries.items()}


def _name_entries(names: Names) -> dict[str, Any]:
    return {f"{signal}_names": list(labels) for signal, labels in names.items()}


def _stack_entries(model: object, names: Iterable[str]) -> dict[str, Any]:
    """Stacks, of which a constant one is kept as a single matrix."""
    stacks = {name: compact(stack) for name, stack in _attributes(model, names).items()}
    return {name: stack[0] if len(stack) == 1 else stack for name, stack in stacks.items()}


def _plant_entries(plant: Plant) -> Entries:
    return {"dt": plant.dt} | _name_entries(plant.names) | _attributes(plant, _PLANT)


def _plant(stored: Stored) -> Plant:
    return Plant(**stored.matrices(_PLANT), **stored.scalars(["dt"]), names=stored.names())


def _observer_entries(observer: Observer) -> Entries:
    entries = _attributes(observer, ("dt", "delay", *_LEVELS)) | _name_entries(observer.names)
    entries |= _attributes(observer, (*_OBSERVER, "gain"))
    if observer.gains is not None:
        entries |= _prefixed("gains_", _attributes(observer.gains, _GAINS))
    if observer.family is not None:
        entries |= _prefixed("family_", family_parts(observer.family))
    return entries | _own_plant(observer, _plant_entries)


def _own_plant(observer: Any, entries_of: Callable[[Any], Entries]) -> dict[str, Any]:
    """The plant of an observer's certificate, from which `load` measures it anew."""
    if observer.certificate is None:
        return {}
    return _prefixed("plant_", entries_of(certified_pair(observer.certificate)[0]))


def _observer(stored: Stored) -> Observer:
    scalars = stored.scalars(["dt", "delay"])
    observer = Observer(**stored.matrices(_OBSERVER), **scalars, names=stored.names())
    details: dict[str, Any] = _levels(stored, stored.present(_LEVELS))
    sensors = observer.By.shape[1]
    if "gain" in stored:
        details["gain"] = frozen(as_matrix(stored["gain"], "gain", columns=sensors))
    if gains := stored.under("gains_"):
        matrices = {name: frozen(as_matrix(gains[name], f"gains_{name}")) for name in _GAINS}
        details["gains"] = KalmanGains(**matrices)
    if part := stored.under("plant_"):
        plant = _plant(part)
        require_matching(plant, observer)
        details["certificate"] = Certificate(plant, observer)
        if family := stored.under("family_"):
            details["family"] = _family(family, plant)
    return with_details(observer, **details)


def _family(stored: Stored, plant: Plant) -> FilterFamily:
    rows = plant.Cz.shape[0]
    columns = rows + plant.A.shape[0] + 2 * plant.C.shape[0]
    shapes = {"center": (rows, columns), "left": (rows, rows), "right": (None, columns)}
    center, left, right = (
        frozen(as_matrix(stored[name], f"family_{name}", *shape)) for name, shape in shapes.items()
    )
    return FilterFamily(plant, center, left, right, **_levels(stored, ("gamma", "floor")))


def _levels(stored: Stored, names: Iterable[str]) -> dict[str, float]:
    return {name: as_number(as_scalar(stored[name]), name, infinite=True) for name in names}


def plain_observer(stored: Stored) -> Observer:
    """The observer in a file from elsewhere, which has the keywords of `Observer`."""
    matrices = stored.matrices({"A", "By", "C", *stored.present(_OBSERVER)})
    scalars = stored.scalars(["dt", *stored.present(["delay"])])
    return Observer(**matrices, **scalars, names=stored.names())


def _plant_batch_entries(batch: PlantBatch) -> Entries:
    scalars = {"dt": batch.dt, "plants": len(batch)}
    return scalars | _name_entries(batch.names) | _stack_entries(batch, _PLANT)


def _plant_batch(stored: Stored) -> PlantBatch:
    count = as_count(as_scalar(stored["plants"]), "plants", most=MAX_TRIALS)
    matrices = stored.matrices(_PLANT)
    matrices["A"] = _as_stack(as_array(matrices["A"], "A"), "A", count)
    return PlantBatch(**matrices, **stored.scalars(["dt"]), names=stored.names())


def _as_stack(array: Array, name: str, count: int) -> Array:
    if array.ndim < 2 or array.shape[:-2] not in ((), (count,)):
        raise damaged(f"{name} has the shape {array.shape} in a batch of {count}")
    return repeated(array, count)


def _observer_batch_entries(batch: ObserverBatch) -> Entries:
    arrays = batch_arrays(batch)
    entries: dict[str, Any] = {name: arrays[key] for name, (_, key) in _FIGURES.items()}
    if not batch.ok.all():
        entries["reasons"] = [batch.reason(index) for index in np.flatnonzero(~batch.ok).tolist()]
    plants = _prefixed("plant_", _plant_batch_entries(batch_plants(batch)))
    return entries | _stack_entries(batch, _OBSERVER) | plants


def _observer_batch(stored: Stored) -> ObserverBatch:
    plants = _plant_batch(stored.under("plant_"))
    arrays = {name: _as_stack(stored.figures(name), name, len(plants)) for name in _OBSERVER}
    order = fit_matrices(arrays, LAYOUT, stacked=True)[1]["s"]
    for name, (kind, attribute) in _FIGURES.items():
        values = stored.figures(name).ravel()
        most = order if name == "order" else MAX_STEPS
        is_count = (values >= 0) & (values <= most) & (values == np.round(values))
        if len(values) != len(plants) or not (kind is float or is_count.all()):
            raise damaged(f"{name} does not have a proper entry for each plant")
        arrays[attribute] = values.astype(kind)
    failed = np.flatnonzero(arrays["ok"] == 0).tolist()
    reasons = stored["reasons"] if failed else []
    if not isinstance(reasons, list) or len(reasons) != len(failed):
        raise damaged("each plant without an observer needs a reason")
    return observer_batch(plants, arrays, dict(zip(failed, map(str, reasons), strict=True)))


def _varying_plant_entries(plant: TimeVaryingPlant) -> Entries:
    stacks = (*_VARYING_PLANT, *(_UNKNOWN_INPUTS if plant.Bd.shape[-1] else ()))
    return {"steps": plant.steps} | _name_entries(plant.names) | _stack_entries(plant, stacks)


def _varying_plant(stored: Stored) -> TimeVaryingPlant:
    stacks = stored.matrices((*_VARYING_PLANT, *stored.present(_UNKNOWN_INPUTS)))
    return TimeVaryingPlant(**stacks, **stored.scalars(["steps"]), names=stored.names())


def _varying_observer_entries(observer: TimeVaryingObserver) -> Entries:
    entries = _attributes(observer, ("steps", "gamma", "initial_weight"))
    entries |= _name_entries(observer.names) | _stack_entries(observer, (*_RECURSION, "T"))
    return entries | _own_plant(observer, _varying_plant_entries)


def _varying_observer(stored: Stored) -> TimeVaryingObserver:
    given = stored.scalars(["steps", *stored.present(["gamma"])])
    if "initial_weight" in stored:
        weight = stored.figures("initial_weight")
        given["initial_weight"] = weight.item() if weight.size == 1 else weight
    matrices = stored.matrices((*_RECURSION, "T"))
    observer = TimeVaryingObserver(**matrices, **given, names=stored.names())
    if not (part := stored.under("plant_")):
        return observer
    certificate = horizon_certificate(_varying_plant(part), observer, observer.initial_weight)
    return with_details(observer, certificate=certificate)


def _sampled_entries(observer: SampledDataObserver) -> Entries:
    entries = _attributes(observer, (*_SAMPLED_SCALARS, *_SAMPLED)) | _name_entries(observer.names)
    return entries | _own_plant(observer, _plant_entries)


def _sampled(stored: Stored) -> SampledDataObserver:
    scalars = stored.scalars(_SAMPLED_SCALARS)
    observer = SampledDataObserver(**stored.matrices(_SAMPLED), **scalars, names=stored.names())
    if not (part := stored.under("plant_")):
        return observer
    plant = dense_plant(_plant(part), "a SampledDataObserver")
    return with_details(observer, certificate=sampled_certificate(plant, observer))


def _differentiating_entries(observer: DifferentiatingObserver) -> Entries:
    return _attributes(observer, ("dt", "Ky", "Ku"))


def _differentiating(stored: Stored) -> DifferentiatingObserver:
    Ky, Ku = (frozen(as_array(stored[name], name)) for name in ("Ky", "Ku"))
    if not Ky.ndim == Ku.ndim == 3 or Ky.shape[:2] != Ku.shape[:2]:
        raise damaged(f"Ky has the shape {Ky.shape}, but Ku {Ku.shape}")
    return DifferentiatingObserver(Ky, Ku, as_period(as_scalar(stored["dt"])))


def _controller_entries(controller: Controller) -> Entries:
    return _attributes(controller, ("dt", "feedback", "A", "B", "C", "D"))


def _controller(stored: Stored) -> Controller:
    return Controller(**stored.matrices("ABCD"), **stored.scalars(["dt", "feedback"]))


@dataclass(frozen=True)
class Kind:
    """A class of model, the ways to its entries and back, and the format version of those."""

    model: type
    entries: Callable[[Any], Entries]
    build: Callable[[Stored], Any]
    version: int = 1


KINDS = {
    "Plant": Kind(Plant, _plant_entries, _plant),
    "PlantBatch": Kind(PlantBatch, _plant_batch_entries, _plant_batch),
    "TimeVaryingPlant": Kind(TimeVaryingPlant, _varying_plant_entries, _varying_plant, 2),
    "Observer": Kind(Observer, _observer_entries, _observer),
    "ObserverBatch": Kind(ObserverBatch, _observer_batch_entries, _observer_batch),
    "TimeVaryingObserver": Kind(
        TimeVaryingObserver, _varying_observer_entries, _varying_observer, 2
    ),
    "SampledDataObserver": Kind(SampledDataObserver, _sampled_entries, _sampled, 2),
    "Controller": Kind(Controller, _controller_entries, _controller),
    "DifferentiatingObserver": Kind(
        DifferentiatingObserver, _differentiating_entries, _differentiating
    ),
}
