from typing import Any, TypeAlias

from obsfilt._base.checks import Array
from obsfilt._core.gains import Gains, Goal, Shortfall

_KalmanGains: TypeAlias = tuple[Array, Array, Array, Array]

# The observer's attributes, and its certificate's; its Kalman gains, gamma, bound and shortfall;
# whether the plant was regular; and the margin of the closest rank decision.
def design(
    plant: object, goal: Goal, delay: int | None, feedthrough: bool, /
) -> tuple[
    dict[str, Any],
    dict[str, Any],
    _KalmanGains | None,
    float | None,
    float | None,
    Shortfall | None,
    bool,
    float,
]: ...
def kalman_gains(plant: object, predictor: Array, feedthrough: bool, /) -> _KalmanGains: ...

# An observer without delay, not certified, and its regular problem's gains; None if the plant
# needs no reduction.
def reduced_design(plant: object, goal: Goal, /) -> tuple[dict[str, Any], Gains] | None: ...

# The least delay, or the error that says why there is none; and the margin of the ranks.
def least_delay(plant: object, tol: float, /) -> tuple[int | Exception, float]: ...
