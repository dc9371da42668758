"""The steps of a trial for errors that share their noise, made as small as the noise allows.

Gaussian noise enters only through [Bw; Dw] [Bw; Dw]', so any factor of that will do. Systems that
are the same at every step are compressed further, in cpp/simulation/compression.cpp.
"""

from typing import NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._certificate.stacked import System, block, block_diagonal
from obsfilt._core import simulation
from obsfilt._numerics.factors import compress_factor
from obsfilt._simulation.noise import GAUSSIAN
from obsfilt._simulation.scenario import Scenario

_OVERFLOW = "the error overflows at once: the noise matrices are too large"
NO_SPREAD = np.zeros((1, 0, 0))


class NoiseSteps(NamedTuple):
    """The `matrix` and the `spread` of a `TrialSystem`, and its order."""

    matrix: Array
    order: int
    spread: Array = NO_SPREAD


def constant_steps(errors: list[tuple[Array, ...]], scenario: Scenario) -> tuple[Array, int, bool]:
    """For constant (A, Bw, C, Dw): the matrices, the order, and whether the state is the errors."""
    steps = simulation.noise_steps(errors, scenario.noise == GAUSSIAN)
    if steps is None:
        raise AccuracyError(_OVERFLOW)
    return steps


def noise_steps(errors: list[System], preloads: list[Array], scenario: Scenario) -> NoiseSteps:
    """Those of the random part of the errors.

    There is first a step for each entry of a preload, which adds its noise to the state.
    """
    parts: list[tuple[Array, ...]] = [(error.A, error.Bw, error.C, error.Dw) for error in errors]
    lead, constant = len(preloads[0]), all(len(M) == 1 for part in parts for M in part)
    if constant and not (lead or scenario.verbatim):
        matrix, order, merged = constant_steps(parts, scenario)
        if scenario.starts.shape[1] == 1:
            return NoiseSteps(matrix, order)
        to_errors = [[error.C @ error.start[..., 1:]] for error in errors]
        to_states = [] if merged else [[error.A @ error.start[..., 1:]] for error in errors]
        return NoiseSteps(matrix, order, block(to_states + to_errors))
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
    spread = dynamics[:1] @ block([[error.start[..., 1:]] for error in errors])
    return NoiseSteps(block([[dynamics, noise]]), order, spread)
