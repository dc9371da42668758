import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Moments = tuple[float, _Array, _Array]

def run(
    to_state: tuple[_Array, ...],
    to_output: tuple[_Array, ...],
    signals: tuple[_Array, ...],
    states: _Array,
    outputs: _Array,
    may_leap: bool,
) -> bool: ...
def noise_steps(
    errors: list[tuple[_Array, ...]], gaussian: bool, with_start: bool, /
) -> tuple[_Array, int, _Array | None] | None: ...
def statistics(
    moments: _Moments, offset: _Array, rows: int, columns: int, /
) -> tuple[_Array, _Array]: ...
def key(seed: bytes, /) -> tuple[int, ...]: ...
def draw(
    noise: tuple[int, float], key: tuple[int, ...], for_start: bool, trial: int, target: _Array, /
) -> None: ...

# The system is (A, B, C, D, the factor of the start), each a stack.
def horizon_covariances(
    system: tuple[_Array, ...], covariances: _Array, deviations: _Array | None, /
) -> None: ...
def horizon_gain(
    system: tuple[_Array, ...], steps: int, lower: float, upper: float, guess: float, /
) -> float: ...
def trials(
    system: tuple[object, ...],
    key: tuple[int, ...],
    numbers: NDArray[np.int64],
    group: int,
    mse: _Array,
    peak: _Array,
    threads: int,
) -> _Moments: ...

class MomentTree:
    def __init__(self, parts: int) -> None: ...
    def add(self, part: int, moments: _Moments) -> None: ...
    def take_total(self) -> _Moments: ...
