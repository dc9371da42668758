"""Random time-varying plants, and references that share nothing with the square-root recursion."""

import decimal
import math
from types import SimpleNamespace

import numpy as np

import obsfilt as of

NAMES = ("A", "C", "Bu", "Du", "Bw", "Dw", "Cz", "Dzu", "Dzw")


def random_matrices(rng, n, ny, nz, nw, nu=0, steps=None):
    """The keywords of a plant with every coupling present; stacked if `steps` is given."""
    lead = () if steps is None else (steps,)
    shapes = [(n, n), (ny, n), (n, nu), (ny, nu), (n, nw), (ny, nw), (nz, n), (nz, nu), (nz, nw)]
    matrices = {k: rng.standard_normal(lead + s) for k, s in zip(NAMES, shapes, strict=True)}
    matrices["A"] /= math.sqrt(max(n, 1))
    return matrices


def in_coordinates(matrices, W):
    """The same plant for the state W x."""
    moved = dict(matrices)
    for name in moved.keys() & {"A", "Bu", "Bw"}:
        moved[name] = W @ moved[name]
    for name in moved.keys() & {"A", "C", "Cz"}:
        moved[name] = moved[name] @ np.linalg.inv(W)
    return moved


def draw_record(rng, plant, gaps=0.0):
    """Readings and inputs of one run of a TimeVaryingPlant, from a standard normal state."""
    u = rng.standard_normal((plant.steps, plant.Bu.shape[2]))
    x, y = rng.standard_normal(plant.A.shape[1]), np.empty((plant.steps, plant.C.shape[1]))
    for k, w in enumerate(rng.standard_normal((plant.steps, plant.Bw.shape[2]))):
        y[k] = plant.C[k] @ x + plant.Du[k] @ u[k] + plant.Dw[k] @ w
        x = plant.A[k] @ x + plant.Bu[k] @ u[k] + plant.Bw[k] @ w
    y[rng.random(y.shape) < gaps] = np.nan
    return y, u


def exact(array):
    """The same numbers as decimals, for arithmetic in as many digits as the context has."""
    return np.vectorize(decimal.Decimal, otypes=[object])(np.asarray(array, dtype=float))


def condition(plant, y, u, x0=None, factor=None, diffuse=None):
    """Filter and smooth by conditioning the joint Gaussian of all y and z, in 250 digits.

    x(0) has the covariance factor factor' + 1e100 diffuse diffuse'; by default it is all diffuse.
    """
    n = plant.A.shape[1]
    if diffuse is None:
        diffuse = np.eye(n) if factor is None else np.zeros((n, 0))
    factor = np.zeros((n, 0)) if factor is None else factor
    with decimal.localcontext(prec=250):
        start = np.hstack([exact(factor), exact(diffuse) * 10**50])
        mean, loadings = _joint(plant, exact(u), exact(np.zeros(n) if x0 is None else x0), start)
        return _condition(mean, loadings @ loadings.T, y, plant.Cz.shape[1])


def _joint(plant, u, x0, start):
    (steps, n, nw), first = plant.Bw.shape, start.shape[1]
    x = np.hstack([x0[:, None], start, exact(np.zeros((n, steps * nw)))])
    rows = []
    for k in range(steps):
        A, C, Bu, Du, Bw, Dw, Cz, Dzu, Dzw = (exact(getattr(plant, name)[k]) for name in NAMES)
        block = np.vstack([C, Cz, A]) @ x
        block[:, 0] += np.vstack([Du, Dzu, Bu]) @ u[k]
        block[:, 1 + first + k * nw : 1 + first + (k + 1) * nw] += np.vstack([Dw, Dzw, Bw])
        rows.append(block[: len(block) - n])
        x = block[len(block) - n :]
    rows = np.vstack(rows)
    return rows[:, 0], rows[:, 1:]


