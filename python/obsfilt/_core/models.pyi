from typing import Any

from obsfilt._base.checks import Array

REFUSED: int
ZERO: int
IDENTITY: int

# For each matrix, `slots` has its name, the numbers of the signals of its rows and columns, and
# what it is if omitted. Puts read-only matrices into `attributes`; or gives False, and puts none,
# unless all that are given are small, finite float64 matrices that fit together.
def complete(
    attributes: dict[str, Any],
    slots: tuple[tuple[str, int, int, int], ...],
    given: tuple[object, ...],
    /,
) -> bool: ...

# The factor of a covariance, or its fault with the row and column that show it.
def factor(covariance: Array, /) -> Array | tuple[str, int, int]: ...

# Bw and Dw, or the index of the first plant with a faulty covariance. With `threads` at 0, nothing
# has been checked: None unless all are small float64 matrices that fit A and C.
def noise(
    A: object, C: object, Q: object, R: object, S: object, G: object, threads: int, /
) -> tuple[Array, Array] | int | None: ...
