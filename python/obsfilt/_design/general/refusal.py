"""Why the reduction or the lift stops, as data; `reasons` puts it into words."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from obsfilt._base.checks import ComplexArray
from obsfilt._numerics.rank import RankRule


class Code(Enum):
    UNSEEN_MOTION = auto()
    UNDETECTABLE = auto()
    MASKED_BY_D = auto()
    TOO_SLOW_TO_TELL = auto()
    DELAY_TOO_SHORT = auto()
    DELAY_TOO_SHORT_WITHOUT_FEEDTHROUGH = auto()
    NEEDS_FEEDTHROUGH = auto()
    DERIVATIVE_TO_CANCEL_D = auto()
    DERIVATIVE_FOR_EXACT_ROWS = auto()
    # Doubts, which only the certificate of a finished observer can lift.
    FAINTLY_IN_Z = auto()
    SCATTERED_MODE = auto()


@dataclass(frozen=True)
class Margins:
    """How clear the rank decisions were: the table's size, and the figures of the `RankRule`."""

    size: float
    tol: float
    margin: float
    neglected: float


def margins_of(rule: RankRule, size: float) -> Margins:
    return Margins(size, rule.tol, rule.margin, rule.neglected)


@dataclass(frozen=True, eq=False)
class Refusal:
    """A code, and those of the facts that apply to it."""

    code: Code
    # None if no close rank decision could change the verdict.
    margins: Margins | None = None
    z_entries: list[int] = field(default_factory=list)
    d_entries: list[int] = field(default_factory=list)
    # In the user's units of time.
    modes: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    delay: int = 0
    least_delay: int = 0
    # How much z sees of a hidden motion, relative to the table's size.
    share: float = 0.0


class RefusalError(Exception):
    """Carries a refusal out of the steps. It never reaches the user."""

    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal
