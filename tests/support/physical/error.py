"""What a given observer achieves on a model, in many digits.

An observer in doubles cancels the plant's unstable modes only to rounding, so its error is taken
without them. With x = V a + U b, where b' = L b + ... holds those modes, the observer's steady
response to them is T b, for T L - Ao T = By C U. The states a and s - T b are then stable.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx

from support.physical.digits import (
    UndecidedError,
    above,
    beside,
    cayley,
    diagonal,
    entries,
    eye,
    growth,
    inverse,
    is_zero,
    power_of_two,
    precise,
    reachable,
    rows_of,
    solve,
    span,
    squared_norm,
    t,
)

_BITS = 256
# Radians per sample, or per the plant's fastest time constant.
_FREQUENCIES = (1.3e-4, 3.1e-3, 0.047, 0.37, 1.9)
_NAMES = ("A", "By", "C", "Bu", "Dy", "Du")


@dataclass(frozen=True)
class Truth:
    # The observer's slowest decay, per step or per the plant's fastest time constant.
    decay: float
    # Of each entry of the error, without the plant's unstable modes; None if there is no decay.
    deviations: np.ndarray | None
    # The entries of z whose own variance grows without bound.
    wandering: np.ndarray
    # The largest response of the error to u or d, relative to that of z and to the noise.
    leak: float


def described(observer):
    """The observer as plain tuples, which can key a cache."""
    matrices = (getattr(observer, name) for name in _NAMES)
    return observer.delay, *((*M.shape, tuple(M.ravel().tolist())) for M in matrices)


def truth(m, description):
    delay, *matrices = description
    o = SimpleNamespace(**{n: arb_mat(*M) for n, M in zip(_NAMES, matrices, strict=True)})
    modes = _modes(m)
    with ctx.workprec(_BITS):
        decay = -growth(o.A if m.discrete else cayley(o.A, m.rate))
        if decay < 1e-18:
            return Truth(decay, None, modes.wandering, math.nan)
        deviations = _deviations(m, modes, o, delay)
        return Truth(decay, deviations, modes.wandering, _leak(m, modes, o, delay, deviations))


@lru_cache(maxsize=1)
def _modes(m):
    """All that depends on the plant alone: its stable and other modes, and its responses."""
    n, A = m.A.nrows(), m.A if m.discrete else cayley(m.A, m.rate)
    # The circle is drawn in a little, so that the modes on it lie outside.
    stable = _stable_projector(A / (1 - arb(1e-14)))
    V, U = span(stable), span(eye(n) - stable)
    if V.ncols() + U.ncols() != n:
        raise UndecidedError("the stable modes could not be split off")
    left = inverse(beside(V, U))
    to_a, to_b = rows_of(left, slice(V.ncols())), rows_of(left, slice(V.ncols(), None))
    L, noise = (to_b * m.A * U).mid(), m.blocks(m.noise)
    driven = m.Cz * U * reachable(L, to_b * noise["pp"])
    wandering = np.array([not is_zero(rows_of(driven, [i])) for i in range(driven.nrows())])
    with ctx.workprec(_BITS):
        points = [acb(0, w).exp() if m.discrete else acb(0, w * m.rate) for w in _FREQUENCIES]
        B, D = beside(m.Bu, m.Bd), above(beside(m.Du, m.Dd), beside(m.Dzu, m.Dzd))
        responses = [(s, _response(m.A, B, above(m.C, m.Cz), D, s)) for s in points]
    return SimpleNamespace(
        V=V, U=U, to_a=to_a, to_b=to_b, L=L, wandering=wandering, responses=responses
    )


def _stable_projector(A):
    """(I - sign Z) / 2 for Z = (A + I) \\ (A - I), by Newton's iteration."""
    identity = eye(A.nrows())
    Z = solve(A + identity, A - identity)
    for _ in range(120):
        Z, before = ((Z + inverse(Z)) / 2).mid(), Z
        if squared_norm(Z - before) < power_of_two(-900):
            return ((identity - Z) / 2).mid()
    raise UndecidedError("the stable modes could not be split off")


def _sylvester(Ao, L, R):
    """T with T L - Ao T = R. For the characteristic polynomial p of L, T p(L) = 0."""
    if not (L.nrows() and Ao.nrows()):
        return R
    polynomial, total, identity = eye(Ao.nrows()), R * 0, eye(Ao.nrows())
    for coefficient in reversed(L.charpoly().coeffs()[:-1]):
        total = (total * L + polynomial * R).mid()
        polynomial = (Ao * polynomial + identity * coefficient.mid()).mid()
    return -solve(polynomial, total)


