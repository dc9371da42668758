"""Feedback that gives a reachable, balanced pair (A, B) chosen poles.

A + B F has the pole p with the eigenvector x if (A - p I) x + B u = 0 and F x = u. So one such
(x, u) for each pole gives F = U inv(X). They are chosen by method 0 of Kautsky, Nichols and Van
Dooren or, where a pole repeats too often or that is inaccurate, by a deflation of our own.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.tolerances import (
    CONJUGATE_POLE,
    CROWDED_POLES,
    INPUT_CHANNEL,
    PLACEMENT,
    POLE_ROUNDING,
)
from obsfilt._base.wording import counted
from obsfilt._numerics.rank import Compression, RankRule, size_of

# A result that uses less than this fraction of its allowance is not worth improving.
_GOOD_ENOUGH = 1e-5
# An eigenvector that needs this much more gain than the cheapest waits for a later step.
_DEAR = 1e4
_MOST_SWEEPS = 20
# A sweep that enlarges det X by less than this fraction for each column is the last.
_SETTLED = 1e-2


def as_poles(value: Any) -> ComplexArray:
    """A checked, flat list of poles in which the complex ones come in exactly conjugate pairs."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "iufc" or sum(length > 1 for length in given.shape) > 1:
        raise InputError(f"poles must be a flat list of numbers, not {value!r:.60}")
    poles = given.astype(complex).ravel()
    if not np.isfinite(poles).all():
        raise InputError(f"poles must be finite, not {value!r:.60}")
    poles.imag[np.abs(poles.imag) <= CONJUGATE_POLE * np.abs(poles)] = 0
    unpaired = poles[poles.imag != 0].tolist()
    pairs = []
    while unpaired:
        pole = unpaired.pop()
        gaps = [abs(other - pole.conjugate()) for other in unpaired]
        if min(gaps, default=np.inf) > CONJUGATE_POLE * abs(pole):
            raise InputError(f"poles has {pole:g} without its conjugate, {pole.conjugate():g}")
        unpaired.pop(int(np.argmin(gaps)))
        pairs += [pole, pole.conjugate()]
    return np.concatenate([poles[poles.imag == 0], pairs])


def place(A: Array, B: Array, poles: ComplexArray, size: float, *, discrete: bool = False) -> Array:
    """F that gives A + B F these poles, one for each state. `size` is that of A's parent."""
    if not len(A):
        return np.zeros((B.shape[1], 0))
    F, miss = nearest_placement(A, B, poles, size, discrete=discrete)
    if miss > 1:
        raise AccuracyError(
            f"these {len(poles)} poles can be assigned in theory, but through "
            f"{counted(_channels(B).rank, 'independent channel')} rounding alone would move them; "
            "spread them more widely, keep them nearer to the plant's own modes, or ask for a "
            "region in place of poles"
        )
    return F


def nearest_placement(
    A: Array, B: Array, poles: ComplexArray, size: float, *, discrete: bool
) -> tuple[Array, float]:
    """The F that comes nearest to these poles, and its `placement_error`."""
    scale, inputs = max(size, float(np.abs(poles).max())), _channels(B)
    counts = Counter(pole / scale for pole in poles.tolist() if pole.imag >= 0)
    methods = [_by_deflation]
    if inputs.rank > 1 and max(counts.values()) <= inputs.rank:
        methods.insert(0, _by_eigenvectors)

    def placed(method: Callable[[Array, Array, Counter[complex]], Array]) -> tuple[Array, float]:
        with np.errstate(all="ignore"):
            gain = scale * method(A / scale, inputs.image, counts)
            F = inputs.coimage / inputs.values @ gain
            return F, placement_error(A + B @ F, poles, size, discrete=discrete)

    best, least = np.zeros(B.T.shape), np.inf
    for F, miss in successes(placed, methods):
        if miss < least:
            best, least = F, miss
        if least <= _GOOD_ENOUGH:
            break
    return best, least


def _channels(B: Array) -> Compression:
    return RankRule(INPUT_CHANNEL).compress(B, size_of(B))


def placement_error(closed: Array, poles: ComplexArray, size: float, *, discrete: bool) -> float:
    """The worst distance of a pole from its target, as a fraction of what is allowed."""
    lengths = np.abs(poles)
    radii = np.maximum(lengths, 1.0) if discrete else np.where(lengths > 0, lengths, size)
    copies = (np.abs(poles[:, None] - poles) <= CROWDED_POLES * radii[:, None]).sum(axis=1)
    allowed = np.maximum(radii * PLACEMENT ** (1 / copies), POLE_ROUNDING * size)
    misses = np.abs(poles[:, None] - np.linalg.eigvals(closed)) / allowed[:, None]
    return float(misses[scipy.optimize.linear_sum_assignment(misses**2)].max(initial=0.0))


