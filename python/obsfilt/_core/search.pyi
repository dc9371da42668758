from collections.abc import Callable

from obsfilt._base.checks import Array

def minimize(
    function: Callable[[Array], tuple[float, Array | None]],
    start: Array,
    *,
    most_steps: int = ...,
    tolerance: float = ...,
    target: float = ...,
) -> tuple[Array, float, int]:
    """The best point that BFGS finds, its value and the number of steps.

    `function` gives a value and a gradient shaped like `start`, or (inf, None) where it is
    undefined. The search stops once the value reaches `target`, or a step promises less than
    `tolerance` times the value.
    """

def central_path(
    errors: object, Z: Array, X: Array, t: float, *, gap: float, target: float, radius: float
) -> tuple[Array, bool]:
    """The Z at which the path of cpp/search/central_path.hpp ends, and whether it has settled."""

class SubspaceCost:
    """The problem of cpp/search/subspace_cost.hpp.

    A result is the gain, its correction, its cost (inf if unstable) and whether it is stationary.
    """

    def __init__(
        self, a: Array, noise: Array, weight: Array, sensors: int, order: int, feedthrough: bool, /
    ) -> None: ...
    def judge(self, gain: Array, /) -> tuple[Array, Array, float, bool]: ...
    def search(
        self, starts: list[Array], threads: int, /
    ) -> list[tuple[Array, Array, float, bool]]: ...
