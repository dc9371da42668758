"""Open loops for the decoupling problem."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.plants.matrices import (
    dense,
    plant_matrices,
    rotation,
    sparse_integers,
)


def planted(rng, n, dt, *, inputs=2, sensors=2, feedthrough=False):
    """An open loop, rotated and mostly unstable, that a static gain decouples and stabilizes."""
    held = n // 2
    blocks = [dense(rng, k) for k in (held, n - held)]
    modes = [np.linalg.eigvals(block) for block in blocks]
    A = scipy.linalg.block_diag(
        *(
            0.8 * M / np.abs(s).max() if dt else M - (s.real.max() + 0.3) * np.eye(len(M))
            for M, s in zip(blocks, modes, strict=True)
        )
    )
    A[:held, held:] = rng.standard_normal((held, n - held)) / np.sqrt(n)
    Bd, Cz = rng.standard_normal((n, 1)), rng.standard_normal((1, n))
    Bd[held:] = Cz[:, :held] = 0
    Bu, C = rng.standard_normal((n, inputs)), rng.standard_normal((sensors, n))
    K = rng.standard_normal((inputs, sensors)) / np.sqrt(n)
    shapes = ((sensors, inputs), (sensors, 1), (1, inputs))
    Du, Dd, Dzu = (feedthrough * rng.standard_normal(shape) for shape in shapes)
    Q = rotation(rng, n)
    states = {"Bu": Q @ Bu, "Bd": Q @ (Bd - Bu @ K @ Dd), "Cz": (Cz - Dzu @ K @ C) @ Q.T}
    direct = {"Du": Du, "Dd": Dd, "Dzu": Dzu, "Dzd": -Dzu @ K @ Dd}
    return of.Plant(Q @ (A - Bu @ K @ C) @ Q.T, C @ Q.T, dt=dt, **states, **direct)


def integer_loop(rng):
    """A small sparse plant with one signal of each kind."""
    sizes = {"x": rng.integers(2, 6), "y": 1, "z": 1, "u": 1, "d": 1}
    draw = partial(sparse_integers, rng, density=0.45)
    return of.Plant(dt=0, **plant_matrices(draw, "A C Bu Bd Cz", **sizes))


def integer_port(rng):
    n = rng.integers(2, 5)
    m, r, p, q = rng.integers(1, n, 4)
    shapes = ((n, n), (n, m), (n, r), (p, n), (q, n))
    return of.MPort(*(sparse_integers(rng, shape) for shape in shapes))
