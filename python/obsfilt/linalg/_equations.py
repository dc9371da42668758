"""Riccati and Lyapunov equations."""

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._core import equations
from obsfilt._model.checks import Array, as_matrix, as_square


def _riccati(discrete: bool, *matrices: ArrayLike | None) -> Array:
    a = as_square(matrices[0], "a")
    b = as_matrix(matrices[1], "b", len(a))
    q, r = as_square(matrices[2], "q", len(a)), as_square(matrices[3], "r", b.shape[1])
    e = np.empty((0, 0)) if matrices[4] is None else as_square(matrices[4], "e", len(a))
    s = np.empty((0, 0)) if matrices[5] is None else as_matrix(matrices[5], "s", *b.shape)
    return equations.riccati(discrete, a, b, (q + q.T) / 2, (r + r.T) / 2, e, s)


def solve_discrete_are(
    a: ArrayLike,
    b: ArrayLike,
    q: ArrayLike,
    r: ArrayLike,
    e: ArrayLike | None = None,
    s: ArrayLike | None = None,
) -> Array:
    """The stabilizing solution of the discrete algebraic Riccati equation."""
    return _riccati(True, a, b, q, r, e, s)


def solve_continuous_are(
    a: ArrayLike,
    b: ArrayLike,
    q: ArrayLike,
    r: ArrayLike,
    e: ArrayLike | None = None,
    s: ArrayLike | None = None,
) -> Array:
    """The stabilizing solution of the continuous algebraic Riccati equation."""
    return _riccati(False, a, b, q, r, e, s)


def solve_discrete_lyapunov(a: ArrayLike, q: ArrayLike) -> Array:
    """The x of a x a' - x + q = 0."""
    a = as_square(a, "a")
    return equations.lyapunov(True, a, as_square(q, "q", len(a)))


def solve_continuous_lyapunov(a: ArrayLike, q: ArrayLike) -> Array:
    """The x of a x + x a' = q."""
    a = as_square(a, "a")
    return equations.lyapunov(False, a, -as_square(q, "q", len(a)))