def _condition(mean, covariance, y, nz):
    steps, ny = y.shape
    targets = [slice(k * (ny + nz) + ny, (k + 1) * (ny + nz)) for k in range(steps)]

    def moments(k):
        block = covariance[targets[k], targets[k]].astype(float)
        return mean[targets[k]].astype(float), np.where(abs(block) > 1e60, block * np.inf, block)

    filtered, innovations, likelihood = [], [], 0.0
    for k in range(steps):
        first = k * (ny + nz)
        innovations.append(y[k] - mean[first : first + ny].astype(float))
        for i, reading in enumerate(y[k], start=first):
            variance = covariance[i, i]
            if np.isnan(reading) or variance < 1e-60:
                continue
            gain, error = covariance[i] / variance, decimal.Decimal(reading) - mean[i]
            mean, covariance = mean + gain * error, covariance - np.outer(gain, covariance[i])
            finite = variance / 10**100 if variance > 1e60 else variance
            likelihood -= (math.log(2 * math.pi * float(finite)) + float(error**2 / variance)) / 2
        with np.errstate(invalid="ignore"):
            filtered.append(moments(k))
    with np.errstate(invalid="ignore"):
        smoothed = [moments(k) for k in range(steps)]
    return [
        SimpleNamespace(
            estimate=np.array([m for m, _ in result]),
            covariance=np.array([c for _, c in result]),
            innovations=np.array(innovations),
            log_likelihood=likelihood,
        )
        for result in (filtered, smoothed)
    ]


def assert_same_result(result, expected, tol=1e-9, likelihood=True):
    """Each row agrees relative to its own size, or to 1; so do the infinite and missing entries."""
    for name in ("estimate", "covariance", "innovations"):
        ours, theirs = getattr(result, name), getattr(expected, name)
        assert ours.shape == theirs.shape
        finite = np.isfinite(theirs)
        np.testing.assert_array_equal(np.where(finite, 0, ours), np.where(finite, 0, theirs))
        ours, theirs = (np.where(finite, a, 0).reshape(len(a), -1) for a in (ours, theirs))
        sizes = np.abs(theirs).max(axis=1, initial=1.0, keepdims=True)
        assert np.abs((ours - theirs) / sizes).max(initial=0.0) <= tol, name
    if likelihood:
        np.testing.assert_allclose(result.log_likelihood, expected.log_likelihood, tol, tol)


def error_map(plant, observer, weight):
    """The matrix from (weighted start error, all w) to all errors, and the largest bias.

    It runs the plant and the observer side by side, and so assumes no unbiasedness.
    """
    (steps, n, nw), nu, v = plant.Bw.shape, plant.Bu.shape[2], observer.order
    weight = weight * np.eye(v) if np.ndim(weight) == 0 else np.asarray(weight)
    sources = np.eye(v + steps * nw + n + steps * nu)
    start, w, x, u = np.split(sources, np.cumsum([v, steps * nw, n]))
    s = observer.T[0] @ x + np.linalg.inv(np.linalg.cholesky(weight)).T @ start
    errors = []
    for k in range(steps):
        wk, uk = w[k * nw : (k + 1) * nw], u[k * nu : (k + 1) * nu]
        y = plant.C[k] @ x + plant.Du[k] @ uk + plant.Dw[k] @ wk
        z = plant.Cz[k] @ x + plant.Dzu[k] @ uk + plant.Dzw[k] @ wk
        errors.append(observer.C[k] @ s + observer.Dy[k] @ y + observer.Du[k] @ uk - z)
        s = observer.A[k] @ s + observer.By[k] @ y + observer.Bu[k] @ uk
        x = plant.A[k] @ x + plant.Bu[k] @ uk + plant.Bw[k] @ wk
    noise, bias = np.split(np.vstack(errors), [v + steps * nw], axis=1)
    return noise, np.abs(bias).max(initial=0.0)


def riccati_gains(plant, weight, gamma):
    """The full-order gains By and Dy from the covariance form of the recursion, in 60 digits."""
    n, ny, nz = plant.A.shape[1], plant.C.shape[1], plant.Cz.shape[1]
    outputs = exact(np.concatenate([plant.C, plant.Cz, plant.A], axis=1))
    noises = exact(np.concatenate([plant.Dw, plant.Dzw, plant.Bw], axis=1))
    gains = []
    with decimal.localcontext(prec=60):
        Q = exact(np.eye(n)) / decimal.Decimal(weight)
        for F, G in zip(outputs, noises, strict=True):
            S = np.hstack([F @ Q @ F.T + G @ G.T, exact(-np.eye(ny + nz + n, ny))])
            for i in range(ny if gamma == math.inf else ny + nz):
                if i >= ny:
                    S[i, i] -= decimal.Decimal(gamma) ** 2
                S[i + 1 :] -= np.outer(S[i + 1 :, i] / S[i, i], S[i])
                if i == ny - 1:
                    gains.append(S[ny:, -ny:].astype(float))
            Q = S[ny + nz :, ny + nz : ny + nz + n]
            Q = (Q + Q.T) / 2
    return np.array(gains)[:, nz:], np.array(gains)[:, :nz]


def varying(matrices, steps):
    return of.TimeVaryingPlant(**matrices, steps=steps)
