"""Observers of Z x with few states, for x' = A x and y = C x: rows T with

    T A = N T + M C,    Z = L T + K C,    and the poles of N where they are wanted.

Such a T is called a cover. Two steps each leave a smaller problem:

1. Luenberger's. Split x into x1 = C x and the rest x2. A cover T2 of (A22, A12, Z2) with K = 0 and
   the gain M2 gives the cover T2 x2 - M2 x1, with the same N.
2. With K = 0, T must hold Z. Its other rows then cover Z A, with [C; Z] for C and any K.

Repeating both gives the least cover. Its poles may be unfit, since most are fixed. Then `chains`
gives a longer one, and T2 = I always serves. Putting the steps together so is ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._numerics.chains import FunctionalProblem, cascade
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.placement import placement_error
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import modes_of
from obsfilt._numerics.staircase import OutputNulling, Split


@dataclass(frozen=True, eq=False)
class Cover:
    """s' = N s + M y follows T x, and L s + K y follows Z x."""

    T: Array
    N: Array
    M: Array
    L: Array
    K: Array


class Covers:
    """The small covers of one problem, in which every pole is in its region or hidden from y.

    With `poles`, a cover has just these beside the hidden modes. `pole_counts` collects how many
    each of the covers that were met would take.
    """

    def __init__(
        self, problem: FunctionalProblem, *, feedthrough: bool, poles: ComplexArray | None = None
    ) -> None:
        self._given, self._poles = problem, poles
        self._sensors = problem.rule.compress(problem.C, problem.size)
        self._known = self._sensors.coimage.T
        self._feedthrough = feedthrough
        self._problem, self._kept = (
            _luenberger(problem, self._known) if feedthrough else (problem, [])
        )
        self.pole_counts: set[int] = set()

    @cached_property
    def _least(self) -> Array:
        return _least_cover(self._problem)

    @property
    def least_order(self) -> int:
        """That of the least cover, whatever its poles."""
        return len(self._least)

    def by_rising_order(self) -> Iterator[Cover]:
        """Each is computed only when it is asked for."""
        yield from successes(self._with_injection, [self._least])
        whole = np.eye(len(self._problem.A))
        if len(whole) > self.least_order:
            yield from successes(self.chained, [1.0])
            yield from successes(self._with_injection, [whole])

    def chained(self, speed: float) -> Cover | None:
        """The cascade whose free poles are so many times as fast as the plant's typical rate."""
        found = cascade(self._problem, self._poles, speed)
        if found is None:
            return None
        rows, M, assigned = found
        if not self._takes(assigned):
            return None
        basis, triangle = np.linalg.qr(rows.T)
        return self._lifted(basis.T, np.linalg.solve(triangle.T, M))

    def _takes(self, count: int) -> bool:
        self.pole_counts.add(count)
        return self._poles is None or count == len(self._poles)

    def _with_injection(self, rows: Array) -> Cover | None:
        """The gains M that keep these rows a cover differ by an output injection."""
        problem, structure = self._problem, _injections(self._problem, rows)
        T, free = structure.nulling.inside.T, structure.controllability.dim
        if self._poles is None:
            if self._count_outside(structure.zeros()) > self._count_outside(problem.hidden(T)):
                return None
            friend = structure.friend_in(problem.region)
        elif len(T) - free == len(problem.hidden(T)) and self._takes(free):
            friend = structure.friend_with_poles(self._poles, discrete=problem.region.discrete)
        else:
            return None
        return self._lifted(T, -T @ friend.T)

    def _count_outside(self, modes: ComplexArray) -> int:
        return int(np.count_nonzero(~self._problem.region.holds(modes, self._problem.size)))

    def _lifted(self, T: Array, M: Array) -> Cover | None:
        """From orthonormal rows of the problem with K = 0; None unless it is what was asked for.

        No certificate would notice a T that misses only stable modes which u and d do not drive.
        """
        given, problem = self._given, self._problem
        N, L = (T @ problem.A - M @ problem.C) @ T.T, problem.Z @ T.T
        missed = np.vstack([T @ problem.A - N @ T - M @ problem.C, problem.Z - L @ T])
        if not size_of(missed) <= problem.rule.tol * problem.size:
            return None
        if self._poles is None:
            fits = self._count_outside(modes_of(N)) <= self._count_outside(problem.hidden(T))
        else:
            discrete = problem.region.discrete
            fits = placement_error(N, self._poles, problem.size, discrete=discrete) <= 1
        if not fits:
            return None
        if not self._feedthrough:
            return Cover(T, N, M, L, np.zeros((len(L), len(given.C))))
        T, from_y = _lift(T, M, self._known, self._kept), self._sensors.pseudoinverse()
        return Cover(T, N, (T @ given.A - N @ T) @ from_y, L, (given.Z - L @ T) @ from_y)


def _luenberger(problem: FunctionalProblem, known: Array) -> tuple[FunctionalProblem, list[int]]:
    """Step 1 for these orthonormal rows, and the states that make up x2."""
    return replace(problem, C=known @ problem.A).modulo(known)


def _lift(T: Array, M: Array, known: Array, kept: list[int]) -> Array:
    rows = -M @ known
    rows[:, kept] += T
    return rows


def _least_cover(problem: FunctionalProblem) -> Array:
    """The fewest rows that cover Z with K = 0."""
    rule, size = problem.rule, problem.size
    levels = []
    while len(wanted := rule.compress(problem.Z, size).coimage.T):
        known = rule.compress(np.vstack([problem.C, size * wanted]), size).coimage.T
        problem, kept = _luenberger(replace(problem, Z=wanted @ problem.A), known)
        levels.append((wanted, known, kept, problem))
    rows = problem.A[:0]
    for wanted, known, kept, smaller in reversed(levels):
        nulling = _injections(smaller, rows).nulling
        T = nulling.inside.T
        rows = np.vstack([wanted, _lift(T, -T @ nulling.friend.T, known, kept)])
    return rows


def _injections(problem: FunctionalProblem, rows: Array) -> NullingStructure:
    """A cover as a controlled invariant subspace of the dual system, whose friends are -M'."""
    inside, outside = np.hsplit(np.linalg.qr(rows.T, mode="complete").Q, [len(rows)])
    seen = problem.rule.compress(problem.C @ outside, problem.size)
    friend = -(inside @ inside.T @ problem.A @ outside @ seen.pseudoinverse()).T
    nulling = OutputNulling(inside, outside, friend, Split(seen.cokernel, seen.image), 0)
    dual = problem.A.T, problem.C.T, problem.size * outside.T
    return NullingStructure(*dual, None, problem.rule, problem.size, nulling)
