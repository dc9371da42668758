"""The linear observer whose matrices change from step to step."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

import obsfilt
from obsfilt._base.checks import Array, Layout, as_array, as_matrix, as_number, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.wording import name_sizes
from obsfilt._model import observer
from obsfilt._model.base import OutputObserver, signal_sizes
from obsfilt._model.names import NamesLike, as_names
from obsfilt._model.running import run_observer
from obsfilt._model.stacks import TimeVarying, as_stack, compact, fit_stacks, owned, repeated
from obsfilt._model.start import weight_factor

LAYOUT: Layout = {name: observer.LAYOUT[name] for name in ("A", "By", "C", "Bu", "Dy", "Du")}


class TimeVaryingObserver(TimeVarying, OutputObserver):
    """A discrete linear observer over the steps k = 0 .. steps - 1.

        s(k+1) = A[k] s + By[k] y + Bu[k] u
        estimate of z(k) = C[k] s + Dy[k] y + Du[k] u

    Parameters
    ----------
    A, By, C, Bu, Dy, Du : array
        Each is 3-D with one entry per step, or 2-D if it is constant, and reads back as
        (steps, rows, columns). An omitted one is zero.
    steps : int, optional
        Needed only if every matrix is constant.
    T : (order, n) or (steps, order, n) array, optional
        s(k) stands for T[k] x(k). The identity by default; it reads back with steps + 1 entries.
    gamma : float, optional
        The H-infinity level that the design meets.
    initial_weight : float or (order, order) array
        The inverse covariance of s(0) - T[0] x(0), which `certify` uses; `inf` is a known start.
    names : dict, optional
        Labels for the entries of "y", "u" and "z".

    Attributes
    ----------
    certificate : Certificate or None
        Against the plant for which the observer was designed.

    Raises
    ------
    InputError
        If the matrices do not fit together, or the weight is not positive definite.

    Examples
    --------
    >>> import obsfilt as of
    >>> of.TimeVaryingObserver(0, 1, [[[0]], [[2]]]).run([3, 4]).ravel().tolist()
    [0.0, 6.0]
    """

    T: Array
    gamma: float | None
    initial_weight: float | Array = math.inf
    certificate: obsfilt.Certificate | None = None
    delay = 0

    def __init__(
        self,
        A: ArrayLike,
        By: ArrayLike,
        C: ArrayLike,
        *,
        steps: int | None = None,
        Bu: ArrayLike | None = None,
        Dy: ArrayLike | None = None,
        Du: ArrayLike | None = None,
        T: ArrayLike | None = None,
        gamma: float | None = None,
        initial_weight: ArrayLike = math.inf,
        names: NamesLike | None = None,
    ) -> None:
        optional = {"Bu": Bu, "Dy": Dy, "Du": Du}
        given = {"A": A, "By": By, "C": C} | {k: M for k, M in optional.items() if M is not None}
        stacks, sizes, count = fit_stacks(given, LAYOUT, steps)
        for name, (rows, columns) in LAYOUT.items():
            if name not in stacks:
                stacks[name] = repeated(np.zeros((sizes[rows], sizes.get(columns, 0))), count)
        maps = as_state_maps(np.eye(sizes["s"]) if T is None else T, count, rows=sizes["s"])
        bound = None if gamma is None else as_number(gamma, "gamma", infinite=True)
        weight = as_initial_weight(initial_weight, sizes["s"])
        self._assign(steps=count, T=maps, gamma=bound, initial_weight=weight, **stacks)
        self._assign(_names=as_names(names, signal_sizes(self)))

    @property
    def order(self) -> int:
        """The number of states."""
        return self.A.shape[1]

    @property
    def initial_map(self) -> Array:
        """T[0]: `initial_map @ x0` is the state that fits a plant state x0."""
        return self.T[0]

    def run(
        self, y: ArrayLike, u: ArrayLike | None = None, *, x0: ArrayLike | None = None
    ) -> Array:
        """Estimate z over a record of the first N steps, or over many records.

        Parameters
        ----------
        y, u, x0
            As for `Observer.run`. The observer starts from ``T[0] @ x0``.

        Returns
        -------
        (N, nz) or (records, N, nz) ndarray

        Raises
        ------
        InputError, AccuracyError
            As for `Observer.run`, or if the record is longer than the horizon.

        Examples
        --------
        >>> running_mean = of.TimeVaryingObserver(1, 1, [[[1]], [[0.5]]], Dy=[[[1]], [[0.5]]])
        >>> running_mean.run([3, 5]).ravel()
        array([3., 4.])
        """
        return run_observer(self, y, u, x0)

    def __repr__(self) -> str:
        gamma = "" if self.gamma is None else f", gamma={self.gamma:.6g}"
        sizes = name_sizes(signal_sizes(self))
        return f"<TimeVaryingObserver of order {self.order}, steps={self.steps}{gamma}; {sizes}>"


def as_initial_weight(value: object, order: int) -> float | Array:
    """A positive number, or a copy of a positive definite matrix."""
    weight_factor(value, order)
    return kept_weight(value)


def kept_weight(value: object) -> float | Array:
    """An `initial_weight` that `weight_factor` has taken, as an observer keeps it."""
    given = as_array(value, "initial_weight", finite=False)
    return float(given.item()) if given.size == 1 else frozen(given)


def as_state_maps(
    value: object, steps: int, *, rows: int | None = None, columns: int | None = None
) -> Array:
    """T as a stack of steps + 1 entries; the last is repeated if there is only one per step."""
    T = as_stack(value, "T")
    if T.ndim != 3:
        return owned(as_matrix(T, "T", rows, columns), steps + 1, "T")
    if len(T) not in (steps, steps + 1):
        raise InputError(
            f"T is a stack of length {len(T)}, but there are {steps} steps; "
            "it needs one entry per step, and may have one more for the final state"
        )
    as_matrix(T[0], "each entry of T", rows, columns)
    entries = compact(T)
    if len(entries) == steps > 1:
        return repeated(np.concatenate([entries, entries[-1:]]), steps + 1)
    return owned(entries, steps + 1, "T")


def adopt_stacks(
    stacks: dict[str, Array], T: Array, gamma: float, weight: object
) -> TimeVaryingObserver:
    """The observer that a design has built; its arrays are neither checked again nor copied."""
    designed = TimeVaryingObserver.__new__(TimeVaryingObserver)
    steps = len(T) - 1
    full = {name: repeated(stacks[name], steps) for name in LAYOUT}
    designed._assign(steps=steps, T=T, gamma=gamma, initial_weight=kept_weight(weight), **full)
    return designed
