"""The records to which a plant is fitted, and their likelihood."""

import math
from collections.abc import Callable, Sized
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_flag
from obsfilt._base.errors import AccuracyError, InputError, collected_warnings
from obsfilt._base.tolerances import MATCHED_READING
from obsfilt._base.wording import counted, suggest
from obsfilt._core import fitting
from obsfilt._filtering.fitting.parameters import AnyPlant, NoiseScales, changed
from obsfilt._filtering.kalman import kalman_filter
from obsfilt._filtering.result import KalmanResult
from obsfilt._model.names import in_named_order
from obsfilt._model.plant import Plant, has_unknown_input, without_e
from obsfilt._model.signals import as_record, as_signal, start_states
from obsfilt._model.start import prior_factors

_OPTIONS = ("x0", "P0", "smooth", "threads", "time", "sensor_variance", "gate", "forecast")
_OF_EACH_RECORD = ("u", "x0", "time", "sensor_variance")
# The passes for variances keep their gains; the filter needs less memory.
_MOST_BYTES = 2**30
_FEW_COVARIANCES = 20_000


class Records:
    """The arguments of one call of `kalman_filter` or, for records that differ in rows, several."""

    def __init__(self, plant: AnyPlant, y: object, u: object, options: dict[str, Any]) -> None:
        for name in options:
            if name not in _OPTIONS:
                ending = suggest(name, (*_OPTIONS, "start", "positive", "progress"))
                raise InputError(f"{name} is not an option of fit or of kalman_filter{ending}")
        as_flag(options.get("smooth", False), "smooth")
        kept = {k: v for k, v in options.items() if v is not None and k not in ("smooth", "gate")}
        sensors, names = plant.C.shape[-2], plant.names
        self._given = _split({"y": y, "u": u, **kept}, sensors)
        self._readings = [
            as_signal(in_named_order(call["y"], "y", names.get("y")), "y", sensors)
            for call in self._given
        ]
        if all(np.isnan(y).all() for y in self._readings):
            raise InputError("y has no readings, so there is nothing to fit")
        self._calls: list[dict[str, Any]] = [
            call | {"y": y} for call, y in zip(self._given, self._readings, strict=True)
        ]
        self._size = sum(y.size for y in self._readings)
        self._has_time, self._has_variances = "time" in kept, "sensor_variance" in kept

    def set_aside(self, rejected: list[Any]) -> None:
        """Take these readings as missing, in place of any that were set aside before."""
        for call, y, mask in zip(self._calls, self._readings, rejected, strict=True):
            call["y"] = np.where(mask[..., : y.shape[-2], :], np.nan, y)

    def as_given(self, plant: AnyPlant, **options: Any) -> list[KalmanResult]:
        """The results for the user's own arguments, with their warnings."""
        plant = self._without_z(plant)
        return [kalman_filter(plant, **(call | options)) for call in self._given]

    def filtered(self, plant: AnyPlant, **options: Any) -> list[KalmanResult]:
        """The results without the readings that were set aside, and without warnings."""
        plant = plant if options.get("smooth") else self._without_z(plant)
        with collected_warnings():
            return [kalman_filter(plant, **(call | options)) for call in self._calls]

    def _without_z(self, plant: AnyPlant) -> AnyPlant:
        """The likelihood does not need z, whose covariances can cost more than a new plant."""
        if self._size * plant.Cz.shape[-2] ** 2 < _FEW_COVARIANCES:
            return plant
        return changed(plant, Cz=np.zeros((0, plant.A.shape[-1])), Dzu=None, Dzw=None, Dzd=None)

    def are_matched(self, results: list[KalmanResult]) -> bool:
        """Whether the later predictions of some sensor are exact, so that rounding was fitted."""
        for y, result in zip(self._readings, results, strict=True):
            rows = y.shape[-2]
            misses = np.abs(result.innovations[..., rows // 2 : rows, :])
            miss, size = (np.fmax.reduce(part, -2, initial=0.0) for part in (misses, np.abs(y)))
            if ((miss <= MATCHED_READING * size) & (np.isfinite(misses).sum(axis=-2) > 4)).any():
                return True
        return False

    def gradient(self, plant: AnyPlant) -> Array | None:
        """Of the log-likelihood by the logarithm of the variance of each entry of w.

        It is half the sum over the rows of E[w | y]^2 + Var[w | y] - 1, by Fisher's identity, and
        the smoother with z = w gives that. With time stamps the rows are not the steps.
        """
        if self._has_time or any(call.get("forecast") for call in self._calls):
            return None
        noises, states = plant.Bw.shape[-1], plant.A.shape[-1]
        z = {"Cz": np.zeros((noises, states)), "Dzw": np.eye(noises), "Dzu": None, "Dzd": None}
        sensors = {"Dw": None} if self._has_variances else {}
        try:
            results = self.filtered(changed(plant, **z, **sensors), smooth=True)
        except (AccuracyError, InputError):
            return None
        terms = (r.estimate**2 + (np.einsum("...ii->...i", r.covariance) - 1) for r in results)
        gradient = sum(term.reshape(-1, noises).sum(axis=0) for term in terms) / 2
        return np.asarray(gradient) if np.isfinite(gradient).all() else None

    def search_variances(
        self, model: NoiseScales, tick: Callable[[float], object]
    ) -> tuple[Array, float, Array] | None:
        """What the core's search finds, if it applies: to a constant discrete plant without d."""
        if self._has_time or self._has_variances or not isinstance(model.first, Plant):
            return None
        plant = without_e(model.first)
        if plant is None or not plant.dt or has_unknown_input(plant):
            return None
        (sensors, states), names = plant.C.shape, plant.names
        identity, groups = np.eye(states), []
        for call in self._calls:
            if call.get("forecast"):
                return None
            u = in_named_order(call["u"], "u", names.get("u"))
            record = as_record(call["y"], u, sensors, plant.Bu.shape[1], missing=True)
            x0 = in_named_order(call.get("x0"), "x0", names.get("x"))
            groups.append((record.y, record.u, start_states(x0, identity, len(record.y))))
            row = sensors * (2 * states + sensors + 8) + len(model.columns)
            if 8 * record.y.shape[1] * row > _MOST_BYTES:
                return None
        factor, diffuse = prior_factors(self._calls[0].get("P0"), identity)
        pairs = ((plant.A, plant.C), (plant.Bu, plant.Du), (plant.Bw, plant.Dw))
        G, U, H = map(np.concatenate, pairs)
        found = fitting.variances(
            G, U, H[:, model.columns], factor @ factor.T, diffuse, groups, tick
        )
        return found if found[1] > -math.inf else None


def total_likelihood(results: list[KalmanResult]) -> float:
    """The log-likelihood of independent records."""
    parts = (result.log_likelihood for result in results)
    return sum(part if isinstance(part, float) else float(part.sum()) for part in parts)


def _is_list_of_arrays(value: object) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) > 0
        and all(isinstance(part, Sized) and not isinstance(part, str) for part in value)
        and all(getattr(part, "ndim", 1) for part in value)
    )


def _split(call: dict[str, Any], sensors: int) -> list[dict[str, Any]]:
    """A call for each record, if y is a list of records that one array cannot hold."""
    y = call["y"]
    if not _is_list_of_arrays(y):
        return [call]
    lengths = {len(record) for record in y}
    are_columns = sensors == 1 and len(y[0]) > 1 and np.ndim(y[0]) == 1
    if len(lengths) == 1 and not are_columns and not _is_list_of_arrays(call.get("time")):
        return [call]
    own = ["y", *(name for name in _OF_EACH_RECORD if _is_list_of_arrays(call.get(name)))]
    for name in own:
        if len(call[name]) != len(y):
            raise InputError(
                f"y is a list of {counted(len(y), 'record')}, but {name} is a list of "
                f"{len(call[name])}; give one for each record"
            )
    return [call | {name: call[name][index] for name in own} for index in range(len(y))]
