"""The exponential of a matrix and its integrals over one interval; see cpp/sampling."""

from dataclasses import dataclass

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import name_modes
from obsfilt._core import sampling

# So few states and inputs need some tens of megabytes at most.
_FEW_SIGNALS = 300


@dataclass(frozen=True, eq=False)
class Integrals:
    """What x' = A x + B w, with the output L x and white w, does over the interval [0, h]."""

    # exp(A h).
    transition: Array
    # Lower trapezoidal; noise noise' is the covariance of x(h) when x(0) = 0.
    noise: Array
    # |output x(0)|^2 is the integral of |L x|^2 when w = 0.
    output: Array
    # The expected integral of |L x|^2 when x(0) = 0.
    noise_energy: float


def integrate(A: Array, h: float, B: Array, L: Array) -> Integrals:
    """The integrals over [0, h]."""
    require_room_to_hold(len(A), B.shape[1] + len(L))
    found = sampling.interval(A, B, L, h)
    if not isinstance(found, tuple):
        raise InputError(overflow_within(h, found))
    return Integrals(*found)


def held_response(A: Array, B: Array, h: float) -> tuple[Array, Array]:
    """exp(A h), and the state that x' = A x + B u reaches from zero under a constant u."""
    require_room_to_hold(*B.shape)
    found = sampling.interval(A, B, None, h)
    if not isinstance(found, tuple):
        raise InputError(overflow_within(h, found))
    return found


def require_room_to_hold(states: int, inputs: int) -> None:
    """Refuse a system whose series and factors might not fit in memory."""
    if states + inputs < _FEW_SIGNALS:
        return
    entries = 8 * (states + inputs) ** 2 + 24 * states * (states + 3 * inputs)
    what = f"sampling a system of order {states:,} with {inputs:,} inputs"
    require_memory(8 * entries, what, "use fewer states or inputs")


def overflow_within(h: float, fastest: complex) -> str:
    """The message for an interval that is too long for the mode that grows fastest."""
    cause = f"{name_modes([fastest])} grows" if fastest.real > 0 else "the state grows"
    return f"within {h:g} units of time {cause} beyond the range of floating point; use a smaller h"
