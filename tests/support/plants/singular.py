"""Plants with unknown inputs, exact sensors or algebraic equations, in either kind of time."""

import numpy as np
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.plants.regular import random_plant


def plant_with_d(rng):
    """z is blind to the direction in which d pushes the state."""
    return of.Plant(
        rng.standard_normal((4, 4)),
        rng.standard_normal((3, 4)),
        Bu=rng.standard_normal((4, 1)),
        Bd=np.eye(4, 1),
        Bw=np.eye(4, 7),
        Dw=np.eye(3, 7, 4),
        Cz=np.eye(2, 4, 1),
        dt=0,
    )


def with_exact_chain(rng):
    """Exact sensors at the end of a chain without noise, beside a matched d, u and noise in z."""
    depth, rest = rng.integers(1, 4), rng.integers(1, 4)
    n, normal = 1 + depth + rest, rng.standard_normal
    A, C, Bd = 0.4 * normal((n, n)), normal((4, n)), normal((n, 1))
    Bw, Dw = normal((n, n + 2)), normal((4, n + 2))
    A[:depth] = np.tril(A[:depth]) + np.eye(depth, n, 1)
    Bw[: depth - 1] = Bd[: depth - 1] = Dw[:2] = 0
    C[:2] = np.eye(n)[[0, -1]]
    known = {"Bu": normal((n, 1)), "Du": normal((4, 1)), "Dzu": normal((2, 1))}
    target = {"Cz": normal((2, n)), "Dzw": normal((2, n + 2)), "Dzd": normal((2, 1)) * (rest == 1)}
    return of.Plant(A, C, dt=1, Bw=Bw, Dw=Dw, Bd=Bd, **known, **target)


def with_nilpotent_part(rng, dt, index):
    """A stable plant beside a chain of algebraic equations."""
    slow, n = random_plant(rng, dt, radius=0.7, n=2), 2 + index
    return of.Plant(
        scipy.linalg.block_diag(slow.A, np.eye(index)),
        rng.standard_normal((2, n)),
        E=scipy.linalg.block_diag(np.eye(2), np.eye(index, k=1)),
        Bw=rng.standard_normal((n, 4)),
        Dw=slow.Dw,
        Cz=rng.standard_normal((2, n)),
        dt=dt,
    )
