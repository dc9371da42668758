"""State-space forms of transfer functions with one input.

`scipy.signal.tf2ss` drops leading coefficients below 1e-14, which in SI units can be all of a
numerator's zeros. Nothing is dropped here.
"""

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import POLYNOMIAL_FORM

Matrices = tuple[Array, Array, Array, Array]


def realize_polynomials(numerators: Array, denominator: Array) -> Matrices:
    """The controller form, in the coordinates of `tf2ss`. Each output has a row of numerators.

    For b(s) / a(s) with a monic, the first row of A is -a[1:], B = e1, D = b[0] and
    C = b[1:] - b[0] a[1:].
    """
    a = np.trim_zeros(denominator, "f")
    if not len(a):
        raise InputError("its denominator is zero")
    b, n = np.atleast_2d(numerators) / a[0], len(a) - 1
    if b[:, : -len(a)].any():
        raise InputError("it is improper, with more zeros than poles")
    b = np.pad(b, ((0, 0), (len(a), 0)))[:, -len(a) :]
    if n == 0:
        return np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((len(b), 1)), b
    A = np.eye(n, k=-1)
    A[0] = -a[1:] / a[0]
    return A, np.eye(n, 1), b[:, 1:] + b[:, :1] * A[0], b[:, :1]


def realize_roots(
    zeros: ComplexArray, poles: ComplexArray, gains: Array, discrete: bool
) -> Matrices:
    """gain prod(s - z) / prod(s - p), where each output has a row of zeros and of gains.

    It is the controller form if that is accurate, and else a chain of the poles.
    """
    b, a = np.vstack([np.poly(row) for row in zeros]), np.atleast_1d(np.poly(poles))
    if np.iscomplexobj(b) or np.iscomplexobj(a):
        raise InputError("its complex zeros and poles must come in conjugate pairs")
    form = realize_polynomials(gains * b, a)
    if all(_survive_expansion(roots, discrete) for roots in (*zeros, poles)):
        return form
    return _chain(zeros, poles, gains)


def _survive_expansion(roots: ComplexArray, discrete: bool) -> bool:
    """Whether prod(s - r) keeps its values on the stability boundary when it is multiplied out.

    Rounding the coefficients changes it by up to eps prod(|s| + |r|), which matters most at the
    points nearest to the roots. A root on the boundary has no relative accuracy to lose there.
    """
    points = (np.exp(1j * np.angle(roots)) if discrete else 1j * roots.imag)[:, None]
    distances, sizes = np.abs(points - roots), np.abs(points) + np.abs(roots)
    eps = np.finfo(float).eps
    apart = distances > len(roots) * eps * sizes
    ratios = np.divide(distances, sizes, out=np.ones(sizes.shape), where=apart)
    return bool((POLYNOMIAL_FORM * ratios.prod(axis=1) >= eps).all())


def _chain(zeros: ComplexArray, poles: ComplexArray, gains: Array) -> Matrices:
    """A form with the poles themselves on the diagonal of A, and ones above it.

    A pair a +- ib is the block [a 1; -b^2 a], so that e1' (sI - A)^-1 en = 1 / prod(s - p). Each
    zero then enters by (s - z) C (sI - A)^-1 B = C (A - z I) (sI - A)^-1 B + C B, in which C B is
    zero until there are as many zeros as poles.
    """
    n = len(poles)
    A, place = np.eye(n, k=1), 0
    for pole in poles[poles.imag >= 0]:
        A[place, place] = pole.real
        if pole.imag:
            A[place + 1, place : place + 2] = -(pole.imag**2), pole.real
        place += 2 if pole.imag else 1
    C = gains * np.eye(1, n, dtype=complex)
    for row, own in zip(C, zeros, strict=True):
        for zero in own:
            row[:] = row @ (A - zero * np.eye(n))
    return A, np.eye(n, 1, 1 - n), C.real, gains * (zeros.shape[1] == n)
