"""Any plant as a balanced state-space system, with its algebraic equations solved."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import ROUNDING
from obsfilt._certificate.constraints import admissible_noise
from obsfilt._certificate.pencil import Solution, solve_pencil
from obsfilt._model.balancing import balance_plant
from obsfilt._model.base import signal_sizes
from obsfilt._model.conditioning import Conditioned, condition
from obsfilt._model.plant import Plant


@dataclass(frozen=True, eq=False)
class Realization:
    """s(k+1) = A s(k) + B v(k + lead), with the output C s(k) + D v(k + lead), in users' units.

    `inputs` gives the columns of v's parts: "u", "w", "d", and "free", the variables that the
    plant's equations leave undetermined. For a plant that starts from x0, s(0) is `start @ x0` plus
    the sum of `preload[j] @ v(j)`. `lead` is 0 unless the plant's index is above one. In continuous
    time the input is (1 + (d/dt) / rate)^lead v instead.

    `constrained` lists the inputs that surplus equations restrict. The columns of such a u or d are
    zero, since neither can be chosen; such a w gives way to the noise that drives the w allowed.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    inputs: dict[str, slice]
    start: Array
    preload: Array
    constrained: frozenset[str]
    rate: float

    @property
    def lead(self) -> int:
        return len(self.preload)


@dataclass(frozen=True, eq=False)
class ExplicitForm(Realization):
    """A plant whose `outputs` are "y", "u", "z" and, on request, "w" and "x".

    The state is balanced; the scales are the amounts of each signal that match a state of size 1.
    `states` maps it back to the part of the plant's x that `start` sees.
    """

    outputs: dict[str, slice]
    input_scales: Array
    output_scales: Array
    states: Array
    # Whether equations were mixed, which leaves rounding of the size of the whole in every entry.
    mixed: bool


