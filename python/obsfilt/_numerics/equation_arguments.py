"""The slow way into the equation solvers: conversion, broadcasting, and the wording of failures."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from obsfilt._base.checks import Array, Layout, as_array, as_threads, fit_matrices, require_finite
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError, ObsfiltError
from obsfilt._base.limits import MAX_DENSE_STATES, require_memory
from obsfilt._base.wording import name_modes
from obsfilt._core import equations

if TYPE_CHECKING:
    from obsfilt._core.equations import Failure

_STATES, _INPUTS = "the state", "the input"
_RICCATI: Layout = {
    "a": (_STATES, _STATES),
    "b": (_STATES, _INPUTS),
    "q": (_STATES, _STATES),
    "r": (_INPUTS, _INPUTS),
    "e": (_STATES, _STATES),
    "s": (_STATES, _INPUTS),
}
_LYAPUNOV: Layout = {"a": (_STATES, _STATES), "q": (_STATES, _STATES)}
_OPTIONAL = ("e", "s")
# The most matrices of the equation's order that the careful solvers hold at once.
_WORKING_MATRICES = 28


def finish_riccati(
    discrete: bool, arguments: Sequence[object], threads: object, failure: "Failure | None"
) -> Array:
    """Solve from arguments that the core did not take as they were, or raise for its `failure`."""
    return _Call(discrete, _RICCATI, arguments).finish(equations.riccati, threads, failure)


def finish_lyapunov(
    discrete: bool, arguments: Sequence[object], threads: object, failure: "Failure | None"
) -> Array:
    """As `finish_riccati`."""
    return _Call(discrete, _LYAPUNOV, arguments).finish(equations.lyapunov, threads, failure)


class _Call:
    """The arguments of one call, as arrays of agreeing sizes."""

    def __init__(self, discrete: bool, layout: Layout, arguments: Sequence[object]) -> None:
        self.discrete, self.layout = discrete, layout
        # The core passes no equation that is not finite, so entries are searched only on failure.
        arrays = {
            name: as_array(value, name, finite=False)
            for name, value in zip(layout, arguments, strict=True)
            if value is not None or name not in _OPTIONAL
        }
        self.shape = _batch_shape(arrays)
        stand_ins = {
            name: np.broadcast_to(0.0, array.shape[-2:]) if array.ndim > 2 else array
            for name, array in arrays.items()
        }
        fitted, self.sizes = fit_matrices(stand_ins, layout, copied=False)
        self.arrays = {name: x if x.ndim > 2 else fitted[name] for name, x in arrays.items()}

    def finish(
        self,
        solve: "Callable[..., Array | Failure | None]",
        threads: object,
        failure: "Failure | None",
    ) -> Array:
        result = failure or solve(self.discrete, *self._stacks(), as_threads(threads))
        assert result is not None
        if isinstance(result, np.ndarray):
            return result.reshape(self.shape + result.shape[-2:])
        for name, array in self.arrays.items():
            require_finite(array, name)
        raise self._error(*result)

    def _stacks(self) -> list[Array | None]:
        """Each matrix as the core takes it: shared by all problems, or with one leading axis."""
        count, n, order = math.prod(self.shape), self.sizes[_STATES], max(self.sizes.values())
        if order > MAX_DENSE_STATES:
            raise InputError(
                f"the equation has order {order:,}, above the limit of {MAX_DENSE_STATES:,} for "
                "dense matrices; for a large sparse plant, see reduce_model and low_rank_filter"
            )
        spread = [x for x in self.arrays.values() if x.shape[:-2] not in ((), self.shape)]
        each = n * n + sum(math.prod(x.shape[-2:]) for x in spread)
        size = 8 * (count * each + _WORKING_MATRICES * order**2)
        require_memory(size, "solving these equations", "solve fewer or smaller ones at once")
        return [self._stack(self.arrays[x]) if x in self.arrays else None for x in self.layout]

    def _stack(self, array: Array) -> Array:
        if array.ndim > 2:
            matrix = array.shape[-2:]
            if array.shape[:-2] != self.shape:
                array = np.broadcast_to(array, self.shape + matrix)
            array = array.reshape(math.prod(self.shape), *matrix)
        return array if array.flags.aligned else array.copy()

    def _error(self, reason: str, problem: int, modes: list[complex]) -> ObsfiltError:
        index = tuple(map(int, np.unravel_index(problem, self.shape))) if self.shape else ()
        if reason in self.arrays:
            matrix = self.arrays[reason]
            error = _asymmetry(
                np.broadcast_to(matrix, self.shape + matrix.shape[-2:])[index], reason
            )
        else:
            error = _explain(reason, modes, self.discrete, self.layout is _RICCATI)
        return type(error)(f"in problem {list(index)} of the batch, {error}") if index else error


def _batch_shape(arrays: dict[str, Array]) -> tuple[int, ...]:
    leading = {name: array.shape[:-2] for name, array in arrays.items() if array.ndim > 2}
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = ", ".join(f"{name} has {shape}" for name, shape in leading.items())
        raise InputError(f"the leading axes do not broadcast together: {shapes}") from None


def _asymmetry(matrix: Array, name: str) -> ObsfiltError:
    i, j = np.unravel_index(np.argmax(abs(matrix / 2 - matrix.T / 2)), matrix.shape)
    return InputError(
        f"{name} must be symmetric, but {name}[{i}, {j}] is {matrix[i, j]:.12g} "
        f"and {name}[{j}, {i}] is {matrix[j, i]:.12g}"
    )


def _explain(reason: str, modes: list[complex], discrete: bool, riccati: bool) -> ObsfiltError:
    boundary = "unit circle" if discrete else "imaginary axis"
    unsolvable = "the Riccati equation has no stabilizing solution"
    if reason == "singular descriptor":
        return InputError(
            "e is singular, to within rounding; the Riccati equation needs its inverse"
        )
    if reason == "singular weight" and not discrete:
        return InputError(
            "r is singular, to within rounding; the continuous Riccati equation needs its inverse. "
            "Give every input a weight (in a filter: every sensor some noise)"
        )
    if reason == "singular weight":
        return InfeasibleError(
            f"{unsolvable}: r + b' x b is singular, to within rounding, so some combination of the "
            "inputs costs nothing (in a filter: of the sensors is known in advance). "
            "Remove it, or give it a weight in r"
        )
    if reason == "not stabilizable":
        region = "inside the unit circle" if discrete else "into the left half-plane"
        return InfeasibleError(
            f"{unsolvable}: b cannot move {name_modes(modes)} {region}. "
            "Add an input that can (in a filter: a sensor that sees it)"
        )
    if reason == "boundary modes":
        return InfeasibleError(
            f"{unsolvable}: the closed loop would keep {name_modes(modes)}, on the {boundary} to "
            "within rounding. Either q does not weigh it (in a filter: no noise drives it), or the "
            "negative part of an indefinite q or r is too strong, as at too low an H-infinity level"
        )
    if reason == "singular operator":
        relation = "product is 1" if discrete else "sum is 0"
        return InfeasibleError(
            f"the Lyapunov equation has no unique solution: a has {name_modes(modes)}, which makes "
            f"a pair of eigenvalues whose {relation}, to within rounding"
        )
    return AccuracyError(
        f"no solution of the {'Riccati' if riccati else 'Lyapunov'} equation could be verified: it "
        "is too ill-conditioned for double precision, or its solution overflows"
        + (". There may be no stabilizing solution" if riccati else "")
    )
