"""The observer's gain: by a Riccati equation at full order, and by a search below it.

By (2.29) and (2.31) of Haddad, Huang and Bernstein (1994), a gain B costs, above (2.17),

    trace(Q N' G' G N),    Q = (A - [B; 0] C) Q (A - [B; 0] C)' + Bw Bw',    N = I - K C,

where K = Q C' inv(C Q C') by (3.4), or 0 without feedthrough. The gradient vanishes at (3.2). At
full order that is Corollary 3.1. The search below full order, and its starts, are ours.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._base.attempts import attempt
from obsfilt._base.checks import Array
from obsfilt._core import search
from obsfilt._gains import Goal, warn_of
from obsfilt._gains.problem import RegularProblem, Shortfall
from obsfilt._methods.sampled.sampling import Sampled
from obsfilt._numerics.equations import solve_discrete_are
from obsfilt._numerics.factors import whitening
from obsfilt._numerics.rank import size_of

# Relative to the largest; what is smaller is not magnified in full.
_LEAST_VARIANCE = 1e-10
_HALVINGS = 24


class Candidate(NamedTuple):
    """A gain By, the correction of the state by the innovation, and the cost above (2.17)."""

    gain: Array
    correction: Array
    cost: float
    stationary: bool


def candidate_gains(
    model: Sampled, projector: Array, *, feedthrough: bool, starts: int, seed: int, threads: int
) -> list[Candidate]:
    """Stabilizing gains, the best first, for a model whose observed modes lead its x."""
    sensors, (observed, n) = model.sensors, projector.shape
    order = sensors + observed
    full, inward, attained = _kalman_filter(model, order)
    outward = np.linalg.inv(inward)
    A, Bw, G = inward @ model.A @ outward, inward @ model.Bw, model.G @ outward
    A[order:, :order] = 0
    if feedthrough:
        G[:, :sensors] = 0
    cost = search.SubspaceCost(A, Bw @ Bw.T, G.T @ G, sensors, order, feedthrough)

    def whitened(gain: Array) -> Array:
        return inward[:order, :order] @ gain[:order] @ outward[:sensors, :sensors]

    if observed == n:
        B, K, value, is_flat = cost.judge(whitened(full))
        # Near a limit the slope vanishes too, though there is no minimum.
        found = [(B, K, value, is_flat and attained)]
    else:
        random = np.random.default_rng(seed)
        gains = [whitened(gain) for gain in (full, *_starts(model, projector, starts - 1, random))]
        gains[3::2] = [_shaken(gain, cost, random) for gain in gains[3::2]]
        # The last resort, should every run end too near instability to pass its check.
        found = [*cost.search(gains, threads), (*cost.judge(gains[0])[:3], False)]
    to_white = inward[:sensors, :sensors]
    return [
        Candidate(outward[:order, :order] @ B @ to_white, outward @ K @ to_white, value, is_flat)
        for B, K, value, is_flat in found
        if value < np.inf
    ]


def _kalman_filter(model: Sampled, order: int) -> tuple[Array, Array, bool]:
    """The gain at full order, a state in which its error is nearly white, and if it is optimal.

    In that state even an observer of high gain is close to normal, so its cost is well conditioned.
    The first `order` states still span an invariant subspace, and the sensors still lead.
    """
    sensors, inward = model.sensors, np.eye(len(model.A))
    C, A = np.split(model.A[:, sensors:], [sensors])
    D, B = np.split(model.Bw, [sensors])
    if not C.size:
        return np.zeros((len(model.A), sensors)), inward, True
    # The mean of y that arrives next measures the present x, so its predictor is the filter.
    problem = RegularProblem(A, B, C, D, np.eye(len(A)), np.zeros_like(B), discrete=True)
    gains = Goal("h2").gains(problem, feedthrough=False)
    # The problem's norm is not the user's cost, so the warning gives no figure.
    warn_of(gains.shortfall and Shortfall(gains.shortfall.modes))
    assert gains.P is not None
    inward = scipy.linalg.block_diag(
        _triangular_whitening(C @ gains.P @ C.T + D @ D.T), _triangular_whitening(gains.P)
    )
    inward[sensors:order, :sensors] = -inward[sensors:order, sensors:] @ gains.L
    return np.vstack([C, A]) @ gains.L, inward, gains.shortfall is None


def _triangular_whitening(covariance: Array) -> Array:
    """An invertible, upper triangular W that brings W covariance W' near the identity."""
    found = whitening(covariance, _LEAST_VARIANCE, is_covariance=True)
    least = np.sqrt(_LEAST_VARIANCE) * found.deviations.max(initial=0) or 1.0
    return np.linalg.qr(found.maps(least)[0])[1]


def _shaken(gain: Array, cost: search.SubspaceCost, random: np.random.Generator) -> Array:
    """A stabilizing gain near this one. Kalman gains alone miss some valleys of the cost."""
    shift = 4 * size_of(gain) * random.standard_normal(gain.shape)
    trials = (gain + shift / 2**halvings for halvings in range(_HALVINGS))
    return next((trial for trial in trials if cost.judge(trial)[2] < np.inf), gain)


def _starts(
    model: Sampled, projector: Array, count: int, random: np.random.Generator
) -> Iterator[Array]:
    """Kalman gains of the observed modes alone: for their own noise, then for random noise."""
    sensors, observed = model.sensors, len(projector)
    step = model.A[: sensors + observed, sensors : sensors + observed]
    C, A = np.split(step, [sensors])
    if not C.size:
        yield np.zeros((len(step), sensors))
        return
    sensor_noise, own = model.Bw[:sensors], projector @ model.Bw[sensors:]
    spread = np.linalg.norm(own, axis=1, keepdims=True)
    spread += 1e-3 * (spread.max() or 1 / (size_of(C) or 1.0))
    for start in range(count):
        if start < 2:
            B, D = own, 10**start * sensor_noise
        else:
            B = random.standard_normal((observed, len(step))) * spread
            B *= 10 ** (random.uniform(-2, 2) + random.uniform(-1, 1, (observed, 1)))
            D = random.standard_normal((sensors, len(step)))
            D *= 10 ** random.uniform(-1, 1, (sensors, 1))
        # Noise that misses an unstable mode has no Kalman gain, and so gives no start.
        gain = attempt(partial(_kalman_gain, A, B, C, D), skip_impossible=True)
        if gain is not None:
            yield step @ gain


def _kalman_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    X = solve_discrete_are(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    return np.asarray(np.linalg.solve(C @ X @ C.T + D @ D.T, C @ X @ A.T + D @ B.T), float).T
