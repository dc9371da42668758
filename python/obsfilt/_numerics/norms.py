"""The norms and the frequency response of a linear system."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, ComplexArray, Layout, as_array, as_period, fit_matrices
from obsfilt._base.limits import require_memory
from obsfilt._core import norms

_LAYOUT: Layout = {
    "A": ("the state", "the state"),
    "B": ("the state", "the input"),
    "C": ("the output", "the state"),
    "D": ("the output", "the input"),
}


def h2_norm(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, *, dt: float
) -> float:
    """Compute the H2 norm of the system x' = A x + B w, y = C x + D w.

    This is the RMS value of y under white noise w of unit covariance, or unit intensity if dt == 0.

    Parameters
    ----------
    A, B, C : array_like
        Of shapes (n, n), (n, m) and (p, n). Any size may be 0.
    D : (p, m) array_like, optional
        Zero by default.
    dt : float
        The sampling period, or 0 for continuous time.

    Returns
    -------
    float
        The norm, not squared. It is inf if any mode of A, even a hidden one, is unstable or within
        rounding of the stability boundary. In continuous time it is also inf if D is not zero.

    Raises
    ------
    InputError
        If a matrix is not finite, or the shapes do not fit together.

    Examples
    --------
    >>> round(of.linalg.h2_norm(-2, 1, 1, dt=0), 6)
    0.5
    """
    return norms.h2(*_read_system(A, B, C, D), as_period(dt) > 0)


def hinf_norm(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, *, dt: float
) -> float:
    """Compute the H-infinity norm of the system x' = A x + B w, y = C x + D w.

    This is the largest singular value of the frequency response, over all frequencies.

    Parameters
    ----------
    A, B, C, D, dt
        As for `h2_norm`.

    Returns
    -------
    float
        A gain that the system attains, within about 1e-9 of the largest. It is inf if any mode of
        A, even a hidden one, is unstable or within rounding of the stability boundary.

    Raises
    ------
    InputError
        If a matrix is not finite, or the shapes do not fit together.

    Examples
    --------
    >>> round(of.linalg.hinf_norm(0.5, 1, 1, dt=1), 6)
    2.0
    """
    return norms.peak(*_read_system(A, B, C, D), as_period(dt) > 0)[0]


def peak_gain(A: Array, B: Array, C: Array, D: Array, *, discrete: bool) -> tuple[float, float]:
    """The H-infinity norm and a frequency at which it is reached; (inf, NaN) if unstable.

    Frequencies are in radians per sample (0 to pi), or per unit of time (0 to inf).
    """
    return norms.peak(A, B, C, D, discrete)


def frequency_response(
    A: Array, B: Array, C: Array, D: Array, frequencies: ArrayLike, *, discrete: bool
) -> ComplexArray:
    """The transfer matrix at each frequency, in the units of `peak_gain`: (frequencies, p, m).

    The system need not be stable; the response at a pole is not finite.
    """
    points = np.ravel(np.asarray(frequencies, dtype=float))
    require_memory(16 * points.size * D.size, "this frequency response", "use fewer frequencies")
    return norms.response(A, B, C, D, discrete, points)


def _read_system(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    given = {"A": as_array(A, "A"), "B": as_array(B, "B"), "C": as_array(C, "C")}
    if D is not None:
        given["D"] = as_array(D, "D")
    fitted, _ = fit_matrices(given, _LAYOUT)
    (p, n), m = fitted["C"].shape, fitted["B"].shape[1]
    require_memory(
        8 * (24 * n + 4 * m) * (n + m) + 64 * p * (n + m), "this norm", "reduce the system"
    )
    return fitted["A"], fitted["B"], fitted["C"], fitted.get("D", np.zeros((p, m)))
