"""Which columns of a record are y, u and the time. Any choice that no flag makes is announced."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from obsfilt._base.errors import InputError, warn
from obsfilt._base.wording import catalogue, counted
from obsfilt._cli.terminal import say
from obsfilt._files.layout import TableLayout
from obsfilt._files.times import find_time_columns, runs_like_a_clock
from obsfilt._model.names import Names

_MEANINGS = {"y": "measurement", "u": "known input"}


@dataclass(frozen=True)
class Columns:
    """Indices into the record's header."""

    y: list[int]
    u: list[int]
    time: list[int]
    # For each sensor whose variance the record gives, the column.
    variance: dict[int, int]


def choose_columns(
    layout: TableLayout, options: Namespace, sizes: Mapping[str, int], names: Names
) -> Columns:
    """The columns for a model with the given `sizes` and `names` of y and u."""
    flagged = {signal: getattr(options, signal) for signal in _MEANINGS}
    chosen = {}
    for signal, listed in flagged.items():
        if listed is not None:
            _require_count(signal, listed, sizes[signal])
            chosen[signal] = [_column(layout, name) for name in listed]
        elif (found := _by_name(layout, signal, sizes[signal], names)) is not None:
            chosen[signal] = found
    used = [column for columns in chosen.values() for column in columns]
    variance = {
        sensor: _column(layout, entry)
        for sensor, entry in enumerate(stated_variances(options, sizes["y"]))
        if isinstance(entry, str)
    }
    taken = [*used, *variance.values()]
    if options.time is None:
        time = find_time_columns(layout, taken)
    elif len(time := [_column(layout, name) for name in options.time]) > 2 and options.use_time:
        raise InputError("--use-time takes one time column, or two such as a date and a clock")
    if pending := [signal for signal in _MEANINGS if signal not in chosen]:
        chosen[pending[0]] = _remaining(layout, taken + time, pending, sizes)
    if not time:
        _report_no_time(layout, [*taken, *chosen["y"], *chosen["u"]], options)
    for signal, columns in chosen.items():
        if columns and flagged[signal] is None:
            say(f"taking {_listed(layout, columns)} as {signal}; --{signal} chooses other columns")
    if repeated := [column for column in set(used) if used.count(column) > 1]:
        warn(f"{_listed(layout, repeated)} is used more than once")
    return Columns(chosen["y"], chosen["u"], time, variance)


def stated_variances(options: Namespace, sensors: int) -> list[float | str]:
    """The number or the column that --variance gives for each sensor; one may stand for all."""
    entries = options.variance
    if entries is None:
        return []
    if len(entries) not in (1, sensors):
        raise InputError(
            f"--variance has {len(entries)} entries, but the model has {_counted(sensors, 'y')}"
        )
    return entries * sensors if len(entries) == 1 else entries


def _column(layout: TableLayout, name: str) -> int:
    column = layout.column(name)
    # Inputs are counted from 0, so a bare number is easily one off.
    if name.isdecimal() and not layout.unnamed and not layout.matches(name):
        say(f"column {name} is {layout.header[column]!r}")
    return column


def _report_no_time(layout: TableLayout, taken: Sequence[int], options: Namespace) -> None:
    every = range(len(layout.header))
    if options.use_time:
        raise InputError(
            "--use-time needs a time column; name it with --time. "
            f"The columns are {_listed(layout, every)}"
        )
    if options.time is None:
        rising = (k for k in every if k not in taken and runs_like_a_clock(layout, k))
        if (column := next(rising, None)) is not None:
            name = layout.header[column] or f"col{column + 1}"
            say(f"no time column is recognized; if {name!r} is one, name it with --time")


def _counted(size: int, signal: str) -> str:
    return counted(size, _MEANINGS[signal])


def _listed(layout: TableLayout, columns: Sequence[int]) -> str:
    return catalogue(layout.header[column] or f"column {column + 1}" for column in columns)


def _require_count(signal: str, listed: Sequence[str], size: int) -> None:
    if len(listed) != size:
        raise InputError(
            f"--{signal} names {counted(len(listed), 'column')}, "
            f"but the model has {_counted(size, signal)}"
        )


def _by_name(layout: TableLayout, signal: str, size: int, names: Names) -> list[int] | None:
    """The columns named as in the model, or else like y, y0 y1, y1 y2 or y[0] y[1]."""
    if not size:
        return []
    spellings = [list(names[signal])] if signal in names else []
    if size == 1:
        spellings.append([signal])
    for form in (signal + "{}", signal + "[{}]"):
        # With y0, y1 and y2 at hand for two sensors, either pair could be meant.
        run = [form.format(k) for k in range(size + 2) if layout.matches(form.format(k))]
        if run in ([form.format(k + first) for k in range(size)] for first in (0, 1)):
            spellings.append(run)
    for spelling in spellings:
        found = [layout.matches(name) for name in spelling]
        if all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return None


def _remaining(
    layout: TableLayout, taken: Sequence[int], pending: Sequence[str], sizes: Mapping[str, int]
) -> list[int]:
    """The other columns of numbers, if there are just enough for the one signal left."""
    free = [
        column
        for column, (name, kind) in enumerate(zip(layout.header, layout.kinds, strict=True))
        # A named column that starts empty may be a sensor; an unnamed one is a row index.
        if column not in taken and name and kind in ("number", "empty")
    ]
    filled = [column for column in free if layout.kinds[column] == "number"]
    for columns in (free, filled):
        if len(pending) == 1 and len(columns) == sizes[pending[0]]:
            return columns
    needs = " and ".join(f"{_counted(sizes[signal], signal)} (--{signal})" for signal in pending)
    raise InputError(
        f"say which columns hold the model's {needs}; "
        f"the columns are {_listed(layout, range(len(layout.header)))}"
    )
