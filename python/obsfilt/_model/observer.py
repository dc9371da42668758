"""The linear time-invariant observer that every design gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import (
    Array,
    Layout,
    as_array,
    as_count,
    as_number,
    as_period,
    fit_matrices,
    frozen,
)
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_STEPS
from obsfilt._base.wording import name_period, name_sizes
from obsfilt._core import models
from obsfilt._model.base import OutputObserver, require_continuous, signal_sizes
from obsfilt._model.names import Names, NamesLike, as_names, fitting_names
from obsfilt._model.running import Stream, run_observer
from obsfilt._model.slots import slots_of
from obsfilt._model.statespace import export_observer
from obsfilt._numerics.discretization import sample_ramped

LAYOUT: Layout = {
    "A": ("s", "s"),
    "By": ("s", "y"),
    "C": ("z", "s"),
    "Bu": ("s", "u"),
    "Dy": ("z", "y"),
    "Du": ("z", "u"),
    "initial_map": ("s", "x"),
}
_LAYOUT_WITH_IDENTITY: Layout = {**LAYOUT, "initial_map": ("s", "s")}
_REQUIRED = ("A", "By", "C")
_SLOTS = slots_of(LAYOUT, required=_REQUIRED, identities=("initial_map",))


@dataclass(frozen=True, eq=False)
class KalmanGains:
    """The stationary Kalman filter in textbook terms, with e = y - C s - Du u the innovation.

    The predicted state obeys s' = A s + Bu u + predictor e, and the filtered state is
    s + filter e. In continuous time nothing separates prediction from filtering: both gains are
    the Kalman-Bucy gain, and the two covariances are equal.
    """

    predictor: Array
    filter: Array
    predicted_covariance: Array
    filtered_covariance: Array


class Observer(OutputObserver):
    """A linear observer, in discrete time if dt > 0 and in continuous time if dt == 0.

        s' = A s + By y + Bu u
        estimate of z(k - delay) = C s(k) + Dy y(k) + Du u(k)

    `initial_map @ x0` is the state that fits a plant state x0. An omitted matrix is zero, but
    `initial_map` is the identity. What a design knows beyond the matrices is in the attributes
    from `certificate` on; each is None where it does not apply. `names` labels the entries of y, u
    and z, as for a `Plant`.
    """

    initial_map: Array
    dt: float
    delay: int

    # The `Certificate` against the plant for which the observer was designed.
    certificate: Any = None
    # Of the Kalman filter of a regular plant.
    gains: KalmanGains | None = None
    # The H-infinity level that the design meets.
    gamma: float | None = None
    # Of a "mixed" design: the bound on the squared H2 norm.
    bound: float | None = None
    # Of `functional_filter`: a proved lower bound on the level, and other filters of this level.
    gamma_floor: float | None = None
    family: Any = None
    # Of `low_rank_filter`: the gain of the full Kalman filter.
    gain: Array | None = None

    def __init__(
        self,
        A: ArrayLike,
        By: ArrayLike,
        C: ArrayLike,
        *,
        dt: float,
        Bu: ArrayLike | None = None,
        Dy: ArrayLike | None = None,
        Du: ArrayLike | None = None,
        delay: int = 0,
        initial_map: ArrayLike | None = None,
        names: NamesLike | None = None,
    ) -> None:
        period, lag = as_period(dt), as_count(delay, "delay", most=MAX_STEPS)
        if lag and not period:
            raise InputError(f"delay is {lag}, but a continuous observer (dt = 0) has no delay")
        attributes, given = self.__dict__, (A, By, C, Bu, Dy, Du, initial_map)
        if not models.complete(attributes, _SLOTS, given):
            self._assign(**_converted(dict(zip(LAYOUT, given, strict=True))))
        attributes["dt"], attributes["delay"] = period, lag
        attributes["_names"] = {} if names is None else as_names(names, signal_sizes(self))

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def run(
        self, y: ArrayLike, u: ArrayLike | None = None, *, x0: ArrayLike | None = None
    ) -> Array:
        """The estimates (N - delay, nz) for a record y of shape (N, ny); row k estimates z(k).

        With y of shape (records, N, ny) the result has that leading axis too, and u and x0 are
        shared or given for each record. u is required if the observer has known inputs. x0 is a
        guess of the plant's first state (default: zero).

        Raises InputError for a continuous observer, a wrong shape or a NaN (`kalman_filter` takes
        missing values), and AccuracyError if the estimate overflows.
        """
        return run_observer(self, y, u, x0)

    def stream(self, x0: ArrayLike | None = None) -> Stream:
        """A running copy, whose `step(y, u=None)` takes one sample and gives one estimate."""
        return Stream(self, x0)

    def to_statespace(self, *, library: str = "control") -> Any:
        """The system from (y, u) to the estimate, for python-control ("control") or "scipy".

        Signal names are kept; an estimate that is named like an input gets the suffix "_hat".
        """
        return export_observer(self, self.dt, library)

    def discretize(self, h: float) -> Observer:
        """A continuous observer in discrete time, exact if y and u are linear between samples.

        Before the first sample they are taken to rise from zero, over one step. The result has
        no certificate, since it was not designed for a discrete plant.
        """
        require_continuous(self, "discretize")
        h = as_number(h, "h", positive=True)
        B, D = np.hstack([self.By, self.Bu]), np.hstack([self.Dy, self.Du])
        A, B, D = sample_ramped(self.A, B, self.C, D, h)
        (By, Bu), (Dy, Du) = (np.hsplit(M, [self.By.shape[1]]) for M in (B, D))
        kept: dict[str, Any] = {"initial_map": self.initial_map, "names": self.names}
        return Observer(A, By, self.C, dt=h, Bu=Bu, Dy=Dy, Du=Du, **kept)

    def __repr__(self) -> str:
        time = name_period(self.dt)
        delay = f", delay {self.delay}" if self.delay else ""
        sizes = name_sizes(signal_sizes(self))
        return f"<Observer of order {self.order}, {time}{delay}; {sizes}>"


def _converted(arguments: dict[str, Any]) -> dict[str, Array]:
    """All the matrices, from arguments in any form, or the reason why they are refused."""
    given = {k: as_array(M, k) for k, M in arguments.items() if M is not None or k in _REQUIRED}
    fitted, sizes = fit_matrices(given, LAYOUT if "initial_map" in given else _LAYOUT_WITH_IDENTITY)
    matrices = {name: frozen(matrix) for name, matrix in fitted.items()}
    if "initial_map" not in matrices:
        matrices["initial_map"] = np.eye(sizes["s"])
    for name, (rows, columns) in LAYOUT.items():
        if name not in matrices:
            matrices[name] = np.zeros((sizes[rows], sizes.get(columns, 0)))
    return matrices


def with_details(observer: Observer, **details: Any) -> Observer:
    """A copy that carries a design's results, such as `certificate` or `gains`."""
    detailed = object.__new__(type(observer))
    vars(detailed).update(vars(observer))
    detailed._assign(**details)
    return detailed


def with_names(observer: Observer, names: Names) -> Observer:
    """A copy that has those of a plant's names that fit it."""
    return with_details(observer, _names=fitting_names(names, signal_sizes(observer)))
