from typing import Any

from numpy.typing import NDArray

from obsfilt._base.checks import Array

class Belief: ...

def design(
    plant: dict[str, Array],
    steps: int,
    maps: Array | None,
    initial_factor: Array,
    gamma: float | None,
    out: dict[str, Array],
    leak: float,
    excess: float,
    /,
) -> tuple[float, int]: ...
def reduce_constant(plant: dict[str, Array], T: Array, /) -> list[Array]: ...
def start(means: Array, factor: Array, diffuse: Array, sensors: int, /) -> Belief: ...
def kalman(
    plant: dict[str, Array],
    belief: Belief,
    y: Array,
    u: Array,
    alike: bool,
    smooth: bool,
    threads: int,
    out: tuple[NDArray[Any], ...],
    /,
) -> Belief: ...
