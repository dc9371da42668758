"""What the Kalman filter of a record gives."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, as_flag
from obsfilt._base.errors import InputError
from obsfilt._core import kalman
from obsfilt._filtering.consistency import Consistency, check_consistency
from obsfilt._filtering.form import FilterForm
from obsfilt._filtering.frames import estimate_frame
from obsfilt._filtering.steps import Steps, run
from obsfilt._model.names import Names


@dataclass(eq=False)
class Replay:
    """All that it takes to go through a record again, for what few users read."""

    form: FilterForm
    start: kalman.Belief
    # With gaps where the gate has rejected a reading.
    steps: Steps
    smooth: bool
    threads: int
    # As in `SensorNoise`.
    unusable: NDArray[np.bool_] | None

    @cached_property
    def statistics(self) -> tuple[Array, Array]:
        """The standardized innovations and the covariances, each with an axis of records."""
        options: dict[str, Any] = {"smooth": self.smooth, "threads": self.threads}
        out, _ = run(self.form, self.start, self.steps, estimates=False, **options)
        first = self.form.equations
        standardized = self.steps.at_rows(out.standardized)[..., first:]
        covariance = self.steps.at_rows(out.innovation_covariance)[..., first:, first:]
        if self.unusable is not None:
            sensors = np.eye(self.form.readings, dtype=bool)
            np.copyto(covariance, np.inf, where=self.unusable[..., None] & sensors)
        return standardized, np.broadcast_to(covariance, (len(standardized), *covariance.shape[1:]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"start": kalman.save_belief(self.start)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, start=kalman.load_belief(state["start"]))


@dataclass(eq=False)
class Context:
    """What a result knows of its record."""

    names: Names = field(default_factory=dict)
    time: NDArray[Any] | None = None
    # That of y, if it came from pandas; it does not cover a forecast.
    index: Any = None
    gate: float = np.inf
    rejected: NDArray[np.bool_] | None = None
    replay: Replay | None = None


@dataclass(frozen=True, eq=False, repr=False)
class KalmanResult:
    """What `kalman_filter` gives. With many records, each array but `time` has that axis first.

    Attributes
    ----------
    estimate : (N, nz)
        The mean of z(k) given the rows up to k or, if smoothed, all rows.
    covariance : (N, nz, nz), read-only
        Of its error; inf where z(k) is undetermined.
    innovations : (N, ny)
        y(k) minus its prediction from the earlier rows; NaN where y is missing or rejected.
    log_likelihood : float
        The logarithm of the density of the readings.
    deviation, innovation_covariance, standardized, rejected, names, time
        See each. They cost nothing until they are read.

    Examples
    --------
    >>> import obsfilt as of
    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1)
    >>> result = of.kalman_filter(level, [10.0, 13.0])
    >>> result.deviation[0], result.standardized[:, 0]
    (array([2.]), array([nan,  1.]))
    """

    # The context has a slot, so that `vars` gives just the fields.
    __slots__ = ("__dict__", "__weakref__", "_context")

    estimate: Array
    covariance: Array
    innovations: Array
    log_likelihood: Any

    @property
    def deviation(self) -> Array:
        """(N, nz): the standard deviation of each entry's error; inf where it is undetermined."""
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    @property
    def innovation_covariance(self) -> Array:
        """(N, ny, ny), read-only: of y(k) given the earlier rows, whether it was read or not.

        It is inf where y depends on d, or on a part of the start that is still unknown.
        """
        return self._statistics()[1]

    @property
    def standardized(self) -> Array:
        """(N, ny): the innovations, whitened in the order of the sensors.

        Under the model they are white noise of unit variance, whatever d does. They are NaN where
        a reading is missing, only serves to fix the start or d, or repeats others exactly.
        """
        return self._statistics()[0]

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """(N, ny): the readings that the gate set aside."""
        rejected = context_of(self).rejected
        return np.zeros(self.innovations.shape, dtype=bool) if rejected is None else rejected

    @property
    def names(self) -> Names:
        """The plant's names: for each signal that has any, a tuple of them."""
        return dict(context_of(self).names)

    @property
    def time(self) -> NDArray[Any] | None:
        """(N,): the stamps of the rows, a forecast's too; None if none were given."""
        return context_of(self).time

    def consistency(self) -> Consistency:
        """Test whether the model fits the record, by the standardized innovations.

        Returns
        -------
        Consistency
            With `nis`, `interval`, `whiteness` and `ok`; it prints as a report that says which
            noise looks too large or too small. Many records are judged together.

        Raises
        ------
        InputError
            If there is no innovation to judge.

        Examples
        --------
        >>> import obsfilt as of
        >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1)
        >>> y = of.simulate(level, 500, seed=0).y
        >>> of.kalman_filter(level, y).consistency().ok
        True
        >>> of.kalman_filter(level, 2 * y).consistency().ok
        False
        """
        sensors = self.innovations.shape[-1]
        names = self.names.get("y") or [f"y[{index}]" for index in range(sensors)]
        rejected = int(self.rejected.sum())
        return check_consistency(self.standardized, names, context_of(self).gate, rejected)

    def to_frame(self, *, deviation: bool = False) -> Any:
        """The estimates as a pandas frame, with NaN where an entry is not determined.

        Parameters
        ----------
        deviation : bool
            Whether to add a column NAME_deviation for each estimate.

        Returns
        -------
        pandas.DataFrame
            The columns have the model's names of z, or z0, z1, ... The index is that of y,
            continued over a forecast, or else `time`. Many records get an outer level, "record".

        Examples
        --------
        >>> import obsfilt as of
        >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1, names={"x": ["level"]})
        >>> of.kalman_filter(level, [float("nan"), 10.0], time=[2001, 2002]).to_frame().to_dict()
        {'level': {2001: nan, 2002: 10.0}}
        """
        names = self.names.get("z") or [f"z{index}" for index in range(self.estimate.shape[-1])]
        return estimate_frame(
            self.estimate,
            self.deviation,
            names,
            index=context_of(self).index,
            time=self.time,
            with_deviation=as_flag(deviation, "deviation"),
        )

    def _statistics(self) -> tuple[Array, Array]:
        replay = context_of(self).replay
        if replay is None:
            raise InputError("this result was not made by kalman_filter, and has no model")
        standardized, covariance = replay.statistics
        return (
            (standardized, covariance)
            if self.estimate.ndim == 3
            else (standardized[0], covariance[0])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return result_in, (context_of(self), *(getattr(self, f.name) for f in fields(self)))

    def __repr__(self) -> str:
        *records, rows, nz = self.estimate.shape
        if records:
            return f"<KalmanResult of {records[0]} records, rows: {rows}, z: {nz}>"
        likelihood = f"log_likelihood: {self.log_likelihood:.8g}"
        return f"<KalmanResult, rows: {rows}, z: {nz}, {likelihood}>"


def result_in(context: Context, *values: Any) -> KalmanResult:
    """A result that knows its record."""
    result = KalmanResult(*values)
    object.__setattr__(result, "_context", context)
    return result


def context_of(result: KalmanResult) -> Context:
    """Empty for a result that a user has built."""
    return getattr(result, "_context", None) or Context()
