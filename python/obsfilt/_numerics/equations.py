"""Riccati and Lyapunov equations, as SciPy states them.

Each solver first offers its arguments to the core as they are, since converting them would take
longer than a small equation does. Whatever the core hands back is dealt with in `_arguments`.
"""

from __future__ import annotations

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
    """Solve a discrete algebraic Riccati equation for its stabilizing solution.

    The result x satisfies

        a' x a - e' x e - (a' x b + s) k + q = 0,    k = inv(r + b' x b) (b' x a + s'),

    and all eigenvalues of the pencil (a - b k, e) lie inside the unit circle. Any matrix may have
    leading axes, which broadcast to form a batch.

    Parameters
    ----------
    a, b : array_like
        Of shapes (..., n, n) and (..., n, m).
    q, r : array_like
        Symmetric, of shapes (..., n, n) and (..., m, m). Either may be singular or indefinite.
    e : (..., n, n) array_like, optional
        Invertible. The identity by default.
    s : (..., n, m) array_like, optional
        Zero by default.
    balanced : bool, optional
        Accepted for compatibility with SciPy. The equation is balanced whenever it needs to be.
    threads : int, optional
        The largest number of threads for a batch. By default, one per core.

    Returns
    -------
    (..., n, n) ndarray

    Raises
    ------
    InputError
        If an argument is malformed, q or r is not symmetric, or e is singular.
    InfeasibleError
        If there is no stabilizing solution, to within rounding.
    AccuracyError
        If no solution could be verified.

    Examples
    --------
    >>> of.linalg.solve_discrete_are(a=1, b=1, q=1, r=2).round(6)
    array([[2.]])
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
    """Solve a continuous algebraic Riccati equation for its stabilizing solution.

    The result x satisfies

        a' x e + e' x a - (e' x b + s) k + q = 0,    k = inv(r) (b' x e + s'),

    and all eigenvalues of the pencil (a - b k, e) lie in the open left half-plane.

    Parameters
    ----------
    a, b, q, r, e, s, balanced, threads
        As for `solve_discrete_are`, except that r must be invertible. It may be indefinite.

    Returns
    -------
    (..., n, n) ndarray

    Raises
    ------
    InputError, InfeasibleError, AccuracyError
        As for `solve_discrete_are`.

    Examples
    --------
    >>> of.linalg.solve_continuous_are(a=0, b=1, q=9, r=1).round(6)
    array([[3.]])
    """
    if balanced is not True:
        as_flag(balanced, "balanced")
    x = _riccati(False, a, b, q, r, e, s, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_riccati(False, (a, b, q, r, e, s), threads, x)


def solve_discrete_lyapunov(
    a: ArrayLike, q: ArrayLike, method: str | None = None, *, threads: int | None = None
) -> Array:
    """Solve the discrete Lyapunov equation a x a' - x + q = 0.

    Parameters
    ----------
    a, q : (..., n, n) array_like
        a need not be stable, nor q symmetric. Leading axes broadcast to form a batch.
    method : {None, "direct", "bilinear"}, optional
        Accepted for compatibility with SciPy. It has no effect.
    threads : int, optional
        The largest number of threads for a batch. By default, one per core.

    Returns
    -------
    (..., n, n) ndarray

    Raises
    ------
    InputError
        If an argument is malformed.
    InfeasibleError
        If the product of two eigenvalues of a is 1, to within rounding.
    AccuracyError
        If the solution could not be verified.

    Examples
    --------
    >>> of.linalg.solve_discrete_lyapunov(a=0.5, q=3).round(6)
    array([[4.]])
    """
    if method is not None:
        as_choice(method.lower() if isinstance(method, str) else method, "method", _METHODS)
    x = _lyapunov(True, a, q, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_lyapunov(True, (a, q), threads, x)


def solve_continuous_lyapunov(a: ArrayLike, q: ArrayLike, *, threads: int | None = None) -> Array:
    """Solve the continuous Lyapunov equation a x + x a' = q.

    The sign is SciPy's: for a stationary covariance, pass the negative of the noise intensity.

    Parameters
    ----------
    a, q : (..., n, n) array_like
        a need not be stable, nor q symmetric. Leading axes broadcast to form a batch.
    threads : int, optional
        The largest number of threads for a batch. By default, one per core.

    Returns
    -------
    (..., n, n) ndarray

    Raises
    ------
    InputError
        If an argument is malformed.
    InfeasibleError
        If the sum of two eigenvalues of a is 0, to within rounding.
    AccuracyError
        If the solution could not be verified.

    Examples
    --------
    >>> of.linalg.solve_continuous_lyapunov(a=-1, q=-4).round(6)
    array([[2.]])
    """
    x = _lyapunov(False, a, q, 0) if threads is None else None
    return x if isinstance(x, _ndarray) else finish_lyapunov(False, (a, q), threads, x)
