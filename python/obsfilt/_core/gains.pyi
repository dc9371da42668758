from collections.abc import Callable
from typing import Any, TypeAlias

from obsfilt._base.checks import Array, ComplexArray

# A, B, C, D, Z, Zw, whether it is discrete, and the delay.
Problem: TypeAlias = tuple[Array, Array, Array, Array, Array, Array, bool, int]
# The objective's place in ("h2", "hinf", "mixed"), gamma, and the solver of the LMIs, if they are
# wanted. That takes the six matrices, `discrete` and `feedthrough`, and gives the first five Gains.
Goal: TypeAlias = tuple[int, float | None, Callable[..., tuple[Any, ...]] | None]
# The modes, the norm's name, its value, and its lower bound.
Shortfall: TypeAlias = tuple[ComplexArray, str | None, float, float]
# L, J, P, gamma, bound and the shortfall.
Gains: TypeAlias = tuple[Array, Array, Array | None, float | None, float | None, Shortfall | None]

class Filters:
    def __init__(self, problem: Problem, feedthrough: bool, /) -> None: ...
    def kalman(self) -> Gains: ...
    def hinf(self, gamma: float | None, within: float, /) -> Gains: ...

def choose(problem: Problem, feedthrough: bool, goal: Goal, /) -> Gains: ...
def h2_norm(problem: Problem, L: Array, J: Array, /) -> float: ...

# A column of powers of two, by which the states are to be divided.
def state_scales(problem: Problem, /) -> Array: ...

# A rough size of the noise in z, which ignores cancellation.
def output_size(problem: Problem, /) -> float: ...
