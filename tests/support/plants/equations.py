"""Random systems and matrix equations, as plain arrays."""

import numpy as np

from support.plants.matrices import (
    dense,
    with_radius,
)


def random_system(rng, n, inputs, outputs, *batch):
    """(A, B, C), with a spectral radius of about 1."""
    shapes = (*batch, n, inputs), (*batch, outputs, n)
    return dense(rng, n, *batch), *map(rng.standard_normal, shapes)


def stable_system(rng, dt):
    n, m, p = rng.integers(1, 9), rng.integers(1, 4), rng.integers(1, 4)
    A = rng.standard_normal((n, n)) * (rng.random((n, n)) < rng.choice([0.3, 1]))
    poles, margin = np.linalg.eigvals(A), 10 ** rng.uniform(-2, -0.3)
    A = A / (abs(poles).max() + margin) if dt else A - (poles.real.max() + margin) * np.eye(n)
    return A, *(rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])


def random_riccati(rng, n, m, *, cross=False):
    """A well-conditioned equation with a stabilizing solution, as keywords."""
    root = np.eye(n + m) + rng.standard_normal((n + m, n + m)) / (3 * np.sqrt(n + m))
    weights = root @ root.T
    problem = {
        "a": dense(rng, n),
        "b": rng.standard_normal((n, m)),
        "q": weights[:n, :n],
        "r": weights[n:, n:],
    }
    return problem | {"s": weights[:n, n:]} if cross else problem


def random_equation(rng, time, n, *, stable=True, symmetric=True):
    """The (a, q) of a Lyapunov equation."""
    a, q = rng.standard_normal((2, n, n))
    a = with_radius(a, 0.9 if stable else 1.7)
    return a - (time == "continuous") * np.eye(n), q @ q.T + np.eye(n) if symmetric else q
