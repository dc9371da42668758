"""The three ways to turn blocks of samples into blocks of estimates."""

from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._cli.readings import joined
from obsfilt._cli.remarks import Remarks
from obsfilt._filtering.kalman import RunningFilter
from obsfilt._model.running import advance
from obsfilt._model.signals import as_record, start_states
from obsfilt._model.varying_observer import LAYOUT as STACKS

# Estimates (N, nz), and their variances where the method knows them.
Estimates = tuple[Array, Array | None]


class Estimator(Protocol):
    """Gives the estimates of z(0), z(1), ... in order, each as soon as the samples allow."""

    takes_gaps: bool

    def advance(self, rows: dict[str, Any]) -> Estimates | None:
        """The estimates that these next rows, from `Samples.arguments`, complete."""

    def finish(self) -> Estimates | None:
        """The estimates that had to wait for the end of the record."""


class Observing:
    """A constant or time-varying observer."""

    takes_gaps = False

    def __init__(self, observer: Any, x0: object) -> None:
        self._observer, self._count = observer, 0
        self._state = start_states(x0, observer.initial_map, 1)

    def advance(self, rows: dict[str, Any]) -> Estimates:
        observer, start, y, u = self._observer, self._count, rows["y"], rows["u"]
        self._count += len(y)
        if observer.A.ndim == 3:
            if self._count > observer.steps:
                raise InputError(f"the record is longer than the observer's {observer.steps} steps")
            stacks = {name: getattr(observer, name)[start : self._count] for name in STACKS}
            observer = SimpleNamespace(**stacks)
        record = as_record(y, u, y.shape[1], u.shape[1], scan=False)
        outputs = advance(observer, record, self._state, start)[0]
        return outputs[max(self._observer.delay - start, 0) :], None

    def finish(self) -> None:
        if self._count <= self._observer.delay:
            raise InputError(
                f"the record has {self._count} samples, too few for an observer "
                f"with a delay of {self._observer.delay}"
            )


class Filtering:
    """The recursive Kalman filter."""

    takes_gaps = True

    def __init__(self, plant: Any, settings: dict[str, Any], remarks: Remarks) -> None:
        self._running, self._remarks = RunningFilter(plant, **settings), remarks

    def advance(self, rows: dict[str, Any]) -> Estimates | None:
        return self._estimates(rows)

    def finish(self) -> Estimates | None:
        return None

    def _estimates(self, arguments: dict[str, Any]) -> Estimates:
        with self._remarks.each_warning_once():
            result = self._running.advance(**arguments)
        self._remarks.add(result)
        return result.estimate, np.diagonal(result.covariance, axis1=1, axis2=2)


class Smoothing(Filtering):
    """The fixed-interval smoother, which has to hold the whole record."""

    def __init__(self, plant: Any, settings: dict[str, Any], remarks: Remarks) -> None:
        super().__init__(plant, settings, remarks)
        self._size = plant.Cz.shape[-2]
        self._pieces, self._count = list[dict[str, Any]](), 0

    def advance(self, rows: dict[str, Any]) -> None:
        y, u = rows["y"], rows["u"]
        self._count += len(y)
        # A lower bound that stops the reading early; the smoother checks its whole need.
        require_memory(
            8 * self._count * (self._size**2 + self._size + 2 * y.shape[1] + u.shape[1]),
            f"smoothing {self._count:,} rows",
            "split the record, or leave out --smooth",
        )
        self._pieces.append(rows)

    def finish(self) -> Estimates:
        return self._estimates(joined(self._pieces) | {"smooth": True})
