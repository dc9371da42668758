"""`decouple`: the conditions for keeping d out of z, and the controllers that do.

After chapter 3 of Cevik (1984). V* is the largest subspace that u can hide from z, and S* the least
conditioned invariant one that holds im Bd. State feedback needs im Bd in V* (3.6). Dynamic feedback
needs S* in V* (Theorem 3.3.1); with a friend F, an injection G and a K of `gains_between`, it is

    s' = (A + Bu F + G C - Bu K C) s + (Bu K - G) y,    u = (F - K C) s + K y.

The thesis has no stability and no direct terms. For a stable loop, Vg* and its dual are used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray, as_choice, as_flag
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.wording import counted, name_entries, name_modes
from obsfilt._methods.decoupling.loop import (
    Gains,
    Loop,
    around_feedthrough,
    balanced_loop,
    gains_between,
    lies_in,
    well_posed_gain,
)
from obsfilt._methods.decoupling.poles import Side, friends_with_poles
from obsfilt._methods.decoupling.static import ill_posed, static_gains
from obsfilt._methods.decoupling.verification import verify
from obsfilt._model.controller import FEEDBACKS, Controller, with_signal_names
from obsfilt._model.names import Names
from obsfilt._model.plant import Plant, dense_plant, require_explicit
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.placement import as_poles
from obsfilt._numerics.region import as_region, require_inside, split_modes
from obsfilt._numerics.stabilization import stabilize
from obsfilt._numerics.staircase import Split


def decouple(
    plant: Plant,
    feedback: str = "state",
    *,
    stable: bool = True,
    poles: ArrayLike | None = None,
    region: Callable[[complex], object] | None = None,
) -> Controller:
    """A controller under which d does not reach z. The noise w plays no part.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete, with an invertible E.
    feedback : str
        "state" (u = D x), "static" (u = D y) or "dynamic" (y through a filter).
    stable : bool
        Whether every mode of the loop must decay.
    poles : array_like, shape (free poles,), optional
        The loop's free poles, which may repeat; not for "static". Its others are the modes that u
        or y misses and, only if d needs them, the zeros.
    region : callable, optional
        A predicate on a complex number, which every pole of the loop must pass.

    Returns
    -------
    Controller
        It has been checked on its closed loop.

    Raises
    ------
    InfeasibleError
        If no such controller exists; the message names the condition that fails.
    AccuracyError
        If one exists but cannot be computed or, for "static", if neither a gain nor a proof that
        there is none was found.
    InputError
        For a wrong number of `poles`, with the right one.

    Examples
    --------
    >>> A = [[-1, 1, 0], [1, -2, 1], [0, 1, -2]]
    >>> tanks = of.Plant(A, np.eye(2, 3), dt=0, Bu=[0, 1, 0], Bd=[1, 0, 0], Cz=[0, 0, 1])
    >>> of.decouple(tanks, poles=[-3, -4]).D.round(9).tolist()
    [[-1.0, -3.0, -3.0]]
    """
    plant = dense_plant(plant, "decouple")
    feedback, stable = as_choice(feedback, "feedback", FEEDBACKS), as_flag(stable, "stable")
    allowed = as_region(region, discrete=plant.dt > 0)
    confined = stable or region is not None
    if stable and region is not None:
        allowed = allowed.stable_part()
    chosen = None if poles is None else as_poles(poles)
    if chosen is not None and feedback == "static":
        raise InputError(
            'a static gain cannot assign poles in general; give a region, or use feedback="dynamic"'
        )
    if chosen is not None and confined:
        require_inside(chosen, allowed)
    explicit = require_explicit(plant, "decouple", "eliminate the algebraic states first")
    loop, units = balanced_loop(explicit, feedback, allowed)

    def verified(controller: Controller) -> Controller:
        verify(explicit, controller, loop, units, stable=stable, confined=confined, poles=chosen)
        return with_signal_names(controller, plant.names)

    controllers = (
        units.controller(around_feedthrough(loop, *matrices), plant.dt, feedback)
        for matrices in _designs(loop, feedback, confined, chosen, plant.names)
    )
    if feedback != "static":
        return verified(next(controllers))
    for controller in successes(verified, controllers):
        return controller
    how = " within the region" if region is not None else " stably" if stable else ""
    raise AccuracyError(
        f"it is undecided whether a static gain decouples this plant{how}: "
        'none was found, but none is ruled out; feedback="dynamic" succeeds'
    )


@dataclass(frozen=True, eq=False)
class _Bounds:
    """d reaches S before it can be measured, and must be kept in V, by one of these gains."""

    S: Split
    V: Split
    gains: Gains


def _designs(
    loop: Loop, feedback: str, confined: bool, poles: ComplexArray | None, names: Names
) -> Iterator[tuple[Array, ...]]:
    """(A, B, C, D) of controllers that read y - Du u. `confined` keeps poles in the region."""
    dual = loop.dual()
    control, sensing = loop.nulling(), dual.nulling()
    bounds = _bounds(loop, sensing.nulling.complement(), control.nulling)
    if bounds is None:
        raise _impossible(loop, control.nulling, feedback, names)
    if confined:
        bounds = _confined_bounds(loop, control, sensing)
    nothing = np.zeros((0, 0)), np.zeros((0, len(loop.C))), np.zeros((loop.Bu.shape[1], 0))
    if feedback == "static":
        yield from ((*nothing, K) for K in static_gains(loop, bounds.S, bounds.V, confined))
        return
    sides = [Side(loop, control, bounds.V), Side(dual, sensing, bounds.S.complement())]
    sides = sides[: 1 if feedback == "state" else 2]
    if poles is not None:
        sides, bounds = _with_free_poles(sides, bounds, len(poles))
        friends = friends_with_poles(sides, poles)
    else:
        friends = [_friend(side) if confined else side.structure.nulling.friend for side in sides]
    if feedback == "state":
        yield (*nothing, friends[0] / loop.size)
        return
    F, G = friends[0], friends[1].T
    if (K := well_posed_gain(loop, bounds.gains)) is None:
        raise ill_posed()
    # The observer-based controller. With any poles it need only follow V modulo S (Lemma 3.3.4).
    W = np.eye(len(loop.A)) if confined or poles is not None else _between(bounds.S, bounds.V)
    B, C = loop.Bu @ K - G, F - K @ loop.C
    yield W.T @ (loop.A + loop.Bu @ F - B @ loop.C) @ W, W.T @ B, C @ W, K


def _with_free_poles(sides: list[Side], widest: _Bounds, count: int) -> tuple[list[Side], _Bounds]:
    """Subspaces with so many free poles. On a side where R* holds d, no zero need be a pole."""
    most = 0
    choices = ((replace(side, V=side.structure.controllability), side) for side in sides)
    for chosen in product(*choices):
        S = chosen[1].V.complement() if len(chosen) > 1 else widest.S
        if bounds := _bounds(chosen[0].loop, S, chosen[0].V):
            if (free := sum(sum(side.counts) for side in chosen)) == count:
                return list(chosen), bounds
            most = max(most, free)
    raise InputError(
        f"poles has {count} entries, but exactly {counted(most, 'pole')} can be assigned"
    )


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


def _confined_bounds(loop: Loop, control: NullingStructure, sensing: NullingStructure) -> _Bounds:
    wanted, relaxed = loop.demand
    for side, device in ((loop.dual(), "actuator reaches"), (loop, "sensor sees")):
        stuck = undetectable(side.A, side.C, loop.region, loop.rule, loop.size)
        if stuck.dim:
            raise InfeasibleError(
                f"d can be kept out of z, but no loop is {wanted}, since no {device} "
                f"{name_modes(stuck.modes)}; add one that does, or {relaxed}"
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
        f"d can be kept out of z only in a loop that is not {wanted}, since that puts a pole on "
        f"some or all of {zeros}; {relaxed} to accept it"
    )


def _friend(side: Side) -> Array:
    """A friend of Vg* that puts the poles in the region: first inside Vg*, then modulo it."""
    loop, W = side.loop, side.V.outside
    F = side.structure.friend_in(loop.region)
    W = W @ split_modes(W.T @ (loop.A + loop.Bu @ F) @ W, loop.region, loop.size).outside
    A, B = W.T @ (loop.A + loop.Bu @ F) @ W, W.T @ loop.Bu
    return F + stabilize(A, B, loop.region, loop.size) @ W.T
