"""A whole record as one least-squares problem: the oracle for filters with d, any E and gaps.

The free variables are x(0..N) and every d(k); the white ones are every w(k), and those of a prior.
The plant's equations and the readings that are present are constraints on both.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

NAMES = ("A", "C", "Bu", "Du", "Bw", "Dw", "Bd", "Dd", "Cz", "Dzu", "Dzw", "Dzd")
RANK = 1e-10


@dataclass
class Moments:
    estimate: np.ndarray
    # Of the part that is determined.
    covariance: np.ndarray
    # How much each entry of z moves along the free directions.
    freedom: np.ndarray


def steps_of(plant, count):
    """The matrices of each step of a discrete plant."""
    if plant.A.ndim == 3:
        return [{name: getattr(plant, name)[k] for name in NAMES} for k in range(count)]
    return [{name: getattr(plant, name) for name in (*NAMES, "E")}] * count


def sampled_steps(plant, times, variances):
    """The same for a continuous plant with E = I, by Van Loan's exponentials."""
    n, nu, ny = len(plant.A), plant.Bu.shape[1], len(plant.C)
    held, steps = np.hstack([plant.Bu, plant.Bd]), []
    for h, R in zip(np.diff(times, append=times[-1]), variances, strict=True):
        top = np.hstack([plant.A, held])
        grown = scipy.linalg.expm(h * np.vstack([top, np.zeros((held.shape[1], top.shape[1]))]))
        pair = np.block([[-plant.A, plant.Bw @ plant.Bw.T], [np.zeros((n, n)), plant.A.T]])
        Q = grown[:n, :n] @ scipy.linalg.expm(h * pair)[:n, n:]
        steps.append(
            {name: getattr(plant, name) for name in NAMES}
            | {"A": grown[:n, :n], "Bu": grown[:n, n : n + nu], "Bd": grown[:n, n + nu :]}
            | {"Bw": np.hstack([root(Q), np.zeros((n, ny))])}
            | {"Dw": np.hstack([np.zeros((ny, n)), root(R)])}
            | {"Dzw": np.zeros((len(plant.Cz), n + ny))}
        )
    return steps


def root(covariance):
    values, axes = np.linalg.eigh((covariance + covariance.T) / 2)
    return axes * np.sqrt(np.where(values > 1e-15 * values.max(initial=0), values, 0))


def _problem(steps, y, u, prior):
    """Rows over (free, white, 1): the constraints, which are zero; and z."""
    count, n = len(y), steps[0]["A"].shape[1]
    nd, nw = (steps[0][name].shape[1] for name in ("Bd", "Bw"))
    free = (count + 1) * n + count * nd
    width = free + count * nw + n + 1

    def rows(k, state, prefix):
        m = steps[k]
        block = np.zeros((len(m[state]), width))
        block[:, k * n : (k + 1) * n] = m[state]
        block[:, (count + 1) * n + k * nd :][:, :nd] = m[prefix + "d"]
        block[:, free + k * nw :][:, :nw] = m[prefix + "w"]
        block[:, -1] = m[prefix + "u"] @ u[k]
        return block

    constraints = []
    for k in range(count):
        equations, readings = rows(k, "A", "B"), rows(k, "C", "D")
        equations[:, (k + 1) * n : (k + 2) * n] = -steps[k].get("E", np.eye(n))
        readings[:, -1] -= y[k]
        constraints += [equations, readings[~np.isnan(y[k])]]
    if prior is not None:
        x0, P0 = prior
        start = np.hstack([-np.eye(n), np.zeros((n, width - 2 * n - 1)), root(P0), x0[:, None]])
        constraints.append(steps[0].get("E", np.eye(n)) @ start)
    return np.vstack(constraints), np.vstack([rows(k, "Cz", "Dz") for k in range(count)]), free


def _split(matrix, size):
    left, values, right = np.linalg.svd(matrix)
    r = int((values > RANK * size).sum())
    return right[:r].T / values[:r] @ left[:, :r].T, left[:, r:].T, right[r:].T


def consistent_record(steps, rng, size=1.0):
    """y and u of a trajectory that obeys every equation, with inputs d of about this size."""
    count, ny = len(steps), len(steps[0]["C"])
    u = rng.standard_normal((count, steps[0]["Bu"].shape[1]))
    as_outputs = [m | {"Cz": m["C"]} | {"Dz" + s: m["D" + s] for s in "uwd"} for m in steps]
    constraints, y, free = _problem(as_outputs, np.full((count, ny), np.nan), u, None)
    draw = rng.standard_normal(constraints.shape[1])
    draw[:free] *= size
    draw[-1] = 1
    draw[:-1] -= np.linalg.pinv(constraints[:, :-1], rcond=RANK) @ (constraints @ draw)
    return (y @ draw).reshape(count, ny), u


def smoothed(steps, y, u, prior=None):
    """`prior` is the mean and covariance of x(0), of which E x(0) is taken."""
    constraints, z, free = _problem(steps, y, u, prior)
    size = np.abs(constraints[:, :-1]).max()
    inverse, rest, directions = _split(constraints[:, :free], size)
    count, freedom = len(y), np.linalg.norm(z[:, :free] @ directions, axis=1)
    z = z[:, free:] - z[:, :free] @ inverse @ constraints[:, free:]
    on_noise = rest @ constraints[:, free:]
    inverse, _, unread = _split(on_noise[:, :-1], size)
    estimate = z[:, -1] - z[:, :-1] @ inverse @ on_noise[:, -1]
    errors = (z[:, :-1] @ unread).reshape(count, len(z) // count, -1)
    return Moments(estimate.reshape(count, -1), errors @ errors.mT, freedom.reshape(count, -1))


def filtered(steps, y, u, prior=None):
    parts = [smoothed(steps[:k], y[:k], u[:k], prior) for k in range(1, len(y) + 1)]
    return Moments(*(np.array([vars(p)[name][-1] for p in parts]) for name in vars(parts[0])))


def distance(result, moments):
    """The largest error, in deviations or beside the signal; inf if a verdict differs.

    An entry that moves only faintly along a free direction may be judged either way.
    """
    variances = np.diagonal(result.covariance, axis1=1, axis2=2)
    finite = np.isfinite(variances)
    if finite[moments.freedom > 1e-7].any() or not finite[moments.freedom < 1e-13].all():
        return np.inf
    scale = np.sqrt(np.diagonal(moments.covariance, axis1=1, axis2=2)) + 1e-3
    both = finite[:, :, None] & finite[:, None, :]
    misses = np.abs(result.estimate - moments.estimate) / (scale + 1e-3 * np.abs(moments.estimate))
    spreads = np.abs(result.covariance - moments.covariance) / (scale[:, :, None] * scale[:, None])
    return max(misses[finite].max(initial=0), spreads[both].max(initial=0))
