"""The dynamics of an observer's error, in coordinates that leave out what the observer cancels."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from obsfilt._certificate.explicit import (
    ExplicitForm,
    Realization,
    explicit_form,
    noise_free_motions,
    slices,
)
from obsfilt._certificate.leak import input_leaks, relative_leak
from obsfilt._certificate.stability import is_stable
from obsfilt._model.checks import Array
from obsfilt._model.descriptor import without_e
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, input_matrices, is_descriptor, signal_sizes
from obsfilt._tolerances import ENTRYWISE, LEAK, RANK
from obsfilt.geometry._balance import balance
from obsfilt.geometry._rank import RankRule, size_of
from obsfilt.geometry._region import Region, split_modes
from obsfilt.geometry._staircase import unobservable_split


@dataclass(frozen=True, eq=False)
class ErrorDynamics(Realization):
    """Its output at step k is the error in z(k - delay), for an observer that starts from zero.

    The plant's unstable modes are among its own only if they leak, and an input that leaks no more
    than rounding has zero columns.
    """

    leak: float
    # Whether the state is just s - initial_map x, so that A is the observer's.
    minimal: bool
    # Entries of D, and of B, up to these sizes are no more than rounding.
    rounding: Array
    drive_rounding: Array


def error_dynamics(
    plant: Plant, observer: Observer, *, stable: bool | None = None
) -> ErrorDynamics:
    """The error of an observer that matches a dense plant; `stable` saves finding that out."""
    plant = without_e(plant) or plant
    tracked = _by_initial_map(plant, observer)
    if tracked is not None:
        return tracked
    if stable is None:
        stable = is_stable(observer.A, discrete=observer.dt > 0)
    form = explicit_form(plant)
    error = _by_modes(form, observer, stable)
    if "u" in form.constrained:
        leak = _by_modes(noise_free_motions(plant), observer, stable).leak
        return replace(error, leak=leak)
    return error


def _by_initial_map(plant: Plant, observer: Observer) -> ErrorDynamics | None:
    """The error in the state s - T x, if the observer's T makes that independent of x."""
    T, By, Dy = observer.initial_map, observer.By, observer.Dy
    if observer.delay or T.shape[1] != plant.A.shape[1] or is_descriptor(plant):
        return None
    is_identity = len(T) == T.shape[1] == np.count_nonzero(T) and (T.diagonal() == 1).all()

    def product(left: Array, right: Array) -> tuple[Array, Array]:
        if is_identity and (left is T or right is T):
            return _with_size(right if left is T else left)
        return left @ right, np.abs(left) @ np.abs(right)

    misses = [
        _miss(product(T, plant.A), product(observer.A, T), product(By, plant.C)),
        _miss(_with_size(plant.Cz), product(observer.C, T), product(Dy, plant.C)),
    ]
    if not max(misses) <= ENTRYWISE:
        return None
    sizes = signal_sizes(plant)
    inputs = slices({name: sizes[name] for name in "uwd"} | {"free": 0})
    drive, to_y, to_z = input_matrices(plant)
    B, D = By @ to_y - T @ drive, Dy @ to_y - to_z
    B[:, inputs["u"]] += observer.Bu
    D[:, inputs["u"]] += observer.Du
    terms = np.abs(By) @ np.abs(to_y) + np.abs(T) @ np.abs(drive)
    direct_terms = np.abs(Dy) @ np.abs(to_y) + np.abs(to_z)
    others = _other_than_noise(inputs)
    ratios = np.vstack([_ratio(B, terms), _ratio(D, direct_terms)])
    leaks = ratios[:, others].max(axis=0, initial=0.0)
    if not leaks.max(initial=0.0) <= ENTRYWISE:
        leaks = input_leaks(explicit_form(plant), observer, others)
    _drop_columns(others[leaks <= RANK], B, D)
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
        leak=float(max(*misses, *leaks)),
        minimal=True,
        rounding=np.broadcast_to(RANK * noise_terms, D.shape),
        drive_rounding=10 * ENTRYWISE * terms,
    )


def _with_size(matrix: Array) -> tuple[Array, Array]:
    return matrix, np.abs(matrix)


def _miss(total: tuple[Array, Array], *terms: tuple[Array, Array]) -> float:
    """By how much terms miss their total, each given with the size of what was summed for it."""
    residual, size = total
    for value, magnitude in terms:
        residual, size = residual - value, size + magnitude
    return float(_ratio(residual, size).max(initial=0.0))


def _ratio(residual: Array, size: Array) -> Array:
    return np.abs(residual) / np.maximum(np.maximum(size, np.abs(residual)), np.finfo(float).tiny)


