"""The steps of a trial for errors that share their noise, made as small as the noise allows.

Gaussian noise enters only through [Bw; Dw] [Bw; Dw]', so any factor of that will do. Systems that
are the same at every step are compressed further, in cpp/simulation/compression.cpp.
"""

from collections.abc import Sequence

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._certificate.stacked import System, block, block_diagonal
from obsfilt._core import simulation
from obsfilt._numerics.factors import compress_factor
from obsfilt._simulation.noise import GAUSSIAN
from obsfilt._simulation.scenario import Scenario

_OVERFLOW = "the error overflows at once: the noise matrices are too large"
_NO_SPREAD = np.zeros((1, 0, 0))


# The `matrix` of a `TrialSystem`, its order, and its `spread`.
NoiseSteps = tuple[Array, int, Array]


def constant_steps(
    errors: Sequence[tuple[Array, ...]], scenario: Scenario, starts: Array | None = None
) -> NoiseSteps:
    """For constant (A, Bw, C, Dw), whose stacked first states may have the factor `starts`."""
    steps = simulation.noise_steps(list(errors), scenario.noise == GAUSSIAN, starts is not None)
    if steps is None:
        raise AccuracyError(_OVERFLOW)
    matrix, order, from_start = steps
    if from_start is None or starts is None:
        return matrix, order, _NO_SPREAD
    return matrix, order, from_start @ starts


def noise_steps(errors: list[System], preloads: list[Array], scenario: Scenario) -> NoiseSteps:
    """Those of the random part of the errors.

    There is first a step for each entry of a preload, which adds its noise to the state.
    """
    parts = [(error.A, error.Bw, error.C, error.Dw) for error in errors]
    lead, constant = len(preloads[0]), all(len(M) == 1 for part in parts for M in part)
    starts = block([[error.start[..., 1:]] for error in errors])
    if constant and not (lead or scenario.verbatim):
        return constant_steps(parts, scenario, starts)
    A, Bw, C, Dw = zip(*parts, strict=True)
    dynamics = block([[block_diagonal(A)], [block_diagonal(C)]])
    noise = block([[M] for M in (*Bw, *Dw)])
    _, rows, order = dynamics.shape
    if lead:
        keep = np.broadcast_to(np.eye(rows, order), (lead, rows, order))
        early = np.pad(np.concatenate(preloads, axis=1), ((0, 0), (0, rows - order), (0, 0)))
        dynamics, noise = np.concatenate([keep, dynamics]), np.concatenate([early, noise])
    if not np.isfinite(noise).all():
        raise AccuracyError(_OVERFLOW)
    if noise.shape[2] > rows and scenario.noise == GAUSSIAN and not scenario.verbatim:
        noise = compress_factor(noise[..., noise.any(axis=(0, 1))])
    return block([[dynamics, noise]]), order, dynamics[:1] @ starts
