"""The finite modes of a sparse pencil, apart from its algebraic equations.

Both forms here `lift` a vector q of the equations to the state x that satisfies every constraint,
and for which E x is the part of q that drives finite modes. No Schur complement is formed.

Index one, with zero rows in E: x solves the other rows of E x = q, and those rows of A x = 0.

Otherwise (ours): T = sigma E inv(sigma E - A) has the eigenvalue sigma / (sigma - mode) for a
finite mode, which is near 1 for a large sigma, and is nilpotent on the rest. So T^k times the
series of T^-k about 1 is the projector onto the finite modes, if k is at least the index.
"""

import math
from typing import Any

import numpy as np
import scipy

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.tolerances import CLEAR_OF_ROUNDING, FINITE_MODES_LEFT
from obsfilt._numerics.low_rank.factorization import (
    EPS,
    Factorizer,
    Factors,
    cleared_product,
    random_columns,
    rounding_of,
    row_sizes,
)

_HIGHEST_INDEX = 3
# sigma starts this far beyond the fastest equation, and rises by this factor until it is so far
# beyond the fastest mode.
_BEYOND = 100.0
_RISES = 4
_SERIES_TERMS = 12
_TEST_POWERS = 8


def undetermined_state() -> InputError:
    return InputError(
        "the equations of this plant do not determine its state, since s E - A is singular for "
        "every s; add the missing equations, or remove the states that none of them fixes"
    )


def equation_speeds(A: Any, E: Any) -> Array:
    """The size of A over that of E, in the rows that have both; 1 if there are none."""
    a, e = row_sizes(A), row_sizes(E)
    both = (a > 0) & (e > 0)
    return a[both] / e[both] if both.any() else np.ones(1)


class FinitePart:
    """`rows` marks the equations that have a derivative."""

    def __init__(self, A: Any, E: Any) -> None:
        self.A, self.E, self.rows = A, E, row_sizes(E) > 0
        self.count = int(self.rows.sum())

    def lift(self, q: Array) -> Array:
        raise NotImplementedError

    def project(self, q: Array) -> Array:
        """The part of q that drives finite modes."""
        raise NotImplementedError

    def split(self, B: Array, C: Any) -> tuple[Array, Array]:
        """The part of B that drives finite modes, and the feedthrough of the rest to C x."""
        raise NotImplementedError


class _IndexOne(FinitePart):
    """Also an invertible E. `factors` are those of E with A's rows for its zero ones."""

    def __init__(self, A: Any, E: Any, factors: Factors | None) -> None:
        super().__init__(A, E)
        self._factors = factors

    def lift(self, q: Array) -> Array:
        if self._factors is None:
            return q / self.E.diagonal()[:, None]
        return self._factors.solve(self.project(q))

    def project(self, q: Array) -> Array:
        return q if self.count == len(q) else q * self.rows[:, None]

    def split(self, B: Array, C: Any) -> tuple[Array, Array]:
        algebraic = self.project(B) - B
        if self._factors is None or not algebraic.any():
            return B, np.zeros((C.shape[0], B.shape[1]))
        matrix, solve = self._factors.matrix, self._factors.solve
        static = solve(algebraic)
        error = np.abs(solve(matrix @ static - algebraic))
        error += np.abs(solve(rounding_of(abs(matrix) @ np.abs(static))))
        return self.project(B + self.A @ static), cleared_product(C, static, error)


class _AnyIndex(FinitePart):
    def __init__(self, A: Any, E: Any) -> None:
        super().__init__(A, E)
        self._factorize = Factorizer(abs(A) + abs(E))
        first = _BEYOND * float(equation_speeds(A, E).max())
        for rise in range(_RISES):
            self._sigma = first * _BEYOND**rise
            factors = self._factorize(self._sigma * E - A)
            if factors is None and not rise:
                raise undetermined_state()
            if factors is not None:
                self._factors = factors
                self._separated = self._separates()
                if self._separated:
                    return
        self._sigma = first

    def lift(self, q: Array) -> Array:
        # The first powers keep the series from amplifying what the last ones would remove.
        term = total = self._powers(q, _HIGHEST_INDEX)
        for j in range(1, _SERIES_TERMS):
            term = term - self._powers(term, 1)
            total = total + math.comb(2 * _HIGHEST_INDEX + j - 1, j) * term
        return self._sigma * self._factors.solve(self._powers(total, _HIGHEST_INDEX - 1))

    def project(self, q: Array) -> Array:
        return self.E @ self.lift(q)

    def split(self, B: Array, C: Any) -> tuple[Array, Array]:
        self._require_proper(B, C)
        if not self._separated:
            self._require_regular()
            raise AccuracyError(
                "the modes of this plant could not be told from its algebraic equations: its index "
                f"is above {_HIGHEST_INDEX}, or E is nearly singular without being so; write it "
                "with a zero row of E for each algebraic equation, and with an index of one"
            )
        finite, solve = self.project(B), self._factors.solve
        # A proper response to the rest is the same at every s, so sigma will do.
        error = np.abs(solve(self.project(B - finite)))
        error += np.abs(solve(rounding_of(np.abs(B) + np.abs(finite))))
        static = solve(B - finite)
        error += np.abs(solve(rounding_of(abs(self._factors.matrix) @ np.abs(static))))
        return finite, cleared_product(C, static, error)

    def _powers(self, q: Array, count: int) -> Array:
        for _ in range(count):
            q = self._sigma * (self.E @ self._factors.solve(q))
        return q

    def _separates(self) -> bool:
        with np.errstate(all="ignore"):
            left = start = self._powers(random_columns(len(self.rows), 1), _HIGHEST_INDEX)
            for _ in range(_TEST_POWERS):
                left = left - self._powers(left, 1)
            left = self._powers(left, _HIGHEST_INDEX)
            return bool(np.abs(left).max() <= FINITE_MODES_LEFT * np.abs(start).max() < np.inf)

    def _require_regular(self) -> None:
        factors = self._factorize(self._sigma / _BEYOND * self.E - self.A)
        if factors is None or not factors.is_regular():
            raise undetermined_state()

    def _require_proper(self, B: Array, C: Any) -> None:
        gains = []
        for point in (self._sigma, _BEYOND * self._sigma):
            factors = self._factorize(point * self.E - self.A)
            if factors is None:
                return
            x = factors.solve(B)
            error = np.abs(factors.solve(rounding_of(abs(factors.matrix) @ np.abs(x))))
            noise = CLEAR_OF_ROUNDING * (abs(C) @ (error + EPS * np.abs(x)))
            gains.append((np.abs(C @ x), noise))
        (near, near_noise), (far, far_noise) = gains
        if (far - far_noise > _BEYOND / 2 * (near + near_noise)).any():
            raise InputError(
                "the response of this plant is not proper: its index is above one, and an output "
                "follows the derivative of an input (as the current into a capacitor follows that "
                "of its voltage), so its gain grows without limit with the frequency. It has no "
                "peak, and no small state-space model; pass that input through a lag, or leave "
                "that output out of y and z"
            )


def finite_part(A: Any, E: Any) -> FinitePart:
    """That of a square pencil in CSR form, without stored zeros."""
    if E.nnz == np.count_nonzero(E.diagonal()) == E.shape[0]:
        return _IndexOne(A, E, None)
    algebraic = scipy.sparse.diags_array((row_sizes(E) == 0).astype(float))
    mixed = scipy.sparse.csr_array(E + algebraic @ A)
    factors = Factorizer(mixed)(mixed)
    if factors is not None and factors.is_regular():
        return _IndexOne(A, E, factors)
    return _AnyIndex(A, E)
