"""The commands `run` and `filter`, which stream a record through an estimator."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._base.tolerances import LEAK
from obsfilt._certificate.certificate import certified_pair
from obsfilt._cli.chart import Chart
from obsfilt._cli.columns import Columns, choose_columns
from obsfilt._cli.estimators import Estimates, Estimator, Filtering, Observing, Smoothing
from obsfilt._cli.files import csv_output, load_model, load_plant, require_distinct, sampled
from obsfilt._files.estimates import EstimateWriter
from obsfilt._files.models import naming
from obsfilt._files.records import Block, Record
from obsfilt._files.times import StepCheck
from obsfilt._model.base import Model, period_of, signal_sizes
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant

# The most numbers that one step of the work may hold, whatever the model's size.
_NUMBERS_AT_A_TIME = 2**21


def run(options: Namespace) -> None:
    """`obsfilt run`."""
    require_distinct([options.observer, options.data], [options.output, options.plot])
    kinds = (Observer, TimeVaryingObserver, SampledDataObserver)
    observer = load_model(options.observer, "OBSERVER", kinds)
    certificate = observer.certificate if isinstance(observer, Observer) else None
    if certificate is not None and observer.dt and not certificate.stable:
        warn("the observer is not stable")
    observer = sampled(observer, options.discretize, "observer", required=True)
    if isinstance(observer, SampledDataObserver):
        observer = _at_the_samples(observer)
    job = _Job(options, observer, Observing(observer, options.x0))
    if options.plot and certificate is not None and options.discretize is None:
        job.sensors = _sensors(certified_pair(certificate)[0])
        job.variances = (
            np.diag(certificate.covariance) if certificate.leak <= LEAK else job.variances
        )
    job.execute()


def filter_record(options: Namespace) -> None:
    """`obsfilt filter`."""
    require_distinct([options.plant, options.data], [options.output, options.plot])
    plant = load_plant(options, TimeVaryingPlant, discrete=True)
    P0 = np.diag(options.P0) if _is_flat_list(options.P0) else options.P0
    estimator = (Smoothing if options.smooth else Filtering)(plant, options.x0, P0)
    job = _Job(options, plant, estimator)
    if options.plot and isinstance(plant, Plant):
        job.sensors = _sensors(plant)
    job.execute()


def _is_flat_list(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, int | float) for entry in value)


def _at_the_samples(observer: SampledDataObserver) -> Observer:
    C, Dy, Du = observer.hold(0)
    kept: dict[str, Any] = {"Bu": observer.Bu, "initial_map": observer.initial_map}
    return Observer(observer.A, observer.By, C, dt=observer.h, Dy=Dy, Du=Du, **kept)


def _sensors(plant: Plant) -> dict[int, int]:
    """For each estimate that a sensor measures directly, that sensor."""
    plant = dense_plant(plant, "--plot")
    y, z = np.hstack([plant.C, plant.Du, plant.Dd]), np.hstack([plant.Cz, plant.Dzu, plant.Dzd])
    sensors = {row.tobytes(): index for index, row in enumerate(y)}
    return {k: sensors[row.tobytes()] for k, row in enumerate(z) if row.tobytes() in sensors}


class _Samples:
    """The record's y and u, with the gaps that an estimator cannot take refused."""

    def __init__(self, record: Record, columns: Columns, *, takes_gaps: bool) -> None:
        self._record, self._columns, self._takes_gaps = record, columns, takes_gaps
        self._last_input = np.full((1, len(columns.u)), np.nan)
        self._has_held = False
        self._is_empty = np.ones(len(columns.y), dtype=bool)

    def split(self, block: Block) -> tuple[Array, Array]:
        """y and u of a block."""
        y, u = np.split(block.values, [len(self._columns.y)], axis=1)
        if self._takes_gaps:
            self._is_empty &= np.isnan(y).all(axis=0)
            u = self._held(u, np.isnan(block.values).all(axis=1), block)
        else:
            self._refuse_gaps(
                y,
                self._columns.y,
                block,
                "an observer needs every sample, so use obsfilt filter for a record with gaps",
            )
        self._refuse_gaps(u, self._columns.u, block, "a known input must be known in every row")
        return y, u

    def report_empty_sensors(self) -> None:
        """At the end of the record, warn of each column of y that had no value at all."""
        for column in np.compress(self._is_empty & self._takes_gaps, self._columns.y):
            warn(f"column {self._record.layout.header[column]!r} has no values")

    def _held(self, u: Array, absent: Any, block: Block) -> Array:
        """u, with its last value kept through the samples that are missing altogether."""
        if u.size and absent.any():
            source = np.maximum.accumulate(np.where(absent, 0, np.arange(1, len(u) + 1)))
            u = np.vstack([self._last_input, u])[source]
            if not self._has_held and np.isfinite(u).all():
                self._has_held = True
                warn(
                    f"row {block.rows[int(np.argmax(absent))]} is a missing sample; in such rows "
                    "u is taken to keep its last value"
                )
        self._last_input = u[-1:]
        return u

    def _refuse_gaps(self, values: Array, columns: list[int], block: Block, reason: str) -> None:
        if np.isnan(values).any():
            row, place = np.argwhere(np.isnan(values))[0]
            where = self._record.place(block.rows[row], columns[place])
            raise InputError(f"{where}: the value is missing; {reason}")


