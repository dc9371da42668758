"""Systems whose structure is known: planted, or found in exact arithmetic."""

from fractions import Fraction
from functools import partial

import numpy as np

import obsfilt as of
from support.plants.equations import random_system
from support.plants.matrices import dense, plant_matrices, rotation, sparse_integers


def disguise(rng, A, B, C, decades=0):
    """The system in the state T x, and T: a rotation, then scales of up to 10^+-decades."""
    Q, scales = rotation(rng, len(A)), 10 ** rng.uniform(-decades, decades, len(A))
    T, inverse = scales[:, None] * Q, Q.T / scales
    return T @ A @ inverse, T @ B, C @ inverse, T


def relative_degree(rng, n, degree):
    """One input and one output; V* is spanned by all but the first `degree` states."""
    A = dense(rng, n)
    A[: degree - 1] = np.eye(degree - 1, n, 1)
    B = rng.standard_normal((n, 1))
    B[:degree, 0] = np.eye(degree)[-1]
    return A, B, np.eye(1, n)


def hidden_quarter(rng, n, inputs, outputs, *, feedback=True):
    """V* is spanned by the last quarter of the states, whose modes are the fastest."""
    seen = n - n // 4
    A, B, C = random_system(rng, n, inputs, outputs)
    A[:seen, seen:] = C[:, seen:] = 0
    A[seen:, seen:] -= 3 * np.eye(n - seen)
    return A + B @ rng.standard_normal((inputs, n)) / n if feedback else A, B, C


def integer_system(rng, most_states=6):
    """A small sparse (A, B, C): rich in coincidences, and fit for exact arithmetic."""
    n, m, p = rng.integers(1, most_states + 1), rng.integers(0, 4), rng.integers(0, 4)
    return tuple(sparse_integers(rng, shape) for shape in ((n, n), (n, m), (p, n)))


def exact_kernel(M):
    """Columns of fractions that span the kernel, by Gauss-Jordan elimination."""
    rows, pivots = np.frompyfunc(Fraction, 1, 1)(np.array(M, dtype=object)), []
    for column in range(rows.shape[1]):
        rank = len(pivots)
        candidates = rank + np.flatnonzero(rows[rank:, column] != 0)
        if len(candidates):
            rows[[rank, candidates[0]]] = rows[[candidates[0], rank]]
            pivot = rows[rank] / rows[rank, column]
            rows = rows - np.outer(rows[:, column], pivot)
            rows[rank] = pivot
            pivots.append(column)
    free = [column for column in range(rows.shape[1]) if column not in pivots]
    basis = np.zeros((rows.shape[1], len(free)), dtype=object)
    basis[free, range(len(free))] = 1
    basis[pivots] = -rows[: len(pivots), free]
    return basis


def exact_output_nulling(A, B, C, D=None):
    """V* of an integer system by the textbook recursion, in exact arithmetic."""
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    A, B, C, D = (M.astype(int).astype(object) for M in (A, B, C, D))
    normals = A[:0]
    for _ in range(len(A) + 1):
        pairs = exact_kernel(np.vstack([normals @ np.hstack([A, B]), np.hstack([C, D])]))
        normals = exact_kernel(pairs[: len(A)].T).T
    return exact_kernel(normals).astype(float)


def integer_plant(rng, dt):
    """A small sparse plant with every kind of signal but noise."""
    A, Bd, C = integer_system(rng, 5)
    sizes = {"x": len(A), "u": 1, "d": Bd.shape[1], "y": len(C), "z": rng.integers(1, 3)}
    matrices = plant_matrices(partial(sparse_integers, rng), "Bu Du Cz Dzu Dd Dzd", **sizes)
    matrices["Dd"] *= rng.random() < 0.5
    matrices["Dzd"] *= rng.random() < 0.2
    return of.Plant(A, C, dt=dt, Bd=Bd, **matrices)


def plant_with_zeros(rng, zeros, *, dt, free=3):
    """One unknown input and two sensors, with these real zeros and `free` free poles."""
    fixed = len(zeros)
    n = 1 + free + fixed
    A, C = 0.5 * dense(rng, n), rng.standard_normal((2, n))
    A[1:, n - fixed :], C[:, n - fixed :] = np.eye(n - 1, fixed, -free) * zeros, 0
    Bu, Du = rng.standard_normal((n, 1)), rng.standard_normal((2, 1))
    return of.Plant(A, C, dt=dt, Bd=np.eye(n, 1), Bu=Bu, Du=Du)
