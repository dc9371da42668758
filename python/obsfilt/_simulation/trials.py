"""A system in the form that the core runs many times over."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.immutable import realigned
from obsfilt._core import simulation
from obsfilt._model.running import overflow_cause
from obsfilt._simulation.noise import Key, Noise

# The count of trials, and for each step and entry the mean and the sum of squared deviations.
Moments = tuple[float, Array, Array]

# The work that repays the start of a thread.
_SECONDS_PER_THREAD = 2e-4


class Outcome(NamedTuple):
    """`mse` and `peak` are (observers, trials)."""

    moments: Moments
    mse: Array
    peak: Array


class TrialSystem(NamedTuple):
    """A step forms r = matrix [state; known; noise]: first the next state, and last the errors.

    The errors are those of each observer in turn, and within those, of each of the `instants`. An
    observer has none in its first `skipped` steps, and the least of these are not tallied.

    `matrix` has an entry for each trial if `per_trial`. Otherwise it has one for each step, and the
    last serves from then on. The other arrays are stacks, of length 1 where they do not vary:
    `start` and `spread` by trial, `known` by step, and `offset` by tallied step. The offset is a
    part of the errors that all trials share. A random start adds `spread` times normal numbers to
    the first r. The core reads the fields by their places.
    """

    matrix: Array
    per_trial: bool
    start: Array
    spread: Array
    known: Array
    offset: Array
    steps: int
    skipped: tuple[int, ...]
    instants: int
    noise: Noise

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, tuple(self)

    @property
    def seconds(self) -> float:
        """About how long a trial takes."""
        return seconds_per_trial(self.steps, *self.matrix.shape[1:])

    def useful_threads(self, trials: int) -> int:
        """The most threads among which so many trials are worth sharing."""
        return 1 + int(trials * self.seconds / _SECONDS_PER_THREAD)

    def run(self, key: Key, numbers: NDArray[np.int64], group: int, threads: int) -> Outcome:
        """The trials with these numbers, `group` at a time. The moments leave out the offset."""
        shape = len(self.skipped), len(numbers)
        mse, peak = np.empty(shape), np.empty(shape)
        if threads > 1:
            threads = min(threads, self.useful_threads(len(numbers)))
        try:
            moments = simulation.trials(self, key, numbers, group, mse, peak, threads)
        except AccuracyError as error:
            order = self.start.shape[1]
            A = self.matrix[:, :order, :order]
            varies = len(A) > 1 and (self.per_trial or len(A) == self.steps)
            raise AccuracyError(f"{error}: {overflow_cause(A if varies else A[-1])}") from None
        return Outcome(moments, mse, peak)


def _unpickled(*fields: Any) -> TrialSystem:
    return TrialSystem(*map(realigned, fields))


def seconds_per_trial(steps: int, rows: int, columns: int) -> float:
    """A rough guess, by which work is cut into tasks."""
    return 1e-9 * (50 + steps * (2 + columns + rows * columns / 16))
