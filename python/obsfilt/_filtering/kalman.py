"""The recursive Kalman filter and fixed-interval smoother, for records with gaps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obsfilt._base.checks import Array, as_count, as_flag, as_threads
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import MAX_STEPS, require_memory
from obsfilt._core import kalman
from obsfilt._filtering import reports
from obsfilt._filtering.form import as_gate, filter_form
from obsfilt._filtering.result import Context, KalmanResult, Replay, result_in
from obsfilt._filtering.stamps import (
    Clock,
    Stamps,
    as_stamps,
    continued,
    index_of,
    require_clock,
    warn_of_holes,
)
from obsfilt._filtering.steps import Outputs, Steps, lay_out, passage, run
from obsfilt._filtering.variances import as_sensor_noise
from obsfilt._model.names import in_named_order
from obsfilt._model.plant import Plant
from obsfilt._model.running import first_bad_row
from obsfilt._model.signals import Record, as_record, as_signal
from obsfilt._model.start import prior_factors
from obsfilt._model.varying_plant import TimeVaryingPlant


def kalman_filter(
    plant: Plant | TimeVaryingPlant,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    smooth: bool = False,
    threads: int | None = None,
    time: Any = None,
    sensor_variance: ArrayLike | None = None,
    gate: float | None = None,
    forecast: int = 0,
) -> KalmanResult:
    """Estimate z(k) from the rows of y up to k or, with `smooth`, from all rows.

    The result is the best unbiased linear estimate with every unknown input d(k) free. An entry of
    z that the rows do not determine has the variance inf, and an arbitrary finite estimate.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
        It may have d, any E, and singular or correlated noise. A continuous one needs `time`.
    y : (N, ny) or (records, N, ny)
        The readings. NaN is a missing one.
    u : (N, nu) or (records, N, nu), optional
        The known inputs, without gaps.
    x0, P0 : array_like, optional
        The mean (default: zero) and covariance of x(0) before y(0) is read; with a singular E only
        E x(0) is taken from them. P0 is a matrix or a multiple of the identity. None is the exact
        diffuse start, the limit of kappa I, and inf on the diagonal makes single states diffuse.
    smooth : bool
        Whether to use the later rows too.
    threads : int, optional
        They share out the records.
    time : (N,), optional
        Stamps that never decrease: numbers in the plant's unit of time, or dates and times, which
        count in seconds. A continuous plant is sampled exactly, with u and d held over each step.
        For a discrete one each stamp is put on the nearest multiple of dt from the first, and a
        step without a row is a missing sample with u held.
    sensor_variance : float, (ny,), (N, ny) or (N, ny, ny), optional
        The variance of each reading, in place of the plant's sensor noise and independent of the
        rest; inf is a missing reading. A continuous plant with noisy sensors needs it.
    gate : float, optional
        A reading over so many of its standard deviations from its prediction counts as missing.
    forecast : int
        So many more rows, without readings. u, `time` and `sensor_variance` may cover them;
        otherwise u is held, and the last step is repeated.

    Returns
    -------
    KalmanResult
        With a row for each row of y, and of the forecast.

    Raises
    ------
    InputError
        For a bad argument, such as stamps that go backwards; the message gives the row.
    AccuracyError
        If the covariance outgrows double precision, or rounding grows in a part of the state that
        the model makes known exactly.

    Warns
    -----
    RuntimeWarning
        If a reading without noise contradicts the model (the log-likelihood is then -inf), the gate
        rejects a long run, or P0 is so large that readings near rounding would lower a variance.
    UserWarning
        If y has a pandas index with holes, and `time` is not given.

    Examples
    --------
    >>> import obsfilt as of
    >>> cart = of.Plant([[0, 1], [0, 0]], [[1, 0]], Bw=[[0], [0.1]], dt=0)
    >>> result = of.kalman_filter(cart, [0, 1, 5], time=[0, 0.5, 2.5], sensor_variance=0.01)
    >>> result.estimate[-1].round(6)
    array([5., 2.])
    """
    running = RunningFilter(plant, x0=x0, P0=P0, gate=gate)
    return running.advance(
        y,
        u,
        smooth=as_flag(smooth, "smooth"),
        threads=as_threads(threads),
        time=time,
        sensor_variance=sensor_variance,
        forecast=as_count(forecast, "forecast", most=MAX_STEPS),
    )


class RunningFilter:
    """Filters one record piece by piece, to the same numbers as `kalman_filter` in one call."""

    def __init__(
        self,
        plant: Plant | TimeVaryingPlant,
        x0: object = None,
        P0: object = None,
        gate: object = None,
    ) -> None:
        self._form = form = filter_form(plant, "kalman_filter")
        self._x0, self._gate = in_named_order(x0, "x0", form.names.get("x")), as_gate(gate)
        self._factors = prior_factors(P0, form.to_state)
        self._belief: kalman.Belief | None = None
        self._rows_done = 0
        # With stamps: the clock, the last row, and the interval that a forecast repeats.
        self._clock: Clock | None = None
        self._last: Steps | None = None
        self._interval = form.dt or 0.0
        self._runs: NDArray[np.intp] | None = None

    def advance(
        self,
        y: object,
        u: object = None,
        *,
        smooth: bool = False,
        threads: int = 1,
        time: object = None,
        sensor_variance: object = None,
        forecast: int = 0,
    ) -> KalmanResult:
        """The result for the next rows; its log-likelihood is that of these rows alone.

        Smoothing or a forecast must come with the last piece.
        """
        form, context = self._form, Context(self._form.names, index=index_of(y), gate=self._gate)
        record = self._record(y, u, forecast)
        count, rows, _ = record.y.shape
        form.require_rows(self._rows_done + rows)
        intervals = None
        if (clock := require_clock(form.dt, self._clock, time, self._rows_done)) is not None:
            context.time, intervals = self._read_time(clock, time, rows, forecast)
        elif context.index is not None and form.horizon is None:
            warn_of_holes(context.index)
        noise = None
        if sensor_variance is None:
            form.require_point_readings(record.y)
        else:
            labels, first = form.names.get("y"), self._rows_done
            noise = as_sensor_noise(
                sensor_variance, record.y, labels, spare=forecast, first_row=first
            )
        steps = lay_out(
            form, record.y, record.u, noise, None if intervals is None else intervals[1:]
        )

        start, carried = self._resume(count, intervals)
        gaps = np.isnan(steps.y) if self._gate < math.inf else None
        out, self._belief = run(form, start, steps, smooth=smooth, threads=threads, gate=self._gate)
        self._check(record, steps, out)
        if gaps is not None:
            rejected = self._rejections(record, steps, gaps)
            context.rejected = rejected if record.many else rejected[0]
        self._rows_done += rows
        if intervals is not None and rows:
            self._last = steps.last()
        context.replay = Replay(form, start, steps, smooth, threads, noise and noise.unusable)
        estimate, covariance = steps.at_rows(out.estimate), steps.at_rows(out.covariance)
        innovations = steps.at_rows(out.innovations)[..., form.equations :]
        likelihood = out.log_likelihood + carried
        if record.many:
            covariance = np.broadcast_to(covariance, (count, *covariance.shape[1:]))
            return result_in(context, estimate, covariance, innovations, likelihood)
        covariance.flags.writeable = False
        return result_in(context, estimate[0], covariance[0], innovations[0], float(likelihood[0]))

    def _record(self, y: object, u: object, forecast: int) -> Record:
        form, names = self._form, self._form.names
        y, u = in_named_order(y, "y", names.get("y")), in_named_order(u, "u", names.get("u"))
        if forecast:
            readings = as_signal(y, "y", form.readings)
            rows = readings.shape[-2]
            size = math.prod(readings.shape[:-2]) * (1 + form.readings + form.inputs)
            require_memory(8 * (rows + forecast) * size, "this forecast", "use fewer rows")
            more = [(0, 0)] * (readings.ndim - 2) + [(0, forecast), (0, 0)]
            y = np.pad(readings, more, constant_values=np.nan)
            if u is not None:
                u = self._held_inputs(as_signal(u, "u", form.inputs), rows, forecast)
        return as_record(y, u, form.readings, form.inputs, missing=True)

    @staticmethod
    def _held_inputs(u: Array, rows: int, forecast: int) -> Array:
        if u.shape[-2] == rows + forecast:
            return u
        if u.shape[-2] != rows or (not rows and u.shape[-1]):
            raise InputError(
                f"u must have a row for each of y's {rows}, or {rows + forecast} to cover the "
                f"forecast, but has {u.shape[-2]}"
            )
        held = np.repeat(u[..., -1:, :], forecast, axis=-2) if rows else np.empty((forecast, 0))
        return np.concatenate([u, held], axis=-2)

    def _read_time(
        self, clock: Clock, time: object, rows: int, forecast: int
    ) -> tuple[Stamps, Array]:
        """The stamps of all rows, and the interval that leads to each."""
        stamps = as_stamps(time, self._rows_done)
        if len(stamps) not in (rows, rows - forecast):
            also = f", or {rows} to cover the forecast" if forecast else ""
            raise InputError(
                f"time must have a stamp for each of y's {rows - forecast} rows{also}, but has "
                f"{len(stamps)}"
            )
        intervals, self._clock = clock.read(stamps, self._rows_done)
        if not clock.dt and intervals.any():
            self._interval = float(intervals[-1 - (intervals[::-1] > 0).argmax()])
        if len(stamps) == rows:
            return stamps, intervals
        if not self._interval or self._clock.last is None:
            raise InputError(
                "time must cover the forecast, since the record has no last step to repeat"
            )
        ahead = continued(self._clock.last, self._interval, forecast)
        repeated = np.full(forecast, 1.0 if clock.dt else self._interval)
        return np.append(stamps, ahead) if len(stamps) else ahead, np.append(intervals, repeated)

    def _resume(self, count: int, intervals: Array | None) -> tuple[kalman.Belief, Array | float]:
        """The belief before the next row, and the log-likelihood of the steps that lead there."""
        form, belief = self._form, self._belief
        if belief is None:
            return form.start(self._x0, self._factors, count), 0.0
        if self._last is None or intervals is None or not len(intervals):
            return belief, 0.0
        if (steps := passage(form, self._last, float(intervals[0]))) is None:
            return belief, 0.0
        out, belief = run(form, belief, steps)
        # For a continuous plant that was the last row again, now with its length.
        return belief, out.log_likelihood if form.dt else 0.0

    def _place(self, record: Record, index: int, row: int) -> str:
        return f"row {self._rows_done + row}" + (f" of record {index}" if record.many else "")

    def _check(self, record: Record, steps: Steps, out: Outputs) -> None:
        if not np.isfinite(out.estimate).all():
            index, step = first_bad_row(out.estimate)
            raise AccuracyError(
                f"the estimate overflows at {self._place(record, index, steps.row_at(step))}: an "
                "unstable mode goes uncorrected, or the signals are too large"
            )
        if out.contradictions.max(initial=-1) >= 0:
            index = int(np.argmax(out.contradictions >= 0))
            step, sensor = divmod(int(out.contradictions[index]), steps.y.shape[2])
            place = self._place(record, index, steps.row_at(step))
            reports.warn_of_contradiction(sensor, self._form.equations, place)
        if (overstated := steps.at_rows(out.overstated)).any():
            index = int(overstated.any(axis=(1, 2)).argmax())
            rows, entries = np.nonzero(overstated[index])
            place = (
                f"from row {self._rows_done + rows[0]} to {self._place(record, index, rows[-1])}"
            )
            reports.warn_of_overstatement(np.unique(entries).tolist(), place)

    def _rejections(
        self, record: Record, steps: Steps, gaps: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """The gaps that the gate has added."""
        first = self._form.equations
        accepted = steps.at_rows(steps.y)[..., first:]
        rejected: NDArray[np.bool_] = np.isnan(accepted) & ~steps.at_rows(gaps)[..., first:]
        if self._runs is None:
            self._runs = np.zeros((len(accepted), accepted.shape[2]), dtype=np.intp)
        if found := reports.first_long_run(rejected, accepted, self._runs):
            index, row, column = found
            reports.warn_of_rejections(column, self._place(record, index, row))
        return rejected
