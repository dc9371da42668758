"""The exponential of a matrix and its noise integrals over one interval, safe for stiff plants.

Each is found for a tiny step from its Taylor series and then doubled up to the interval. Only
exp(A t) with t > 0 is formed, so a fast stable mode cannot swamp the others, as it does in one
block exponential that holds both A and -A'.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import name_modes
from obsfilt._numerics.factors import compress_factor

# With |A| t <= 1, the series and the Gauss rule are both exact to rounding.
_DEGREE = 18
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True, eq=False)
class Integrals:
    """What x' = A x + B w, with the output L x and white w, does over the interval [0, h]."""

    # exp(A h).
    transition: Array
    # Lower trapezoidal; noise noise' is the covariance of x(h) when x(0) = 0.
    noise: Array
    # |output x(0)|^2 is the integral of |L x|^2 when w = 0.
    output: Array
    # The expected integral of |L x|^2 when x(0) = 0.
    noise_energy: float


def integrate(A: Array, h: float, B: Array | None = None, L: Array | None = None) -> Integrals:
    """The integrals over [0, h]; an omitted B has no columns, and an omitted L no rows."""
    B = A[:, :0] if B is None else B
    L = A[:0] if L is None else L
    doublings = _doublings(A, h)
    step = math.ldexp(h, -doublings)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        small = A * step
        responses = _node_responses(small, B, step)
        noise = compress_factor(np.hstack([*responses]))
        output = compress_factor(np.hstack([*_node_responses(small.T, L.T, step)]))
        energy = step * (1 - _NODES) @ np.square(L @ responses).sum(axis=(1, 2))
        transitions = _squares(small)
        for _, transition in zip(range(doublings), transitions, strict=False):
            energy = 2 * energy + np.square(output.T @ noise).sum()
            noise = compress_factor(np.hstack([noise, transition @ noise]))
            output = compress_factor(np.hstack([output, transition.T @ output]))
        transition = next(transitions)
    if not all(np.isfinite(part).all() for part in (transition, noise, output, energy)):
        raise _overflow(A, h)
    return Integrals(transition, noise, output.T, float(energy))


def held_response(A: Array, B: Array, h: float) -> tuple[Array, Array]:
    """exp(A h), and the state that x' = A x + B u reaches from zero under a constant u."""
    n, inputs = B.shape
    require_room_to_hold(n, inputs)
    joint = np.zeros((n + inputs, n + inputs))
    joint[:n, :n], joint[:n, n:] = A, B
    doublings = _doublings(joint, h)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        transition = next(islice(_squares(joint * math.ldexp(h, -doublings)), doublings, None))
    if not np.isfinite(transition).all():
        raise _overflow(joint, h)
    return transition[:n, :n], transition[:n, n:]


def require_room_to_hold(states: int, inputs: int) -> None:
    """Refuse an exponential, with the inputs as further states, that would not fit in memory."""
    what = f"sampling a system of order {states:,} with {inputs:,} inputs"
    require_memory(8 * 8 * (states + inputs) ** 2, what, "use fewer states or inputs")


def _doublings(A: Array, h: float) -> int:
    """Enough halvings of h to make A small, and to carry the series along any chain of states."""
    if not A.any() or h == 0:
        return 0
    balanced = np.abs(scipy.linalg.lapack.dgebal(A, scale=1)[0])
    peak = balanced.max()
    size = math.log2(np.linalg.norm(balanced / peak, 1)) + math.log2(peak) + math.log2(h)
    return math.ceil(max(size, math.log2(len(A))))


def _node_responses(small: Array, B: Array, step: float) -> Array:
    """exp(A s) B at each Gauss node of [0, step], times the root of its weight."""
    if not B.size:
        return np.zeros((len(_NODES), *B.shape))
    terms = [B]
    for power in range(1, _DEGREE + 1):
        terms.append(small @ terms[-1] / power)
    weights = np.sqrt(step * _WEIGHTS)[:, None] * np.vander(_NODES, _DEGREE + 1, increasing=True)
    return np.tensordot(weights, terms, 1)


def _squares(small: Array) -> Iterator[Array]:
    """exp(small), its square, the square of that, and so on.

    A diagonal entry near 1 is carried as its distance from 1. Otherwise a slow mode would lose a
    bit with each squaring that a fast mode has made necessary.
    """
    power = small / _DEGREE
    for degree in range(_DEGREE - 1, 0, -1):
        power = (small + small @ power) / degree
    distance = power.diagonal().copy()
    np.fill_diagonal(power, 1 + distance)
    while True:
        yield power
        loops = power * power.T
        np.fill_diagonal(loops, distance * (2 + distance))
        distance = loops.sum(axis=1)
        power = power @ power
        near = np.abs(distance) < 0.5
        np.fill_diagonal(power, np.where(near, 1 + distance, power.diagonal()))
        distance = np.where(near, distance, power.diagonal() - 1)


def _overflow(A: Array, h: float) -> InputError:
    modes = np.linalg.eigvals(A)
    fastest = modes[np.argmax(modes.real)]
    cause = f"{name_modes([fastest])} grows" if fastest.real > 0 else "the state grows"
    return InputError(
        f"within {h:g} units of time {cause} beyond the range of floating point; use a smaller h"
    )
