"""Two realizations of an observer's error, for stacks of plants or of steps.

`joint` simulates plant and observer, and subtracts. It is always right in exact arithmetic.
`tracking` has the state s - T x and never forms x, so it keeps its digits however large x grows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._certificate.stacked import Setting, System, block, stack_of
from obsfilt._model.base import horizon_of
from obsfilt._model.stacks import compact
from obsfilt._numerics.error_state import SylvesterResidual, error_gains, error_residuals


@dataclass(frozen=True, eq=False)
class ObserverStacks:
    """An observer's matrices as stacks, with Bv and Dv for those of u and d that are in use."""

    A: Array
    By: Array
    Bv: Array
    C: Array
    Dy: Array
    Dv: Array
    # s stands for T x. In a time-varying observer T differs from one step to the next.
    T: Array
    next_T: Array
    delay: int


def observer_stacks(observer: Any, setting: Setting, delay: int) -> ObserverStacks:
    """The matrices of an observer of any kind."""
    A, By, Bu, C, Dy, Du = (
        stack_of(observer, name, setting) for name in ("A", "By", "Bu", "C", "Dy", "Du")
    )
    if horizon_of(observer):
        T, next_T = (compact(observer.T[k : k + setting.steps]) for k in (0, 1))
    else:
        T = next_T = stack_of(observer, "initial_map", setting)
    widths = setting.widths
    unseen = ((0, 0), (0, 0), (0, widths.get("d", 0)))
    Bv, Dv = (np.pad(M[..., : widths.get("u", 0)], unseen) for M in (Bu, Du))
    return ObserverStacks(A, By, Bv, C, Dy, Dv, T, next_T, delay)


def joint(plant: System, observer: ObserverStacks) -> System:
    """The error from the state (x, s, past values of z)."""
    sensors, states = observer.By.shape[2], plant.A.shape[2]
    order, outputs = observer.A.shape[2], observer.C.shape[1]
    held, known = observer.delay * outputs, plant.Bv.shape[2]

    def zeros(rows: int, columns: int) -> Array:
        return np.zeros((1, rows, columns))

    def columns(to_x: Array, to_outputs: Array) -> tuple[Array, Array]:
        """How a signal that enters the plant reaches the joint state and the error."""
        y, z = to_outputs[:, :sensors], to_outputs[:, sensors:]
        registers = np.eye(held, outputs, outputs - held) @ z
        estimate = observer.Dy @ y
        return block([[to_x], [observer.By @ y], [registers]]), estimate if held else estimate - z

    (A, C), (Bv, Dv), (Bw, Dw) = map(
        columns, (plant.A, plant.Bv, plant.Bw), (plant.C, plant.Dv, plant.Dw)
    )
    own = [
        [zeros(states, order), zeros(states, held)],
        [observer.A, zeros(order, held)],
        [zeros(held, order), np.eye(held, k=outputs)[None]],
    ]
    return System(
        A=block([[A, block(own)]]),
        Bv=Bv + block([[zeros(states, known)], [observer.Bv], [zeros(held, known)]]),
        Bw=Bw,
        C=block([[C, observer.C, -np.eye(outputs, held)[None]]]),
        Dv=Dv + observer.Dv,
        Dw=Dw,
        start=block([[plant.start], [zeros(order + held, plant.start.shape[2])]]),
    )


def can_track(plant: System, observer: ObserverStacks) -> bool:
    """Whether s - T x is defined, and could determine the error."""
    return not observer.delay and observer.T.shape[2] == plant.A.shape[2]


def sylvester_residual(plant: System, observer: ObserverStacks) -> SylvesterResidual:
    """How (x, v) enters s - T x and the error, which an unbiased observer cancels."""
    to_y, to_z = np.split(block([[plant.C, plant.Dv]]), [observer.By.shape[2]], axis=1)
    to_x, states = block([[plant.A, plant.Bv]]), plant.A.shape[2]
    state, output = error_residuals(observer.By, observer.Dy, observer.next_T, to_x, to_y, to_z)
    gains, terms = (block([[upper], [lower]]) for upper, lower in zip(state, output, strict=True))
    own, given = block([[observer.A], [observer.C]]), block([[observer.Bv], [observer.Dv]])
    of_x = SylvesterResidual(gains[..., :states], terms[..., :states]).plus(own, observer.T)
    of_v = SylvesterResidual(gains[..., states:], terms[..., states:]).plus(given)
    return SylvesterResidual(block([[of_x.gains, of_v.gains]]), block([[of_x.terms, of_v.terms]]))


def tracking(plant: System, observer: ObserverStacks, known: Array, first_T: Array) -> System:
    """The error from the state s - T x, where x drops out. `known` is how v enters the two."""
    Bv, Dv = np.split(known, [observer.A.shape[2]], axis=1)
    to_y, to_z = np.split(plant.Dw, [observer.By.shape[2]], axis=1)
    Bw, Dw = error_gains(observer.By, observer.Dy, observer.next_T, plant.Bw, to_y, to_z)
    return System(observer.A, Bv, Bw, observer.C, Dv, Dw, -first_T @ plant.start)
