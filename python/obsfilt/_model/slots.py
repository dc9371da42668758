"""A layout in the form in which the core checks and copies a model's matrices."""

from collections.abc import Collection

from obsfilt._base.checks import Layout
from obsfilt._core import models


def slots_of(
    layout: Layout, *, required: Collection[str], identities: Collection[str]
) -> tuple[tuple[str, int, int, int], ...]:
    """For `models.complete`. An omitted matrix is zero, unless it is one of the `identities`."""
    signals = sorted({signal for pair in layout.values() for signal in pair})
    omitted = dict.fromkeys(required, models.REFUSED) | dict.fromkeys(identities, models.IDENTITY)
    return tuple(
        (name, signals.index(rows), signals.index(columns), omitted.get(name, models.ZERO))
        for name, (rows, columns) in layout.items()
    )
