"""Runs a discrete system over whole records, or one sample at a time.

An observer here is anything with the six matrices, `initial_map` and `delay`. Each matrix is
constant (2-D) or stacked by step (3-D).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_array
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import name_modes
from obsfilt._core import simulation
from obsfilt._model.base import require_discrete
from obsfilt._model.names import in_named_order
from obsfilt._model.signals import Record, as_record, not_finite, require_inputs, start_states

# Taking several samples a step pays for its set-up on long records of small systems.
_LEAST_SAMPLES_TO_LEAP = 20_000
_LARGEST_ORDER_TO_LEAP = 32


def respond(
    A: Array, C: Array, inputs: Sequence[tuple[Array, Array, Array]], states: Array
) -> tuple[Array, bool]:
    """The outputs (records, N, rows of C) of s' = A s + sum B v, output = C s + sum D v.

    `inputs` holds (B, D, v) for each signal v, which is (records or 1, N, width) and in C order.
    `states` is (records, order), and is advanced in place. The flag is False if an output was not
    finite, as after such a sample; the outputs are then meaningful only up to that row.
    """
    B, D, signals = zip(*inputs, strict=True)
    shape = (len(states), signals[0].shape[1], C.shape[-2])
    require_memory(8 * shape[0] * shape[1] * shape[2], "the result", "use fewer samples at a time")
    outputs = np.empty(shape)
    may_leap = _may_leap(A, shape[0] * shape[1])
    return outputs, simulation.run((*B, A), (*D, C), signals, states, outputs, may_leap)


def _may_leap(A: Array, samples: int) -> bool:
    if A.ndim > 2 or samples < _LEAST_SAMPLES_TO_LEAP or len(A) > _LARGEST_ORDER_TO_LEAP:
        return False
    # Where A's entries cancel heavily, as in a companion form, rounding its powers moves its poles.
    cancellation = np.abs(np.linalg.eigvals(np.abs(A))).max(initial=0.0)
    return cancellation <= 2 * np.sqrt(len(A))


def overflow(what: str, where: str, A: Array) -> AccuracyError:
    """The error for numbers that have left the range of floating point."""
    return AccuracyError(f"{what} overflows {where}: {overflow_cause(A)}")


def overflow_cause(A: Array) -> str:
    """Why a system with this matrix, or this stack of them, may have overflowed."""
    if A.ndim > 2 or not np.isfinite(A).all():
        return "it is unstable, or the signals are too large"
    modes = np.linalg.eigvals(A)
    growing = modes[np.abs(modes) > 1]
    return f"it grows with {name_modes(growing)}" if growing.size else "the signals are too large"


def first_bad_row(outputs: Array) -> tuple[int, int]:
    """The record and the row of the first output that is not finite."""
    record, row, _ = np.unravel_index(np.argmin(np.isfinite(outputs)), outputs.shape)
    return int(record), int(row)


def run_observer(observer: Any, y: object, u: object, x0: object) -> Array:
    """The estimates for one record or many, aligned so that row k estimates z(k)."""
    require_discrete(observer, "observer", "run")
    if names := observer.names:
        y, u = in_named_order(y, "y", names.get("y")), in_named_order(u, "u", names.get("u"))
    record = as_record(y, u, observer.By.shape[-1], observer.Bu.shape[-1], scan=False)
    steps = record.y.shape[1]
    if observer.A.ndim == 3 and steps > len(observer.A):
        raise InputError(f"y has {steps} rows, but the observer has only {len(observer.A)} steps")
    states = start_states(x0, observer.initial_map, len(record.y))
    estimates = advance(observer, record, states)[:, observer.delay :]
    return estimates if record.many else estimates[0]


def advance(observer: Any, record: Record, states: Array, first_row: int = 0) -> Array:
    """The output at every sample, the first `delay` included; `states` moves on in place.

    A long record can be run in pieces this way; `first_row` then places an overflow.
    """
    inputs = [(observer.By, observer.Dy, record.y), (observer.Bu, observer.Du, record.u)]
    outputs, finite = respond(observer.A, observer.C, inputs, states)
    if not (finite and outputs.size):  # Finite outputs vouch for the samples.
        record.require_finite()
    if finite:
        return outputs
    index, row = first_bad_row(outputs)
    where = f"at row {first_row + row}" + (f" of record {index}" if record.many else "")
    raise overflow("the observer's estimate", where, observer.A)


class Stream:
    """A running observer that takes one sample at a time, from `Observer.stream`.

    It can be copied and pickled. It holds state, so give each thread its own.

    Examples
    --------
    >>> stream = of.Observer(A=0.5, By=0.5, C=0.5, Dy=0.5, dt=1).stream()
    >>> [stream.step(y).item() for y in (8, 8, 8)]
    [4.0, 6.0, 7.0]
    """

    def __init__(self, observer: Any, x0: object) -> None:
        require_discrete(observer, "observer", "stream")
        self._observer, self._names = observer, observer.names
        self._to_state = (observer.By, observer.Bu, observer.A)
        self._to_output = (observer.Dy, observer.Du, observer.C)
        self._state = start_states(x0, observer.initial_map, 1)
        self._count = 0

    def step(self, y: ArrayLike, u: ArrayLike | None = None) -> Array | None:
        """Take the sample of step k, and return the estimate of z(k - delay).

        Parameters
        ----------
        y : (ny,) array_like
            The measurement.
        u : (nu,) array_like, optional
            The known input. Required if the observer has any.

        Returns
        -------
        (nz,) ndarray or None
            None while k < delay.

        Raises
        ------
        InputError
            If a length is wrong or a value is not finite. The stream does not advance.
        AccuracyError
            If the estimate overflows. The stream does not advance.

        Examples
        --------
        >>> stream = of.Observer(A=0, By=1, C=1, dt=1, delay=1).stream()
        >>> stream.step(3), stream.step(5)
        (None, array([3.]))
        """
        observer = self._observer
        if names := self._names:
            y, u = in_named_order(y, "y", names.get("y")), in_named_order(u, "u", names.get("u"))
        require_inputs(u, observer.Bu.shape[1])
        samples = (
            _as_sample(y, "y", observer.By.shape[1]),
            _NO_INPUT if u is None else _as_sample(u, "u", observer.Bu.shape[1]),
        )
        state, output = self._state.copy(), np.empty((1, 1, len(observer.C)))
        if not simulation.run(self._to_state, self._to_output, samples, state, output, False):
            for name, sample in zip("yu", samples, strict=True):
                for column in np.flatnonzero(~np.isfinite(sample)):
                    place = f"row {self._count}, column {column}"
                    raise not_finite(name, place, sample[0, column])
            raise overflow("the observer's estimate", f"at row {self._count}", observer.A)
        self._state = state
        self._count += 1
        return output[0, 0] if self._count > observer.delay else None

    def __repr__(self) -> str:
        return f"<Stream at sample {self._count} of {self._observer!r}>"


_NO_INPUT = np.empty((1, 0))


def _as_sample(value: object, name: str, width: int) -> Array:
    sample = as_array(value, name, finite=False)
    if sample.size != width or (sample.ndim > 1 and width not in sample.shape):
        raise InputError(
            f"{name} must be one sample of length {width}, but has shape {sample.shape}"
        )
    return sample.reshape(1, width).copy()
