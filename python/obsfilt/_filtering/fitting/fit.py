"""`fit`: the parameters of a plant under which a record is most likely."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_number
from obsfilt._base.errors import AccuracyError, InputError, collected_warnings, warn
from obsfilt._base.tolerances import LEFT_AT_MAXIMUM, SAME_LIKELIHOOD
from obsfilt._filtering.fitting.ascent import Ascent, Maximum
from obsfilt._filtering.fitting.parameters import (
    AnyPlant,
    ModelFunction,
    NoiseScales,
    UndefinedError,
)
from obsfilt._filtering.fitting.progress import Progress
from obsfilt._filtering.fitting.records import Records, total_likelihood
from obsfilt._filtering.fitting.result import Fit
from obsfilt._filtering.result import KalmanResult
from obsfilt._model.plant import Plant
from obsfilt._model.varying_plant import TimeVaryingPlant

_GATE_ROUNDS = 12
# The median of the size of a unit normal number.
_MEDIAN_SIZE = 0.6745


def fit(
    model: AnyPlant | Callable[..., AnyPlant],
    y: Any,
    u: Any = None,
    *,
    start: Mapping[str, float] | None = None,
    positive: Iterable[str] = (),
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit the noise of a plant, or the parameters of a model, by maximum likelihood.

    Parameters
    ----------
    model : Plant, TimeVaryingPlant or callable
        For a plant, the variance of each entry of w is fitted: with a diagonal Q and R, each that
        is not zero. The given sizes may be off by many decades. A function is called with the
        names in `start` as keywords, and returns a plant.
    y : (N, ny) or (records, N, ny) array_like, or a list of records of any lengths
        The readings; NaN is a missing one.
    u : (N, nu) or (records, N, nu) array_like, or a list with one for each record, optional
        The known inputs.
    start : dict of str to float, optional
        For a function, the first value of each parameter.
    positive : sequence of str, optional
        The names in `start` that must stay above zero.
    progress : bool, optional
        Show a bar, which needs tqdm. By default a terminal gets one after two seconds.
    **options
        Those of `kalman_filter`. With `gate`, fitting and rejecting take turns until they agree.
        If `model` is a function, `sensor_variance` may be a function of the same names.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        For what `kalman_filter` refuses, and for a function that raises or returns no plant; the
        message gives the parameters. A ValueError or ArithmeticError at a trial point only turns
        the search back, unless the maximum lies that way.
    AccuracyError
        If no parameters were found for which the filter can run.

    Warns
    -----
    RuntimeWarning
        If the search has not converged.
    UserWarning
        If a parameter scales the effect of d, which biases it.

    Examples
    --------
    >>> import obsfilt as of
    >>> y = of.simulate(of.Plant.from_covariances(0.9, 1, Q=4, R=1, dt=1), 5000, seed=1).y
    >>> found = of.fit(of.Plant.from_covariances(0.9, 1, Q=1e-6, R=1e6, dt=1), y)
    >>> {name: round(value) for name, value in found.parameters.items()}
    {'Q[0, 0]': 4, 'R[0, 0]': 1}
    >>> def model(a, q):
    ...     return of.Plant.from_covariances(a, 1, Q=q, R=1, dt=1)
    >>> round(of.fit(model, y, start={"a": 0.5, "q": 1}, positive=["q"]).parameters["a"], 1)
    0.9
    """
    family = _as_family(model, start, positive, options.get("sensor_variance"))
    records = Records(family.first, y, u, options)
    with closing(Progress(progress)) as bar:
        search = _Search(family, records, bar, options.get("sensor_variance"))
        gate = options.get("gate")
        if gate is None:
            return search.report(search.maximum(family.start))
        gate = as_number(gate, "gate", positive=True, infinite=True)
        return search.report(search.gated_maximum(gate), gate=gate)


