"""Why no observer exists, in the user's terms."""

from obsfilt._errors import name_modes
from obsfilt._model.checks import ComplexArray

_MOST_NAMED = 5


def _entries(signal: str, indices: list[int]) -> str:
    names = [f"{signal}[{index}]" for index in indices[:_MOST_NAMED]]
    if len(indices) > _MOST_NAMED:
        names.append(f"{len(indices) - _MOST_NAMED} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or signal


def unseen_motion(moved: list[int], movers: list[int]) -> str:
    if movers:
        cause = f"the unknown input {_entries('d', movers)}"
        mend = "model that input as noise (in Bw and Dw)"
    else:
        cause = "an unknown input, or a variable that the equations leave undetermined,"
        mend = "add an equation that fixes it"
    return (
        f"no observer can estimate {_entries('z', moved)}, at any delay: {cause} can move it while "
        f"y does not change. Add a sensor that sees this motion, {mend}, or leave it out of z"
    )


def undetectable_modes(modes: ComplexArray, moved: list[int], *, masked_by_d: bool) -> str:
    if masked_by_d:
        cause = "d can hide from y (an invariant zero from d to y), so it is undetectable"
        mend = "Add a sensor that d does not mask, model d as noise"
    else:
        cause, mend = "y does not see, so it is undetectable", "Add a sensor that sees it"
    return (
        f"no stable observer can estimate {_entries('z', moved)}, which depends on "
        f"{name_modes(modes)}: a motion that does not decay and that {cause}. "
        f"{mend}, or leave it out of z"
    )


def needs_differentiator(purpose: str) -> str:
    return (
        f"in continuous time the observer would have to differentiate y or u {purpose}. Design for "
        "plant.discretize(h) instead, where a delay takes the derivative's place, or use "
        "differentiating_observer"
    )


def delay_too_short(delay: int, least: int, feedthrough: bool) -> str:
    form, option = ("", "") if feedthrough else (" without feedthrough", ", or allow feedthrough")
    return (
        f"no observer{form} is free of d at delay {delay}: what moves z shows in y only later. "
        f"The least delay is {least}; ask for that, or leave delay as None{option}"
    )


def too_close_to_call(margin: float, reason: str) -> str:
    return (
        f"a rank decision came within a factor of {margin:.2g} of its threshold, so rounding may "
        f"have decided whether an observer exists. As decided, {reason}"
    )


NEEDS_FEEDTHROUGH = (
    "this continuous plant has no such observer without feedthrough: part of z can be had only "
    "from y itself, where d moves it or a sensor is free of noise. Allow feedthrough"
)
