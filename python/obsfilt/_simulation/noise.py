"""Seeds, and the random numbers that they stand for."""

import os
from typing import NamedTuple, TypeAlias

import numpy as np

from obsfilt._base.checks import Array, as_count, as_number
from obsfilt._base.errors import InputError
from obsfilt._core import simulation

Key = tuple[int, ...]
NoiseLike: TypeAlias = str | tuple[str, float]

# In the order of `Kind` in cpp/simulation/distribution.hpp.
KINDS = ("gaussian", "uniform", "laplace", "student")


class Noise(NamedTuple):
    """The distribution of each entry of w: its place in `KINDS`, and Student's degrees."""

    kind: int
    degrees: float = 0.0


GAUSSIAN = Noise(0)


def as_noise(value: object) -> Noise:
    """From the argument `noise`."""
    if isinstance(value, str) and value in KINDS[:-1]:
        return Noise(KINDS.index(value)) if value != "gaussian" else GAUSSIAN
    name, degrees = value if isinstance(value, tuple | list) and len(value) == 2 else (None, None)
    if not (isinstance(name, str) and name == "student"):
        raise InputError(
            f"noise must be 'gaussian', 'uniform', 'laplace' or ('student', nu), not {value!r:.60}"
        )
    nu = as_number(degrees, "nu in noise=('student', nu)", positive=True)
    if nu <= 2:
        raise InputError(f"Student noise has a variance only for nu above 2, but nu is {nu:g}")
    return Noise(KINDS.index(name), nu)


def as_seed(value: object) -> int:
    """A whole number that repeats the run; drawn from the system or a generator if not given."""
    if value is None:
        return int.from_bytes(os.urandom(8), "little") >> 1
    if type(value) is not int and isinstance(value, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(value).integers(2**63))
    return as_count(value, "seed")


def key_of(seed: int) -> Key:
    """The seed as the core takes it, mixed so that neighbouring seeds are unrelated."""
    return simulation.key(seed.to_bytes((seed.bit_length() + 7) // 8, "little"))


def draw_noise(seed: int, steps: int, width: int, trial: int = 0, noise: Noise = GAUSSIAN) -> Array:
    """One trial's w, (steps, width)."""
    numbers = np.empty((steps, width))
    simulation.draw(noise, key_of(seed), False, trial, numbers)
    return numbers


def draw_start(seed: int, starts: Array) -> Array:
    """The first trial's start, from columns that hold its mean and a factor of its covariance."""
    if starts.shape[-1] == 1:
        return starts
    normals = np.empty((starts.shape[-1] - 1, 1))
    simulation.draw(GAUSSIAN, key_of(seed), True, 0, normals)
    return starts[..., :1] + starts[..., 1:] @ normals
