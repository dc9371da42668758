"""The two kinds of model that `fit` takes, each as a map from an array of numbers to a plant."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import catalogue, suggest
from obsfilt._filtering.fitting.ascent import Mask
from obsfilt._model import varying_plant
from obsfilt._model.assembly import NOISE_MATRICES
from obsfilt._model.base import with_names_of
from obsfilt._model.plant import Plant, dense_plant, plant_matrices, replace_matrices
from obsfilt._model.stacks import distinct
from obsfilt._model.varying_plant import TimeVaryingPlant

AnyPlant: TypeAlias = Plant | TimeVaryingPlant

# The relative change that shows what a parameter acts on, and the part of it that counts as much.
_NUDGE, _STRONG_EFFECT = 1e-3, 0.2


class UndefinedError(InputError):
    """The model's function has no plant for these numbers, though it may have one for others."""


def matrices_of(plant: AnyPlant) -> dict[str, Array]:
    """The dense matrices by name; one that varies is a stack."""
    if isinstance(plant, Plant):
        return plant_matrices(dense_plant(plant, "fit"))
    return {name: distinct(getattr(plant, name)) for name in varying_plant.LAYOUT}


def changed(plant: AnyPlant, **changes: Any) -> AnyPlant:
    """A copy of the plant with other matrices."""
    if isinstance(plant, Plant):
        return replace_matrices(plant, **changes)
    kept: dict[str, Any] = matrices_of(plant) | changes
    return with_names_of(plant, TimeVaryingPlant(steps=plant.steps, **kept))


class NoiseScales:
    """The variance of each entry of w that acts on the record, relative to the given plant's."""

    def __init__(self, plant: AnyPlant, *, with_sensors: bool) -> None:
        self.first = plant if isinstance(plant, TimeVaryingPlant) else dense_plant(plant, "fit")
        self._noise = {name: getattr(self.first, name) for name in NOISE_MATRICES}
        if isinstance(plant, TimeVaryingPlant):
            self._noise = {name: distinct(stack) for name, stack in self._noise.items()}
        process, sensor = (_sizes(self._noise[name]) for name in ("Bw", "Dw"))
        sizes = np.concatenate([process, sensor] if with_sensors else [process])
        self.columns = np.flatnonzero(sizes.any(axis=0))
        if not len(self.columns):
            raise InputError(
                "the plant has no noise to fit; give each variance that is wanted a start above "
                "zero, such as Q = R = 1"
                if with_sensors
                else "the plant has no process noise to fit, and sensor_variance fixes the rest"
            )
        self.start = np.ones(len(self.columns))
        self.positive = self.noises = np.ones(len(self.columns), dtype=bool)
        self.names, self.units = self._describe(sizes[:, self.columns], len(process))

    def _describe(self, sizes: Array, equations: int) -> tuple[list[str], Array]:
        """An entry of w that alone drives just one row, and has no name, is that row's variance."""
        labels = self.first.names.get("w")
        names = [labels[j] if labels else f"w[{j}]" for j in self.columns.tolist()]
        units = np.ones(len(names))
        rows, entries = (indices.tolist() for indices in np.nonzero(sizes))
        in_row, in_entry = Counter(rows), Counter(entries)
        for row, entry in zip(rows, entries, strict=True):
            name, matrix, i = ("Q", "Bw", row) if row < equations else ("R", "Dw", row - equations)
            if not labels and in_row[row] == in_entry[entry] == 1 and self._noise[matrix].ndim == 2:
                names[entry], units[entry] = f"{name}[{i}, {i}]", sizes[row, entry] ** 2
        return names, units

    def plant(self, values: Array) -> AnyPlant:
        """The plant with these variances."""
        scales = np.ones(self.first.Bw.shape[-1])
        scales[self.columns] = np.sqrt(values)
        return changed(self.first, **{name: M * scales for name, M in self._noise.items()})


def _sizes(matrix: Array) -> Array:
    return np.abs(matrix) if matrix.ndim == 2 else np.abs(matrix).max(axis=0)


