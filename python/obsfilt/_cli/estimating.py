"""The commands `run` and `filter`, which stream a record through an estimator."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import warn
from obsfilt._base.tolerances import LEAK
from obsfilt._certificate.certificate import certified_pair
from obsfilt._cli.chart import Chart
from obsfilt._cli.estimators import Estimates, Estimator, Filtering, Observing, Smoothing
from obsfilt._cli.files import csv_output, load_model, require_distinct, sampled
from obsfilt._cli.readings import (
    Readings,
    Samples,
    filter_settings,
    load_sampled_plant,
    open_record,
)
from obsfilt._cli.remarks import Remarks, Undetermined
from obsfilt._cli.terminal import say
from obsfilt._files.estimates import EstimateWriter
from obsfilt._model.base import Model, signal_sizes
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
    plant = load_sampled_plant(options, TimeVaryingPlant)
    sensors = plant.names.get("y") or [f"y[{k}]" for k in range(signal_sizes(plant)["y"])]
    remarks = Remarks(sensors, options.gate, report=options.report)
    kind = Smoothing if options.smooth else Filtering
    estimator = kind(plant, filter_settings(options), remarks)
    job = _Job(options, plant, estimator)
    if options.plot and isinstance(plant, Plant):
        job.sensors = _sensors(plant)
    job.execute()
    remarks.finish()


def _at_the_samples(observer: SampledDataObserver) -> Observer:
    C, Dy, Du = observer.hold(0)
    kept: dict[str, Any] = {"Bu": observer.Bu, "initial_map": observer.initial_map}
    kept["names"] = observer.names
    return Observer(observer.A, observer.By, C, dt=observer.h, Dy=Dy, Du=Du, **kept)


def _sensors(plant: Plant) -> dict[int, int]:
    """For each estimate that a sensor measures directly, that sensor."""
    plant = dense_plant(plant, "--plot")
    y, z = np.hstack([plant.C, plant.Du, plant.Dd]), np.hstack([plant.Cz, plant.Dzu, plant.Dzd])
    sensors = {row.tobytes(): index for index, row in enumerate(y)}
    return {k: sensors[row.tobytes()] for k, row in enumerate(z) if row.tobytes() in sensors}


class _Job:
    """One pass over a record, from its text to the output file and the picture."""

    def __init__(self, options: Namespace, model: Model, estimator: Estimator) -> None:
        self._options, self._model, self._estimator = options, model, estimator
        self._size = signal_sizes(model)["z"]
        plain = [f"z{index}" for index in range(self._size)]
        self._labels = model.names.get("z") or plain
        self._names = self._labels if options.names else plain
        if options.names and "z" not in model.names:
            say("the model has no names for z, so the columns are z0, z1, ...")
        self._chart = Chart(options.plot) if options.plot else None
        # For the picture: variances where the estimator has none, and what measures each estimate.
        self.variances = np.full(self._size, np.nan)
        self.sensors: dict[int, int] = {}

    def execute(self) -> None:
        """Read the record, and write what the options ask for."""
        options, gaps = self._options, self._estimator.takes_gaps
        with (
            csv_output(options.output) as write,
            open_record(options, self._model, gaps=gaps) as readings,
        ):
            self._convert(readings, write)

    def _convert(self, readings: Readings, write: Callable[[str], object]) -> None:
        deviation, undetermined = self._options.deviation, Undetermined(self._names)
        names = [*self._names, *(f"{name}_deviation" for name in self._names if deviation)]
        writer = EstimateWriter(write, readings.time_names, names)
        for stamps, moments, y, (estimates, variances) in self._results(readings):
            if variances is not None:
                estimates, variances = undetermined.blanked(estimates, variances)
            table = estimates
            if deviation and variances is not None:
                table = np.hstack([estimates, np.sqrt(np.maximum(variances, 0))])
            writer.write(stamps, table, readings.mark)
            if self._chart:
                measured = np.full(estimates.shape, np.nan)
                measured[:, list(self.sensors)] = y[:, list(self.sensors.values())]
                spread = self.variances if variances is None else variances
                spread = np.broadcast_to(spread, estimates.shape)
                self._chart.add(moments, estimates, spread, measured)
        undetermined.report(smoothed=isinstance(self._estimator, Smoothing))
        if self._chart:
            dates = bool(readings.clock and readings.clock.column.has_dates)
            self._chart.save(self._labels, " ".join(readings.time_names), dates=dates)

    def _results(self, readings: Readings) -> Iterator["_Rows"]:
        size, estimator = self._size, self._estimator
        rows = max(_NUMBERS_AT_A_TIME // (1 + size * (size if estimator.takes_gaps else 1)), 1)
        waiting = _Waiting(len(readings.time_names))
        for samples in chain(readings, readings.forecast(self._options.forecast)):
            waiting.add(samples)
            for start in range(0, len(samples.y), rows):
                piece = samples.arguments(slice(start, start + rows))
                yield from waiting.match(estimator.advance(piece), rows)
        yield from waiting.match(estimator.finish(), min(rows, 2**16))


# The text of the stamps, their times, the measurements, and the estimates for them.
_Rows = tuple[list[list[str]], Array, Array, Estimates]


class _Waiting:
    """The rows whose estimates are still to come: those within the delay, or all if smoothing."""

    def __init__(self, time_columns: int) -> None:
        self._stamps: list[list[str]] = [[] for _ in range(time_columns)]
        # The time, and then y.
        self._numbers: list[Array] = []

    def add(self, samples: Samples) -> None:
        """Queue the next rows."""
        for queue, cells in zip(self._stamps, samples.stamps, strict=True):
            queue += cells
        self._numbers.append(np.column_stack([samples.moments, samples.y]))

    def match(self, result: Estimates | None, rows: int) -> Iterator[_Rows]:
        """The estimates beside the rows that they are for, at most `rows` at a time."""
        if result is None:
            return
        (estimates, variances), numbers = result, np.vstack(self._numbers)
        count = len(estimates)
        for start in range(0, count, rows):
            piece = slice(start, min(start + rows, count))
            spread = None if variances is None else variances[piece]
            stamps = [cells[piece] for cells in self._stamps]
            yield stamps, numbers[piece, 0], numbers[piece, 1:], (estimates[piece], spread)
        self._stamps, self._numbers = [cells[count:] for cells in self._stamps], [numbers[count:]]
