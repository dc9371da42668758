"""Records of a discrete model with their truth, in plain NumPy."""

import math
from dataclasses import dataclass

import numpy as np
from flint import ctx

from support.physical.digits import entries, power_of_two, rounded


@dataclass(frozen=True)
class Record:
    x0: np.ndarray
    u: np.ndarray
    y: np.ndarray
    z: np.ndarray


def _factor(covariance):
    """A Cholesky factor, found in many digits so that what has no noise gets none."""
    left, columns = entries(covariance), []
    least = left.diagonal() * power_of_two(-200)
    with ctx.workprec(400):
        for i in range(len(left)):
            if left[i, i].mid() > least[i].mid() and float(left[i, i]) > 1e-200:
                column = left[:, i] / left[i, i].mid().sqrt()
                left[i:, i:] -= np.outer(column[i:], column[i:])
                columns.append(np.where(np.arange(len(left)) < i, 0, column.astype(float)))
    return np.array(columns).reshape(-1, len(left)).T


def simulate(m, rows, loudness, largest_start, seed):
    """Each entry of x(0), u and d moves some sensor by about `loudness` times its noise.

    The record ends before an unstable mode has grown 1e4 times.
    """
    rng = np.random.default_rng(seed)
    A, C, Cz, factor = rounded(m.A), rounded(m.C), rounded(m.Cz), _factor(m.noise)
    B, D = (np.hstack([rounded(u), rounded(d)]) for u, d in [(m.Bu, m.Bd), (m.Du, m.Dd)])
    Dz, n = np.hstack([rounded(m.Dzu), rounded(m.Dzd)]), len(A)
    rate = math.log(max(np.abs(np.linalg.eigvals(A)).max(), 1.001))
    rows = min(rows, max(12, int(9 / rate)))

    views = [C]
    for _ in range(rows):
        views.append(views[-1] @ A)
    views = np.array(views)
    noise = np.linalg.norm(factor[n : n + len(C)], axis=1)
    drift = np.linalg.norm(views @ factor[:n], axis=(0, 2))
    noise = np.where(noise > 0, noise, np.where(drift > 0, drift, 1.0))[:, None]
    from_states = np.abs(views / noise).max(axis=(0, 1))
    from_inputs = np.linalg.norm(np.array([D, *views @ B]) / noise, axis=0).max(axis=0)
    x0 = rng.standard_normal(n) * loudness / np.maximum(from_states, loudness / largest_start)
    inputs = rng.standard_normal((rows, B.shape[1])) * loudness
    inputs /= np.where(from_inputs > 1e-30, from_inputs, 1.0)

    driven = rng.standard_normal((rows, factor.shape[1])) @ factor.T
    driven += inputs @ np.vstack([B, D, Dz]).T
    x = [x0]
    for push in driven[:-1, :n]:
        x.append(A @ x[-1] + push)
    outputs = np.array(x) @ np.vstack([C, Cz]).T + driven[:, n:]
    x0 = x0 if m.basis is None else rounded(m.basis) @ x0
    return Record(x0, inputs[:, : m.Bu.ncols()], outputs[:, : len(C)], outputs[:, len(C) :])
