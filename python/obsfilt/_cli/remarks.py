"""What `filter` says on standard error about its results, which come piece by piece."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError, collected_warnings, warn
from obsfilt._base.wording import counted, listed
from obsfilt._cli.terminal import say
from obsfilt._filtering.consistency import check_consistency
from obsfilt._filtering.result import KalmanResult

# A record with more readings than this is judged in stretches, so that memory stays bounded.
_MOST_JUDGED = 2**20
_ROW = re.compile(r"\brow (\d+)")


class Remarks:
    """The filter's warnings, the count of what the gate sets aside, and the report."""

    def __init__(self, sensors: Sequence[str], gate: float | None, *, report: bool) -> None:
        self._sensors, self._gate, self._report = sensors, gate, report
        self._warned: set[str] = set()
        self._rows, self._rejected = 0, 0
        # Of the stretch that is still to be judged.
        self._standardized, self._rows_before, self._rejected_before = list[Array](), 0, 0

    @contextmanager
    def each_warning_once(self) -> Iterator[None]:
        """Passes on the first warning of a kind. Its rows are samples, and not the file's rows."""
        with collected_warnings() as held:
            yield
        for warning in held:
            kind = re.sub(r"row \d+", "", str(warning))
            if kind not in self._warned:
                self._warned.add(kind)
                warn(_ROW.sub(lambda row: f"sample {int(row[1]) + 1}", str(warning)))

    def add(self, result: KalmanResult) -> None:
        """Take the result for the next rows."""
        if (self._rows - self._rows_before) * len(self._sensors) >= _MOST_JUDGED:
            self._judge(is_whole=False)
        self._rows += len(result.estimate)
        if self._gate is not None:
            self._rejected += int(result.rejected.sum())
        if self._report:
            self._standardized.append(result.standardized)

    def finish(self) -> None:
        """Speak at the end of the record."""
        if self._rejected:
            say(f"--gate set aside {counted(self._rejected, 'reading')}")
        self._judge(is_whole=not self._rows_before)

    def _judge(self, *, is_whole: bool) -> None:
        if not self._report:
            return
        standardized, rejected = (
            np.vstack(self._standardized),
            self._rejected - self._rejected_before,
        )
        title = "" if is_whole else f"Samples {self._rows_before + 1:,} to {self._rows:,}:\n"
        self._standardized, self._rows_before, self._rejected_before = (
            [],
            self._rows,
            self._rejected,
        )
        try:
            verdict = check_consistency(
                standardized, self._sensors, self._gate or math.inf, rejected
            )
        except InputError as error:
            if is_whole:
                warn(str(error))
        else:
            print(f"{title}{verdict}", file=sys.stderr)


class Undetermined:
    """Takes out the estimates that rest on no reading, and counts them for one warning."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._is_hit = names, np.zeros(len(names), dtype=bool)
        self._rows = self._count = self._first = self._last = 0

    def blanked(self, estimates: Array, variances: Array) -> tuple[Array, Array]:
        """The next estimates and variances, with NaN where the variance is infinite."""
        unknown = np.isinf(variances)
        rows = self._rows + 1 + np.flatnonzero(unknown.any(axis=1))
        self._rows += len(estimates)
        if not len(rows):
            return estimates, variances
        self._is_hit |= unknown.any(axis=0)
        self._count, self._first, self._last = (
            self._count + len(rows),
            self._first or rows[0],
            rows[-1],
        )
        return np.where(unknown, np.nan, estimates), np.where(unknown, np.nan, variances)

    def report(self, *, smoothed: bool) -> None:
        """The warning, if there were any."""
        if not self._count:
            return
        where = f"sample {self._first}"
        if self._count > 1:
            where = f"{self._count:,} samples, from {where} to {self._last}"
        could_smooth = not smoothed and self._count < self._rows
        warn(
            f"{listed(np.compress(self._is_hit, self._names).tolist())}: undetermined by the "
            f"readings in {where}, so those cells are empty"
            + ("; --smooth uses the later readings too" if could_smooth else "")
        )
