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

# From a plant's matrices or stacks by name, the sampled ones, with E only if any is singular. Or
# the index of the first plant that fails, with the mode that overflows; without a mode, the plant's
# index as a descriptor system is above one.
def plants(
    system: dict[str, Array], h: float, threads: int, /
) -> dict[str, Array] | tuple[int, complex | None]: ...
