"""The linear observer whose matrices change from step to step."""

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, Layout, as_matrix, as_number
from obsfilt._base.errors import InputError
from obsfilt._base.wording import name_sizes
from obsfilt._model import observer
from obsfilt._model.base import OutputObserver, signal_sizes
from obsfilt._model.running import run_observer
from obsfilt._model.stacks import TimeVarying, as_stack, compact, fit_stacks, owned, repeated

LAYOUT: Layout = {name: observer.LAYOUT[name] for name in ("A", "By", "C", "Bu", "Dy", "Du")}


class TimeVaryingObserver(TimeVarying, OutputObserver):
    """A discrete linear observer over the steps k = 0 .. steps - 1.

        s(k+1) = A[k] s + By[k] y + Bu[k] u
        estimate of z(k) = C[k] s + Dy[k] y + Du[k] u

    The matrices are given, and read back, as those of a `TimeVaryingPlant`. s(k) stands for
    T[k] x(k); T is the identity by default, and reads back with steps + 1 entries. `gamma` is the
    H-infinity level that the design meets, or None.
    """

    T: Array
    gamma: float | None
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
    ) -> None:
        optional = {"Bu": Bu, "Dy": Dy, "Du": Du}
        given = {"A": A, "By": By, "C": C} | {k: M for k, M in optional.items() if M is not None}
        stacks, sizes, count = fit_stacks(given, LAYOUT, steps)
        for name, (rows, columns) in LAYOUT.items():
            if name not in stacks:
                stacks[name] = repeated(np.zeros((sizes[rows], sizes.get(columns, 0))), count)
        maps = as_state_maps(np.eye(sizes["s"]) if T is None else T, count, rows=sizes["s"])
        bound = None if gamma is None else as_number(gamma, "gamma", infinite=True)
        self._assign(steps=count, T=maps, gamma=bound, **stacks)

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
        """The estimates (N, nz) for a record y (N, ny) of the first N steps, as `Observer.run`.

        Raises InputError also if the record is longer than the horizon.
        """
        return run_observer(self, y, u, x0)

    def __repr__(self) -> str:
        gamma = "" if self.gamma is None else f", gamma={self.gamma:.6g}"
        sizes = name_sizes(signal_sizes(self))
        return f"<TimeVaryingObserver of order {self.order}, steps={self.steps}{gamma}; {sizes}>"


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


def adopt_stacks(stacks: dict[str, Array], T: Array, gamma: float) -> TimeVaryingObserver:
    """The observer that a design has built; its arrays are neither checked again nor copied."""
    designed = TimeVaryingObserver.__new__(TimeVaryingObserver)
    steps = len(T) - 1
    full = {name: repeated(stacks[name], steps) for name in LAYOUT}
    designed._assign(steps=steps, T=T, gamma=gamma, **full)
    return designed
