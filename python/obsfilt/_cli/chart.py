"""The picture of a record's estimates, thinned so that a long record takes little memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obsfilt import plot
from obsfilt._base.checks import Array
from obsfilt._base.errors import warn
from obsfilt._cli.files import Picture

_MOST_POINTS = 20_000
_MOST_PANELS = 6


class Chart:
    """Collects evenly spaced samples, and draws one panel for each estimate."""

    def __init__(self, name: str) -> None:
        self._picture = Picture(name)
        self._kept: list[Array] = []
        self._count, self._stride = 0, 1

    def add(self, times: Array, estimates: Array, variances: Array, measured: Array) -> None:
        """Take the next rows; all but `times` have one column for each estimate."""
        steps = self._count + np.arange(len(times))
        self._count += len(times)
        panels = np.stack([part[:, :_MOST_PANELS] for part in (estimates, variances, measured)], 1)
        fresh = [part[steps % self._stride == 0] for part in (steps, times, panels)]
        pairs = zip(self._kept, fresh, strict=False)
        self._kept = [np.concatenate(pair) for pair in pairs] or fresh
        while len(self._kept[0]) > _MOST_POINTS:
            self._kept, self._stride = [part[::2] for part in self._kept], 2 * self._stride

    def save(self, names: Sequence[str], time_name: str | None, *, dates: bool) -> None:
        """Draw and write the picture. With `dates`, the times are seconds since 1970."""
        steps, times, panels = self._kept
        axis: Any = times
        if not (np.diff(times[np.isfinite(times)]) >= 0).all() or np.isnan(times).all():
            axis, time_name = steps, None
        elif dates:
            axis = (1e3 * times).astype("datetime64[ms]")
        if len(names) > _MOST_PANELS:
            warn(f"the plot shows the first {_MOST_PANELS} of {len(names)} estimates")
        figure, count = self._picture.figure, max(panels.shape[2], 1)
        figure.set_size_inches(8, max(4.5, 1.9 * count))
        axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        for ax, name, (estimate, variance, measured) in zip(
            axes, names, panels.transpose(2, 1, 0), strict=False
        ):
            if np.isfinite(measured).any():
                ax.plot(axis, measured, ".", color="0.55", markersize=3, label="measured")
            band = variance[:, None, None] if np.isfinite(variance).any() else None
            plot.estimates(estimate, band, time=axis, names=[name], ax=ax)
            ax.set_xlabel("")
        axes[-1].set_xlabel(time_name or "step", parse_math=False)
        if dates and time_name:
            figure.autofmt_xdate()
        if self._stride > 1:
            figure.suptitle(f"one sample in {self._stride:,} is drawn", fontsize="small")
        self._picture.save()
