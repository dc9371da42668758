"""The recursive Kalman filter and fixed-interval smoother, for records with gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obsfilt._base.checks import Array, as_flag, as_threads, require_type
from obsfilt._base.errors import AccuracyError, InputError, warn
from obsfilt._base.limits import require_memory
from obsfilt._core import recursion
from obsfilt._filtering.hidden import without_unseen_growth
from obsfilt._model.names import in_named_order
from obsfilt._model.plant import Plant
from obsfilt._model.running import first_bad_row
from obsfilt._model.signals import Record, as_record, start_states
from obsfilt._model.start import prior_factors
from obsfilt._model.step_matrices import explicit_plant, plant_stacks
from obsfilt._model.varying_plant import TimeVaryingPlant


@dataclass(frozen=True, eq=False, repr=False)
class KalmanResult:
    """What `kalman_filter` gives. With many records, each attribute has that leading axis too."""

    # (N, nz): the mean of z(k) given the rows up to k or, if smoothed, all rows.
    estimate: Array
    # (N, nz, nz), read-only: the covariance of its error; inf where z(k) is undetermined.
    covariance: Array
    # (N, ny): y(k) minus its prediction from the earlier rows; NaN where y is.
    innovations: Array
    # The logarithm of the density of the measurements.
    log_likelihood: Any

    def __repr__(self) -> str:
        *records, rows, nz = self.estimate.shape
        if records:
            return f"<KalmanResult of {records[0]} records, rows: {rows}, z: {nz}>"
        likelihood = f"log_likelihood: {self.log_likelihood:.8g}"
        return f"<KalmanResult, rows: {rows}, z: {nz}, {likelihood}>"


def kalman_filter(
    plant: Plant | TimeVaryingPlant,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    smooth: bool = False,
    threads: int | None = None,
) -> KalmanResult:
    """Estimate z(k) from the rows of y up to k or, with `smooth`, from all rows.

    y is (N, ny) or (records, N, ny), and a NaN in it is a missing value. u and x0 are shared or
    given for each record; `threads` share out the records. The noise may be singular or
    correlated. x0 (default: zero) and P0 are the mean and covariance of x(0) before y(0) is read.
    P0 is a matrix or a multiple of the identity. `P0=None` is the exact diffuse start, the limit
    of kappa I, and inf on the diagonal makes single states diffuse. While that leaves an entry of z
    undetermined its variance is inf, and its estimate, though finite, rests on x0.

    Warns if a reading without noise contradicts the model; the log-likelihood is then -inf. Warns
    too if P0 is so large that readings near the level of rounding would lower a variance.
    Raises InputError for a continuous plant, or one with d or a singular E (`design` takes them),
    and AccuracyError if the covariance outgrows double precision, or if rounding grows in a part of
    the state that the model makes known exactly.
    """
    require_type(plant, "plant", Plant, TimeVaryingPlant)
    names = plant.names
    y, u = in_named_order(y, "y", names.get("y")), in_named_order(u, "u", names.get("u"))
    x0 = in_named_order(x0, "x0", names.get("x"))
    running = RunningFilter(plant, x0=x0, P0=P0)
    return running.advance(y, u, smooth=as_flag(smooth, "smooth"), threads=as_threads(threads))


class RunningFilter:
    """Filters one record piece by piece, to the same numbers as `kalman_filter` in one call."""

    def __init__(self, plant: Plant | TimeVaryingPlant, x0: object = None, P0: object = None):
        require_type(plant, "plant", Plant, TimeVaryingPlant)
        self._horizon: int | None = None
        if isinstance(plant, Plant):
            plant, self._to_state = without_unseen_growth(explicit_plant(plant, "kalman_filter"))
        else:
            self._horizon, self._to_state = plant.steps, np.eye(plant.A.shape[1])
        self._stacks = plant_stacks(plant)
        self._states, self._inputs = plant.Bu.shape[-2:]
        self._sensors, self._estimated_outputs = plant.C.shape[-2], plant.Cz.shape[-2]
        self._x0, self._factors = x0, prior_factors(P0, self._to_state)
        self._belief: recursion.Belief | None = None
        self._rows_done = 0

    def advance(
        self, y: object, u: object = None, *, smooth: bool = False, threads: int = 1
    ) -> KalmanResult:
        """The result for the next rows; its log-likelihood is that of these rows alone."""
        record = as_record(y, u, self._sensors, self._inputs, missing=True)
        count, rows, _ = record.y.shape
        if self._horizon is not None and self._rows_done + rows > self._horizon:
            raise InputError(
                f"y has {self._rows_done + rows} rows, but the plant has only {self._horizon} steps"
            )
        if self._belief is None:
            means = start_states(self._x0, self._to_state, count)
            self._belief = recursion.start(means, *self._factors, self._sensors)
        alike = _have_same_gaps(record.y)
        out = self._allocate(count, rows, alike=alike, histories=threads if smooth else 0)
        self._belief = recursion.kalman(
            self._stacks, self._belief, record.y, record.u, alike, smooth, threads, out
        )
        estimate, covariance, innovations, likelihood, contradictions, overstated = out
        self._check(record, estimate, contradictions, overstated)
        self._rows_done += rows
        covariance = np.broadcast_to(covariance, (count, *covariance.shape[1:]))
        if record.many:
            return KalmanResult(estimate, covariance, innovations, likelihood)
        return KalmanResult(estimate[0], covariance[0], innovations[0], float(likelihood[0]))

    def _allocate(
        self, count: int, rows: int, *, alike: bool, histories: int
    ) -> tuple[NDArray[Any], ...]:
        nz, states, stacks = self._estimated_outputs, self._states, 1 if alike else count
        entries = count * (nz + self._sensors) + stacks * nz**2
        if histories:
            entries += min(histories, count) * states * (states + 1) // 2 + count * states
        require_memory(
            8 * rows * entries,
            f"filtering {count * rows:,} rows",
            "use fewer rows at a time, or a Cz with fewer rows",
        )
        return (
            np.empty((count, rows, nz)),
            np.empty((stacks, rows, nz, nz)),
            np.empty((count, rows, self._sensors)),
            np.empty(count),
            np.empty(count, dtype=np.intp),
            np.zeros((stacks, rows, nz), dtype=bool),
        )

    def _check(
        self,
        record: Record,
        estimate: Array,
        contradictions: NDArray[np.intp],
        overstated: NDArray[np.bool_],
    ) -> None:
        def place(index: int, row: int) -> str:
            return f"row {self._rows_done + row}" + (f" of record {index}" if record.many else "")

        if not np.isfinite(estimate).all():
            raise AccuracyError(
                f"the estimate overflows at {place(*first_bad_row(estimate))}: an unstable mode "
                "goes uncorrected, or the signals are too large"
            )
        for index in np.flatnonzero(contradictions >= 0)[:1].tolist():
            row, column = divmod(int(contradictions[index]), self._sensors)
            warn(
                f"y contradicts the model in column {column}, {place(index, row)}: the model fixes "
                "that reading exactly, at another value. Such readings are ignored and the "
                "log-likelihood is -inf; give that sensor some noise",
                RuntimeWarning,
            )
        if overstated.any():
            index = int(overstated.any(axis=(1, 2)).argmax())
            rows, entries = np.nonzero(overstated[index])
            warn(
                f"the variances of z{np.unique(entries).tolist()} may be too large from row "
                f"{self._rows_done + rows[0]} to {place(index, rows[-1])}: P0 is so large that "
                "readings near the level of rounding would lower them, and those were not used. "
                "Give P0 the size that x(0) can really have",
                RuntimeWarning,
            )


def _have_same_gaps(y: Array) -> bool:
    if len(y) <= 1:
        return True
    gaps = np.isnan(y)
    return bool((gaps == gaps[0]).all())
