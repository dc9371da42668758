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
    """What `sampled_data_observer` gives: a recursion with period h, and a generalized hold.

        s(k+1) = A s(k) + By y(k) + Bu u(k)
        estimate of z(k h + t) = C(t) s(k) + Dy(t) y(k) + Du(t) u(k)        0 <= t <= h

    y(k) is the mean of y over the interval that ends at k h, and u(k) is held over the one that
    starts there. The hold is the continuous system (hold_A, hold_B, hold_C, hold_D), driven by
    u(k) and restarted from reset_s s(k) + reset_y y(k) at each sample. `initial_map @ x0` is the
    state that fits a plant resting at x0.
    """

    hold_A: Array
    hold_B: Array
    hold_C: Array
    hold_D: Array
    reset_s: Array
    reset_y: Array
    initial_map: Array
    h: float
    # The weighted mean squared error over continuous time, with `cost_floor` included.
    cost: float
    # What the noise between samples costs any observer.
    cost_floor: float
    # The cost if the estimate at each sample is held until the next; inf if it is unbounded.
    zero_order_hold_cost: float
    # Whether the gain was shown to be a local minimum of the cost.
    stationary: bool
    # The `Certificate` against the plant for which the observer was designed.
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
        """(C, Dy, Du) for the estimate at the time `s` after a sample, with 0 <= s <= h."""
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
        """Estimate z from a record y of shape (N, ny) or (records, N, ny), with u likewise.

        Row k of the (N, nz) result estimates z(k h). With a list of `offsets` between 0 and h the
        result is (N, len(offsets), nz), and entry [k, j] estimates z(k h + offsets[j]).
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