class _Job:
    """One pass over a record, from its text to the output file and the picture."""

    def __init__(self, options: Namespace, model: Model, estimator: Estimator) -> None:
        self._options, self._sizes, self._estimator = options, signal_sizes(model), estimator
        self._names, self._dt = model.names, period_of(model)
        self._chart = Chart(options.plot) if options.plot else None
        # For the picture: variances where the estimator has none, and what measures each estimate.
        self.variances = np.full(self._sizes["z"], np.nan)
        self.sensors: dict[int, int] = {}

    def execute(self) -> None:
        """Read the record, and write what the options ask for."""
        options = self._options
        wanted = [name for s in "yu" for name in getattr(options, s) or self._names.get(s, ())]
        source = nullcontext(sys.stdin.buffer) if options.data == "-" else open(options.data, "rb")  # noqa: SIM115
        with source as stream, csv_output(options.output) as write, naming(options.data):
            record = Record(stream, wanted, encoding=options.encoding, decimal=options.decimal)
            columns = choose_columns(record.layout, options, self._sizes, self._names)
            self._convert(record, columns, write)

    def _convert(self, record: Record, columns: Columns, write: Callable[[str], object]) -> None:
        layout = record.layout
        time_names = [layout.header[column] for column in columns.time]
        writer = EstimateWriter(write, time_names, self._sizes["z"])
        clock = StepCheck(layout, columns.time, self._dt) if columns.time else None
        for times, y, (estimates, variances) in self._results(record, columns, clock):
            writer.write(times, estimates, record.numbers.mark)
            if self._chart:
                moments = (
                    clock.read(times, record.numbers.mark) if clock else np.full(len(y), np.nan)
                )
                measured = np.full(estimates.shape, np.nan)
                measured[:, list(self.sensors)] = y[:, list(self.sensors.values())]
                spread = self.variances if variances is None else variances
                self._chart.add(
                    moments, estimates, np.broadcast_to(spread, estimates.shape), measured
                )
        if self._chart:
            names = self._names.get("z") or [f"z{index}" for index in range(self._sizes["z"])]
            self._chart.save(names, " ".join(time_names), dates=bool(clock and clock.has_dates))

    def _results(
        self, record: Record, columns: Columns, clock: StepCheck | None
    ) -> Iterator[tuple[list[list[str]], Array, Estimates]]:
        """Estimates, each with the times and the measurements of the rows that it is for."""
        samples = _Samples(record, columns, takes_gaps=self._estimator.takes_gaps)
        size = self._sizes["z"]
        rows = max(
            _NUMBERS_AT_A_TIME // (1 + size * (size if self._estimator.takes_gaps else 1)), 1
        )
        waiting = _Waiting(len(columns.time))
        for block in record.blocks(columns.y + columns.u, columns.time):
            y, u = samples.split(block)
            if clock:
                clock.add(block.rows, block.carried, record.numbers.mark)
            waiting.add(block.carried, y)
            for start in range(0, len(y), rows):
                piece = slice(start, start + rows)
                yield from waiting.match(self._estimator.advance(y[piece], u[piece]), rows)
        samples.report_empty_sensors()
        yield from waiting.match(self._estimator.finish(), min(rows, 2**16))


class _Waiting:
    """The rows whose estimates are still to come: those within the delay, or all if smoothing."""

    def __init__(self, time_columns: int) -> None:
        self._times: list[list[str]] = [[] for _ in range(time_columns)]
        self._y: list[Array] = []

    def add(self, times: list[list[str]], y: Array) -> None:
        """Queue a block."""
        for queue, cells in zip(self._times, times, strict=True):
            queue += cells
        self._y.append(y)

    def match(
        self, result: Estimates | None, rows: int
    ) -> Iterator[tuple[list[list[str]], Array, Estimates]]:
        """The estimates beside the rows that they are for, at most `rows` at a time."""
        if result is None:
            return
        (estimates, variances), y = result, np.vstack(self._y)
        count = len(estimates)
        for start in range(0, count, rows):
            piece = slice(start, min(start + rows, count))
            spread = None if variances is None else variances[piece]
            yield [cells[piece] for cells in self._times], y[piece], (estimates[piece], spread)
        self._times, self._y = [cells[count:] for cells in self._times], [y[count:]]
