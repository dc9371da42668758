"""A linear system whose matrices are stacks, over steps or over the plants of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._model.base import horizon_of
from obsfilt._model.running import first_bad_row, overflow, respond
from obsfilt._model.stacks import compact


class Setting(NamedTuple):
    """The horizon, the widths of those of u and d that are in use, and the columns of x(0)."""

    steps: int
    widths: dict[str, int]
    starts: Array


@dataclass(frozen=True, eq=False)
class System:
    """s' = A s + Bv v + Bw w and output = C s + Dv v + Dw w from s = start, where v is (u, d).

    Each array has a leading axis over steps or over plants, of length 1 where it does not vary.
    The methods are for a single plant.
    """

    A: Array
    Bv: Array
    Bw: Array
    C: Array
    Dv: Array
    Dw: Array
    # Its mean, and then a factor of its covariance. The methods run from the mean.
    start: Array

    def preloaded(self, gains: Array, signal: Array) -> "System":
        """The system whose start also holds the sum of gains[j] @ signal[j]."""
        start = self.start.copy()
        start[..., 0] += np.einsum("jsv,jv->s", gains, signal[: len(gains)])
        return replace(self, start=start)

    def states(self, v: Array, w: Array, what: str) -> Array:
        """The state at each step; `what` names it if it overflows."""
        order = self.A.shape[-1]
        inputs = [(B, np.zeros(B.shape[1:]), s) for B, s in ((self.Bv, v), (self.Bw, w))]
        return self._respond(self.A, np.eye(order), inputs, self.start[..., 0], what)

    def read(self, states: Array, v: Array, w: Array, rows: slice = slice(None)) -> Array:
        """Some of the outputs that go with `states`."""
        terms = ((self.C, states), (self.Dv, v), (self.Dw, w))
        inputs = [(np.empty((0, D.shape[-1])), D[:, rows], signal) for D, signal in terms]
        nothing = np.empty((inputs[0][1].shape[1], 0))
        return self._respond(nothing[:0], nothing, inputs, np.empty(0), "an output")

    def mean(self, v: Array, what: str) -> Array:
        """The output at each step without the noise."""
        return self._respond(self.A, self.C, [(self.Bv, self.Dv, v)], self.start[..., 0], what)

    def _respond(
        self,
        A: Array,
        C: Array,
        inputs: Sequence[tuple[Array, Array, Array]],
        start: Array,
        what: str,
    ) -> Array:
        records = [(B, D, signal[None]) for B, D, signal in inputs]
        outputs, finite = respond(plain(A), C, records, start.reshape(1, start.size).copy())
        if not finite:
            raise overflow(what, f"at step {first_bad_row(outputs)[1]}", plain(self.A))
        return outputs[0]


def plain(stack: Array) -> Array:
    """A stack that does not vary, as one matrix."""
    return stack[0] if stack.ndim == 3 and len(stack) == 1 else stack


def block(rows: Sequence[Sequence[Array]]) -> Array:
    """Stacks joined as the blocks of a matrix, in C order; those of length 1 are repeated."""
    count = max(len(part) for row in rows for part in row)
    heights, widths = [row[0].shape[1] for row in rows], [part.shape[2] for part in rows[0]]
    joined = np.empty((count, sum(heights), sum(widths)))
    for row, bottom, height in zip(rows, accumulate(heights), heights, strict=True):
        for part, right, width in zip(row, accumulate(widths), widths, strict=True):
            joined[:, bottom - height : bottom, right - width : right] = part
    return joined


def block_diagonal(parts: Sequence[Array]) -> Array:
    """Stacks along the diagonal, as in `block`."""
    return block(
        [
            [M if i == j else np.zeros((1, M.shape[1], N.shape[2])) for j, N in enumerate(parts)]
            for i, M in enumerate(parts)
        ]
    )


def stack_of(model: Any, name: str, setting: Setting) -> Array:
    """A model's matrix with a leading axis, cut to the horizon if it varies by step."""
    matrix = getattr(model, name)
    if matrix.ndim == 2:
        return matrix[None]
    return compact(matrix[: setting.steps] if horizon_of(model) else matrix)


def known_columns(model: Any, prefix: str, setting: Setting) -> Array:
    """The matrices `prefix` + "u" and + "d", side by side, for the inputs that are in use."""
    none = stack_of(model, f"{prefix}u", setting)[:1, :, :0]
    return block([[none, *(stack_of(model, prefix + name, setting) for name in setting.widths)]])


def plant_system(plant: Any, setting: Setting) -> System:
    """A plant with E = I, be it constant, varying or a batch. Its outputs are y and then z."""
    A, Bw, C, Dw, Cz, Dzw = (
        stack_of(plant, name, setting) for name in ("A", "Bw", "C", "Dw", "Cz", "Dzw")
    )
    Bv, Dv, Dzv = (known_columns(plant, prefix, setting) for prefix in ("B", "D", "Dz"))
    C, Dv, Dw = (block([[y], [z]]) for y, z in ((C, Cz), (Dv, Dzv), (Dw, Dzw)))
    return System(A, Bv, Bw, C, Dv, Dw, setting.starts[None])
