from typing import overload

from obsfilt._base.checks import Array

# exp(A h) and the response to held inputs; with L, exp(A h) and the three integrals. After an
# overflow, the mode that grows fastest.
@overload
def interval(A: Array, B: Array, L: None, h: float, /) -> tuple[Array, Array] | complex: ...
@overload
def interval(
    A: Array, B: Array, L: Array, h: float, /
) -> tuple[Array, Array, Array, float] | complex: ...

# From matrices or stacks: A, Bu, Bd, Bw and, if any is singular, E. Or the index of the first plant
# that fails, with the mode that overflows; without one, its index is too high.
def plants(
    A: Array, Bu: Array, Bd: Array, Bw: Array, E: Array, h: float, threads: int, /
) -> dict[str, Array] | tuple[int, complex | None]: ...
