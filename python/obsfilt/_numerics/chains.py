"""Observers of one functional z x at a time, for x' = A x and y = C x, without feedthrough.

There is one with the monic characteristic polynomial d, of degree k, just if

    z d(A) = the sum over j < k of M_j C A^j.

Its states follow the partial sums of Horner's rule for this identity. The d that do form an affine
family. Each holds the modes that z sees and y does not; from some k on, its other roots are free.
Below that k the family is searched for a member whose roots are in the region. The next functional
is taken modulo the states that are then known. The search and the cascade are ours.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._numerics.echelon import annihilator
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region, modes_of
from obsfilt._numerics.stabilization import stabilize
from obsfilt._numerics.staircase import unobservable_split

# Higher powers of A keep too few digits.
_LONGEST_CHAIN = 12
# How many stable polynomials are projected onto a family.
_TARGETS = 100


@dataclass(frozen=True, eq=False)
class FunctionalProblem:
    """Z x is to be followed from C x, with poles in the region. `size` is that of their parent."""

    A: Array
    C: Array
    Z: Array
    region: Region
    rule: RankRule
    size: float

    def modulo(self, rows: Array) -> tuple[FunctionalProblem, list[int]]:
        """The problem on the x with rows x = 0, and the states that serve as its coordinates."""
        basis, kept = annihilator(rows.T)
        A, C, Z = (matrix @ basis.T for matrix in (self.A[kept], self.C, self.Z))
        return replace(self, A=A, C=C, Z=Z), kept

    def hidden(self, rows: Array) -> ComplexArray:
        """The modes that these rows of unit length see, and C does not."""
        unseen = unobservable_split(self.A, self.C, self.rule, self.size).inside
        block, shown = unseen.T @ self.A @ unseen, self.size * rows @ unseen
        seen = unobservable_split(block, shown, self.rule, self.size).outside
        return modes_of(seen.T @ block @ seen)


def cascade(
    problem: FunctionalProblem, poles: ComplexArray | None, speed: float
) -> tuple[Array, Array, int] | None:
    """Rows T that hold Z, the M with T A = N T + M C, and how many of N's poles were chosen.

    They are taken from `poles` as far as those go. None if a chain is too long, or T has every row.
    """
    n, clock = len(problem.A), _Clock.of(problem, speed)
    supply = None if poles is None else poles.tolist()
    states, T, M, chosen = np.eye(n), np.zeros((0, n)), np.zeros((0, len(problem.C))), 0
    for index in range(len(problem.Z)):
        if not problem.rule.rank_of(z := problem.Z[[index]], problem.size):
            continue
        if (found := _chain(problem, z / np.linalg.norm(z), clock, supply)) is None:
            return None
        rows, gains, count = found
        T, M, chosen = np.vstack([T, rows @ states]), np.vstack([M, gains]), chosen + count
        if len(T) >= n:
            return None
        problem, kept = problem.modulo(np.linalg.qr(rows.T).Q.T)
        states = states[kept]
    return T, M, chosen


@dataclass(frozen=True)
class _Clock:
    """Polynomials are in (s - origin) / rate, in which the poles are of about unit size."""

    region: Region
    size: float
    rate: float

    @classmethod
    def of(cls, problem: FunctionalProblem, speed: float) -> _Clock:
        change = problem.A - problem.region.discrete * np.eye(len(problem.A))
        rates = np.linalg.svd(change, compute_uv=False)
        rates = rates[rates > problem.rule.tol * problem.size]
        typical = float(np.median(rates)) if len(rates) else problem.size
        return cls(problem.region, problem.size, speed * typical)

    @property
    def origin(self) -> float:
        return float(self.region.discrete)

    def monic(self, poles: ComplexArray) -> Array:
        return np.asarray(polynomial.polyfromroots((poles - self.origin) / self.rate).real)

    def roots(self, coefficients: Array) -> ComplexArray:
        return np.asarray(self.origin + self.rate * polynomial.polyroots(coefficients), complex)

    def _poles(self, continuous: ComplexArray) -> ComplexArray:
        return np.exp(self.rate * continuous) if self.region.discrete else self.rate * continuous

    def nominal(self, count: int) -> ComplexArray:
        """Poles at about the rate, moved into the region."""
        poles = self._poles(np.linspace(-1, -2, count).astype(complex))
        if self.region.holds(poles, self.size).all():
            return poles
        A, B = np.diag(poles.real), np.full((count, 1), self.size)
        return modes_of(A + B @ stabilize(A, B, self.region, self.size))

    def targets(self, count: int) -> Array:
        """The nominal polynomial, and stable ones over a wide range of speeds and dampings."""
        random = np.random.default_rng(0)
        shape = _TARGETS, (count + 1) // 2
        speeds = 10 ** (random.uniform(-2, 1, (_TARGETS, 1)) + random.uniform(-0.5, 0.5, shape))
        dampings = 10 ** random.uniform(-1, 0.3, shape)
        spread = np.sqrt(dampings**2 - 1 + 0j)
        pairs = np.stack([-dampings + spread, -dampings - spread], axis=2) * speeds[..., None]
        roots = pairs.reshape(_TARGETS, -1)[:, :count]
        if count % 2:
            roots[:, -1] = -speeds[:, -1]
        return np.array([self.monic(poles) for poles in (self.nominal(count), *self._poles(roots))])

    def merit(self, coefficients: Array) -> float:
        """The slowest decay, up to half the rate; -inf with a root outside the region."""
        poles = self.roots(coefficients)
        if not self.region.holds(poles, self.size).all():
            return -np.inf
        decays = 1 - np.abs(poles) if self.region.discrete else -poles.real
        return float(decays.min(initial=self.rate / 2))


def _chain(
    problem: FunctionalProblem, z: Array, clock: _Clock, supply: list[complex] | None
) -> tuple[Array, Array, int] | None:
    """The rows and gains of the shortest chain that is found, and its number of chosen poles."""
    n, rule = len(problem.A), problem.rule
    A = (problem.A - clock.origin * np.eye(n)) / clock.rate
    hidden = clock.monic(problem.hidden(z))
    powers, terms = [z[0]], [np.abs(z[0])]
    # Orthonormal rows that span the C A^j so far, and the next of these.
    spanned, following = A[:0], problem.C
    for degree in range(1, min(n, _LONGEST_CHAIN) + 1):
        unspanned = np.eye(n) - spanned.T @ spanned
        new = rule.compress(following @ unspanned @ unspanned, problem.size).coimage.T
        spanned, following = np.vstack([spanned, new]), new @ problem.A
        terms.append(np.abs(powers[-1]) @ np.abs(A))
        powers.append(powers[-1] @ A)
        if (count := degree + 1 - len(hidden)) < 0:
            continue
        multiples = np.array([np.convolve(unit, hidden) for unit in np.eye(count + 1)])
        rows = multiples @ np.array(powers)
        lengths = np.linalg.norm(np.abs(multiples) @ np.array(terms), axis=1)
        lengths[lengths == 0] = 1
        left = rows - rows @ spanned.T @ spanned
        if supply is None:
            factor = _member_in_region(left, lengths, clock, rule)
        else:
            factor = _member_from_supply(left, lengths, clock, rule, supply)
        if factor is not None:
            rows, gains = _horner(A, problem.C, np.array(powers), factor @ multiples)
            return rows, clock.rate * gains, count
    return None


def _member_in_region(left: Array, lengths: Array, clock: _Clock, rule: RankRule) -> Array | None:
    """Monic coefficients that combine the rows of `left` to zero, with the roots in the region."""
    count, scaled = len(left) - 1, left / lengths[:, None]
    lower = rule.compress(scaled[:-1], 1.0)
    if rule.rank_of(scaled[-1:] @ lower.kernel, 1.0):
        return None
    if not lower.rank:
        return clock.monic(clock.nominal(count))
    members = np.append(-left[-1] @ lower.pseudoinverse() / lengths[:-1], 1.0)[None]
    if lower.rank < count:
        free = np.pad(np.linalg.qr(lower.cokernel / lengths[:-1, None]).Q, ((0, 1), (0, 0)))
        members = members + (clock.targets(count) - members) @ free @ free.T
    merits = [clock.merit(member) for member in members]
    return members[np.argmax(merits)] if max(merits) > -np.inf else None


def _member_from_supply(
    left: Array, lengths: Array, clock: _Clock, rule: RankRule, supply: list[complex]
) -> Array | None:
    """The same with roots from `supply`, which loses them. Nominal ones make up for a lack."""
    count = len(left) - 1
    upper = [pole for pole in supply if pole.imag > 0][: count // 2]
    taken = [*upper, *(pole.conjugate() for pole in upper)]
    taken += [pole for pole in supply if not pole.imag][: count - len(taken)]
    if len(taken) < min(count, len(supply)):
        return None
    factor = clock.monic(np.concatenate([taken, clock.nominal(count - len(taken))]))
    if rule.rank_of(factor[None] @ left, float(np.abs(factor) @ lengths)):
        return None
    for pole in taken:
        supply.remove(pole)
    return factor


def _horner(A: Array, C: Array, powers: Array, d: Array) -> tuple[Array, Array]:
    """The rows t_1 = z, t_(j+1) = t_j A + d_(k-j) z - M_(k-j) C, and their gains M_(k-j)."""
    degree, sensed = len(d) - 1, [C]
    while len(sensed) < degree:
        sensed.append(sensed[-1] @ A)
    lengths = np.repeat([np.linalg.norm(block) or 1.0 for block in sensed], len(C))
    weights = np.linalg.lstsq(np.vstack(sensed).T / lengths, d @ powers)[0] / lengths
    gains, rows = weights.reshape(degree, len(C))[::-1], [powers[0]]
    for coefficient, gain in zip(d[-2:0:-1], gains, strict=False):
        rows.append(rows[-1] @ A + coefficient * powers[0] - gain @ C)
    return np.array(rows), gains
