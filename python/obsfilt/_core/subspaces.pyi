from obsfilt._base.checks import Array

def balance(
    table: Array, states: int, descriptor: Array | None, discrete: bool, rounding: float, /
) -> tuple[Array, Array, float]: ...
def output_nulling(
    table: Array, states: int, tolerance: float, /
) -> tuple[Array, int, Array, Array, int, int, float, float]: ...
