"""A filter's estimates as a pandas frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import import_extra


def estimate_frame(
    estimate: Array,
    deviation: Array,
    names: Sequence[str],
    *,
    index: Any,
    time: Any,
    with_deviation: bool,
) -> Any:
    """Rows by the record's own index, or else by its stamps; many records get an outer level."""
    pandas = import_extra("pandas", extra="pandas", purpose="to_frame")
    *records, rows, _ = estimate.shape
    values, columns = np.where(np.isinf(deviation), np.nan, estimate), list(names)
    if with_deviation:
        values = np.concatenate([values, deviation], axis=-1)
        columns += [f"{name}_deviation" for name in names]
    if index is not None:
        labels = index if len(index) == rows else _continued(pandas, index, rows, time)
    else:
        labels = pandas.RangeIndex(rows) if time is None else pandas.Index(time, name="time")
    if records:
        outer = pandas.RangeIndex(records[0], name="record")
        labels = pandas.MultiIndex.from_product([outer, labels.to_flat_index()])
    return pandas.DataFrame(values.reshape(len(labels), len(columns)), labels, columns)


def _continued(pandas: Any, index: Any, rows: int, time: Any) -> Any:
    """The index with labels for a forecast: its stamps, or the index's own step."""
    known, ahead = len(index), np.arange(1, rows - len(index) + 1)
    if time is not None:
        stamps = pandas.Index(time, name=index.name)
        if getattr(index, "tz", None) and isinstance(stamps, pandas.DatetimeIndex):
            stamps = stamps.tz_localize("UTC").tz_convert(index.tz)
        if stamps[:known].equals(index):
            return stamps
    if known and isinstance(index, pandas.PeriodIndex):
        return index.append(pandas.period_range(index[-1] + 1, periods=len(ahead), name=index.name))
    if (
        known
        and isinstance(index, pandas.DatetimeIndex)
        and (f := index.freq or index.inferred_freq)
    ):
        later = pandas.date_range(index[-1], periods=len(ahead) + 1, freq=f, name=index.name)
        return index.append(later[1:])
    if known > 1 and index.dtype.kind in "iufmM":
        later = [index[-1] + (index[-1] - index[-2]) * int(step) for step in ahead]
    else:
        later = [f"+{step}" for step in ahead]
    return index.append(pandas.Index(later, name=index.name))
