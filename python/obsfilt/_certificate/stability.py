"""Whether a matrix is stable."""

import math

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import CLEARLY_STABLE
from obsfilt._numerics.norms import h2_norm

# From this order on, a few squarings cost less than the eigenvalues.
_SQUARING_ORDER = 64
_MOST_SQUARINGS = 16
# Rounding could spoil the squares of a power that has grown past this.
_LARGEST_POWER = 1e4


def is_stable(A: Array, *, discrete: bool) -> bool:
    """Whether every eigenvalue is stable by more than rounding, as the norms judge it."""
    nothing = np.zeros((len(A), 0))
    return h2_norm(A, nothing, nothing.T, dt=float(discrete)) < math.inf


def is_clearly_stable(A: Array, *, discrete: bool) -> bool:
    """Whether every eigenvalue is stable by a wide margin."""
    if not len(A):
        return True
    A = scipy.linalg.lapack.dgebal(A, scale=1)[0]
    if not discrete:
        return is_stable(A + CLEARLY_STABLE * np.abs(A).max() * np.eye(len(A)), discrete=False)
    A /= 1 - CLEARLY_STABLE
    return (len(A) >= _SQUARING_ORDER and _powers_decay(A)) or is_stable(A, discrete=True)


def _powers_decay(power: Array) -> bool:
    for _ in range(_MOST_SQUARINGS):
        norm = np.linalg.norm(power)
        if not 0.5 < norm < _LARGEST_POWER:
            return bool(norm <= 0.5)
        power = power @ power
    return False
