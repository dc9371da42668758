"""Bases that hold an identity matrix.

Unlike an orthonormal basis, such a one does not mix a plant's slow states with its fast ones, whose
rounding would swamp them.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array


def annihilator(columns: Array, weights: Array | float = 1.0) -> tuple[Array, list[int]]:
    """All rows T with T `columns` = 0, and the states in which T is the identity.

    The columns must be independent. A state of greater weight is sooner left out of that identity.
    """
    n, count = columns.shape
    order = scipy.linalg.qr(columns.T * weights, pivoting=True)[2].tolist() if count else range(n)
    dropped, kept = list(order[:count]), sorted(order[count:])
    T = np.eye(n)[kept]
    T[:, dropped] = -np.linalg.solve(columns[dropped].T, columns[kept].T).T
    return T, kept
