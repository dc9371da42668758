"""The warning that an optimum is only a limit."""

import math

from obsfilt._base.errors import NotAttainedWarning, warn
from obsfilt._base.tolerances import NO_CHANGE
from obsfilt._base.wording import name_modes
from obsfilt._gains.problem import Shortfall


def warn_of(shortfall: Shortfall | None, prefix: str = "") -> None:
    """Give the `NotAttainedWarning`, if there is cause."""
    if shortfall is not None:
        warn(
            f"{prefix}no stable observer attains the optimum, because the noise does not excite "
            f"{name_modes(shortfall.modes)}, on the stability boundary. {_nearness(shortfall)} "
            "It forgets its initial error slowly; process noise there would make it faster",
            NotAttainedWarning,
        )


def _nearness(shortfall: Shortfall) -> str:
    norm, value, bound = shortfall.norm, shortfall.value, shortfall.lower_bound
    if norm is None:
        return "This one is stable, and is designed for a little noise there."
    opening = f"This one is stable, and its {norm} norm is {value:.6g}"
    if value < 2 * bound:
        percent = 100 * max(value / bound - 1, NO_CHANGE)
        return f"{opening}, at most {_rounded_up(percent):.2g}% above the limit."
    return f"{opening}; the limit lies between {bound:.6g} and that."


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
