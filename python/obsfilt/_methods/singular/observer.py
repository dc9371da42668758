"""`singular_observer`: the exact part of a plant, and a filter on its kernel.

The filter is (19) of Takahashi, Palhares and Peres (1999). In the terms of `SingularForm`,

    q x1 = (A - L C) x1 + (Bm(q) - L Dm(q)) m,    estimate = Z x1 + Zm(q) m.

Its realization without advances, in `_lift`, is ours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from obsfilt._base import tolerances
from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.reasons import too_slow_to_tell
from obsfilt._base.wording import counted, name_entries, name_modes
from obsfilt._certificate import certified
from obsfilt._gains import check_options, choose_gains
from obsfilt._methods.singular.form import SingularForm, singular_form
from obsfilt._model.names import Names
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.hidden_modes import hidden_modes
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region
from obsfilt._numerics.registers import delayed_system


def singular_observer(
    plant: Plant, objective: str = "h2", *, gamma: float | None = None, method: str = "auto"
) -> Observer:
    """Design an observer that computes some states exactly and filters the rest.

    This is the observer of Takahashi, Palhares and Peres (1999). It computes the exact states of
    `decompose` from y and u, and runs an optimal predictor on the remaining kernel. Its error does
    not depend on u or d. `design` is never worse at the same delay, because it also uses the noisy
    samples that arrive during the delay.

    Parameters
    ----------
    plant : Plant
        A plant with an invertible E. It may have unknown inputs and noise-free sensors.
    objective : {"h2", "hinf", "mixed"}, optional
        What the predictor minimizes, as for `design`.
    gamma : float, optional
        An H-infinity level to meet. "mixed" requires it.
    method : {"auto", "riccati", "lmi"}, optional
        How the gain is found, as for `design`.

    Returns
    -------
    Observer
        Its `delay` is the number of later samples that the estimate of z needs.

    Raises
    ------
    InputError
        If E is singular or rectangular.
    InfeasibleError
        If no measurement reveals a part of d that matters, z depends on an undetectable mode, gamma
        is too small, or a continuous plant would need derivatives of y.
    AccuracyError
        If rounding hides the plant's structure, or the observer fails its check.

    Examples
    --------
    An exact position sensor gives the velocity one step later, whatever the force:

    >>> mass = of.Plant([[1, 0.1], [0, 0.9]], [1, 0], Bd=[0, 0.1], dt=0.1)
    >>> observer = of.singular_observer(mass)
    >>> observer.delay, observer.certificate.h2
    (1, 0.0)
    """
    plant = dense_plant(plant, "singular_observer")
    check_options(objective, gamma, method)
    form = singular_form(plant, "singular_observer")
    form, basis = _without_undetectable_modes(form, plant.names)
    problem = replace(
        form.problem, Z=form.z_units * form.problem.Z, Zw=form.z_units * form.problem.Zw
    )
    gains = choose_gains(problem, objective, gamma=gamma, feedthrough=False, method=method)
    observer = _lift(form, basis, gains.L, plant.dt)
    return certified(plant, observer, gamma=gains.gamma, bound=gains.bound)


def _without_undetectable_modes(form: SingularForm, names: Names) -> tuple[SingularForm, Array]:
    """The form whose kernel has the state basis' x, and that basis."""
    problem = form.problem
    size = max(form.units.size, size_of(problem.A, problem.C))
    Z = problem.Z * (size / max(form.units.size, size_of(problem.Z)))
    region = Region(problem.discrete)
    hidden = hidden_modes(problem.A, problem.C, Z, region, RankRule(), size, form.units.A)
    if len(hidden.unstable):
        if hidden.doubtful:
            raise too_slow_to_tell(hidden.unstable, hidden.moved, names)
        raise InfeasibleError(
            f"no observer is stable: {name_entries('z', hidden.moved, names)} depends on "
            f"{name_modes(hidden.unstable)}, which is not stable and which y does not show, or "
            "which d can hide from y; add a sensor that sees it"
        )
    if not hidden.idle.size:
        return form, form.split.inside
    kept = hidden.complement()
    A, B = kept.T @ problem.A @ kept, kept.T @ problem.B
    problem = replace(problem, A=A, B=B, C=problem.C @ kept, Z=problem.Z @ kept)
    return replace(form, problem=problem, Bm=kept.T @ form.Bm), form.split.inside @ kept


def _lift(form: SingularForm, basis: Array, L: Array, dt: float) -> Observer:
    """Realize q x1 = F x1 + G(q) m with the estimate Z x1 + Zm(q) m.

    With G(q) = (q I - F) G1(q) + G0, the state s = x1 - G1(q) m obeys q s = F s + G0 m, and the
    estimate is Z s + (Z G1(q) + Zm(q)) m. The degree of that polynomial is the delay.
    """
    problem, ny = form.problem, len(form.y_units)
    F = problem.A - L @ problem.C
    with np.errstate(over="ignore", invalid="ignore"):
        G0, G1 = _divide(form.Bm - L @ form.Dm, F)
        output = problem.Z @ G1 + form.Zm
        # Without noise, s is a function of x alone.
        fitted = basis.T - _evaluate(G1[..., :ny] @ form.units.C[:ny], form.units.A)
    if not all(np.isfinite(M).all() for M in (G0, output, fitted)):
        raise AccuracyError("the exact states lie so deep that their formulas overflow; use design")
    delay = _degree(output[..., :ny], G1[..., :ny], form)
    if delay and not dt:
        raise InfeasibleError(
            f"this observer of a continuous plant would need {counted(delay, 'derivative')} of y; "
            "discretize the plant, or use design or differentiating_observer"
        )
    Z, weights = form.z_units * problem.Z, form.z_units * output[: delay + 1]
    A, B, C, D = delayed_system(F, G0, Z, weights)
    return Observer(
        A,
        B[:, :ny] / form.y_units,
        C,
        dt=dt,
        Bu=B[:, ny:],
        Dy=D[:, :ny] / form.y_units,
        Du=D[:, ny:],
        delay=delay,
        initial_map=np.pad(fitted / form.units.states, ((0, len(A) - len(F)), (0, 0))),
    )


def _divide(G: Array, F: Array) -> tuple[Array, Array]:
    """G0 and G1(q) with G(q) = (q I - F) G1(q) + G0, by Horner's rule."""
    quotient = np.zeros_like(G)
    for degree in range(len(G) - 1, 0, -1):
        quotient[degree - 1] = G[degree] + F @ quotient[degree]
    return G[0] + F @ quotient[0], quotient


def _evaluate(polynomial: Array, A: Array) -> Array:
    total = np.zeros(polynomial.shape[1:])
    for coefficient in polynomial[::-1]:
        total = total @ A + coefficient
    return total


def _degree(output: Array, quotient: Array, form: SingularForm) -> int:
    """The highest power of q whose coefficient is more than the rounding of its terms."""
    sizes = form.degree_sizes
    terms = np.abs(quotient).max(axis=(1, 2), initial=0.0) + sizes + np.append(sizes[1:], 0.0)
    rounding = tolerances.RANK * form.units.size * terms
    return int(
        np.flatnonzero(np.abs(output).max(axis=(1, 2), initial=0.0) > rounding).max(initial=0)
    )
