"""The stamps of a record beside the model's time: their unit, their step and their faults."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, warn
from obsfilt._files.cells import is_missing
from obsfilt._files.dates import DAY
from obsfilt._files.irregularities import STEP_TOLERANCE, Irregularities, off_step
from obsfilt._files.layout import TableLayout
from obsfilt._files.stamps import Cells, DateStamps, NumberStamps, Stamps
from obsfilt._files.times import SECONDS_IN, describe_time

# What a spreadsheet has in place of a time in the rows that sum up a table.
_SUMMARY = re.compile(r" *(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
_UNIT_NAMES = {size: word for word, size in reversed(SECONDS_IN.items())} | {DAY: "day"}
_LOGGER_UNITS = (1e-3, 1e-6, 1e-9)
# Whole numbers that advance by this much or more are likely to count parts of a second.
_TICKS = 10


@dataclass(frozen=True)
class Timing:
    """What the user says of a record's time."""

    # Whether the filter goes by the stamps, or takes each row as a step.
    use: bool = False
    # In seconds: the unit of the column, and that of the model.
    unit: float | None = None
    model_unit: float | None = None
    month_first: bool | None = None


class Clock:
    """Reads the stamps of a record, and compares them with the model's `dt`.

    `dt` is 0 for a continuous model. A time-varying model has None, and so no check.
    """

    def __init__(
        self, layout: TableLayout, columns: Sequence[int], dt: float | None, timing: Timing
    ) -> None:
        self.column = column = describe_time(layout, columns)
        self._dt, self._timing = dt, timing
        self._example = "".join(layout.cells(k)[0] for k in columns if layout.cells(k))
        orders = [False, True] if timing.month_first is None else [timing.month_first]
        # The ways to read the stamps that have fitted so far.
        self._readings: list[Stamps] = [DateStamps(american=order) for order in orders]
        if not column.has_dates:
            self._readings = [NumberStamps(column, exact=timing.use)]
        # The model's time for a unit of the column, and the step in the column's unit.
        self.scale, self._step, self._is_settled = 1.0, math.nan, False
        self._count, self._last_span = 0, math.nan
        # The last time so far, with its sample's index and its row.
        self._last = np.empty((0, 3))
        self._irregularities = Irregularities()
        self._wrong_step, self._first_bad_cell, self._bad_cells = "", "", 0
        # How the unit was settled, where the user should know.
        self.note = ""

    @property
    def origin(self) -> float:
        """The first stamp; for a date, in seconds since 1970."""
        return self._readings[0].origin

    def read(self, rows: Sequence[int], columns: Cells, mark: str) -> Array:
        """The time since the first stamp, in the column's unit, for the next block."""
        for row, cell in zip(rows[-5:], columns[0][-5:], strict=True):
            if _SUMMARY.match(cell):
                raise InputError(
                    f"row {row}, {cell.strip()!r:.40}, is not a sample; delete it, "
                    f"or give --drop-rows {row}"
                )
        places = np.column_stack([self._count + np.arange(len(rows)), rows])
        self._count += len(rows)
        times = self._best_reading([r.read(columns, mark) for r in self._readings], places)
        for k in np.flatnonzero(np.isnan(times)).tolist():
            self._count_bad_cell(rows[k], " ".join(cells[k].strip() for cells in columns).strip())
        spans = self._spans(times, places)
        self._last = np.vstack([self._last, np.column_stack([times, places])[np.isfinite(times)]])[
            -1:
        ]
        if not self._is_settled and spans[:, 0].any():
            self._settle(spans)
        if (forward := spans[spans[:, 0] > 0]).size:
            self._last_span = forward[-1, 0]
        if self._timing.use:
            self._refuse_backward(spans)
        else:
            self._irregularities.add(spans, self._step)
        return times

    def _spans(self, times: Array, places: Array) -> Array:
        """From each stamp to the next: the time, the count of samples, and the two rows."""
        points = np.vstack([self._last, np.column_stack([times, places])[np.isfinite(times)]])
        return np.column_stack([np.diff(points[:, :2], axis=0), points[:-1, 2], points[1:, 2]])

    def _best_reading(self, candidates: Sequence[Array], places: Array) -> Array:
        """Of the day first and the month first, keeps the better once they differ."""
        if len(candidates) == 1 or np.array_equal(candidates[0], candidates[1], equal_nan=True):
            return candidates[0]

        def faults(times: Array) -> tuple[int, int, int]:
            spans = self._spans(times, places)
            step = self._step if self._is_settled else self._matching_step(spans)
            off = off_step(spans[:, 0], spans[:, 1], step).sum() if step > 0 else len(spans)
            return np.isnan(times).sum(), (spans[:, 0] < 0).sum(), off if self._dt else 0

        scores = list(map(faults, candidates))
        best = scores.index(min(scores))
        if scores[0] == scores[1] and re.search(r"\d[-/]\d", self._example):
            best = int(np.argmin([np.nanmax(times, initial=0) for times in candidates]))
            if self._timing.use:
                first, other = ("month", "dmy") if best else ("day", "mdy")
                warn(
                    f"the dates in column {self.column.name!r} are read with the {first} first, "
                    f"but could be read either way; --dates {other} takes the other"
                )
        self._readings = [self._readings[best]]
        return candidates[best]

    def _count_bad_cell(self, row: int, cell: str) -> None:
        missing = is_missing(cell)
        fault = "the stamp is missing" if missing else f"{cell!r:.40} cannot be read as a time"
        fault = f"row {row}, column {self.column.name!r}: {fault}"
        if self._timing.use:
            raise InputError(f"{fault}; --use-time needs one in every row (see --drop-rows)")
        if not missing:
            self._first_bad_cell, self._bad_cells = (
                self._first_bad_cell or fault,
                self._bad_cells + 1,
            )

    def _refuse_backward(self, spans: Array) -> None:
        for time, _, before, row in spans[spans[:, 0] < 0][:1].tolist():
            raise InputError(
                f"row {row:.0f}, column {self.column.name!r}: the time goes back by "
                f"{self._shown(-time)} from row {before:.0f}; sort the record, or see --drop-rows"
            )

    def _shown(self, time: float) -> str:
        return f"{time:.6g}{' s' * self.column.has_dates}"

    def _scales(self) -> list[float]:
        """What a unit of the column may be in the model's time, whose unit no file records.

        A continuous model takes the first: units below a second are those of loggers.
        """
        column, timing = self.column, self._timing
        unit = 1.0 if column.has_dates else timing.unit or column.unit
        if timing.model_unit or (timing.unit and not column.has_dates):
            return [unit / (timing.model_unit or 1.0) if unit else 1.0]
        if column.has_dates:
            return [1.0, *(1 / size for size in sorted(_UNIT_NAMES) if size >= DAY)]
        if column.is_counter:
            return [1.0, self._dt or 1.0]
        return sorted({1.0, unit or 1.0})

    def _matching_step(self, spans: Array, scales: Sequence[float] | None = None) -> float:
        """The step in the column's unit that both is dt and fits the spans, or else NaN."""
        steps = spans[:, 0] / spans[:, 1]
        if not self._dt or not (steps > 0).any():
            return math.nan
        usual = (np.median(steps), spans[:, 0].sum() / spans[:, 1].sum(), steps[steps > 0].min())
        possible = [self._dt / scale for scale in scales or self._scales()]
        fits = (s for step in usual for s in possible if abs(step - s) <= STEP_TOLERANCE * s)
        return next(fits, math.nan)

    def _settle(self, spans: Array) -> None:
        """Fixes the unit and the step, from the first stamps that differ."""
        column, timing, dt, scales = self.column, self._timing, self._dt, self._scales()
        usual = float(np.median(spans[:, 0] / spans[:, 1]))
        self._is_settled, self.scale, self._step = True, scales[0], usual if usual > 0 else math.nan
        is_told = bool(timing.unit or timing.model_unit)
        could_tick = not (is_told or column.states_unit or (spans[:, 0] % 1).any())
        if dt and self._adopt(scales, spans, dt):
            return
        if dt and could_tick and self._adopt(_LOGGER_UNITS, spans, dt):
            warn(
                f"column {column.name!r} is taken to be in {_UNIT_NAMES[self.scale]}, since its "
                f"step is {self._step:.6g} and dt is {dt:g}; --time-unit gives its unit"
            )
            return
        if dt:
            self._wrong_step = (
                f"column {column.name!r} advances by {self._shown(usual)} a row, "
                f"but the model has dt = {dt:g}"
            )
            if column.has_dates:  # Dates without a clock may count days, but no longer unit.
                scales = scales[: 1 if ":" in self._example else 2]
            excess = math.log(np.abs(spans[:, 0]).mean()) - math.log(dt)
            self.scale = min(scales, key=lambda scale: abs(math.log(scale) + excess))
            self._step = dt / self.scale if timing.use else self._step
        if timing.use and not is_told:
            self.note = self._note(is_doubtful=could_tick and usual >= _TICKS and not dt)

    def _adopt(self, scales: Sequence[float], spans: Array, dt: float) -> bool:
        """Takes the scale with which the spans are steps of dt, if there is one."""
        if math.isnan(step := self._matching_step(spans, scales)):
            return False
        self.scale, self._step = next(s for s in scales if dt / s == step), step
        return True

    def _note(self, *, is_doubtful: bool) -> str:
        name, unit = self.column.name, self.column.unit
        if unit is None or (unit == self.scale == 1):
            kept = f"taking column {name!r} in the plant's own unit; --time-unit gives another"
            return kept if is_doubtful else ""
        model_unit = _UNIT_NAMES[
            min(_UNIT_NAMES, key=lambda u: abs(math.log(u * self.scale / unit)))
        ]
        own = "" if self.column.has_dates else f"column {name!r} in {_UNIT_NAMES[unit]}, and "
        return f"taking {own}the plant's time in {model_unit}; --plant-unit gives another unit"

    def report(self) -> None:
        """At the end of the record, the one warning about all that is wrong with its stamps."""
        if self._timing.use:
            if self._wrong_step:
                warn(f"{self._wrong_step}; each stamp is put on the nearest step")
            return
        found = self._irregularities.findings(self._step)
        parts = [self._wrong_step] * bool(self._wrong_step)
        if found:
            subject = "it" if parts else f"column {self.column.name!r}"
            parts.append(
                f"{subject} has {'; '.join(found)}. "
                "Every row is taken as one step; obsfilt filter --use-time goes by the stamps"
            )
        if self._bad_cells:
            more = f", nor can {self._bad_cells - 1:,} more" * (self._bad_cells > 1)
            parts.append(f"{self._first_bad_cell}{more}; such a row is used all the same")
        if parts and self._dt:
            warn("; ".join(parts))

    def ahead(self, counts: Sequence[int]) -> tuple[Array, list[list[str]] | None]:
        """The times, and their cells, so many steps after the last row; NaN and None if unknown.

        The step of a continuous model is the last that the record has.
        """
        step = self._last_span if self._dt == 0 else self._step
        if not self._is_settled and self._dt:
            step = self._dt / self.scale
        if math.isnan(step) or not len(self._last):
            return np.full(len(counts), np.nan), None
        time, index, _ = self._last[0]
        counts = [count + self._count - 1 - int(index) for count in counts]
        try:
            cells = self._readings[0].after(step, counts)
        except (OverflowError, ValueError):
            raise InputError("the forecast runs past the year 9999; ask for fewer rows") from None
        return time + step * np.array(counts), cells
