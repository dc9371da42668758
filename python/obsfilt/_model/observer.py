"""The linear time-invariant observer that every design gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import obsfilt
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
from obsfilt._model.base import AnyModel, OutputObserver, require_continuous, signal_sizes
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
    """The gains and covariances of a stationary Kalman filter, from `Observer.gains`.

    With s the predicted state and e = y - C s - Du u the innovation,

        next predicted state = A s + Bu u + predictor e
              filtered state = s + filter e

    In continuous time both gains are the Kalman-Bucy gain, and the two covariances are equal.

    Attributes
    ----------
    predictor, filter : (n, ny) ndarray
        The two gains.
    predicted_covariance, filtered_covariance : (n, n) ndarray
        The covariance of the state's error before and after y(k) is used.

    Examples
    --------
    >>> gains = of.design(of.Plant.from_covariances(A=1, C=1, Q=1, R=2, dt=1)).gains
    >>> print(gains.filter.round(6), gains.predicted_covariance.round(6))
    [[0.5]] [[2.]]
    """

    predictor: Array
    filter: Array
    predicted_covariance: Array
    filtered_covariance: Array


class Observer(OutputObserver):
    """A linear time-invariant observer, in discrete or continuous time.

    With s' standing for s(k+1) if dt > 0, and for ds/dt if dt == 0, the equations are

        s' = A s + By y + Bu u
        estimate of z(k - delay) = C s(k) + Dy y(k) + Du u(k)

    `design` and most other designs return one. Build one yourself to run or `certify` an observer
    from elsewhere. It is immutable, and each argument reads back under its own name. The attributes
    below are set by designs, and are None where they do not apply.

    Parameters
    ----------
    A, By, C : array_like
        Of shapes (order, order), (order, ny) and (nz, order).
    dt : float
        The sampling period, or 0 for continuous time.
    Bu, Dy, Du : array_like, optional
        Of shapes (order, nu), (nz, ny) and (nz, nu). Zero by default.
    delay : int, optional
        The number of steps by which the estimate lags. It must be 0 in continuous time.
    initial_map : (order, n) array_like, optional
        ``initial_map @ x0`` is the observer's state for the plant's state x0. The identity by
        default.
    names : dict, optional
        Names for the entries of "y", "u" and "z".

    Attributes
    ----------
    certificate : Certificate
        The observer's stability, leak and error norms on the plant for which it was designed.
    gains : KalmanGains
        The textbook gains and covariances, for the "h2" design of a regular plant.
    gamma : float
        An H-infinity level that the error meets.
    bound : float
        For a "mixed" design, an upper bound on the squared H2 norm.
    gamma_floor : float
        For `functional_filter`, a lower bound on the level of every filter of its class.
    family : FilterFamily
        For `functional_filter` with a gamma, other filters that meet that level.
    gain : (n, ny) ndarray
        For `low_rank_filter`, the gain of the full-order Kalman filter.

    Raises
    ------
    InputError
        If a matrix is not real and finite, or the shapes do not fit together.

    Examples
    --------
    Exponential smoothing, checked on a random walk:

    >>> smoother = of.Observer(A=0.5, By=0.5, C=0.5, Dy=0.5, dt=1)
    >>> walk = of.Plant.from_covariances(A=1, C=1, Q=1, R=2, dt=1)
    >>> round(of.certify(walk, smoother).h2, 6)
    1.0
    """

    initial_map: Array
    dt: float
    delay: int

    certificate: obsfilt.Certificate | None = None
    family: obsfilt.FilterFamily | None = None
    gains: KalmanGains | None = None
    gamma: float | None = None
    bound: float | None = None
    gamma_floor: float | None = None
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
        """Estimate z over a complete record, or over many.

        Parameters
        ----------
        y : (N, ny) or (records, N, ny) array_like
            The measurements; 1-D if ny is 1. For missing values, use `kalman_filter`.
        u : (N, nu) or (records, N, nu) array_like, optional
            The known inputs. Required if the observer has any.
        x0 : (n,) or (records, n) array_like, optional
            A guess of the plant's initial state. Zero by default.

        Returns
        -------
        (N - delay, nz) or (records, N - delay, nz) ndarray
            Row k is the estimate of z(k).

        Raises
        ------
        InputError
            If the observer is continuous, a shape is wrong, or a value is not finite.
        AccuracyError
            If the estimate overflows.

        Examples
        --------
        >>> of.Observer(A=0.5, By=0.5, C=0.5, Dy=0.5, dt=1).run([8, 8, 8]).ravel()
        array([4., 6., 7.])
        """
        return run_observer(self, y, u, x0)

    def stream(self, x0: ArrayLike | None = None) -> Stream:
        """Start a run that takes one sample at a time.

        Parameters
        ----------
        x0 : (n,) array_like, optional
            A guess of the plant's initial state. Zero by default.

        Returns
        -------
        Stream
            Its ``step(y, u=None)`` takes one sample and returns one estimate.

        Raises
        ------
        InputError
            If the observer is continuous, or x0 has the wrong length.

        Examples
        --------
        >>> stream = of.Observer(A=0.5, By=0.5, C=0.5, Dy=0.5, dt=1).stream(x0=4)
        >>> stream.step(8)
        array([6.])
        """
        return Stream(self, x0)

    def to_statespace(self, *, library: str = "control") -> Any:
        """Convert to a state-space system from the inputs (y, u) to the estimate.

        Parameters
        ----------
        library : {"control", "scipy"}, optional
            Whether the result is for python-control or for scipy.signal. python-control gets the
            signal names; an estimate that is named like an input gets the suffix "_hat".

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> of.Observer(A=-2, By=2, C=1, Bu=3, dt=0).to_statespace(library="scipy").B
        array([[2., 3.]])
        """
        return export_observer(self, self.dt, library)

    def discretize(self, h: float) -> Observer:
        """Sample a continuous observer, for y and u that are linear between samples.

        Before the first sample, y and u are taken to rise from zero over one step.

        Parameters
        ----------
        h : float
            The sampling period.

        Returns
        -------
        Observer
            It has no certificate, because it was not designed for a discrete plant.

        Raises
        ------
        InputError
            If the observer is already discrete, or h is not positive.

        Examples
        --------
        A lag of 0.5 s follows a unit ramp 0.5 behind:

        >>> lag = of.Observer(A=-2, By=2, C=1, dt=0).discretize(0.1)
        >>> lag.run(np.linspace(0, 10, 101))[-1].round(6)
        array([9.5])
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


def with_details(observer: AnyModel, **details: Any) -> AnyModel:
    """A copy that carries a design's results, such as `certificate` or `gains`."""
    detailed = object.__new__(type(observer))
    vars(detailed).update(vars(observer))
    detailed._assign(**details)
    return detailed


def with_names(observer: AnyModel, names: Names) -> AnyModel:
    """A copy that has those of a plant's names that fit it."""
    return with_details(observer, _names=fitting_names(names, signal_sizes(observer)))
