"""Riccati and Lyapunov equations, as SciPy states them.

Each solver first offers its arguments to the core as they are, since converting them would take
longer than a small equation does. Whatever the core hands back is dealt with in `_arguments`.
"""

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_choice, as_flag
from obsfilt._core import equations
from obsfilt._numerics.equation_arguments import finish_lyapunov, finish_riccati

_METHODS = ("direct", "bilinear")
_riccati, _lyapunov, _ndarray = equations.riccati, equations.lyapunov, np.ndarray


def solve_discrete_are(
    a: ArrayLike,
    b: ArrayLike,
    q: ArrayLike,
    r: ArrayLike,
    e: ArrayLike | None = None,
    s: ArrayLike | None = None,
    balanced: bool = True,
    *,
    threads: int | None = None,
) -> Array:
    """The stabilizing solution x of the discrete algebraic Riccati equation

        a' x a - e' x e - (a' x b + s) k + q = 0,    k = inv(r + b' x b) (b' x a + s'),

    for which the pencil (a - b k, e) has all its modes inside the unit circle.

    Args:
        a, q, e: (n, n). `q` is symmetric. `e` is invertible, and by default the identity.
        b, s: (n, m). `s` is zero by default.
        r: (m, m) and symmetric. Like `q`, it may be singular or indefinite.
        balanced: Taken for SciPy's sake. The equation is balanced whenever that is needed.
        threads: The most threads for a batch; by default one for each core.

    Any matrix may have leading axes, which broadcast to those of the result, (..., n, n).

    Raises:
        InputError: An argument is malformed, `q` or `r` is not symmetric, or `e` is singular.
        InfeasibleError: There is no stabilizing solution, or none by more than rounding.
        AccuracyError: No solution could be verified.
    """
    if balanced is not True:
        as_flag(balanced, "balanced")
    x = _riccati(True, a, b, q, r, e, s, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_riccati(True, (a, b, q, r, e, s), threads, x)


def solve_continuous_are(
    a: ArrayLike,
    b: ArrayLike,
    q: ArrayLike,
    r: ArrayLike,
    e: ArrayLike | None = None,
    s: ArrayLike | None = None,
    balanced: bool = True,
    *,
    threads: int | None = None,
) -> Array:
    """The stabilizing solution x of the continuous algebraic Riccati equation

        a' x e + e' x a - (e' x b + s) k + q = 0,    k = inv(r) (b' x e + s'),

    for which the pencil (a - b k, e) has all its modes in the open left half-plane.

    The arguments, batches and errors are those of `solve_discrete_are`, except that `r` must be
    invertible. It may be indefinite.
    """
    if balanced is not True:
        as_flag(balanced, "balanced")
    x = _riccati(False, a, b, q, r, e, s, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_riccati(False, (a, b, q, r, e, s), threads, x)


def solve_discrete_lyapunov(
    a: ArrayLike, q: ArrayLike, method: str | None = None, *, threads: int | None = None
) -> Array:
    """The solution x of a x a' - x + q = 0.

    Args:
        a, q: (n, n). `a` need not be stable, nor `q` symmetric.
        method: None, "direct" or "bilinear". Taken for SciPy's sake; it changes nothing.
        threads: The most threads for a batch; by default one for each core.

    Either matrix may have leading axes, which broadcast to those of the result, (..., n, n).

    Raises:
        InputError: An argument is malformed.
        InfeasibleError: The product of two modes of `a` is 1, to within rounding.
        AccuracyError: The solution could not be verified.
    """
    if method is not None:
        as_choice(method.lower() if isinstance(method, str) else method, "method", _METHODS)
    x = _lyapunov(True, a, q, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_lyapunov(True, (a, q), threads, x)


def solve_continuous_lyapunov(a: ArrayLike, q: ArrayLike, *, threads: int | None = None) -> Array:
    """The solution x of a x + x a' = q. Mind the sign: a covariance needs the negated source.

    The arguments, batches and errors are those of `solve_discrete_lyapunov`, except that the
    equation is singular when the sum of two modes of `a` is 0.
    """
    x = _lyapunov(False, a, q, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_lyapunov(False, (a, q), threads, x)