def _as_family(
    model: object, start: object, positive: Any, sensor_variance: object
) -> NoiseScales | ModelFunction:
    if not isinstance(model, Plant | TimeVaryingPlant):
        if not callable(model):
            raise InputError(
                "model must be a Plant, a TimeVaryingPlant or a function that returns one, "
                f"not {type(model).__name__}"
            )
        return ModelFunction(model, start, () if positive is None else positive)
    has_positive = not (positive is None or (isinstance(positive, list | tuple) and not positive))
    if start is not None or has_positive or callable(sensor_variance):
        raise InputError(
            "start, positive and a function for sensor_variance go with a model that is a "
            "function; a plant's own variances are its start"
        )
    return NoiseScales(model, with_sensors=sensor_variance is None)


class _Search:
    """Joins a family of plants, the records and the two searches."""

    def __init__(
        self,
        family: NoiseScales | ModelFunction,
        records: Records,
        bar: Progress,
        sensor_variance: object,
    ) -> None:
        self._family, self._records, self._bar = family, records, bar
        self._sensor_variance = sensor_variance
        # Why the latest undefined point was so, and the passes since then.
        self._refusal: Exception | None = None
        self._passes_since = 0
        # The most readings that have entered the likelihood, and its value at the last count.
        self._readings, self._checked_height = 0, -math.inf
        # The plant of a maximum that the filter has confirmed on the user's own arguments.
        self._confirmed: AnyPlant | None = None
        self._has_gate = False

    def _arguments(self, values: Array) -> dict[str, Any]:
        arguments: dict[str, Any] = {"plant": self._family.plant(values)}
        if callable(self._sensor_variance) and isinstance(self._family, ModelFunction):
            name = "sensor_variance"
            arguments[name] = self._family.call(self._sensor_variance, name, values)
        return arguments

    def _filtered(self, values: Array) -> list[KalmanResult]:
        arguments = self._arguments(values)
        try:
            return self._records.filtered(**arguments)
        except InputError as error:
            if not isinstance(self._family, ModelFunction):
                raise
            place = self._family.place(values)
            raise UndefinedError(f"{error} (with the model at {place})") from None

    def _height(self, values: Array) -> float:
        self._passes_since += 1
        try:
            results = self._filtered(values)
            height = total_likelihood(results)
            if height > self._checked_height + 1 and values.all():
                self._require_all_readings(results)
                self._checked_height = height
        except (UndefinedError, AccuracyError) as error:
            height, self._refusal, self._passes_since = -math.inf, error, 0
        self._bar.tick(height)
        return height if math.isfinite(height) else -math.inf

    def _require_all_readings(self, results: list[KalmanResult]) -> None:
        """A reading whose variance is lost in rounding drops out, and the likelihood may leap."""
        count = sum(np.count_nonzero(np.isfinite(result.standardized)) for result in results)
        # A few more or fewer may serve to fix the start.
        records = sum(np.size(result.log_likelihood) for result in results)
        if count < self._readings - records * self._family.first.A.shape[-1]:
            raise AccuracyError("some variances are lost in the rounding of the others")
        self._readings = max(self._readings, int(count))

    def _gradient(self, values: Array) -> Array | None:
        assert isinstance(self._family, NoiseScales)
        gradient = self._records.gradient(self._family.plant(values))
        return None if gradient is None else gradient[self._family.columns]

    def maximum(self, start: Array) -> Maximum:
        """By the core's search where the filter confirms it, and else by the general one."""
        family = self._family
        self._readings, self._checked_height = 0, -math.inf
        if isinstance(family, ModelFunction):
            return self._ascend(start)
        found = self._records.search_variances(family, self._bar.tick)
        if found is not None:
            values, height, errors = found
            if len(errors) and (top := self._confirm(values, height, errors)):
                return top
            inside = np.where(values > 0, values, 1e-12 * errors if len(errors) else 1e-30 * start)
            start = max(start, inside, key=self._height)
        top = self._ascend(start)
        zeroed = np.where(top.at_zero, 0.0, top.values)
        if top.at_zero.any() and abs(self._height(zeroed) - top.log_likelihood) < LEFT_AT_MAXIMUM:
            return replace(top, values=zeroed)
        return top

    def _confirm(self, values: Array, height: float, errors: Array) -> Maximum | None:
        plant = self._family.plant(values)
        run = self._records.filtered if self._has_gate else self._records.as_given
        try:
            with collected_warnings() as warnings:
                exact = total_likelihood(run(plant))
        except AccuracyError:
            return None
        if not abs(exact - height) < LEFT_AT_MAXIMUM + SAME_LIKELIHOOD * abs(height):
            return None
        top = Maximum(values, exact, errors, values == 0, converged=True)
        if not warnings and not self._has_gate:
            self._confirmed = plant
        return top

    def _ascend(self, start: Array) -> Maximum:
        family = self._family
        if self._height(start) == -math.inf and isinstance(self._refusal, UndefinedError):
            raise InputError(str(self._refusal))
        # For two variances, differences cost no more than the smoother.
        has_gradient = isinstance(family, NoiseScales) and len(start) > 2
        ascent = Ascent(
            self._height, start, family.positive, self._gradient if has_gradient else None
        )
        top = ascent.run(family.noises)
        if top.log_likelihood == -math.inf:
            raise self._refusal or InputError(
                "y contradicts the model at every value that was tried: the model fixes some "
                "reading exactly, at another value; give that sensor some noise"
            )
        is_recent = self._passes_since < 2 * (len(start) + 1) ** 2 + 20 * top.at_zero.sum()
        if not top.converged and is_recent and isinstance(self._refusal, UndefinedError):
            raise InputError(
                f"{self._refusal}. The search cannot keep away from such values; list a parameter "
                "that must stay above zero in positive, and write the model so that the others "
                "may take any value"
            ) from self._refusal.__cause__
        if self._records.are_matched(self._filtered(top.values)):
            return replace(top, converged=False)
        return top

    def gated_maximum(self, gate: float) -> Maximum:
        """Fit, reject, and fit again, until the same readings are rejected.

        Within one search the gate must not move, since rejecting readings raises the likelihood.
        """
        self._has_gate = True
        top = self.maximum(self._family.start)
        # Outliers have inflated this first fit, and could hide in it, but not from the median.
        errors = np.concatenate([r.standardized.ravel() for r in self._filtered(top.values)])
        sizes = np.abs(errors[np.isfinite(errors)])
        narrowing = min(float(np.median(sizes)) / _MEDIAN_SIZE, 1.0) if len(sizes) else 1.0
        bound, seen = gate * max(narrowing, 1e-3), set[bytes]()
        for _ in range(_GATE_ROUNDS):
            with collected_warnings():
                results = self._records.as_given(**self._arguments(top.values), gate=bound)
            rejected = [result.rejected for result in results]
            key = b"".join(np.packbits(mask).tobytes() for mask in rejected)
            if key in seen:
                return top
            seen.add(key)
            self._records.set_aside(rejected)
            top, bound = self.maximum(np.where(top.at_zero, top.errors, top.values)), gate
        return replace(top, converged=False)

    def report(self, top: Maximum, **options: Any) -> Fit:
        """The result, with the warnings that the filter has for it."""
        family = self._family
        if self._confirmed is not None:
            plant, height = self._confirmed, top.log_likelihood
        else:
            arguments = self._arguments(top.values)
            plant = arguments["plant"]
            height = total_likelihood(self._records.as_given(**arguments, **options))
        if not top.converged:
            warn(
                "the fit has not converged: the likelihood may have no maximum, as when the model "
                "can match some readings exactly, or can hide a state from the sensors while "
                "P0 is diffuse; otherwise try another start",
                RuntimeWarning,
            )
        values, errors = (
            dict(zip(family.names, (family.units * part).tolist(), strict=True))
            for part in (top.values, top.errors)
        )
        at_zero = tuple(name for name, flag in zip(values, top.at_zero, strict=True) if flag)
        return Fit(plant, values, errors, height, top.converged, at_zero)
