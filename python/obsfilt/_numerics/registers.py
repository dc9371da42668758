"""Shift registers, which turn a formula that needs later samples into a delayed system."""

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory


def delayed_system(
    F: Array, G: Array, Z: Array, output: Array
) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) of q s = F s + G m, with Z s + output(q) m given as late as its degree.

    q is the advance, and `output` stacks the coefficients from degree 0 up. Each register holds a
    partial sum of an estimate, and adds the term that has just arrived.
    """
    n, nz = len(F), len(Z)
    order = n + nz * (len(output) - 1)
    require_memory(24 * order**2, f"this observer of order {order:,}", "estimate fewer signals")
    states = np.zeros((order + nz, order))
    states[: n + nz, :n] = np.vstack([F, Z])
    states[n + nz :, n:] = np.eye(order - n)
    inputs = np.vstack([G, *output])
    return states[:order], inputs[:order], states[order:], inputs[order:]
