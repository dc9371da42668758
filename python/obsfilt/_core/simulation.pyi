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
def noise_steps(A: _Array, B: _Array, C: _Array, D: _Array, /) -> tuple[_Array, int] | None: ...
def statistics(
    moments: _Moments, offset: _Array, rows: int, columns: int, /
) -> tuple[_Array, _Array]: ...
def key(seed: bytes, /) -> tuple[int, ...]: ...
def normals(key: tuple[int, ...], trial: int, target: _Array) -> None: ...
def trials(
    system: object,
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
