"""Matrices of many digits: FLINT's ball matrices, of which only the midpoints are used."""

import math

import numpy as np
from flint import arb, arb_mat, ctx

BITS = 1024
ctx.prec = BITS


class UndecidedError(Exception):
    """The oracle has no answer that it can vouch for."""


def power_of_two(exponent):
    return arb(2) ** exponent


# A squared length below this is zero: half of the digits are left for the growth of rounding.
_ZERO = power_of_two(-BITS)


def precise(array):
    return arb_mat(*array.shape, array.ravel().tolist())


def entries(M):
    return np.array(M.entries(), object).reshape(M.nrows(), M.ncols())


def rounded(M):
    return entries(M).astype(float)


def diagonal(M):
    return np.array([float(M[i, i]) for i in range(M.nrows())])


def eye(n):
    M = arb_mat(n, n)
    for i in range(n):
        M[i, i] = 1
    return M


def beside(*blocks):
    return precise(np.hstack([entries(M) for M in blocks]))


def above(*blocks):
    rows = sum(M.nrows() for M in blocks)
    return arb_mat(rows, blocks[0].ncols(), [entry for M in blocks for entry in M.entries()])


def rows_of(M, rows):
    return precise(entries(M)[rows])


def t(M):
    return M.transpose()


def solve(M, right):
    return M.mid().solve(right.mid(), algorithm="approx") if M.nrows() else right


def inverse(M):
    return solve(M, eye(M.nrows()))


def squared_norm(M):
    row = arb_mat(1, M.nrows() * M.ncols(), M.entries())
    return (row * t(row))[0, 0].mid()


def is_zero(M):
    return squared_norm(M) < _ZERO


def _gram_schmidt(columns, projector):
    """An orthonormal basis of the projected columns, and the projector onto what is left."""
    n, basis = projector.nrows(), []
    room = round(float(projector.trace())) if n else 0
    for column in t(columns).tolist():
        if len(basis) == n * room:
            break
        vector = (projector * arb_mat(n, 1, column)).mid()
        if not is_zero(vector):
            vector = (projector * vector).mid()
            vector = (vector / squared_norm(vector).sqrt()).mid()
            projector = (projector - vector * t(vector)).mid()
            basis += vector.entries()
    return t(arb_mat(len(basis) // max(n, 1), n, basis)), projector


def span(M):
    return _gram_schmidt(M, eye(M.nrows()))[0]


def null(M):
    identity = eye(M.ncols())
    if not M.nrows():
        return identity
    return _gram_schmidt(identity, _gram_schmidt(t(M), identity)[1])[0]


def reachable(A, B):
    """An orthonormal basis of the span of B, A B, A^2 B and so on."""
    new, projector = _gram_schmidt(B, eye(A.nrows()))
    blocks = [new]
    while new.ncols():
        new, projector = _gram_schmidt(A * new, projector)
        blocks.append(new)
    return beside(*blocks)


def growth(A):
    """log of the spectral radius, as log |A^N| / N: never below it, and above by 1e-19 at most."""
    for squarings in range(75):
        size = squared_norm(A)
        if size == 0:
            return -math.inf
        logarithm = float(size.log()) / 2
        if abs(logarithm) > 2000 or squarings == 74:
            break
        A = (A * A).mid()
    return logarithm / 2**squarings


def cayley(A, rate):
    """(rate I + A) / (rate I - A), which maps the left half plane onto the unit disc."""
    shift = eye(A.nrows()) * rate
    return solve(shift - A, shift + A)
