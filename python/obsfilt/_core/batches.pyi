import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._core.gains import Goal, Shortfall

# Which plants have a verified Kalman filter if d and E are ignored; and the stacks A, By, C, Bu,
# Dy, Du of those filters, followed by their H2 norms.
def kalman_filters(
    plants: object, feedthrough: bool, threads: int, /
) -> tuple[NDArray[np.bool_], tuple[Array, ...]]: ...

# The stacks of the observers' matrices; the rows ok, whether it is a Kalman filter, order, delay,
# h2, gamma and bound; and the errors and shortfalls, by index.
def design_each(
    plants: object, goal: Goal, delay: int | None, feedthrough: bool, threads: int, /
) -> tuple[tuple[Array, ...], Array, dict[int, Exception], dict[int, Shortfall]]: ...
