import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array

DESIGNED: int
LEVEL_TOO_LOW: int

# From the stacks A, C, Cz, Bu, Du, Dzu, Bw, Dw, Dzw: a status for each plant, and the stacks
# A, By, C, Bu, Dy, Du of the observers, followed by their H2 norms and their levels.
def design(
    matrices: tuple[Array, ...],
    discrete: bool,
    hinf: bool,
    gamma: float | None,
    feedthrough: bool,
    least: float,
    met: float,
    threads: int,
    /,
) -> tuple[NDArray[np.uint8], tuple[Array, ...]]: ...