class ModelFunction:
    """The user's function from named numbers to a plant."""

    def __init__(self, function: Callable[..., object], start: object, positive: object) -> None:
        if not isinstance(start, Mapping) or not start:
            raise InputError(
                "a model that is a function needs start, a dict with a number for each of its "
                f"parameters, such as {{'q': 1.0, 'r': 1.0}}, not {start!r:.60}"
            )
        self._function, self.names = function, list(start)
        self.start = np.array([_as_start(name, value) for name, value in start.items()])
        self.positive = self._as_mask(positive)
        self.units = np.ones(len(self.names))
        self.first = self.plant(self.start)
        self.noises = self._find_noises()
        self.positive |= self.noises

    def _as_mask(self, positive: object) -> Mask:
        if not isinstance(positive, Iterable):
            raise InputError(f"positive must list names of parameters, not {positive!r:.60}")
        chosen = [positive] if isinstance(positive, str) else list(positive)
        for name in chosen:
            if not isinstance(name, str) or name not in self.names:
                ending = suggest(str(name), self.names) or f", which has {catalogue(self.names)}"
                raise InputError(f"positive lists {name!r:.60}, which is not in start{ending}")
            if not (value := self.start[self.names.index(name)]) > 0:
                raise InputError(f"{name} is listed in positive, but starts at {value:g}")
        return np.array([name in chosen for name in self.names])

    def place(self, values: Array) -> str:
        """The parameters, for a message."""
        return catalogue(f"{name} = {x:.6g}" for name, x in zip(self.names, values, strict=True))

    def call(self, function: Callable[..., object], role: str, values: Array) -> object:
        """The result of one of the user's functions of the parameters."""
        try:
            with np.errstate(all="ignore"):
                return function(**dict(zip(self.names, values.tolist(), strict=True)))
        except Exception as error:
            kind = UndefinedError if isinstance(error, ValueError | ArithmeticError) else InputError
            message = f"{role} raised {type(error).__name__} at {self.place(values)}: {error}"
            raise kind(message) from error

    def plant(self, values: Array) -> AnyPlant:
        """The plant for these numbers."""
        plant = self.call(self._function, "model", values)
        if not isinstance(plant, Plant | TimeVaryingPlant):
            raise InputError(
                f"model must return a Plant or a TimeVaryingPlant, but at {self.place(values)} it "
                f"returned {'None' if plant is None else 'a ' + type(plant).__name__}"
            )
        return plant

    def _times(self, index: int, factor: float) -> dict[str, Array]:
        """The matrices with one parameter changed; none if the function refuses that."""
        values = self.start.copy()
        values[index] *= factor
        try:
            return matrices_of(self.plant(values))
        except UndefinedError:
            return {}

    def _find_noises(self) -> Mask:
        """The positive parameters that only change noise, and those that evidently are such."""
        found, first = self.start > 0, matrices_of(self.first)
        kept = first.keys() - NOISE_MATRICES
        for index in np.flatnonzero(found).tolist():
            other = self._times(index, 1 + _NUDGE)
            found[index] = all(k in other and np.array_equal(first[k], other[k]) for k in kept)
            self._check_unknown_input(self.names[index], first, other)
            if found[index] and not self.positive[index]:
                found[index] = not self._times(index, -1e-9)
        return found

    @staticmethod
    def _check_unknown_input(name: str, first: dict[str, Array], other: dict[str, Array]) -> None:
        """The likelihood with d free gains log 2 a row whenever the effect of d is halved."""
        for key in ("Bd", "Dd"):
            before, after = first[key], other.get(key, first[key])
            if before.shape == after.shape and before.any():
                change = np.abs(after - before).max() / np.abs(before).max()
                if change > _STRONG_EFFECT * _NUDGE:
                    warn(
                        f"{name} changes {key}, and the likelihood favours a model in which d has "
                        f"less effect, so {name} will be biased; choose the units of d so that "
                        f"{key} does not depend on it"
                    )
                    return


def _as_start(name: object, value: Any) -> float:
    if not isinstance(name, str):
        raise InputError(f"the keys of start must be the names of parameters, not {name!r:.60}")
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"start[{name!r}] must be one finite number, not {value!r:.60}")
    return float(value)
