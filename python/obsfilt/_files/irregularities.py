"""Counts where a record's stamps leave their even step, in memory that does not grow."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.wording import counted

# How far a step may be from dt; months differ from their mean by about this much.
STEP_TOLERANCE = 0.03
# Of each kind, so many places are named.
_MOST_NAMED = 10


@dataclass
class _Tally:
    count: int = 0
    total: float = 0.0
    # The largest, each as its size and the rows before and after it.
    largest: Array = field(default_factory=lambda: np.empty((0, 3)))

    def add(self, sizes: Array, rows: Array) -> None:
        self.count, self.total = self.count + len(sizes), self.total + sizes.sum()
        every = np.vstack([self.largest, np.column_stack([sizes, rows])])
        self.largest = every[np.sort(np.argsort(-every[:, 0], kind="stable")[:_MOST_NAMED])]

    def places(self, form: str) -> str:
        named = [form.format(*place) for place in self.largest.tolist()]
        more = [f"and {self.count - len(named):,} more"] * (self.count > len(named))
        return f"({', '.join(named + more)})"


def off_step(spans: Array, counts: Array, step: float) -> NDArray[np.bool_]:
    """Which spans of time, each over `counts` rows, are not that many steps."""
    expected = counts * step
    return np.abs(spans - expected) > step / 2 + STEP_TOLERANCE * expected


class Irregularities:
    """The lost rows, and the repeated, backward and uneven stamps, of a whole record."""

    def __init__(self) -> None:
        self._lost, self._repeated, self._backward, self._uneven = (_Tally() for _ in range(4))
        # The last span is judged only with the next one.
        self._held = np.empty((0, 4))

    def add(self, spans: Array, step: float, *, last: bool = False) -> None:
        """Each span is its time, its count of samples, and its two rows. `step` may be NaN."""
        spans = np.vstack([self._held, spans])
        time, counts = spans[:, :2].T
        off = off_step(time, counts, step) & (time > 0)
        is_long = off & (time > counts * step)
        short = off & ~is_long
        # A stamp that is late or early makes one span long and its neighbour short.
        cancel = ~off_step(time[1:] + time[:-1], counts[1:] + counts[:-1], step)
        is_long[:-1] &= ~(cancel & short[1:])
        is_long[1:] &= ~(cancel & short[:-1])
        judged = np.ones(len(spans), dtype=bool)
        judged[-1:] = last
        # Whatever is held must not be counted later as what it has been found not to be.
        self._held = spans[-1:] if not last and (is_long | ~off | short)[-1:].all() else spans[:0]
        lost = np.maximum(np.rint(time / step) - counts, 1)
        for tally, found, sizes in (
            (self._lost, is_long, lost),
            (self._repeated, time == 0, np.ones(len(time))),
            (self._backward, time < 0, -time),
            (self._uneven, short, np.ones(len(time))),
        ):
            tally.add(sizes[found & judged], spans[found & judged, 2:])

    def findings(self, step: float) -> list[str]:
        """A phrase for each kind that occurs. Ask at the end of the record."""
        self.add(np.empty((0, 4)), step, last=True)
        between, found = "between rows {1:.0f} and {2:.0f}", []
        if (lost := self._lost).count:
            rows, gaps = counted(int(lost.total), "row"), counted(lost.count, "gap")
            found.append(f"{rows} lost in {gaps} {lost.places('{0:.0f} ' + between)}")
        for tally, noun in (
            (self._repeated, "repeated stamp"),
            (self._backward, "backward stamp"),
            (self._uneven, "short step"),
        ):
            if tally.count:
                found.append(f"{counted(tally.count, noun)} {tally.places(between)}")
        return found
