"""The entries that format version 1 holds for each kind of model.

The names are spelled out here, not taken from the classes, because files outlive releases.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from obsfilt._certificate import Certificate, require_matching
from obsfilt._files.entries import Contents, Entries, as_scalar, damaged
from obsfilt._model.checks import as_matrix, as_number, frozen
from obsfilt._model.names import Names
from obsfilt._model.observer import KalmanGains, Observer, with_details
from obsfilt._model.plant import Plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.stacks import compact
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant

_VARYING_PLANT = ("A", "C", "Bu", "Du", "Bw", "Dw", "Cz", "Dzu", "Dzw")
_PLANT = (*_VARYING_PLANT, "Bd", "Dd", "Dzd", "E")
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

    def part(self, prefix: str) -> Stored | None:
        """The entries with a further prefix, if there are any."""
        prefix = self._prefix + prefix
        found = any(key.startswith(prefix) for key in self._contents)
        return Stored(self._contents, prefix, self._read) if found else None

    def matrices(self, names: Iterable[str]) -> dict[str, Any]:
        """Entries that must be there."""
        return {name: self[name] for name in names}

    def scalars(self, names: Iterable[str]) -> dict[str, Any]:
        """Numbers that must be there."""
        return {name: as_scalar(self[name]) for name in names}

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
    if observer.certificate is not None:
        entries |= _prefixed("plant_", _plant_entries(observer.certificate._plant))
    return entries


def _observer(stored: Stored) -> Observer:
    scalars = stored.scalars(["dt", "delay"])
    observer = Observer(**stored.matrices(_OBSERVER), **scalars, names=stored.names())
    details: dict[str, Any] = {
        name: as_number(level, name, infinite=True)
        for name, level in stored.scalars(stored.present(_LEVELS)).items()
    }
    sensors = observer.By.shape[1]
    if "gain" in stored:
        details["gain"] = frozen(as_matrix(stored["gain"], "gain", columns=sensors))
    if gains := stored.part("gains_"):
        matrices = {name: frozen(as_matrix(gains[name], f"gains_{name}")) for name in _GAINS}
        details["gains"] = KalmanGains(**matrices)
    if part := stored.part("plant_"):
        plant = _plant(part)
        require_matching(plant, observer)
        details["certificate"] = Certificate(plant, observer)
    return with_details(observer, **details)


def plain_observer(stored: Stored) -> Observer:
    """The observer in a file from elsewhere, which has the keywords of `Observer`."""
    matrices = stored.matrices({"A", "By", "C", *stored.present(_OBSERVER)})
    scalars = stored.scalars(["dt", *stored.present(["delay"])])
    return Observer(**matrices, **scalars, names=stored.names())


def _varying_plant_entries(plant: TimeVaryingPlant) -> Entries:
    return {"steps": plant.steps} | _stack_entries(plant, _VARYING_PLANT)


def _varying_plant(stored: Stored) -> TimeVaryingPlant:
    return TimeVaryingPlant(**stored.matrices(_VARYING_PLANT), **stored.scalars(["steps"]))


def _varying_observer_entries(observer: TimeVaryingObserver) -> Entries:
    return _attributes(observer, ("steps", "gamma")) | _stack_entries(observer, (*_RECURSION, "T"))


def _varying_observer(stored: Stored) -> TimeVaryingObserver:
    scalars = stored.scalars(["steps", *stored.present(["gamma"])])
    return TimeVaryingObserver(**stored.matrices((*_RECURSION, "T")), **scalars)


def _sampled_entries(observer: SampledDataObserver) -> Entries:
    return _attributes(observer, (*_SAMPLED_SCALARS, *_SAMPLED))


def _sampled(stored: Stored) -> SampledDataObserver:
    scalars = stored.scalars(_SAMPLED_SCALARS)
    return SampledDataObserver(**stored.matrices(_SAMPLED), **scalars)


@dataclass(frozen=True)
class Kind:
    """A class of model, and the ways to its entries and back."""

    model: type
    entries: Callable[[Any], Entries]
    build: Callable[[Stored], Any]


KINDS = {
    "Plant": Kind(Plant, _plant_entries, _plant),
    "TimeVaryingPlant": Kind(TimeVaryingPlant, _varying_plant_entries, _varying_plant),
    "Observer": Kind(Observer, _observer_entries, _observer),
    "TimeVaryingObserver": Kind(TimeVaryingObserver, _varying_observer_entries, _varying_observer),
    "SampledDataObserver": Kind(SampledDataObserver, _sampled_entries, _sampled),
}
