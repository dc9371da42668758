"""Matrices stacked by step, of which a constant one is stored only once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, Layout, as_array, as_count, fit_matrices, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import realigned
from obsfilt._base.limits import MAX_STEPS, require_memory
from obsfilt._model.base import Model


def compact(stack: Array) -> Array:
    """The distinct entries of a stack: only the first, if it is a view of a constant matrix."""
    return stack[:1] if stack.strides[0] == 0 else stack


def distinct(stack: Array) -> Array:
    """The matrix that a stack repeats; any other stack, or a matrix, as it is."""
    return stack[0] if stack.ndim == 3 and len(stack) and not stack.strides[0] else stack


def repeated(entries: Array, steps: int) -> Array:
    """A read-only stack from a matrix, or from what `compact` gave."""
    return np.broadcast_to(entries, (steps, *entries.shape[-2:]))


def as_stack(value: object, name: str) -> Array:
    """A finite array; a view that repeats one matrix is checked without being spelled out."""
    if isinstance(value, np.ndarray) and value.ndim == 3:
        return repeated(as_array(compact(value), name), len(value))
    return as_array(value, name)


def owned(matrix: Array, steps: int, name: str) -> Array:
    """A stack that shares no memory with the given matrix or stack."""
    entries = compact(matrix) if matrix.ndim == 3 else matrix
    require_memory(entries.nbytes, f"a copy of {name}", "use fewer steps")
    return repeated(frozen(entries), steps)


def fit_stacks(
    given: Mapping[str, object], layout: Layout, steps: object
) -> tuple[dict[str, Array], dict[str, int], int]:
    """The given matrices as stacks of one length, the sizes of their signals, and that length."""
    arrays = {name: as_stack(value, name) for name, value in given.items()}
    fitted, sizes = fit_matrices(arrays, layout, stacked=True)
    count = _count_steps({name: len(M) for name, M in fitted.items() if M.ndim == 3}, steps)
    return {name: owned(M, count, name) for name, M in fitted.items()}, sizes, count


def _count_steps(lengths: dict[str, int], steps: object) -> int:
    if steps is not None:
        count = as_count(steps, "steps", least=1, most=MAX_STEPS)
        source = f"steps is {count}"
    elif lengths:
        first, count = next(iter(lengths.items()))
        source = f"{first} has {count}"
        if count == 0:
            raise InputError(f"{first} has no entries, but there must be at least one step")
    else:
        raise InputError("steps must be given, since no matrix is 3-D with one entry per step")
    require_length(lengths, count, source, "step")
    return count


def require_length(lengths: Mapping[str, int], count: int, source: str, each: str) -> None:
    """Refuse a stack without `count` entries, one for `each`; `source` says what set that count."""
    for name, length in lengths.items():
        if length != count:
            raise InputError(
                f"{name} is a stack of length {length}, but {source}; a 3-D matrix needs one entry "
                f"per {each} along its first axis, and a shared one is 2-D"
            )


class Stacked(Model):
    """A model whose matrices are stacks; the constant ones stay compact when it is pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: (compact(value), len(value)) if getattr(value, "ndim", 0) == 3 else value
            for name, value in vars(self).items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        pairs = {name: pair for name, pair in state.items() if isinstance(pair, tuple)}
        stacks = {name: repeated(realigned(M), count) for name, (M, count) in pairs.items()}
        super().__setstate__(state | stacks)


class TimeVarying(Stacked):
    """A model with an entry for each of its `steps`, and no period."""

    steps: int

    def _period(self) -> None:
        return None

    def _horizon(self) -> int:
        return self.steps