def _gramian(A, W, m):
    """The stationary covariance of a stable state, by doubling."""
    if not m.discrete:
        resolvent = inverse(eye(A.nrows()) * m.rate - A)
        A, W = cayley(A, m.rate), resolvent * W * t(resolvent) * (2 * m.rate)
    A, W = A.mid(), W.mid()
    for _ in range(80):
        if squared_norm(A) < power_of_two(-_BITS):
            return W
        A, W = (A * A).mid(), (W + A * W * t(A)).mid()
    raise UndecidedError("the error's variance has not settled")


def _deviations(m, modes, o, delay):
    """The first terms of the impulse response one by one, and the rest through a Gramian."""
    n, sensors, targets, order = m.A.nrows(), m.C.nrows(), m.Cz.nrows(), o.A.nrows()
    with ctx.workprec(4 * _BITS):
        T = _sylvester(o.A, modes.L, o.By * m.C * modes.U)
    A = above(beside(m.A, arb_mat(n, order)), beside(o.By * m.C, o.A))
    # Each input matrix has a column for every entry of the noise (p, v, n).
    p, v, direct = (
        precise(part) for part in np.split(np.eye(n + sensors + targets), [n, n + sensors])
    )
    B, C = above(p, o.By * v), beside(o.Dy * m.C, o.C)
    terms = [o.Dy * v]
    for _ in range(delay):
        terms.append(C * B)
        C = C * A
    terms[-1] -= direct
    C -= beside(m.Cz, arb_mat(targets, order))
    stable = modes.V.ncols()
    left = above(beside(modes.to_a, arb_mat(stable, order)), beside(-T * modes.to_b, eye(order)))
    right = above(beside(modes.V, arb_mat(n, order)), beside(arb_mat(order, stable), eye(order)))
    B, C = left * B, C * right
    variances = diagonal(C * _gramian(left * A * right, B * m.noise * t(B), m) * t(C))
    at_once = sum(diagonal(term * m.noise * t(term)) for term in terms)
    if m.discrete:
        return np.sqrt(np.abs(variances + at_once))
    # White noise in a continuous error has no finite variance, unless it is only rounding.
    white = at_once > 1e-16 * np.abs(variances) / m.rate + 1e-60
    return np.where(white, math.inf, np.sqrt(np.abs(variances)))


def _response(A, B, C, D, point):
    if not (A.nrows() and B.ncols()):
        return acb_mat(D)
    shifted = acb_mat(eye(A.nrows())) * point - acb_mat(A)
    return acb_mat(C) * shifted.solve(acb_mat(B), algorithm="approx") + acb_mat(D)


def _magnitudes(M):
    return np.abs(entries(M).astype(complex))


def _leak(m, modes, o, delay, deviations):
    """Where z hardly responds, the unit is one deviation of error for one of a sensor's noise.

    A response that vanishes towards frequency zero counts as 1% of what it is further up.
    """
    inputs, known, sensors = m.Bu.ncols() + m.Bd.ncols(), m.Bu.ncols(), m.C.nrows()
    if not inputs:
        return 0.0
    spread = np.sqrt(diagonal(m.blocks(m.noise)["vv"]) * (1 if m.discrete else m.rate))
    # A sensor or an estimate that is exact is taken to have a little of the process noise.
    of_y, of_z = m.noise_scales()
    spread = np.where(spread > 0, spread, 1e-2 * of_y).clip(1e-22)[:, None]
    deviations = np.maximum(np.nan_to_num(deviations, posinf=0), 1e-4 * of_z).clip(1e-22)[:, None]
    u, leak = precise(np.eye(known, inputs)).entries(), 0.0
    peak = 0.0
    for point, response in reversed(modes.responses):
        F = _response(o.A, beside(o.By, o.Bu), o.C, beside(o.Dy, o.Du), point)
        y, z = response.entries()[: sensors * inputs], response.entries()[sensors * inputs :]
        fed, z = acb_mat(sensors + known, inputs, y + u), acb_mat(len(deviations), inputs, z)
        error = _magnitudes(F * fed - z / point**delay)
        loudness = (_magnitudes(fed)[:sensors] / spread).max(axis=0)
        loudness = np.where(loudness > 1e-60, loudness, (_magnitudes(z) / deviations).max(axis=0))
        peak = np.maximum(peak, _magnitudes(z))
        size = np.maximum(_magnitudes(z), 1e-2 * peak)
        scale, felt = np.maximum(size + deviations * loudness, error), loudness > 1e-60
        leak = max(leak, (error[:, felt] / scale[:, felt]).max(initial=0))
    return float(leak)
