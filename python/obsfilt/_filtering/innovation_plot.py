"""The drawing behind `plot.innovations`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obsfilt._filtering.result import KalmanResult

# Unit normal numbers lie within this, but for 1% of them.
_BAND = 2.576


def draw_innovations(ax: Any, result: KalmanResult, times: Any, labels: Sequence[str]) -> None:
    """A dot for each innovation. A rejected reading has none, and gets a cross at the top."""
    ax.axhspan(-_BAND, _BAND, color="0.5", alpha=0.2, linewidth=0, label="99% under the model")
    crosses: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "label": "rejected"}
    for values, rejected, label in zip(
        result.standardized.T, result.rejected.T, labels, strict=True
    ):
        color = ax.plot(times, values, ".", markersize=3, label=label)[0].get_color()
        if rejected.any():
            ax.plot(times[rejected], np.full(rejected.sum(), 0.97), "x", color=color, **crosses)
            crosses["label"] = None
