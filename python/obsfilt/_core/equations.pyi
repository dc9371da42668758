from typing import TypeAlias

from obsfilt._base.checks import Array

# The reason, the index of the problem, and the modes at fault.
Failure: TypeAlias = tuple[str, int, list[complex]]

def riccati(
    discrete: bool,
    a: object,
    b: object,
    q: object,
    r: object,
    e: object,
    s: object,
    threads: int,
    /,
) -> Array | Failure | None: ...
def lyapunov(discrete: bool, a: object, q: object, threads: int, /) -> Array | Failure | None: ...
