"""Smaller systems that give the error the same distribution from fewer normal numbers.

White noise enters only through [Bw; Dw] [Bw; Dw]', so any factor of that will do. A system that is
the same at every step is compressed further, in cpp/simulation/compression.cpp.
"""

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._core import simulation
from obsfilt._numerics.factors import compress_factor
from obsfilt._simulation.system import System, block

_OVERFLOW = "the error overflows at once: the noise matrices are too large"


def constant_steps(A: Array, Bw: Array, C: Array, Dw: Array) -> tuple[Array, int]:
    """As `noise_steps`, for matrices that do not vary, and without a preload."""
    steps = simulation.noise_steps(A, Bw, C, Dw)
    if steps is None:
        raise AccuracyError(_OVERFLOW)
    return steps


def noise_steps(error: System, preload: Array) -> tuple[Array, int]:
    """The matrices of a `TrialSystem` for the noise's part of the error, and its order.

    There is first a step for each entry of `preload`, which adds its noise to the state.
    """
    parts = error.A, error.Bw, error.C, error.Dw
    if not len(preload) and max(map(len, parts)) == 1:
        return constant_steps(*parts)
    order, outputs = error.A.shape[2], error.C.shape[1]
    dynamics, noise = block([[error.A], [error.C]]), block([[error.Bw], [error.Dw]])
    if len(preload):
        keep = np.broadcast_to(np.eye(order + outputs, order), (len(preload), *dynamics.shape[1:]))
        dynamics = np.concatenate([keep, dynamics])
        noise = np.concatenate([np.pad(preload, ((0, 0), (0, outputs), (0, 0))), noise])
    if not np.isfinite(noise).all():
        raise AccuracyError(_OVERFLOW)
    if noise.shape[2] > noise.shape[1]:
        noise = compress_factor(noise[..., noise.any(axis=(0, 1))])
    return block([[dynamics, noise]]), order