def slices(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each part lies when they are stacked in order."""
    ends = accumulate(sizes.values())
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


def explicit_form(plant: Plant, *, with_state: bool = False, even: bool = True) -> ExplicitForm:
    """Solve a dense plant. Surplus equations are met by d where they can be, and else by w.

    `even` allows a change of poor coordinates; without it a plant with E = I is only rescaled.
    """
    conditioned = condition(plant) if even else Conditioned(plant)
    form, constraints = _solve(conditioned, (), with_state)
    if "d" in _restricted(form, constraints, conditioned.tol):
        form, constraints = _solve(conditioned, ("d",), with_state)
    restricted = _restricted(form, constraints, conditioned.tol)
    form = replace(form, constrained=form.constrained | restricted)
    if "u" in restricted:
        form.B[:, form.inputs["u"]] = form.D[:, form.inputs["u"]] = 0
        form.preload[:, :, form.inputs["u"]] = 0
    if "w" in restricted:
        noise = form.inputs["w"]
        shaping = admissible_noise(
            constraints[:, :, noise], form.input_scales[noise], plant.dt > 0, conditioned.tol
        )
        form = _with_shaped_noise(form, *shaping)
    return form


def noise_free_motions(plant: Plant) -> ExplicitForm:
    """All that a plant can do with w = 0, when its equations restrict u."""
    return _solve(condition(plant), ("u", "d"), with_state=False)[0]


def _restricted(form: ExplicitForm, constraints: Array, tol: float) -> set[str]:
    return {
        name
        for name, columns in form.inputs.items()
        if np.abs(constraints[:, :, columns]).max(initial=0.0) > tol
    }


def _solve(
    conditioned: Conditioned, latent: tuple[str, ...], with_state: bool
) -> tuple[ExplicitForm, Array]:
    """The plant solved for x and the `latent` inputs, and the constraints left on the others."""
    plant = conditioned.plant
    discrete, sizes = plant.dt > 0, signal_sizes(plant)
    scaled = balance_plant(plant, "uwd")
    inputs = slices({name: sizes[name] for name in "uwd"})
    rate = 1.0 if discrete else scaled.size
    dynamics = np.hstack([scaled.A, scaled.B]) / rate

    # Each output is a row over (x, u, w, d).
    states = sizes["x"]
    measured = np.hstack([scaled.C, scaled.D]) / scaled.size
    ny, output_scales = sizes["y"], scaled.outputs * scaled.size
    picks = np.eye(len(scaled.inputs), states + len(scaled.inputs), states)
    parts = {
        "y": (measured[:ny], output_scales[:ny]),
        "u": (picks[inputs["u"]], scaled.inputs[inputs["u"]]),
        "z": (measured[ny:], output_scales[ny:]),
    }
    if with_state:
        parts["w"] = (picks[inputs["w"]], scaled.inputs[inputs["w"]])
        parts["x"] = (np.eye(states, measured.shape[1]), scaled.states)
    rows, output_scales = map(np.concatenate, zip(*parts.values(), strict=True))

    unknown = np.arange(dynamics.shape[1]) < states
    for name in latent:
        unknown[states:][inputs[name]] = True
    B, D = (np.where(unknown[states:], 0.0, M[:, states:]) for M in (dynamics, rows))
    pole = 0.0 if discrete or scaled.E is None else -1.0
    if scaled.E is None:
        solution = Solution.of_state_space(dynamics[:, unknown], B, rows[:, unknown], D)
    else:
        E = np.pad(scaled.E, ((0, 0), (0, int(unknown.sum()) - states)))
        solution = solve_pencil(
            E, dynamics[:, unknown] - pole * E, B, rows[:, unknown], D, conditioned.tol
        )

    A, B, C, D, preload = solution.with_registers()
    if pole:
        A[np.diag_indices_from(A)] += pole
        A[np.abs(A) <= ROUNDING] = 0  # Or the shift's rounding would make an integrator stable.
    input_scales = np.concatenate([scaled.inputs, np.ones(solution.Bf.shape[1])])
    start = np.pad(solution.start[:, :states], ((0, len(A) - len(solution.start)), (0, 0)))
    form = ExplicitForm(
        A=A * rate,
        B=B * rate / input_scales,
        C=C * output_scales[:, None],
        D=D * output_scales[:, None] / input_scales,
        inputs=inputs | {"free": slice(len(scaled.inputs), len(input_scales))},
        start=start / scaled.states,
        preload=preload / input_scales,
        constrained=frozenset(latent),
        rate=rate,
        outputs=slices({name: len(scales) for name, (_, scales) in parts.items()}),
        input_scales=input_scales,
        output_scales=output_scales,
        states=(start * scaled.states).T,
        mixed=scaled.E is not None or conditioned.basis is not None,
    )
    return _for_users_state(form, conditioned), solution.constraints


def _for_users_state(form: ExplicitForm, conditioned: Conditioned) -> ExplicitForm:
    if conditioned.basis is None or conditioned.inverse is None:
        return form
    if "x" in form.outputs:
        for matrix in (form.C, form.D):
            matrix[form.outputs["x"]] = conditioned.basis @ matrix[form.outputs["x"]]
    return replace(
        form, start=form.start @ conditioned.inverse, states=conditioned.basis @ form.states
    )


def _with_shaped_noise(form: ExplicitForm, A: Array, B: Array, C: Array, D: Array) -> ExplicitForm:
    """Put the filter (A, B, C, D) in front of w; inputs that it does not need go unused."""
    noise, added = form.inputs["w"], len(A)
    unused = ((0, 0), (0, len(D) - D.shape[1]))
    B, D = np.pad(B * form.rate, unused), np.pad(D, unused)
    joint_A = scipy.linalg.block_diag(form.A, A * form.rate)
    joint_A[: len(form.A), len(form.A) :] = form.B[:, noise] @ C
    joint_B, joint_D = np.pad(form.B, ((0, added), (0, 0))), form.D.copy()
    joint_B[:, noise] = np.vstack([form.B[:, noise] @ D, B])
    joint_D[:, noise] = form.D[:, noise] @ D
    preload = np.pad(form.preload, ((0, 0), (0, added), (0, 0)))
    preload[:, :, noise] = 0
    input_scales = form.input_scales.copy()
    input_scales[noise] = form.input_scales[noise].min()
    return replace(
        form,
        A=joint_A,
        B=joint_B,
        C=np.hstack([form.C, form.D[:, noise] @ C]),
        D=joint_D,
        start=np.pad(form.start, ((0, added), (0, 0))),
        preload=preload,
        input_scales=input_scales,
        states=np.pad(form.states, ((0, 0), (0, added))),
    )
