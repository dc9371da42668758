"""Frequency responses by elimination, at the points where a leak is looked for.

Elimination keeps the zeros and the small entries that a Schur form would fill with rounding, if the
matrix is block upper triangular, since each pivot then comes from its own block.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._numerics.graphs import irreducible_blocks

# Radians per sample, or per unit of the plant's and the observer's own time.
_FREQUENCIES = np.geomspace(1.07e-6, 2.93, 14)
_POSITIONS = np.linspace(0, 1, len(_FREQUENCIES))


def points_of(*dynamics: Array, discrete: bool) -> ComplexArray:
    """Points on the boundary of stability, over the range in which these matrices act."""
    if discrete:
        return np.exp(1j * _FREQUENCIES)
    # No change of units alters these speeds.
    speeds = [speed for A in dynamics if (speed := np.sqrt(np.abs(A * A.T).sum()))] or [1.0]
    return 1j * _FREQUENCIES * min(speeds) * (max(speeds) / min(speeds)) ** _POSITIONS


def resolvent_times(A: Array, B: Array | ComplexArray, points: ComplexArray) -> ComplexArray:
    """(qI - A)^-1 B at each point q. B may have a leading axis for the points."""
    result = np.array(np.broadcast_to(B, (len(points), *B.shape[-2:])), complex)
    if not result.size:
        return result
    order = np.concatenate(irreducible_blocks(A))
    negated, ordered = np.asfortranarray(-A[np.ix_(order, order)], complex), result[:, order]
    lapack = scipy.linalg.lapack
    for k, point in enumerate(points):
        shifted = negated.copy("F")
        shifted.flat[:: len(A) + 1] += point
        factors, pivots, _ = lapack.zgetrf(shifted, overwrite_a=True)
        ordered[k] = lapack.zgetrs(factors, pivots, ordered[k])[0]
    result[:, order] = ordered
    return result


def times_resolvent(C: Array | ComplexArray, A: Array, points: ComplexArray) -> ComplexArray:
    """C (qI - A)^-1 at each point q. C may have a leading axis for the points."""
    return resolvent_times(A.T, C.swapaxes(-1, -2), points).swapaxes(-1, -2)
