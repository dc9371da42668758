"""Whether an error can be had by subtracting z from its estimate, or would drown in rounding.

The tests are ours. Rounding leaves about eps |C| |x| in an output C x. That is compared with the
output's own noise, first by a bound from the Gramian of the horizon, and then in a pilot run.
"""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import SIGNAL_RANGE, SMALLEST_ERROR
from obsfilt._certificate.stacked import System, block
from obsfilt._simulation.noise import draw_noise, draw_start
from obsfilt._simulation.scenario import Scenario

# The steps over which the noise has its first effect, and over which an error's size is judged.
_FIRST_STEPS = 4
_WINDOW = 16


def _state_sizes(A: Array, B: Array, steps: int) -> Array:
    """The deviation of each state, as a column, after at least `steps` of white noise through B."""
    gramian = B @ B.mT
    for _ in range((steps - 1).bit_length()):
        gramian, A = gramian + A @ gramian @ A.mT, A @ A
    return np.sqrt(np.abs(np.diagonal(gramian, axis1=-2, axis2=-1)))[..., None]


def _output_sizes(system: System, B: Array, D: Array, steps: int = _FIRST_STEPS) -> Array:
    sizes = np.abs(system.C) @ _state_sizes(system.A, B, steps)
    return sizes[..., 0] + np.linalg.norm(D, axis=-1)


def _all_sources(system: System, amplitudes: Array) -> tuple[Array, Array]:
    """B and D for the noise, the known inputs and the start together."""
    B = block([[system.Bw, system.Bv * amplitudes, system.start]])
    return B, block([[system.Dw, system.Dv * amplitudes]])


def _levels(system: System, amplitudes: Array) -> Array:
    """The finest detail of each output: its noise or, where it has none, its first movements."""
    noise = _output_sizes(system, system.Bw, system.Dw)
    if noise.all():
        return noise
    return np.where(noise > 0, noise, _output_sizes(system, *_all_sources(system, amplitudes)))


def stay_in_range(plants: System, scenario: Scenario) -> NDArray[np.bool_]:
    """For each plant, whether a bound on y and z stays within reach of their finest detail."""
    amplitudes = np.abs(scenario.known()).max(axis=0)
    # An input that keeps its sign builds up faster than white noise, by this factor at most.
    sources = _all_sources(plants, amplitudes * np.sqrt(scenario.steps))
    sizes = _output_sizes(plants, *sources, scenario.steps)
    return np.all(np.isfinite(sizes) & (sizes <= SIGNAL_RANGE * _levels(plants, amplitudes)), 1)


def require_digits(error: System, scenario: Scenario) -> None:
    """Refuse a system whose output is lost to cancellation in a pilot run."""
    width = error.A.shape[2] + error.Bw.shape[2] + error.C.shape[1]
    require_memory(32 * width * scenario.steps, "this study", "use fewer steps")
    known = scenario.known()
    noise = draw_noise(0, scenario.steps, error.Bw.shape[2])
    pilot = replace(error, start=draw_start(0, error.start))
    states = pilot.states(known, noise, "the state of the plant or the observer")
    errors = scipy.ndimage.maximum_filter1d(np.abs(error.read(states, known, noise)), _WINDOW, 0)
    terms = (np.abs(error.C) @ np.abs(states)[..., None])[..., 0]
    levels = _levels(error, np.abs(known).max(axis=0)).max(axis=0)
    lost = (terms > SIGNAL_RANGE * levels) & (errors < SMALLEST_ERROR * terms)
    if lost.any():
        step = np.argmax(lost.any(axis=1))
        raise AccuracyError(
            f"the error is lost to rounding from step {step} on, where the estimate is a sum of "
            f"terms of size {terms[step].max():.3g}. Give the observer the T (or initial_map) for "
            "which its state stands for T x, or use fewer steps or smaller inputs"
        )
