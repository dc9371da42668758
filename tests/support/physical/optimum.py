"""Whether z can be estimated, how late, and how well, in many digits.

Existence is geometry. S holds the states that d can reach while y stays 0, and V(j) those from
which d can keep y at 0 for j steps. An observer of delay L exists if and only if z(0) = 0 on every
motion from S with y(0..L) = 0, and z decays on every motion with y = 0 throughout.

The least variance is that of the Kalman filter for a huge variance of d, and a tiny one added to
every other noise. Its Riccati equation P = H + A (I + P G) \\ P A' is solved by doubling.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import arb_mat, ctx

from support.physical.digits import (
    BITS,
    UndecidedError,
    above,
    beside,
    cayley,
    diagonal,
    eye,
    growth,
    inverse,
    is_zero,
    null,
    power_of_two,
    reachable,
    rows_of,
    solve,
    span,
    squared_norm,
    t,
)

_HUGE, _TINY, _TINIER = power_of_two(240), power_of_two(-300), power_of_two(-360)
_REGULAR_BITS = 448
_DOUBLINGS = 64
# The filter forgets its start within this many doublings if its poles are 1e-8 inside the circle.
_CLEARLY_ATTAINED = 34


@dataclass(frozen=True)
class Verdict:
    least_delay: int | None
    # Why there is no observer: "unseen input", "undetectable" or "differentiator".
    obstacles: tuple = ()
    # The decay per step of the slowest mode that z sees and no gain moves.
    decay: float = math.inf
    # Whether, in continuous time, every observer passes white noise straight to its error.
    white_error: bool = False


@dataclass(frozen=True)
class Optimum:
    # By delay: the least deviation of each entry of z, or its limit.
    deviations: dict
    clearly_attained: bool


def _silently_reached(A, B, C, D):
    """The growing subspaces S(0) = 0, S(j + 1) = {A x + B d: x in S(j), C x + D d = 0}."""
    chain = [arb_mat(A.nrows(), 0)]
    while True:
        S = chain[-1]
        S = span(beside(A * S, B) * null(beside(C * S, D)))
        if S.ncols() <= chain[-1].ncols():
            return chain
        chain.append(S)


def _silent_pairs(m, states, barred):
    """(x, d) with x among these states, y = 0, and barred' x = 0 a step later; and z on them."""
    on_y, on_next = beside(m.C * states, m.Dd), beside(m.A * states, m.Bd)
    pairs = null(above(on_y, t(barred) * on_next))
    return pairs, beside(m.Cz * states, m.Dzd) * pairs


def verdict(m):
    S = _silently_reached(m.A, m.Bd, m.C, m.Dd)[-1]
    # The complements of V(j), by duality.
    barred = _silently_reached(t(m.A), t(m.C), t(m.Bd), t(m.Dd))
    delay = next((L for L, W in enumerate(barred) if is_zero(_silent_pairs(m, S, W)[1])), None)
    if delay is None:
        return Verdict(None, ("unseen input",))
    decay = _slowest_decay(m, barred[-1])
    obstacles = ("undetectable",) * (decay < 1e-18)
    obstacles += ("differentiator",) * (delay > 0 and not m.discrete)
    if obstacles:
        return Verdict(None, obstacles)
    return Verdict(delay, (), decay, not m.discrete and _feedthrough(m, S) is None)


def _slowest_decay(m, barred):
    V = null(t(barred))
    if not V.ncols():
        return math.inf
    pairs, z = _silent_pairs(m, V, barred)
    states = rows_of(pairs, slice(V.ncols()))
    choice = t(solve(states * t(states), states))
    dynamics = (t(V) * beside(m.A * V, m.Bd) * pairs * choice).mid()
    seen = reachable(t(dynamics), t(z * choice))
    dynamics = (t(seen) * dynamics * seen).mid()
    return -growth(dynamics if m.discrete else cayley(dynamics, m.rate))


