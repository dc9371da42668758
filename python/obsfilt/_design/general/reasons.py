"""Why no observer exists, in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from obsfilt._base.checks import ComplexArray
from obsfilt._base.errors import AccuracyError, InfeasibleError, ObsfiltError
from obsfilt._base.tolerances import CLEAR_DECISION, RANK, ROUNDING, WIDEST_GROWTH
from obsfilt._base.wording import name_entries, name_modes
from obsfilt._design.general.refusal import Code, Margins, Refusal, RefusalError
from obsfilt._model.names import Names


@contextmanager
def worded(names: Names) -> Iterator[None]:
    """Turn a refusal of the steps within into the error that the user sees."""
    try:
        yield
    except RefusalError as stop:
        raise _error(stop.refusal, names) from None


def _error(refusal: Refusal, names: Names) -> ObsfiltError:
    code, z, modes = refusal.code, refusal.z_entries, refusal.modes
    match code:
        case Code.TOO_SLOW_TO_TELL:
            return too_slow_to_tell(modes, z, names)
        case Code.FAINTLY_IN_Z | Code.SCATTERED_MODE:
            doubt = _faintly_in_z(refusal.share) if code is Code.FAINTLY_IN_Z else _SCATTERED_MODE
            return AccuracyError(f"{doubt}. design returns an observer if it can verify one")
        case Code.UNSEEN_MOTION:
            reason = _unseen_motion(z, refusal.d_entries, names)
        case Code.UNDETECTABLE | Code.MASKED_BY_D:
            reason = _undetectable_modes(modes, z, names, masked_by_d=code is Code.MASKED_BY_D)
        case Code.DELAY_TOO_SHORT | Code.DELAY_TOO_SHORT_WITHOUT_FEEDTHROUGH:
            feedthrough = code is Code.DELAY_TOO_SHORT
            reason = _delay_too_short(refusal.delay, refusal.least_delay, feedthrough)
        case Code.NEEDS_FEEDTHROUGH:
            reason = _NEEDS_FEEDTHROUGH
        case Code.DERIVATIVE_TO_CANCEL_D:
            reason = _needs_differentiator("to cancel d")
        case Code.DERIVATIVE_FOR_EXACT_ROWS:
            reason = _needs_differentiator("to make the best of its exact sensors and equations")
    return _verdict(reason, refusal.margins) if refusal.margins else InfeasibleError(reason)


def _verdict(reason: str, ranks: Margins) -> ObsfiltError:
    """The error that gives the reason, as a doubt if rounding may have had a say in it."""
    if ranks.size > WIDEST_GROWTH:
        doubt = f"the plant's scales span a factor of {ranks.size:.0e} that no units remove"
    elif ranks.margin < CLEAR_DECISION:
        doubt = f"a rank came within a factor of {ranks.margin:.2g} of its threshold"
    elif ranks.neglected > ROUNDING and ranks.tol <= RANK:
        # More than rounding may be a true coupling. A larger tol asks for those to be ignored.
        doubt = f"a coupling of {ranks.neglected:.0e} of the plant's size was taken for zero"
    else:
        return InfeasibleError(reason)
    return AccuracyError(
        f"{doubt}, so rounding may have decided whether an observer exists. As computed, {reason}"
    )


def _unseen_motion(moved: list[int], movers: list[int], names: Names) -> str:
    if movers:
        cause = f"the unknown input {name_entries('d', movers, names)}"
        mend = "model that input as noise (in Bw and Dw)"
    else:
        cause = "an unknown input, or a variable that the equations leave undetermined,"
        mend = "add an equation that fixes it"
    z = name_entries("z", moved, names)
    return (
        f"no observer can estimate {z}, at any delay: {cause} can move it while y does not change. "
        f"Add a sensor that sees this motion, {mend}, or leave it out of z"
    )


def _undetectable_modes(
    modes: ComplexArray, moved: list[int], names: Names, *, masked_by_d: bool
) -> str:
    if masked_by_d:
        cause = "d can hide from y (an invariant zero from d to y), so it is undetectable"
        mend = "Add a sensor that d does not mask, model d as noise"
    else:
        cause, mend = "y does not see, so it is undetectable", "Add a sensor that sees it"
    return (
        f"no stable observer can estimate {name_entries('z', moved, names)}, which depends on "
        f"{name_modes(modes)}: a motion that does not decay and that {cause}. "
        f"{mend}, or leave it out of z"
    )


def too_slow_to_tell(modes: ComplexArray, moved: list[int], names: Names) -> AccuracyError:
    return AccuracyError(
        f"{name_entries('z', moved, names)} can be moved by {name_modes(modes)}, which y cannot "
        "correct and which is stable by no more than its own error, so rounding may have decided "
        "whether an observer exists. Add a sensor that sees it, or leave out of the model the "
        "dynamics that are many decades faster"
    )


def _faintly_in_z(share: float) -> str:
    return (
        f"z depends on a motion that y does not see, by {share:.0e} of the plant's size, which may "
        "or may not be rounding"
    )


_SCATTERED_MODE = "a mode that y does not see cannot be told from one that does not decay"


def _needs_differentiator(purpose: str) -> str:
    return (
        f"in continuous time the observer would have to differentiate y or u {purpose}. Design for "
        "plant.discretize(h) instead, where a delay takes the derivative's place, or use "
        "differentiating_observer"
    )


def _delay_too_short(delay: int, least: int, feedthrough: bool) -> str:
    form, option = ("", "") if feedthrough else (" without feedthrough", ", or allow feedthrough")
    return (
        f"no observer{form} is free of d at delay {delay}: what moves z shows in y only later. "
        f"The least delay is {least}; ask for that, or leave delay as None{option}"
    )


_NEEDS_FEEDTHROUGH = (
    "this continuous plant has no such observer without feedthrough: part of z can be had only "
    "from y itself, where d moves it or a sensor is free of noise. Allow feedthrough"
)
