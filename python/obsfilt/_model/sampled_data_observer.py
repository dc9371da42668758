"""The discrete observer of a continuous plant, whose hold estimates between the samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import obsfilt
from obsfilt._base.checks import Array, Layout, as_array, as_flag, as_number, fit_matrices, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import OFFSET_ROUNDING
from obsfilt._base.wording import name_sizes
from obsfilt._model.base import BaseObserver
from obsfilt._model.names import NamesLike, as_names
from obsfilt._model.observer import Observer, with_names
from obsfilt._numerics.integrals import held_response

LAYOUT: Layout = {
    "A": ("s", "s"),
    "By": ("s", "y"),
    "Bu": ("s", "u"),
    "hold_A": ("the hold's state", "the hold's state"),
    "hold_B": ("the hold's state", "u"),
    "hold_C": ("z", "the hold's state"),
    "hold_D": ("z", "u"),
    "reset_s": ("the hold's state", "s"),
    "reset_y": ("the hold's state", "y"),
    "initial_map": ("s", "x"),
}


class SampledDataObserver(BaseObserver):
    """A discrete observer with a generalized hold, from `sampled_data_observer`.

    Its recursion and its estimate are

        s(k+1) = A s(k) + By y(k) + Bu u(k)
        estimate of z(k h + t) = C(t) s(k) + Dy(t) y(k) + Du(t) u(k)        0 <= t <= h

    where y(k) is the mean of y over the interval that ends at k h, and u(k) is held over the
    interval that starts there.

    Attributes
    ----------
    A, By, Bu : ndarray
        Of shapes (order, order), (order, ny) and (order, nu).
    h : float
        The sampling period.
    hold_A, hold_B, hold_C, hold_D, reset_s, reset_y : ndarray
        The hold as a continuous system. It is driven by u(k), and restarts from
        ``reset_s @ s + reset_y @ y`` at each sample.
    initial_map : (order, n) ndarray
        ``initial_map @ x0`` is the observer's state for a plant at rest at x0.
    cost : float
        The weighted mean squared error over continuous time, including `cost_floor`.
    cost_floor : float
        The part of the cost that the noise between samples causes in any observer.
    zero_order_hold_cost : float
        The cost if the estimate at each sample is held until the next; inf if it is unbounded.
    stationary : bool
        Whether the gain was shown to be a local minimum of the cost.
    certificate : Certificate or None
        For the plant of the design. None if it was loaded from a file of format version 1.

    Examples
    --------
    >>> body = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1])
    >>> observer = of.sampled_data_observer(body, 0.5)
    >>> observer.order, observer.cost > observer.cost_floor
    (3, True)
    """

    hold_A: Array
    hold_B: Array
    hold_C: Array
    hold_D: Array
    reset_s: Array
    reset_y: Array
    initial_map: Array
    h: float
    cost: float
    cost_floor: float
    zero_order_hold_cost: float
    stationary: bool
    certificate: obsfilt.Certificate | None = None

    def __init__(
        self,
        *,
        h: float,
        cost: float,
        cost_floor: float,
        zero_order_hold_cost: float,
        stationary: bool,
        names: NamesLike | None = None,
        **matrices: ArrayLike,
    ) -> None:
        if matrices.keys() != LAYOUT.keys():
            raise InputError(
                f"a SampledDataObserver has the matrices {', '.join(LAYOUT)}, "
                f"but was given {', '.join(matrices) or 'none'}"
            )
        fitted, sizes = fit_matrices(
            {name: as_array(M, name) for name, M in matrices.items()}, LAYOUT
        )
        self._assign(
            h=as_number(h, "h", positive=True),
            cost=as_number(cost, "cost"),
            cost_floor=as_number(cost_floor, "cost_floor"),
            zero_order_hold_cost=as_number(
                zero_order_hold_cost, "zero_order_hold_cost", infinite=True
            ),
            stationary=as_flag(stationary, "stationary"),
            _names=as_names(names, {signal: sizes[signal] for signal in "yuz"}),
            **{name: frozen(matrix) for name, matrix in fitted.items()},
        )

    @property
    def order(self) -> int:
        """The number of states: the observed modes, and the predicted mean of each sensor."""
        return len(self.A)

    def hold(self, s: float) -> tuple[Array, Array, Array]:
        """Compute the output matrices at a time between two samples.

        Parameters
        ----------
        s : float
            The time since the last sample, from 0 to h.

        Returns
        -------
        C, Dy, Du : ndarray
            Of shapes (nz, order), (nz, ny) and (nz, nu).

        Raises
        ------
        InputError
            If s is outside the interval.

        Examples
        --------
        >>> body = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1])
        >>> [M.shape for M in of.sampled_data_observer(body, 0.5).hold(0.2)]
        [(2, 3), (2, 1), (2, 0)]
        """
        return self._hold(float(as_offsets(as_number(s, "s"), self.h, "s")))

    def _hold(self, offset: float) -> tuple[Array, Array, Array]:
        transition, held = held_response(self.hold_A, self.hold_B, offset)
        output = self.hold_C @ transition
        return output @ self.reset_s, output @ self.reset_y, self.hold_C @ held + self.hold_D

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        offsets: ArrayLike | None = None,
        x0: ArrayLike | None = None,
    ) -> Array:
        """Estimate z at the samples of a record, or between them.

        Parameters
        ----------
        y : (N, ny) or (records, N, ny) array_like
            Row k is the mean of the measurement over the interval that ends at k h.
        u : (N, nu) or (records, N, nu) array_like, optional
            The known inputs. Required if the observer has any.
        offsets : array_like, optional
            Times after each sample, from 0 to h. By default, only the samples themselves.
        x0 : (n,) or (records, n) array_like, optional
            A guess of the plant's initial state. Zero by default.

        Returns
        -------
        (N, nz) or (N, len(offsets), nz) ndarray
            Entry [k, j] estimates z(k h + offsets[j]). Many records add a leading axis.

        Raises
        ------
        InputError, AccuracyError
            As for `Observer.run`, or if an offset is outside the interval.

        Examples
        --------
        A body that moves at unit speed, at 49.5 s and a quarter of a second later:

        >>> body = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1])
        >>> means = 0.5 * np.arange(100) - 0.25
        >>> of.sampled_data_observer(body, 0.5).run(means, offsets=[0, 0.25])[-1, :, 0].round(4)
        array([49.5 , 49.75])
        """
        times = as_offsets(offsets, self.h)
        holds = [self._hold(time) for time in times.flat]
        C, Dy, Du = map(np.vstack, zip(*holds, strict=True))
        stacked = Observer(
            self.A, self.By, C, dt=self.h, Bu=self.Bu, Dy=Dy, Du=Du, initial_map=self.initial_map
        )
        estimates = with_names(stacked, self._names).run(y, u, x0=x0)
        return estimates.reshape(*estimates.shape[:-1], *times.shape, len(self.hold_C))

    def _sizes(self) -> dict[str, int]:
        return {"y": self.By.shape[1], "u": self.Bu.shape[1], "z": len(self.hold_C)}

    def _period(self) -> float:
        return self.h

    def __repr__(self) -> str:
        sizes = name_sizes(self._sizes())
        cost = f"cost {self.cost:.6g}{'' if self.stationary else ', not stationary'}"
        return f"<SampledDataObserver of order {self.order}, h={self.h:g}; {sizes}; {cost}>"


def as_offsets(value: object, h: float, name: str = "offsets") -> Array:
    """One time after a sample, which is 0 by default, or a list of them."""
    times = as_array(0 if value is None else value, name)
    if times.ndim > 1 or not times.size:
        raise InputError(f"{name} must be a list of times, but has shape {times.shape}")
    for time in times.flat:
        if not 0 <= time <= h * (1 + OFFSET_ROUNDING):
            raise InputError(f"{name} must lie between 0 and h = {h:g}, not at {time:g}")
    return times