def _feedthrough(m, S):
    """A matrix J for which z - J y holds no impulse, d or white noise; None if there is none."""
    noise = m.blocks(m.noise)
    on_y = beside(m.C * S, m.Dd, noise["vv"], noise["vn"])
    on_z = beside(m.Cz * S, m.Dzd, noise["nv"], noise["nn"])
    basis = span(on_y)
    reduced = t(basis) * on_y
    J = t(solve(reduced * t(reduced), reduced * t(on_z))) * t(basis)
    return J.mid() if is_zero(on_z - J * on_y) else None


def optimum(m, delays):
    """The least errors at these delays, for a model whose z is estimable with a finite error."""
    seen = reachable(t(m.A), t(above(m.C, m.Cz)))
    if seen.ncols() < m.A.nrows():
        m = m.in_states(t(seen), seen)
    if not m.discrete:
        J = _feedthrough(m, _silently_reached(m.A, m.Bd, m.C, m.Dd)[-1])
        m = replace(m, Cz=m.Cz - J * m.C)
    unknown = above(m.Bd, m.Dd, m.Dzd)
    noise = m.blocks(m.noise + unknown * t(unknown) * _HUGE)
    regular = not m.Bd.ncols() and span(noise["vv"]).ncols() == m.C.nrows()
    noise["pp"] += eye(m.A.nrows()) * _TINIER
    noise["vv"] += eye(m.C.nrows()) * _TINY
    with ctx.workprec(_REGULAR_BITS if regular else BITS):
        P, earlier, doublings = _riccati(m, noise)
        deviations = _deviations(m, noise, P, delays)
        if earlier is not None:
            before = _deviations(m, noise, earlier, delays)
            for delay, last in deviations.items():
                if not np.allclose(before[delay], last, 1e-7, 1e-9 * last.max() + 1e-18):
                    raise UndecidedError("the variance has not settled")
    return Optimum(deviations, doublings <= _CLEARLY_ATTAINED)


def _riccati(m, noise):
    """P; P at a quarter of the horizon if the start is not yet forgotten; and the doublings."""
    identity = eye(m.A.nrows())
    weight = inverse(noise["vv"])
    A = m.A - noise["pv"] * weight * m.C
    G, H = t(m.C) * weight * m.C, noise["pp"] - noise["pv"] * weight * noise["vp"]
    if not m.discrete:
        # A Cayley transform turns A P + P A' - P G P + H = 0 into the discrete equation.
        shifted = A - identity * m.rate
        resolvent = t(inverse(shifted))
        W = inverse(shifted + H * resolvent * G) * (2 * m.rate)
        A, G, H = identity + W, resolvent * G * W, W * H * resolvent
    A, G, H, history = A.mid(), G.mid(), H.mid(), []
    for doublings in range(_DOUBLINGS):
        if squared_norm(A) < _TINIER:
            return H, None, doublings
        history.append(H)
        W = inverse(identity + H * G)
        WA = (W * A).mid()
        A, G, H = (A * WA).mid(), (G + t(A) * G * WA).mid(), (H + A * (W * H) * t(A)).mid()
    return H, history[-2], _DOUBLINGS


def _deviations(m, noise, P, delays):
    """Each later innovation takes its share from the covariance of z(k)."""
    if not m.discrete:
        return {0: np.sqrt(np.abs(diagonal(m.Cz * P * t(m.Cz))))}
    weight = inverse(m.C * P * t(m.C) + noise["vv"])
    gain = ((m.A * P * t(m.C) + noise["pv"]) * weight).mid()
    left = m.Cz * P * t(m.Cz) + noise["nn"]
    with_y, with_next = m.C * P * t(m.Cz) + noise["vn"], m.A * P * t(m.Cz) + noise["pn"]
    deviations = {}
    for delay in range(max(delays) + 1):
        left -= t(with_y) * weight * with_y
        with_state = (with_next - gain * with_y).mid()
        with_y, with_next = m.C * with_state, m.A * with_state
        if delay in delays:
            deviations[delay] = np.sqrt(np.abs(diagonal(left)))
    return deviations
