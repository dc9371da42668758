"""The dynamics of an observer's error, in coordinates that leave out what the observer cancels.

The routes, in order: an `initial_map` that is a witness entry by entry; any witness that passes
its measurement; and, for an observer that has none, the split of the plant by its modes.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import ENTRYWISE, LEAK, MODE_ERROR, RANK
from obsfilt._certificate.explicit import (
    ExplicitForm,
    Realization,
    explicit_form,
    noise_free_motions,
    slices,
)
from obsfilt._certificate.follower import Follower, residuals, scaled_follower, with_registers
from obsfilt._certificate.leak import Leaks, measure_leaks, other_than_noise
from obsfilt._certificate.rounding import is_identity
from obsfilt._certificate.stability import is_clearly_stable, is_stable
from obsfilt._certificate.witness import given_map_on, is_followed, maps_on, witnesses
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, input_matrices, is_descriptor, without_e
from obsfilt._numerics.error_state import error_residuals
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region, split_modes
from obsfilt._numerics.staircase import unobservable_split

_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class ErrorDynamics(Realization):
    """Its output at step k is the error in z(k - delay), for an observer that starts from zero.

    The plant's unstable modes are among its own only if they leak, and an input that leaks no more
    than rounding has zero columns.
    """

    # None if the observer is unbiased but for the rounding of its entries; see `rounded_leak`.
    leak: float | None
    # Whether the state is just s - T x, so that it holds no mode of the plant.
    minimal: bool
    # Entries of D, and of B, up to these sizes are no more than rounding.
    rounding: Array
    drive_rounding: Array
    # Where unstable modes leak: whether w leaves them still, and then the error without them.
    bounded: bool = True
    under_noise: "ErrorDynamics | None" = None


def error_dynamics(
    plant: Plant, observer: Observer, *, stable: bool | None = None
) -> ErrorDynamics:
    """The error of an observer that matches a dense plant; `stable` saves finding that out."""
    plant = without_e(plant) or plant
    exact = _by_exact_map(plant, observer)
    if exact is not None:
        return exact
    # A witness needs no rank decision on a plant without E, and so no better coordinates.
    form = explicit_form(plant, even=is_descriptor(plant))
    error = _measured(form, observer, stable, None if is_descriptor(plant) else plant)
    if "u" in form.constrained:
        return replace(error, leak=_measured(noise_free_motions(plant), observer, stable).leak)
    return error


def rounded_leak(plant: Plant, observer: Observer) -> float:
    """What the rounding of its entries leaves in the error of an observer with an exact map."""
    form = explicit_form(without_e(plant) or plant, even=False)
    follower, T = next(
        witnesses(
            form, scaled_follower(form, observer), observer.initial_map, discrete=observer.dt > 0
        )
    )
    leaks = measure_leaks(form, follower, T, np.eye(len(form.A)), discrete=observer.dt > 0)
    return leaks.largest


def _by_exact_map(plant: Plant, observer: Observer) -> ErrorDynamics | None:
    """The error in the state s - T x, if the observer's T cancels x, u and d entry by entry."""
    T, By, Dy = observer.initial_map, observer.By, observer.Dy
    if observer.delay or T.shape[1] != plant.A.shape[1] or is_descriptor(plant):
        return None
    mapping = None if is_identity(T) else T
    state, output = error_residuals(By, Dy, mapping, plant.A, plant.C, plant.Cz)
    for residual in (state.plus(observer.A, mapping), output.plus(observer.C, mapping)):
        if not _ratio(*residual).max(initial=0.0) <= ENTRYWISE:
            return None
    sizes = signal_sizes(plant)
    inputs = slices({name: sizes[name] for name in "uwd"} | {"free": 0})
    (B, terms), (D, direct_terms) = error_residuals(By, Dy, mapping, *input_matrices(plant))
    B[:, inputs["u"]] += observer.Bu
    D[:, inputs["u"]] += observer.Du
    others = other_than_noise(inputs)
    ratios = np.vstack([_ratio(B, terms), _ratio(D, direct_terms)])
    if not ratios[:, others].max(initial=0.0) <= ENTRYWISE:
        return None
    B[:, others] = D[:, others] = 0
    noise_terms = direct_terms[:, inputs["w"]].max(axis=1, keepdims=True, initial=0.0)
    return ErrorDynamics(
        A=observer.A,
        B=B,
        C=observer.C,
        D=D,
        inputs=inputs,
        start=-T,
        preload=np.zeros((0, *B.shape)),
        constrained=frozenset(),
        rate=1.0,
        leak=None,
        minimal=True,
        rounding=np.broadcast_to(RANK * noise_terms, D.shape),
        drive_rounding=10 * ENTRYWISE * terms,
    )


def _ratio(residual: Array, size: Array) -> Array:
    return np.abs(residual) / np.maximum(np.maximum(size, np.abs(residual)), _TINY)


