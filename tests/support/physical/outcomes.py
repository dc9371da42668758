"""What a check can find."""

from contextlib import contextmanager
from dataclasses import dataclass

import obsfilt as of
from support.physical.digits import UndecidedError

RIGHT = "right"
TRUE_REFUSAL = "true refusal"
INACCURATE = "refused as inaccurate"
UNDECIDED = "oracle undecided"
WRONG = "WRONG"
FALSE_REASON = "FALSE REASON"
KINDS = (RIGHT, TRUE_REFUSAL, INACCURATE, UNDECIDED, WRONG, FALSE_REASON)
FAULTS = (WRONG, FALSE_REASON)


@dataclass(frozen=True)
class Outcome:
    kind: str
    detail: str = ""


def worst(outcomes):
    return max(outcomes, key=lambda outcome: KINDS.index(outcome.kind))


@contextmanager
def recorded(outcomes, label):
    """Turn what a step raises into its outcome."""
    try:
        yield
    except UndecidedError as error:
        outcomes.append(Outcome(UNDECIDED, f"{label}: {error}"))
    except of.AccuracyError as error:
        outcomes.append(Outcome(INACCURATE, f"{label}: {error}"))
    except of.ObsfiltError as error:
        outcomes.append(Outcome(FALSE_REASON, f"{label}: {type(error).__name__}: {error}"))
