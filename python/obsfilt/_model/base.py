"""What all plants have in common, and all observers, whether constant, varying or in a batch.

The other packages ask a model through the functions here, so that its public names stay few.
"""

import math
from typing import TypeVar

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.tolerances import SAME_PERIOD
from obsfilt._model.names import Names, fitting_names


class Model(Immutable):
    """A plant or an observer. A matrix may have a leading axis, over steps or over a batch."""

    A: Array
    _names: Names = {}  # noqa: RUF012 (replaced, never changed)

    @property
    def names(self) -> Names:
        """A dict with a tuple of names for each signal that has them."""
        return dict(self._names)

    def _sizes(self) -> dict[str, int]:
        raise NotImplementedError

    def _period(self) -> float | None:
        return vars(self)["dt"]

    def _horizon(self) -> int | None:
        return None


AnyModel = TypeVar("AnyModel", bound=Model)


class BasePlant(Model):
    """x' = A x + Bu u + Bw w + Bd d, and likewise y from C and D, and z from Cz and Dz."""

    C: Array
    Bu: Array
    Du: Array
    Bw: Array
    Dw: Array
    Cz: Array
    Dzu: Array
    Dzw: Array
    Bd: Array
    Dd: Array
    Dzd: Array

    def _sizes(self) -> dict[str, int]:
        sizes = {"x": self.A.shape[-1], "y": self.C.shape[-2], "z": self.Cz.shape[-2]}
        return sizes | {"u": self.Bu.shape[-1], "w": self.Bw.shape[-1], "d": self.Bd.shape[-1]}


class TimeInvariantPlant(BasePlant):
    """A plant, or a batch of them, with a period. It may have any E."""

    E: Array
    dt: float


class BaseObserver(Model):
    """s' = A s + By y + Bu u, with some way to read an estimate of z from s, y and u."""

    By: Array
    Bu: Array


class OutputObserver(BaseObserver):
    """An observer whose estimate is C s + Dy y + Du u."""

    C: Array
    Dy: Array
    Du: Array

    def _sizes(self) -> dict[str, int]:
        return {"y": self.By.shape[-1], "u": self.Bu.shape[-1], "z": self.C.shape[-2]}


def signal_sizes(model: Model) -> dict[str, int]:
    """The length of each signal: x, y, z, u, w and d of a plant; y, u, z of an observer."""
    return model._sizes()


def with_names_of(source: Model, new: AnyModel) -> AnyModel:
    """Give a model that has just been built those of the source's names that fit its signals."""
    if source._names:
        new._assign(_names=fitting_names(source._names, new._sizes()))
    return new


def period_of(model: Model) -> float | None:
    """The sampling period; 0 in continuous time, and None for a model that only counts steps."""
    return model._period()


def horizon_of(model: Model) -> int | None:
    """The number of steps of a time-varying model; None for any other."""
    return model._horizon()


def require_discrete(model: Model, name: str, caller: str) -> None:
    """Refuse a continuous model."""
    if model._period() == 0:
        raise InputError(
            f"{caller} takes discrete models, but the {name} is continuous (dt = 0); "
            f"use {name}.discretize(h)"
        )


def require_continuous(model: Model, caller: str) -> None:
    """Refuse to sample a model that is discrete already."""
    if period := model._period():
        kind = type(model).__name__.lower().removesuffix("batch")
        raise InputError(
            f"{caller} needs a continuous {kind} (dt = 0), but this one has dt = {period:g}"
        )


def require_matching(plant: BasePlant, observer: BaseObserver) -> None:
    """Refuse an observer that cannot be connected to the plant."""
    ours, theirs = plant._period(), observer._period()
    if (
        ours is not None
        and theirs is not None
        and not math.isclose(ours, theirs, rel_tol=SAME_PERIOD)
    ):
        raise InputError(f"the plant has dt = {ours:g}, but the observer has dt = {theirs:g}")
    require_matching_sizes(plant, observer)


def require_matching_sizes(plant: BasePlant, observer: BaseObserver) -> None:
    """Refuse an observer whose y, u or z has another length than the plant's."""
    sizes = plant._sizes()
    for signal, size in observer._sizes().items():
        if size != sizes[signal]:
            raise InputError(
                f"{signal} has length {sizes[signal]} in the plant, but {size} in the observer"
            )
