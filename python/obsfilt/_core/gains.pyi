from typing import Literal, TypeAlias

from obsfilt._base.checks import Array, ComplexArray

_Gains: TypeAlias = tuple[Array, Array, Array]  # L, J, P

class Filters:
    def __init__(
        self, matrices: tuple[Array, ...], discrete: bool, feedthrough: bool, /
    ) -> None: ...
    @property
    def outcome(
        self,
    ) -> Literal["solved", "boundary", "undetectable", "singular noise", "unverified"]: ...
    @property
    def fragile(self) -> bool: ...
    @property
    def direct_noise(self) -> bool: ...
    @property
    def modes(self) -> ComplexArray: ...
    def kalman(self) -> _Gains: ...
    # The gains from the innovations at k, ..., k + delay to z(k), one below the other.
    def smoothing(self, delay: int, /) -> Array: ...
    # The gains and a level that they meet; or None and the least level (0 if it is unknown). Then
    # whether gamma is proved too low.
    def hinf(
        self, gamma: float | None, least: float, met: float, /
    ) -> tuple[_Gains | None, float, bool]: ...

# A column of powers of two, by which the states are to be divided.
def state_scales(a: Array, b: Array, c: Array, discrete: bool, /) -> Array: ...