def _measured(
    form: ExplicitForm, observer: Observer, stable: bool | None, uneven: Plant | None = None
) -> ErrorDynamics:
    """The error in the state s - T x for the best T that proves a witness, or else by modes.

    `uneven` is the plant, if `form` is still in the user's coordinates.
    """
    discrete, identity = observer.dt > 0, np.eye(len(form.A))
    passed = []
    for follower, T in witnesses(
        form, scaled_follower(form, observer), observer.initial_map, discrete=discrete
    ):
        leaks = measure_leaks(form, follower, T, identity, discrete=discrete)
        miss = leaks.motions.max(initial=0.0)
        if miss <= LEAK:
            # A stable x that is large beside the error shows through even a small residual.
            keeps_x = leaks.misses_noise and is_clearly_stable(form.A, discrete=discrete)
            error = _joined(form, follower, T, identity if keeps_x else identity[:, :0], leaks)
            if keeps_x or miss <= RANK or not leaks.misses_noise:
                return error
            passed.append(error)
    if stable is None:
        stable = is_stable(observer.A, discrete=discrete)
    # A map that barely passes may miss a stable mode, which the route by modes keeps.
    with suppress(AccuracyError) if passed else nullcontext():
        passed.append(_by_modes(explicit_form(uneven) if uneven else form, observer, stable))
    return min(passed, key=lambda error: error.leak or 0.0)


def _by_modes(form: ExplicitForm, observer: Observer, stable: bool) -> ErrorDynamics:
    """The plant, and the observer less its steady response to the plant's unstable modes."""
    bare, discrete = scaled_follower(form, observer), observer.dt > 0
    follower, identity = with_registers(bare, form), np.eye(len(form.A))
    region, size = Region(discrete), max(size_of(form.A), form.rate)

    def leaks_from(starts: Array, T: Array) -> Leaks:
        return measure_leaks(form, follower, T, starts, discrete=discrete, start_error=MODE_ERROR)

    modes = split_modes(form.A, region, size, good=False) if stable else None
    if modes is None or not modes.dim:
        T = np.zeros((len(follower.A), len(form.A)))
        return _joined(form, follower, T, identity, leaks_from(identity[:, :0], T))

    def candidates() -> Iterator[tuple[Array, float]]:
        if observer.initial_map.shape[1] == len(form.states) and observer.initial_map.any():
            yield given_map_on(modes.inside, form, bare, observer.initial_map), 0.0
        fit = not is_followed(observer.initial_map, form, bare)
        yield from maps_on(modes.inside, form, follower, fit=fit)

    tried, doubtful = [], False
    for T, bent in candidates():
        leaks = leaks_from(modes.inside, T)
        if bent > ENTRYWISE:
            doubtful |= bent <= RANK and leaks.largest <= LEAK
        elif (leaks.motions <= LEAK).all():
            return _joined(form, follower, T, modes.outside, leaks)
        else:
            tried.append((T, leaks))
    if doubtful or not tried:
        raise AccuracyError(
            "a pole of the observer is so near an unstable mode of the plant that the last digits "
            "of their entries decide whether that mode leaks into the error; give the observer "
            "its initial_map, or make that pole faster"
        )

    # The given map comes last here, since it may meet neither equation.
    T, leaks = min(tried[::-1], key=lambda each: np.count_nonzero(each[1].motions > LEAK))
    block = modes.inside.T @ form.A @ modes.inside
    left = residuals(form, follower, T)[1] @ modes.inside
    shown = left * (leaks.motions / np.maximum(np.linalg.norm(left, axis=1), _TINY))[:, None]
    split = unobservable_split(block / (size_of(block) or 1), shown, RankRule(LEAK), 1.0)
    kept = np.hstack([modes.inside @ split.outside, modes.outside])
    error = _joined(form, follower, T, kept, leaks)

    # The norms are finite if the modes that leak are among those that w does not drive.
    drive = form.B[:, form.inputs["w"]]
    directions = size * drive / np.maximum(np.linalg.norm(drive, axis=0), _TINY)
    still = undetectable(form.A.T, directions.T, region, RankRule(), size)
    if still.dim:
        moved = still.outside
        driven = split_modes(moved.T @ form.A @ moved, region, size, good=False)
        if (leaks_from(moved @ driven.inside, T).motions <= LEAK).all():
            under_noise = _joined(form, follower, T, moved @ driven.outside, leaks)
            return replace(error, under_noise=under_noise)
    return replace(error, bounded=False)


def _joined(
    form: ExplicitForm, follower: Follower, T: Array, kept: Array, leaks: Leaks
) -> ErrorDynamics:
    """The error in the state (kept' x, s - T x); the rest of x must not reach it."""

    def transform(columns: Array) -> Array:
        return np.concatenate([kept.T @ columns, -T @ columns], axis=-2)

    count, z = kept.shape[1], form.outputs["z"]
    A, C = follower.A, follower.C
    if count:
        R, Rz = residuals(form, follower, T)
        A, C = scipy.linalg.block_diag(kept.T @ form.A @ kept, A), np.hstack([Rz @ kept, C])
        A[count:, :count] = R @ kept
    B, D, preload = transform(form.B), follower.D @ form.D, transform(form.preload)
    B[count:] += follower.B @ form.D
    # An input that leaves no trace when given from step -lead on can only shift the start.
    quiet = other_than_noise(form.inputs)[leaks.inputs <= RANK]
    reached = B[:, quiet]
    for gains in preload[::-1]:
        gains[:, quiet] -= reached
        reached = A @ reached
    B[:, quiet] = D[:, quiet] = 0
    scales = form.output_scales
    direct_scales = scales[z] + np.abs(follower.D[:, : z.start]) @ scales[: z.start]
    return ErrorDynamics(
        A=A,
        B=B,
        C=C,
        D=D,
        inputs=form.inputs,
        start=transform(form.start),
        preload=preload,
        constrained=form.constrained,
        rate=form.rate,
        leak=leaks.largest,
        minimal=not count,
        rounding=RANK * direct_scales[:, None] / form.input_scales,
        drive_rounding=np.broadcast_to(10 * ENTRYWISE * form.rate / form.input_scales, B.shape),
    )
