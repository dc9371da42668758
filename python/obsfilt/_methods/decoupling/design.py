"""`decouple`: the conditions for keeping d out of z, and the controllers that do.

After chapter 3 of Cevik (1984). V* is the largest subspace that u can hide from z, and S* the least
conditioned invariant one that holds im Bd. State feedback needs im Bd in V* (3.6). Dynamic feedback
needs S* in V* (Theorem 3.3.1); with a friend F, an injection G and a K of `gains_between`, it is

    s' = (A + Bu F + G C - Bu K C) s + (Bu K - G) y,    u = (F - K C) s + K y.

The thesis has no stability and no direct terms. For a stable loop, Vg* and its dual are used.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, as_choice, as_flag
from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.wording import name_entries, name_modes
from obsfilt._methods.decoupling.loop import (
    Gains,
    Loop,
    around_feedthrough,
    balanced_loop,
    gains_between,
    lies_in,
    well_posed_gain,
)
from obsfilt._methods.decoupling.static import ill_posed, static_gains
from obsfilt._methods.decoupling.verification import verify
from obsfilt._model.controller import FEEDBACKS, Controller
from obsfilt._model.names import Names
from obsfilt._model.plant import Plant, dense_plant, require_explicit
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.region import split_modes
from obsfilt._numerics.stabilization import stabilize
from obsfilt._numerics.staircase import Split


def decouple(plant: Plant, feedback: str = "state", *, stable: bool = True) -> Controller:
    """A controller under which d does not reach z and, if `stable`, every mode of the loop decays.

    `feedback` is "state" (u = D x), "static" (u = D y) or "dynamic" (y through a filter). The noise
    w plays no part. The result has been checked on its closed loop.

    Raises InfeasibleError, naming the condition that fails, if no such controller exists.
    AccuracyError means that one exists but cannot be computed or, for "static", that neither a gain
    nor a proof that there is none was found.
    """
    plant = dense_plant(plant, "decouple")
    feedback, stable = as_choice(feedback, "feedback", FEEDBACKS), as_flag(stable, "stable")
    explicit = require_explicit(plant, "decouple", "eliminate the algebraic states first")
    loop, units = balanced_loop(explicit, feedback)

    def verified(controller: Controller) -> Controller:
        verify(explicit, controller, loop, units, stable)
        return controller

    controllers = (
        units.controller(around_feedthrough(loop, *matrices), plant.dt, feedback)
        for matrices in _designs(loop, feedback, stable, plant.names)
    )
    if feedback != "static":
        return verified(next(controllers))
    for controller in successes(verified, controllers):
        return controller
    raise AccuracyError(
        f"it is undecided whether a static gain decouples this plant{' stably' if stable else ''}: "
        'none was found, but none is ruled out; feedback="dynamic" succeeds'
    )


@dataclass(frozen=True, eq=False)
class _Bounds:
    """d reaches S before it can be measured, and must be kept in V, by one of these gains."""

    S: Split
    V: Split
    gains: Gains


def _designs(loop: Loop, feedback: str, stable: bool, names: Names) -> Iterator[tuple[Array, ...]]:
    """(A, B, C, D) of controllers that read y - Du u."""
    control, sensing = loop.nulling(), loop.dual().nulling()
    bounds = _bounds(loop, sensing.nulling.complement(), control.nulling)
    if bounds is None:
        raise _impossible(loop, control.nulling, feedback, names)
    if stable:
        bounds = _stable_bounds(loop, control, sensing)
    nothing = np.zeros((0, 0)), np.zeros((0, len(loop.C))), np.zeros((loop.Bu.shape[1], 0))
    if feedback == "static":
        yield from ((*nothing, K) for K in static_gains(loop, bounds.S, bounds.V, stable))
        return
    F = _stabilizing_friend(loop, control) if stable else control.nulling.friend
    if feedback == "state":
        yield (*nothing, F / loop.size)
        return
    G = (_stabilizing_friend(loop.dual(), sensing) if stable else sensing.nulling.friend).T
    if (K := well_posed_gain(loop, bounds.gains)) is None:
        raise ill_posed()
    # The observer-based controller. Without stability it need only follow V modulo S (Lemma 3.3.4).
    W = np.eye(len(loop.A)) if stable else _between(bounds.S, bounds.V)
    B, C = loop.Bu @ K - G, F - K @ loop.C
    yield W.T @ (loop.A + loop.Bu @ F - B @ loop.C) @ W, W.T @ B, C @ W, K


def _bounds(loop: Loop, S: Split, V: Split) -> _Bounds | None:
    gains = gains_between(loop, S, V) if lies_in(loop, S, V) else None
    return None if gains is None else _Bounds(S, V, gains)


def _between(S: Split, V: Split) -> Array:
    """Orthonormal columns for the part of V that is orthogonal to S."""
    return V.inside @ np.linalg.svd(V.inside.T @ S.inside)[0][:, S.dim :]


def _impossible(loop: Loop, V: Split, feedback: str, names: Names) -> InfeasibleError:
    """Blames the actuators if they would fail even with x and d measured, and else the sensors."""
    escaping = np.vstack([V.outside.T @ loop.Bd, loop.Dzd])
    if feedback != "state":
        effect = loop.rule.compress(np.vstack([V.outside.T @ loop.Bu, loop.Dzu]), loop.size)
        escaping = effect.cokernel.T @ escaping
    faults = [k for k, d in enumerate(escaping.T) if not loop.rule.vanishes(d[:, None], loop.size)]
    if not faults:
        return InfeasibleError(
            "y shows d too late for u to keep it out of z: the states S* that d reaches unmeasured "
            f"do not stay in V*, the {V.dim}-dimensional subspace that u can hide from z; add a "
            "sensor nearer to where d enters"
        )
    inputs = name_entries("d", faults, names)
    if not loop.rule.vanishes(loop.Dzd[:, faults], loop.size):
        return InfeasibleError(
            f"{inputs} cannot be kept out of z: Dzd feeds d into z directly, and {feedback} "
            "feedback cannot cancel that"
        )
    return InfeasibleError(
        f"{inputs} {'reaches' if len(faults) == 1 else 'reach'} z before u can counter it: im Bd "
        f"is not in V*, the {V.dim}-dimensional subspace that u can hide from z; add an actuator "
        "nearer to z, or protect less"
    )


def _stable_bounds(loop: Loop, control: NullingStructure, sensing: NullingStructure) -> _Bounds:
    for side, device in ((loop.dual(), "actuator reaches"), (loop, "sensor sees")):
        stuck = undetectable(side.A, side.C, loop.region, loop.rule, loop.size)
        if stuck.dim:
            raise InfeasibleError(
                f"d can be kept out of z, but no loop is stable, since no {device} "
                f"{name_modes(stuck.modes)}; add one that does, or pass stable=False"
            )
    S, V = sensing.stabilizability(loop.region).complement(), control.stabilizability(loop.region)
    if bounds := _bounds(loop, S, V):
        return bounds
    sides = [(control, "u to z"), (sensing, "d to y")]
    if _bounds(loop, sensing.nulling.complement(), V) is None:
        del sides[1]
    elif _bounds(loop, S, control.nulling) is None:
        del sides[0]
    zeros = " or ".join(
        f"{name_modes(side.split_zeros(loop.region).other_modes)} from {path}"
        for side, path in sides
    ).replace("mode", "zero")
    raise InfeasibleError(
        f"d can be kept out of z only in a loop that is not stable, since that puts a pole on "
        f"some or all of {zeros}; pass stable=False to accept it"
    )


def _stabilizing_friend(loop: Loop, structure: NullingStructure) -> Array:
    """A friend of Vg* that stabilizes a stabilizable plant: first inside Vg*, then modulo it."""
    F = structure.friend_in(loop.region)
    W = structure.stabilizability(loop.region).outside
    W = W @ split_modes(W.T @ (loop.A + loop.Bu @ F) @ W, loop.region, loop.size).outside
    A, B = W.T @ (loop.A + loop.Bu @ F) @ W, W.T @ loop.Bu
    return F + stabilize(A, B, loop.region, loop.size) @ W.T
