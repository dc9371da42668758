"""The Kalman filter of readings as they arrive."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_array
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import LONG_REJECTION
from obsfilt._core import kalman
from obsfilt._filtering import reports
from obsfilt._filtering.form import as_gate, filter_form
from obsfilt._filtering.stamps import Clock, require_clock
from obsfilt._filtering.steps import step_lengths
from obsfilt._filtering.variances import as_sensor_noise
from obsfilt._model.names import in_named_order
from obsfilt._model.plant import Plant
from obsfilt._model.signals import not_finite, require_inputs
from obsfilt._model.start import prior_factors
from obsfilt._model.varying_plant import TimeVaryingPlant


class KalmanFilter:
    """The filter of `kalman_filter`, one row at a time.

    It can be copied and pickled, and a row that it refuses leaves it as it was.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
        It may have unknown inputs and any E. A continuous one needs a `time` at each step.
    x0, P0, gate : optional
        As for `kalman_filter`. By default nothing is known of the start, and nothing is rejected.

    Raises
    ------
    InputError
        For a bad argument.

    Examples
    --------
    >>> import obsfilt as of
    >>> level = of.KalmanFilter(of.Plant.from_covariances(A=1, C=1, Q=0, R=4, dt=1))
    >>> level.step(10.0), level.step(12.0), level.covariance
    (array([10.]), array([11.]), array([[2.]]))
    """

    def __init__(
        self,
        plant: Plant | TimeVaryingPlant,
        *,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        gate: float | None = None,
    ) -> None:
        self._form = form = filter_form(plant, "KalmanFilter")
        self._gate, self._rows = as_gate(gate), 0
        self._clock: Clock | None = None
        self._needs_time = form.dt == 0
        # For each sensor, how many readings in a row have been rejected.
        self._runs = [0] * form.readings
        x0 = in_named_order(x0, "x0", form.names.get("x"))
        self._connect((form.start(x0, prior_factors(P0, form.to_state), 1),))

    def _connect(self, state: tuple[Any, ...]) -> None:
        self._core = kalman.Online(self._form.model(self._gate), state, self._form.horizon or -1)
        self._core.is_watched = any(self._runs)

    def step(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        time: Any = None,
        sensor_variance: ArrayLike | None = None,
    ) -> Array:
        """Read the next row.

        Parameters
        ----------
        y : (ny,)
            The readings. NaN is a missing one, so a row of NaN gives a prediction.
        u : (nu,), optional
            The known inputs from this row until the next.
        time : number, date or time, optional
            The row's stamp, as for `kalman_filter`. Give it for every row, or for none.
        sensor_variance : float, (ny,) or (ny, ny), optional
            Of these readings, in place of the plant's sensor noise; inf is a missing reading.

        Returns
        -------
        (nz,) array
            The estimate of z at this row. Where `covariance` is inf it is arbitrary.

        Raises
        ------
        InputError, AccuracyError
            As `kalman_filter` does. The filter is then unchanged.

        Examples
        --------
        >>> online = of.KalmanFilter(of.Plant.from_covariances(A=1, C=1, Q=0, R=4, dt=1))
        >>> [online.step(y).round(6).item() for y in (10, np.nan, 12)]
        [10.0, 10.0, 11.0]
        """
        clock = lengths = found = None
        if time is not None or self._needs_time:
            lengths, clock = self._read_time(time)
        if clock is None or sensor_variance is not None or not self._form.noisy_sensors:
            found = self._core.step(y, u, sensor_variance, False, lengths)
        if found is None:
            found = self._core.step(*self._checked(y, u, sensor_variance), lengths)
            assert found is not None
        self._rows += 1
        if clock is not None:
            self._clock, self._needs_time = clock, True
        return self._report(*found) if isinstance(found, tuple) else found

    @property
    def covariance(self) -> Array | None:
        """(nz, nz): of the last estimate's error; None before the first row."""
        return self._core.covariance()

    @property
    def standardized(self) -> Array | None:
        """(ny,): the last row's whitened innovations, as in a `KalmanResult`; None before it."""
        return self._core.standardized()

    @property
    def log_likelihood(self) -> float:
        """Of all readings so far."""
        return self._core.log_likelihood()

    def _read_time(self, time: object) -> tuple[Array | float | None, Clock]:
        """The lengths of the steps that lead to this row, as the core takes them."""
        clock = require_clock(self._form.dt, self._clock, time, self._rows)
        assert clock is not None
        interval, clock = clock.tick(time, self._rows)
        if not self._rows or (clock.dt and interval == 1):
            return None, clock
        if not clock.dt:
            return interval, clock
        return step_lengths(self._form, np.array([interval - 1]))[1][1:], clock

    def _checked(self, y: object, u: object, variance: object) -> tuple[Array, Array, Any, bool]:
        form = self._form
        form.require_rows(self._rows + 1)
        require_inputs(u, form.inputs)
        readings = self._vector(y, "y", form.readings)
        inputs = self._vector(() if u is None else u, "u", form.inputs)
        if variance is None:
            form.require_point_readings(readings)
            return readings, inputs, None, False
        labels = form.names.get("y")
        noise = as_sensor_noise(variance, readings[None, None], labels, first_row=self._rows)
        if noise.unusable is not None:
            readings = np.where(noise.unusable[0], np.nan, readings)
        return readings, inputs, noise.entries.reshape(-1), noise.factored

    def _vector(self, value: object, name: str, size: int) -> Array:
        value = in_named_order(value, name, self._form.names.get(name))
        vector = as_array(value, name, finite=False)
        if vector.size != size or sum(length > 1 for length in vector.shape) > 1:
            raise InputError(
                f"{name} must be one row, a vector of length {size}, but has shape {vector.shape}"
            )
        vector = vector.reshape(size)
        for column in np.flatnonzero(np.isinf(vector) if name == "y" else ~np.isfinite(vector)):
            raise not_finite(name, f"row {self._rows}, column {column}", vector[column])
        return vector

    def _report(
        self,
        estimate: Array,
        rejected: list[int],
        accepted: list[int],
        contradiction: int,
        overstated: list[int],
    ) -> Array:
        for column in accepted:
            self._runs[column] = 0
        for column in rejected:
            self._runs[column] += 1
        self._core.is_watched = any(self._runs)
        place = f"row {self._rows - 1}"
        for column in rejected:
            if self._runs[column] == LONG_REJECTION:
                reports.warn_of_rejections(column, place)
        if contradiction >= 0:
            reports.warn_of_contradiction(contradiction, self._form.equations, place)
        if overstated:
            reports.warn_of_overstatement(overstated, f"in {place}")
        return estimate

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_core": self._core.state(), "_runs": list(self._runs)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect(state["_core"])

    def __repr__(self) -> str:
        sizes = f"y: {self._form.readings}, z: {self._form.targets}"
        return f"<KalmanFilter, rows: {self._rows}, {sizes}>"
