from collections.abc import Callable

from obsfilt._base.checks import Array

def variances(
    G: Array,
    U: Array,
    H: Array,
    prior: Array,
    diffuse: Array,
    records: list[tuple[Array, Array, Array]],
    tick: Callable[[float], object],
    /,
) -> tuple[Array, float, Array]:
    """The variances, log-likelihood and errors of cpp/filtering/fitting/variance_search.hpp.

    Each of `records` is y (count, N, ny), u (count or 1, N, nu) and x0 (count, n).
    """