def _other_than_noise(inputs: dict[str, slice]) -> Array:
    return np.delete(np.arange(inputs["free"].stop), inputs["w"])


def _drop_columns(columns: Array, *matrices: Array) -> None:
    for matrix in matrices:
        matrix[..., columns] = 0


def _by_modes(form: ExplicitForm, observer: Observer, stable: bool) -> ErrorDynamics:
    """The plant, and the observer less its steady response to the plant's unstable modes."""
    A, B, C, D = _follower(form, observer)
    seen, fed = B @ form.C, B @ form.D
    z = form.outputs["z"]
    direct_scales = form.output_scales[z] + np.abs(D[:, : z.start]) @ form.output_scales[: z.start]
    response, kept, leak = np.zeros_like(seen), np.eye(len(form.A)), 0.0
    size = max(size_of(form.A), form.rate)
    modes = split_modes(form.A, Region(observer.dt > 0), size, good=False) if stable else None
    if modes is not None and modes.dim:
        block = modes.inside.T @ form.A @ modes.inside
        steady = np.zeros((0, modes.dim))
        if len(A):
            steady = scipy.linalg.solve_sylvester(A, -block, -seen @ modes.inside)
        left = C @ steady + D @ form.C @ modes.inside
        truth = np.linalg.norm(form.C[z] @ modes.inside, axis=1, keepdims=True)
        scales = direct_scales + np.abs(C) @ np.linalg.norm(steady, axis=1)
        error_size = np.linalg.norm(left, axis=1, keepdims=True)
        leaks = relative_leak(error_size, truth, scales[:, None])
        leak = float(leaks.max(initial=0.0))
        hidden = modes.inside, modes.inside[:, :0]
        if not leak <= LEAK:
            shown = left * (leaks / np.maximum(error_size, np.finfo(float).tiny))
            split = unobservable_split(block / (size_of(block) or 1), shown, RankRule(LEAK), 1.0)
            hidden = modes.inside @ split.inside, modes.inside @ split.outside
        response, kept = steady @ modes.inside.T, np.hstack([hidden[1], modes.outside])

    def transform(columns: Array) -> Array:
        return np.concatenate([kept.T @ columns, -response @ columns], axis=-2)

    joint_A = scipy.linalg.block_diag(kept.T @ form.A @ kept, A)
    joint_A[kept.shape[1] :, : kept.shape[1]] = (seen + A @ response - response @ form.A) @ kept
    joint_B, joint_D, preload = transform(form.B), D @ form.D, transform(form.preload)
    joint_B[kept.shape[1] :] += fed
    others = _other_than_noise(form.inputs)
    leaks = input_leaks(form, observer, others)
    # An input that leaves no trace when given from step -lead on can only shift the start.
    quiet = others[leaks <= RANK]
    reached = joint_B[:, quiet]
    for gains in preload[::-1]:
        gains[:, quiet] -= reached
        reached = joint_A @ reached
    _drop_columns(quiet, joint_B, joint_D)
    return ErrorDynamics(
        A=joint_A,
        B=joint_B,
        C=np.hstack([(D @ form.C + C @ response) @ kept, C]),
        D=joint_D,
        inputs=form.inputs,
        start=transform(form.start),
        preload=preload,
        constrained=form.constrained,
        rate=form.rate,
        leak=float(np.max(leaks, initial=leak)),
        minimal=False,
        rounding=RANK * direct_scales[:, None] / form.input_scales,
        drive_rounding=np.broadcast_to(
            10 * ENTRYWISE * form.rate / form.input_scales, joint_B.shape
        ),
    )


def _follower(form: ExplicitForm, observer: Observer) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) from (y, u, z) to the error: the observer, and registers that delay z.

    Its states are scaled to be of the size of the plant's.
    """
    z = form.outputs["z"]
    z_scales, count = form.output_scales[z], z.stop - z.start
    gain = np.hstack([observer.By, observer.Bu])
    driven = np.abs(gain) @ form.output_scales[: z.start]
    shown = np.abs(observer.C.T) @ (1 / z_scales)
    scaled = balance(observer.A, driven[:, None], shown[None], discrete=observer.dt > 0)
    scales = scaled.states / scaled.inputs
    held = observer.delay * count
    A = scipy.linalg.block_diag(scaled.A, np.eye(held, k=count))
    B = scipy.linalg.block_diag(
        gain / scales[:, None], np.eye(held, count, count - held) / z_scales
    )
    C = np.hstack([observer.C * scales, -z_scales[:, None] * np.eye(count, held)])
    D = np.hstack([observer.Dy, observer.Du, -np.eye(count) * (not observer.delay)])
    return A, B, C, D
