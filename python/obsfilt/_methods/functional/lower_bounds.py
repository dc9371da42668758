"""Lower bounds on the gamma of every filter, each proved by a witness that is checked.

The bounds are ours. A witness is a noise w under which the residuals C x + D w, on which the gain
acts, stay zero. All filters then make the same error e, so none has a gamma below |e| / |w|. The
Riccati solution only suggests where to look: if it is wrong, the bound is too low, never too high.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import scipy.linalg

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import WITNESS_GAIN, WITNESS_ROUNDING
from obsfilt._gains.problem import FilterGains, RegularProblem
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._numerics.gramians import controllability_gramian
from obsfilt._numerics.region import modes_of

# In the search for a witness, a residue weighs this much against w.
_RESIDUE_WEIGHT = 1e7
_SLOW_MODE = 0.8
_MOST_FREQUENCIES = 4


def lower_bounds(
    problem: RegularProblem, central_filters: Iterable[FilterGains]
) -> Iterator[float]:
    """Levels that no predictor for the problem beats, from the noises worst for these filters."""
    yield _steady_witness(problem, 0.0)
    yield _steady_witness(problem, np.pi)
    # A noise whose energy has no solution is no witness, and proves nothing either way.
    witnesses = successes(partial(_growing_witness, problem), central_filters, skip_impossible=True)
    for lower_bound, modes in witnesses:
        yield lower_bound
        # At the least level the worst noise is all but a sinusoid, if it is not a burst.
        slow = modes[(modes.imag > 0) & (np.abs(modes) > _SLOW_MODE)]
        for mode in slow[np.argsort(-np.abs(slow))[:_MOST_FREQUENCIES]]:
            yield _steady_witness(problem, float(np.angle(mode)))


def _proved(error: float, noise: float, residue: float) -> float:
    certain = error - WITNESS_GAIN * residue
    return float(certain / noise) if certain > 0 and noise > 0 else 0.0


def _steady_witness(problem: RegularProblem, frequency: float) -> float:
    """The lower bound from the worst sinusoid of this frequency."""
    n, q = problem.B.shape
    shifted = problem.A - np.exp(1j * frequency) * np.eye(n)
    equations = np.block([[shifted, problem.B], [problem.C, problem.D]])
    cost = np.linalg.qr(np.vstack([_RESIDUE_WEIGHT * equations, np.eye(q, n + q, n)]), mode="r")
    if not np.diag(cost).all():
        return 0.0
    signals = scipy.linalg.solve_triangular(cost, np.eye(n + q))
    worst = signals @ np.linalg.svd(problem.Z @ signals[:n], full_matrices=False)[2][0].conj()
    sizes = map(np.linalg.norm, (problem.Z @ worst[:n], worst[n:], equations @ worst))
    return _proved(*map(float, sizes))


def _growing_witness(problem: RegularProblem, central: FilterGains) -> tuple[float, ComplexArray]:
    """The bound from the worst noise that grows from the far past, and the modes of that noise.

    With a costate that obeys c(k-1) = M c(k), the state is P c(k) and the noise that led to it is
    (B - L D)' c(k).
    """
    P, L = central.P, central.L
    assert P is not None
    assert central.gamma is not None
    closed, Z = problem.A - L @ problem.C, problem.Z / central.gamma
    worst = Z.T @ np.linalg.solve(np.eye(len(Z)) - Z @ P @ Z.T, Z @ P)
    M, noise = (np.eye(len(P)) + worst) @ closed.T, (problem.B - L @ problem.D).T
    modes = modes_of(M)
    if np.abs(modes).max() >= 1:
        return 0.0, modes
    residue = np.vstack(
        [problem.A @ P @ M + problem.B @ noise - P, problem.C @ P @ M + problem.D @ noise]
    )
    error, effort, breach = (
        controllability_gramian(M.T, signal.T, discrete=True)
        for signal in (problem.Z @ P, noise, residue)
    )
    sizes = np.diag(error + effort)
    doubt = WITNESS_ROUNDING * np.diag(sizes + WITNESS_ROUNDING * sizes.max())
    energies = error - doubt, effort + doubt, breach + WITNESS_ROUNDING * np.diag(np.diag(breach))
    costate = scipy.linalg.eigh(energies[0], energies[1] + _RESIDUE_WEIGHT**2 * energies[2])[1][
        :, -1
    ]
    return _proved(*(np.sqrt(max(costate @ energy @ costate, 0)) for energy in energies)), modes


def scalar_lower_bound(errors: ErrorClass, Z: Array, gamma: float) -> float:
    """For a scalar z, a lower bound that meets the level of Z if that filter is optimal.

    With u = W (Gamma1 + Gamma2) and v = W (Gamma1 - Gamma2), a filter of level g has
    |u| <= g (1 - N) and |v| <= g (1 + N). Take any a, b and c for which k = a u + b v + c N is the
    same for all Z. Then k is at most g |a| (1 - N) + g |b| (1 + N) + c N, and so at most the value
    of that at N = 1 or at N = -1.
    """
    N, gamma1, gamma2 = errors.at(Z)
    weight, q = errors.W.item(), gamma1.shape[1]
    u, v = weight * (gamma1 + gamma2)[0], weight * (gamma1 - gamma2)[0]
    if not (u.any() and v.any()):
        return 0.0
    slopes = np.hstack(
        [weight * (errors.G1 + errors.G2), weight * (errors.G1 - errors.G2), errors.G]
    )
    # At the optimum, a mixture of the gradients of the two conditions vanishes.
    first = np.concatenate([u / np.linalg.norm(u), 0 * v, [gamma]])
    second = np.concatenate([0 * u, v / np.linalg.norm(v), [-gamma]])
    share = np.linalg.lstsq((slopes @ (second - first))[:, None], slopes @ second)[0]
    multipliers = second + share * (first - second)
    multipliers -= np.linalg.lstsq(slopes, slopes @ multipliers)[0]
    a, b, (c,) = np.split(multipliers, [q, 2 * q])
    k, residue = a @ u + b @ v + c * N.item(), float(np.linalg.norm(slopes @ multipliers))
    ends = (k + c, a), (k - c, b)
    return min(_proved(end / 2, float(np.linalg.norm(side)), residue) for end, side in ends)
