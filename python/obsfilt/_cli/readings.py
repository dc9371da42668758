"""A record as the flags describe it: y, u, the time and the variances, checked by row."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import counted
from obsfilt._cli.columns import choose_columns, stated_variances
from obsfilt._cli.files import load_plant
from obsfilt._cli.terminal import say
from obsfilt._files.clock import Clock, Timing
from obsfilt._files.models import naming
from obsfilt._files.records import Block, Format, Record
from obsfilt._model.base import Model, period_of, signal_sizes

_FORECAST_ROWS = 2**14
# A stamp that is further from a step, as a share of dt, is pointed out.
_OFF_GRID = 0.25


@dataclass(frozen=True, eq=False)
class Samples:
    """Successive rows of a record."""

    y: Array
    u: Array
    # With --use-time, in the model's unit and from the first row.
    time: Array | None
    # With --variance: (ny,) if it is constant, or else like y.
    variance: Array | None
    # The text of each time column, and the time in its own unit, or NaN.
    stamps: list[list[str]]
    moments: Array

    def arguments(self, rows: slice = slice(None)) -> dict[str, Any]:
        """What `kalman_filter` takes of these rows, by its keywords."""
        given = {"y": self.y[rows], "u": self.u[rows]}
        if self.time is not None:
            given["time"] = self.time[rows]
        if (variance := self.variance) is not None:
            given["sensor_variance"] = variance[rows] if variance.ndim > 1 else variance
        return given


def joined(pieces: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The `Samples.arguments` of a whole record, from those of its pieces."""
    return {
        key: first
        if key == "sensor_variance" and first.ndim == 1
        else np.concatenate([piece[key] for piece in pieces])
        for key, first in pieces[0].items()
    }


def load_sampled_plant(options: Namespace, *other_kinds: type) -> Any:
    """The plant of a command that filters: discrete, unless it goes by the stamps."""
    plant = load_plant(options, *other_kinds)
    if period_of(plant) == 0 and not options.use_time:
        raise InputError(
            "the plant is continuous (dt = 0), but this command works on samples; give their "
            "period with --discretize H, or go by the record's stamps with --use-time"
        )
    if period_of(plant) == 0 and options.variance is None and plant.Dw.any():
        raise InputError(
            "the sensor noise of a continuous plant is an intensity, which says nothing of a "
            "reading at a point; give the variance of a reading with --variance"
        )
    if period_of(plant) is None and options.use_time:
        raise InputError("--use-time does not apply to a time-varying plant, which counts steps")
    return plant


def filter_settings(options: Namespace) -> dict[str, Any]:
    """The keywords of `kalman_filter` that do not come from the record."""
    P0 = options.P0
    if isinstance(P0, list) and all(isinstance(entry, int | float) for entry in P0):
        P0 = np.diag(P0)
    return {"x0": options.x0, "P0": P0} | ({} if options.gate is None else {"gate": options.gate})


def read_record(options: Namespace, plant: Model) -> dict[str, Any]:
    """The whole record and `filter_settings`, as in `kalman_filter(plant, **read_record(...))`."""
    pieces, size = [], 0
    with open_record(options, plant) as readings:
        for samples in readings:
            pieces.append(samples.arguments())
            size += sum(part.nbytes for part in pieces[-1].values())
            require_memory(size, "the record", "use a part of it")
    return joined(pieces) | filter_settings(options)


@contextmanager
def open_record(options: Namespace, model: Model, *, gaps: bool = True) -> Iterator["Readings"]:
    """The record of a command, in which a sample may be missing if `gaps`."""
    source = nullcontext(sys.stdin.buffer) if options.data == "-" else open(options.data, "rb")  # noqa: SIM115
    with source as stream, naming(options.data):
        yield Readings(stream, options, model, gaps=gaps)


