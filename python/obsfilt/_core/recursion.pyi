from obsfilt._base.checks import Array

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
