"""Static stabilization where a family of gains closes a single loop, which can be decided.

The test is ours. A + k b c has a pole at s just when k c inv(s I - A) b = 1. So stability changes
only at the gains k = 1 / G(s), for the boundary points s at which that response G is real.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import LOCUS_CROSSING
from obsfilt._methods.decoupling.loop import Gains, Loop


def root_locus_trials(loop: Loop, gains: Gains) -> list[Array] | None:
    """One member from each stretch between the gains at which a pole crosses the boundary.

    If none of them stabilizes, no member does. Gives None unless the members differ in one loop,
    and the region is the stable one.
    """
    if loop.region.predicate is not None:
        return None
    changes = [gains.change(p) for p in np.random.default_rng(0).standard_normal((2, gains.dim))]
    effects = [loop.Bu @ change @ loop.C for change in changes]
    inputs, outputs = (
        loop.rule.compress(stack(effects), loop.size) for stack in (np.hstack, np.vstack)
    )
    if inputs.rank != 1 or outputs.rank != 1:
        return None
    A, b = loop.under(gains.least).A, inputs.image
    c = b.T @ effects[0]

    def response(point: complex) -> float:
        return float((c @ np.linalg.solve(point * np.eye(len(A)) - A, b)).item().real)

    # A + k b c has a pole at a point if the response is 1 / k; one of A's own gives k = 0.
    points = _where_real(A, b * loop.size, outputs.coimage.T * loop.size, loop)
    crossings = [0.0, *(1 / g for g in successes(response, points) if abs(g) > loop.rule.tol)]
    ends = np.unique(crossings)
    reach = 1 + np.abs(ends).max()
    trials = np.concatenate([(ends[1:] + ends[:-1]) / 2, [ends[0] - reach, ends[-1] + reach]])
    return [gains.least + k * changes[0] for k in sorted([0, *trials], key=abs)]


def _where_real(A: Array, b: Array, c: Array, loop: Loop) -> ComplexArray:
    """The boundary points where G = c inv(s - A) b is real: zeros of G less its mirror image."""
    one, zero, last = np.eye(len(A)), 0 * A, np.zeros((1, 2 * len(A) + 1))
    discrete = loop.region.discrete
    mirror = [[zero, one, 0 * b], [zero, A, b]] if discrete else [[zero, A, b], [zero, -one, 0 * b]]
    left = np.block([[A, zero, b], mirror[0], [c, -c, last[:, :1]]])
    right = np.block([[one, zero, 0 * b], mirror[1], [last]])
    with np.errstate(all="ignore"):
        zeros = scipy.linalg.eigvals(left, right)
    zeros = zeros[np.isfinite(zeros) & (zeros.imag > 0)]
    if discrete:
        near = zeros[np.abs(np.abs(zeros) - 1) < LOCUS_CROSSING]
        return np.concatenate([near / np.abs(near), [1, -1]])
    return 1j * np.append(zeros[np.abs(zeros.real) < LOCUS_CROSSING * np.abs(zeros)].imag, 0)
