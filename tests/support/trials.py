"""Textbook observers and exact error statistics for the tests of simulation."""

import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose

import obsfilt as of


def kalman_observer(plant, feedthrough=True, delay=0):
    """The stationary Kalman filter, from SciPy. A delay makes it a poor one."""
    A, C, Bw, Dw = plant.A, plant.C, plant.Bw, plant.Dw
    P = scipy.linalg.solve_discrete_are(A.T, C.T, Bw @ Bw.T, Dw @ Dw.T, s=Bw @ Dw.T)
    inverse = np.linalg.inv(C @ P @ C.T + Dw @ Dw.T)
    L, J = (A @ P @ C.T + Bw @ Dw.T) @ inverse, feedthrough * plant.Cz @ P @ C.T @ inverse
    return of.Observer(
        A - L @ C,
        L,
        plant.Cz - J @ C,
        dt=1,
        Bu=plant.Bu - L @ plant.Du,
        Dy=J,
        Du=plant.Dzu - J @ plant.Du,
        delay=delay,
    )


def at(model, name, k):
    matrix = getattr(model, name)
    return matrix[k] if matrix.ndim == 3 else matrix


def exact_moments(plant, observer, steps, u=None, d=None, x0=None):
    """The mean and the variance of the error, from each signal's response to every w(k)."""
    nw = plant.Bw.shape[-1]
    # Column 0 is the response to u, d and x0.
    sources = np.eye(1 + steps * nw)
    x = np.outer(np.zeros(plant.A.shape[-1]) if x0 is None else x0, sources[0])
    s = np.zeros((observer.order, len(sources)))
    truths, estimates = [], []
    for k in range(steps):
        inputs = {"w": sources[1 + k * nw :][:nw]}
        inputs |= {c: np.outer(v[k], sources[0]) for c, v in (("u", u), ("d", d)) if v is not None}
        x, y, z = (
            at(plant, main, k) @ x + sum(at(plant, side + c, k) @ v for c, v in inputs.items())
            for main, side in (("A", "B"), ("C", "D"), ("Cz", "Dz"))
        )
        known = inputs.get("u", np.zeros((observer.Bu.shape[-1], len(sources))))
        s, estimate = (
            sum(at(observer, name, k) @ v for name, v in zip(names, (s, y, known), strict=True))
            for names in (("A", "By", "Bu"), ("C", "Dy", "Du"))
        )
        truths.append(z)
        estimates.append(estimate)
    errors = np.array(estimates[observer.delay :]) - truths[: steps - observer.delay]
    return errors[..., 0], np.square(errors[..., 1:]).sum(axis=-1)


def assert_moments(result, mean, variance):
    """Agreement within five standard errors, which leaves only rounding where there is no noise."""
    assert result.mean.shape == result.variance.shape == mean.shape
    rounding = 1e-10 * (1 + np.abs(mean).max())
    assert (np.abs(result.mean - mean) <= 5 * np.sqrt(variance / result.trials) + rounding).all()
    assert_allclose(result.variance, variance, rtol=5 * np.sqrt(2 / result.trials), atol=1e-20)


def assert_same_bits(result, other):
    for name in ("mean", "variance", "mse", "peak"):
        assert getattr(result, name).tobytes() == getattr(other, name).tobytes(), name


def assert_replays(result):
    """Every statistic is that of the replayed trials."""
    errors = np.array([result.replay(i) for i in range(result.trials)])
    norms = np.linalg.norm(errors, axis=2)
    assert_allclose(result.mean, errors.mean(axis=0), rtol=1e-12, atol=1e-12)
    assert_allclose(result.variance, errors.var(axis=0), rtol=1e-10, atol=1e-20)
    assert_allclose(result.mse, np.square(norms).mean(axis=1), rtol=1e-12)
    assert_allclose(result.peak, norms.max(axis=1), rtol=1e-12)


def random_inputs(steps, n=3, size=1.0):
    draw = np.random.default_rng(7).standard_normal
    return {"u": size * draw((steps, 2)), "d": size * draw((steps, 1)), "x0": size * draw(n)}