def _eigenpairs(A: Array, B: Array, pole: complex) -> tuple[NDArray[Any], NDArray[Any], Array]:
    """Orthonormal X and U with A X + B U = pole X, by rising gain; and 1 / sqrt(1 + gain^2)."""
    n = len(A)
    pencil = np.hstack([A - (pole if pole.imag else pole.real) * np.eye(n), B])
    null = np.linalg.qr(pencil.conj().T, mode="complete")[0][:, n:]
    X, ease, mix = np.linalg.svd(null[:n], full_matrices=False)
    return X, null[n:] @ mix.conj().T / ease, ease


def _real_columns(vector: NDArray[Any]) -> Array:
    return np.column_stack([vector.real, vector.imag])


def _by_deflation(A: Array, B: Array, counts: Counter[complex]) -> Array:
    """Fix the cheapest eigenvectors for one pole, divide them out, and go on.

    Any pole may repeat. A real one takes as many eigenvectors at a time as the inputs allow, which
    keeps its Jordan chains short: a deadbeat design settles in the fewest steps.
    """
    F, rest = np.zeros(B.shape[::-1]), np.eye(len(A))
    for pole, count in sorted(counts.items(), key=lambda item: abs(item[0])):
        while count:
            X, U, ease = _eigenpairs(A, B, pole)
            if pole.imag:
                taken, (X, U) = 1, _cheapest_plane(X, U)
            else:
                taken = max(1, min(count, int((_DEAR * ease > ease[0]).sum())))
                X, U = X[:, :taken], U[:, :taken]
            basis, triangle = np.linalg.qr(X, mode="complete")
            fixed, others = np.hsplit(basis, [X.shape[1]])
            F += U @ np.linalg.solve(triangle[: X.shape[1]], (rest @ fixed).T)
            A, B, rest = others.T @ A @ others, others.T @ B, rest @ others
            count -= taken
    return F


def _cheapest_plane(X: ComplexArray, U: ComplexArray) -> tuple[Array, Array]:
    """The real and imaginary parts of an eigenvector and its input, for a complex pole."""
    mixes = [np.eye(X.shape[1])[0].astype(complex)]
    if X.shape[1] > 1 and np.isfinite(U[:, 1]).all():
        # The cheapest vector may be nearly real. One with x^T x = 0 has orthogonal parts.
        products = X[:, :2].T @ X[:, :2]
        for root in np.roots([products[1, 1], 2 * products[0, 1], products[0, 0]]):
            mixes.append(np.array([1, root]))

    def plane(mix: ComplexArray) -> tuple[Array, Array]:
        used = np.flatnonzero(mix)
        return _real_columns(X[:, used] @ mix[used]), _real_columns(U[:, used] @ mix[used])

    def cost(candidate: tuple[Array, Array]) -> float:
        return float(np.linalg.norm(np.vstack(candidate)) / np.linalg.norm(candidate[0], -2))

    return min(map(plane, mixes), key=cost)


def _by_eigenvectors(A: Array, B: Array, counts: Counter[complex]) -> Array:
    """Choose each eigenvector in turn to maximize det X, which makes the poles insensitive.

    This is method 0 of Kautsky, Nichols and Van Dooren, with a complex pair as one step.
    """
    n, rng = len(A), np.random.default_rng(0)
    choices, start = [], 0
    for pole, count in counts.items():
        vectors, inputs, _ = _eigenpairs(A, B, pole)
        for width in [2 if pole.imag else 1] * count:
            choices.append((slice(start, start + width), vectors, inputs))
            start += width
    X, U = np.linalg.qr(rng.standard_normal((n, n)))[0], np.zeros(B.shape[::-1])
    volume = -np.inf
    for _ in range(_MOST_SWEEPS):
        inverse = np.linalg.inv(X)
        for columns, vectors, inputs in choices:
            duals = inverse[columns] @ vectors
            mix = _widest_mix(duals)
            X[:, columns] = _real_columns(vectors @ mix)[:, : len(duals)]
            U[:, columns] = _real_columns(inputs @ mix)[:, : len(duals)]
            # The inverse follows the exchange of columns in O(n^2).
            weights = inverse @ X[:, columns]
            rows = np.linalg.solve(weights[columns], inverse[columns])
            inverse -= weights @ rows
            inverse[columns] = rows
        volume, before = np.linalg.slogdet(X)[1], volume
        if not volume > before + _SETTLED * n:
            break
    return np.linalg.solve(X.T, U.T).T


def _widest_mix(duals: NDArray[Any]) -> NDArray[Any]:
    """The unit m that maximizes |duals m| or, for two rows, the area of its two real parts."""
    if len(duals) == 1:
        return np.asarray(duals[0] / np.linalg.norm(duals))
    area = np.outer(duals[0].conj(), duals[1]) / 2j
    values, mixes = np.linalg.eigh(area + area.conj().T)
    return np.asarray(mixes[:, np.argmax(np.abs(values))])
