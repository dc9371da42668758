"""Why a design was refused, in the user's terms. The facts come from cpp/runtime/refusal.hpp."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from obsfilt._base.checks import ComplexArray
from obsfilt._base.errors import AccuracyError, InfeasibleError, ObsfiltError
from obsfilt._base.tolerances import CLEAR_DECISION, RANK, ROUNDING, WIDEST_GROWTH
from obsfilt._base.wording import name_entries, name_modes

_Names: TypeAlias = Mapping[str, Sequence[str]]


class Margins(NamedTuple):
    """How clear the rank decisions were: their table's size, and the figures of their rule."""

    size: float
    tol: float
    margin: float
    neglected: float


class Refusal(NamedTuple):
    """A reason, and those of the facts that apply to it."""

    reason: str
    impossible: bool
    margins: Margins | None
    z_entries: list[int]
    d_entries: list[int]
    modes: ComplexArray
    delay: int
    least_delay: int
    gamma: float | None
    feedthrough: bool
    value: float


def error_for(refusal: Refusal, names: _Names) -> ObsfiltError:
    """The error that the user sees; a verdict becomes a doubt if rounding may have had a say."""
    text = _of_reduction(refusal, names) or _of_gains(refusal) or _of_certificate(refusal)
    doubt = refusal.margins and _rank_doubt(refusal.margins)
    if doubt:
        return AccuracyError(
            f"{doubt}, so rounding may have decided whether an observer exists. As computed, {text}"
        )
    return InfeasibleError(text) if refusal.impossible else AccuracyError(text)


def _rank_doubt(ranks: Margins) -> str | None:
    if ranks.size > WIDEST_GROWTH:
        return f"the plant's scales span a factor of {ranks.size:.0e} that no units remove"
    if ranks.margin < CLEAR_DECISION:
        return f"a rank came within a factor of {ranks.margin:.2g} of its threshold"
    # More than rounding may be a true coupling. A larger tol asks for those to be ignored.
    if ranks.neglected > ROUNDING and ranks.tol <= RANK:
        return f"a coupling of {ranks.neglected:.0e} of the plant's size was taken for zero"
    return None


def _of_reduction(refusal: Refusal, names: _Names) -> str | None:
    z, modes = refusal.z_entries, refusal.modes
    unconfirmed = ". design returns an observer if it can verify one"
    match refusal.reason:
        case "unseen motion":
            return _unseen_motion(z, refusal.d_entries, names)
        case "undetectable" | "masked by d":
            return _undetectable_modes(modes, z, names, masked_by_d=refusal.reason == "masked by d")
        case "too slow to tell":
            return str(too_slow_to_tell(modes, z, names))
        case "delay too short":
            return _delay_too_short(refusal.delay, refusal.least_delay, refusal.feedthrough)
        case "needs feedthrough":
            return (
                "this continuous plant has no such observer without feedthrough: part of z can be "
                "had only from y itself, where d moves it or a sensor is free of noise. Allow "
                "feedthrough"
            )
        case "derivative to cancel d":
            return _needs_differentiator("to cancel d")
        case "derivative for exact rows":
            return _needs_differentiator("to make the best of its exact sensors and equations")
        case "faintly in z":
            return (
                f"z depends on a motion that y does not see, by {refusal.value:.0e} of the plant's "
                f"size, which may or may not be rounding{unconfirmed}"
            )
        case "scattered mode":
            doubt = "a mode that y does not see cannot be told from one that does not decay"
            return doubt + unconfirmed
    return None


def _unseen_motion(moved: list[int], movers: list[int], names: _Names) -> str:
    if movers:
        inputs = "the unknown input" if len(movers) == 1 else "a mix of the unknown inputs"
        cause = f"{inputs} {name_entries('d', movers, names)}"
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
    modes: ComplexArray, moved: list[int], names: _Names, *, masked_by_d: bool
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


def too_slow_to_tell(modes: ComplexArray, moved: list[int], names: _Names) -> AccuracyError:
    return AccuracyError(
        f"{name_entries('z', moved, names)} can be moved by {name_modes(modes)}, which y cannot "
        "correct and which is stable by no more than its own error, so rounding may have decided "
        "whether an observer exists. Add a sensor that sees it, or leave out of the model the "
        "dynamics that are many decades faster"
    )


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


def _of_gains(refusal: Refusal) -> str | None:
    modes, unverified = name_modes(refusal.modes), "no Kalman filter could be verified:"
    match refusal.reason:
        case "singular noise":
            return (
                "a combination of the sensors has no noise (Dw Dw' is singular), so the best "
                "continuous filter would differentiate it; give every sensor noise of its own, "
                "discretize the plant, or use differentiating_observer"
            )
        case "direct noise":
            return _direct_noise(refusal.feedthrough)
        case "gamma too low":
            advice = "" if refusal.feedthrough else "; feedthrough=True may lower it"
            return (
                f"gamma = {refusal.gamma:.7g} is too small: the least level is "
                f"{refusal.value:.7g}, which gamma=None gives{advice}"
            )
        case "faintly seen":
            return f"{unverified} the sensors see {modes} too faintly; add a sensor that sees it"
        case "barely excited":
            return f"{unverified} the noise hardly reaches {modes}, on the stability boundary"
        case "ill-conditioned":
            return f"{unverified} the plant is too ill-conditioned, or nearly undetectable"
        case "gamma unverified":
            return _gamma_unverified(refusal.gamma, refusal.value)
        case "limit unverified":
            return (
                "no H-infinity filter could be verified at the least level: the noise does not "
                f"excite {modes}, on the stability boundary; give a gamma, or add process noise "
                "there"
            )
    return None


def _direct_noise(feedthrough: bool) -> str:
    cause = (
        "the sensors do not carry the same noise"
        if feedthrough
        else "feedthrough=False leaves no way to cancel it"
    )
    return (
        "every filter has an infinite H2 cost: white noise enters z directly (by Dzw, an "
        "algebraic equation, or a sensor that must cancel d), and "
        f'{cause}; remove it from z, use the objective "hinf", or discretize the plant'
    )


def _gamma_unverified(gamma: float | None, least: float) -> str:
    wanted = "the least level" if gamma is None else f"gamma = {gamma:.7g}"
    cause = (
        f"the least level is about {least:.6g}, and near it the gain is too large for double "
        "precision; try a gamma a few percent above that"
        if least
        else 'the plant is too ill-conditioned; try a larger gamma, or the objective "h2"'
    )
    return f"no H-infinity filter could be verified at {wanted}: {cause}"


def _of_certificate(refusal: Refusal) -> str:
    match refusal.reason:
        case "last digits":
            return (
                "a pole of the observer is so near an unstable mode of the plant that the last "
                "digits of their entries decide whether that mode leaks into the error; give the "
                "observer its initial_map, or make that pole faster"
            )
        case "unstable":
            fault = f"it is not stable ({name_modes(refusal.modes)})"
        case "nearly unstable":
            fault = (
                "its stability could not be verified, since rounding could move its poles across "
                f"the boundary (the nearest is {name_modes(refusal.modes)})"
            )
        case "leaks":
            fault = f"u, d or an unstable mode leaks into its error (by {refusal.value:.2g})"
        case "above gamma":
            fault = (
                f"its H-infinity norm is {refusal.value:.8g}, above the level {refusal.gamma:.8g}"
            )
    return (
        f"the computed observer failed its check against the plant: {fault}. The plant is "
        "too ill-conditioned, or too close to one that has no such observer; a realization "
        "in physical or modal coordinates may help"
    )
