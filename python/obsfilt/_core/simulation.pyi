import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def run(
    to_state: tuple[_Array, ...],
    to_output: tuple[_Array, ...],
    signals: tuple[_Array, ...],
    states: _Array,
    outputs: _Array,
    may_leap: bool,
) -> bool: ...