class Readings:
    """Gives the `Samples` of a record once, in memory that does not grow with its length."""

    def __init__(self, stream: BinaryIO, options: Namespace, model: Model, *, gaps: bool) -> None:
        sizes, names, self._dt = signal_sizes(model), model.names, period_of(model)
        stated = stated_variances(options, sizes["y"])
        wanted = [name for s in "yu" for name in getattr(options, s) or names.get(s, ())]
        wanted += [entry for entry in stated if isinstance(entry, str)]
        form = Format(
            options.encoding, options.decimal, options.sheet, options.skip_rows, options.drop_rows
        )
        self._record = record = Record(stream, wanted, form)
        self._columns = columns = choose_columns(record.layout, options, sizes, names)
        # Here an empty row is likely for the eye; if it is a lost sample, the stamps show that.
        if columns.time and (options.use_time or record.is_workbook):
            record.pass_over_empty_rows()
        self._gaps, self._use_time = gaps, options.use_time
        order = None if options.dates is None else options.dates == "mdy"
        timing = Timing(options.use_time, options.time_unit, options.plant_unit, order)
        self.clock = Clock(record.layout, columns.time, self._dt, timing) if columns.time else None
        self.time_names = [record.layout.header[column] for column in columns.time]
        numbers = [np.nan if isinstance(entry, str) else entry for entry in stated]
        self._variance = np.array(numbers) if stated else None
        self._last_input, self._has_held = np.full((1, len(columns.u)), np.nan), False
        self._is_empty = np.ones(len(columns.y), dtype=bool)
        # For a discrete plant: the last step with its row, and the stamps far from any step.
        self._last_step, self._off_grid, self._first_off_grid = (-1.0, 0), 0, 0

    @property
    def mark(self) -> str:
        """The decimal mark in the text of the stamps."""
        return (self.clock and self.clock.column.mark) or self._record.numbers.mark

    def __iter__(self) -> Iterator[Samples]:
        columns, clock = self._columns, self.clock
        signals, spread = columns.y + columns.u, list(columns.variance.values())
        for block in self._record.blocks(signals + spread, columns.time, {*spread} - {*signals}):
            y, u, variances = np.split(block.values, [len(columns.y), len(signals)], axis=1)
            u, moments, time = self._checked_inputs(y, u, block), np.full(len(y), np.nan), None
            if clock:
                elapsed = clock.read(block.rows, block.carried, self.mark)
                moments = clock.origin + elapsed
                time = self._times(clock.scale * elapsed, block.rows) if self._use_time else None
            yield Samples(y, u, time, self._variances(variances, y, block), block.carried, moments)
        self._report()

    def forecast(self, count: int) -> Iterator[Samples]:
        """After the record, so many more rows without readings, in which u keeps its last value."""
        sensors, clock = len(self._columns.y), self.clock
        for start in range(1, count + 1, _FORECAST_ROWS):
            ahead = range(start, min(start + _FORECAST_ROWS, count + 1))
            moments, stamps, time = np.full(len(ahead), np.nan), None, None
            if clock:
                elapsed, stamps = clock.ahead(ahead)
                moments, time = clock.origin + elapsed, clock.scale * elapsed
            if not self._use_time:
                time = None
            elif self._dt:
                time = self._dt * (self._last_step[0] + np.array(ahead))
            elif stamps is None:
                raise InputError("--forecast repeats the last step, but no two stamps differ")
            variance = self._variance
            if self._columns.variance:
                variance = np.full((len(ahead), sensors), np.inf)
            blank = [[""] * len(ahead)] * len(self.time_names)
            y, u = np.full((len(ahead), sensors), np.nan), self._last_input.repeat(len(ahead), 0)
            yield Samples(y, u, time, variance, [*(stamps or []), *blank][: len(blank)], moments)

    def _checked_inputs(self, y: Array, u: Array, block: Block) -> Array:
        if self._gaps:
            self._is_empty &= np.isnan(y).all(axis=0)
            u = self._held(u, np.isnan(y).all(axis=1) & np.isnan(u).all(axis=1), block)
        else:
            advice = "an observer needs every sample, so use obsfilt filter for a record with gaps"
            self._refuse(np.isnan(y), self._columns.y, block, f"the value is missing; {advice}")
        reason = "the value is missing; a known input must be known in every row"
        self._refuse(np.isnan(u), self._columns.u, block, reason)
        return u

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

    def _variances(self, given: Array, y: Array, block: Block) -> Array | None:
        if self._variance is None or not self._columns.variance:
            return self._variance
        sensors, columns = list(self._columns.variance), list(self._columns.variance.values())
        # Where there is no reading, a logger may write anything for its variance.
        given = np.where(np.isnan(y[:, sensors]), np.inf, given)
        self._refuse(np.isnan(given), columns, block, "the variance of the reading is missing")
        self._refuse(given < 0, columns, block, "a variance cannot be negative")
        variances = np.tile(self._variance, (len(y), 1))
        variances[:, sensors] = given
        return variances

    def _times(self, times: Array, rows: Sequence[int]) -> Array:
        """The times, which for a discrete plant are put on its steps."""
        if not self._dt:
            return times
        steps = np.rint(times / self._dt)
        last, last_row = self._last_step
        for k in np.flatnonzero(np.diff(steps, prepend=last) == 0)[:1].tolist():
            raise InputError(
                f"rows {rows[k - 1] if k else last_row} and {rows[k]} fall on one step of the "
                f"plant, whose dt is {self._dt:g}; see --time-unit and --drop-rows, or use a "
                "continuous plant"
            )
        self._last_step = steps[-1], rows[-1]
        if len(far := np.flatnonzero(np.abs(times / self._dt - steps) > _OFF_GRID)):
            self._first_off_grid = self._first_off_grid or rows[int(far[0])]
            self._off_grid += len(far)
        return self._dt * steps

    def _refuse(self, faulty: Any, columns: Sequence[int], block: Block, reason: str) -> None:
        if faulty.any():
            row, place = np.argwhere(faulty)[0]
            raise InputError(f"{self._record.place(block.rows[row], columns[place])}: {reason}")

    def _report(self) -> None:
        if self.clock:
            if self.clock.note:
                say(self.clock.note)
            self.clock.report()
        if self._off_grid:
            warn(
                f"{counted(self._off_grid, 'stamp')} had to be moved by over a quarter of dt to "
                f"lie on a step, first in row {self._first_off_grid}; a continuous plant takes "
                "each at its own time"
            )
        for column in np.compress(self._is_empty & self._gaps, self._columns.y):
            warn(f"column {self._record.layout.header[column]!r} has no values")
