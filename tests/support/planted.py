"""Systems with a known structure, hidden by a rotation and by units."""

import numpy as np


def rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def dense(rng, n):
    """A matrix whose modes fill the unit disc."""
    return rng.standard_normal((n, n)) / np.sqrt(max(n, 1))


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


def hidden_quarter(rng, n, inputs, outputs):
    """V* is spanned by the last quarter of the states, whose modes are the fastest."""
    seen = n - n // 4
    A = dense(rng, n)
    A[:seen, seen:] = 0
    A[seen:, seen:] -= 3 * np.eye(n - seen)
    B, C = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    C[:, seen:] = 0
    return A + B @ rng.standard_normal((inputs, n)) / n, B, C
