"""Candidates for the witness: the map T for which s - T x does not depend on x.

For the plant (A, Cm) and the follower (F, G, H, J) that is

    T A = F T + G Cm,    H T + J Cm = 0.

A smoother holds estimates of z(k - 1), ..., z(k - delay). If T_j maps z(k - j) into its state,
then T_(j+1) = F T_j, so s - T_1 z(k - 1) - ... obeys the observer's own equation with the further
input -T_1 z. Hence T_1 Cz = F T + By C - T A, which gives T_1 from the observer's `initial_map`.

Without that map, T comes from the first equation. Where a pole of the observer is close to a mode
of the plant, rounding leaves T poorly determined, and the second equation settles it.

The derivation is ours. Nothing here is trusted: `leak.py` measures what each candidate misses.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import ENTRYWISE, LEAST_TERMS
from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._certificate.follower import Follower, residuals, with_registers
from obsfilt._certificate.stability import is_clearly_stable
from obsfilt._numerics.graphs import paths

# A larger map, between balanced states, comes from modes that plant and follower share.
_LARGEST_MAP = 1e30
# The fit costs the cube of the map's entries; this allows about a second.
_MOST_ENTRIES = 1200
_PASSES = 3


def witnesses(
    form: ExplicitForm, follower: Follower, initial_map: Array, *, discrete: bool
) -> Iterator[tuple[Follower, Array]]:
    """Each candidate, with the follower whose state it describes; the cheaper one first."""
    if initial_map.shape[1] == len(form.states):
        yield _given_map(form, follower, initial_map)
    # The fit is costly, and a stable plant can stay in the error's state instead.
    fit = not (
        is_followed(initial_map, form, follower) or is_clearly_stable(form.A, discrete=discrete)
    )
    follower = with_registers(follower, form)
    for T, miss in maps_on(np.eye(len(form.A)), form, follower, fit=fit):
        if miss <= ENTRYWISE:
            yield follower, T


def is_followed(initial_map: Array, form: ExplicitForm, follower: Follower) -> bool:
    """Whether the map meets the first equation, and so leaves nothing for a fit to settle."""
    if initial_map.shape[1] != len(form.states) or not initial_map.any():
        return False
    follower, T = _given_map(form, follower, initial_map)
    missed, terms = _residual(np.eye(len(form.A)), form, follower, T)
    return bool((np.abs(missed) <= ENTRYWISE * terms)[: len(T)].all())


def maps_on(
    modes: Array, form: ExplicitForm, follower: Follower, *, fit: bool
) -> Iterator[tuple[Array, float]]:
    """Candidates for the invariant subspace with the orthonormal basis `modes`; zero off it.

    With each comes the share by which a fit has bent the first equation. More than rounding lets a
    slow pole of the observer pose as a mode that leaks.
    """
    T = steady_map(follower.A, modes.T @ form.A @ modes, follower.B @ form.C @ modes)
    if np.abs(T).max(initial=0.0) < _LARGEST_MAP:
        yield T @ modes.T, 0.0
    if fit and T.size <= _MOST_ENTRIES and T.any():
        T = np.zeros_like(T)
        for _ in range(_PASSES):  # Each fit gives the next its weights.
            T, miss = _fitted_map(modes, form, follower, T)
        yield T @ modes.T, miss


def given_map_on(modes: Array, form: ExplicitForm, follower: Follower, initial_map: Array) -> Array:
    """The `initial_map` on modes that have a past, for the follower once it is given registers."""
    follower, T = _given_map(form, follower, initial_map)
    z, block = form.outputs["z"], modes.T @ form.A @ modes
    T, past, entry = T @ modes, form.C[z] @ modes, -follower.B[:, z]
    registers = []
    for _ in range(follower.delay):
        past = past @ np.linalg.inv(block)
        T, entry = T + entry @ past, follower.A @ entry
        registers.append(past / form.output_scales[z, None])
    return np.vstack([T, *registers[::-1]]) @ modes.T


def _given_map(
    form: ExplicitForm, follower: Follower, initial_map: Array
) -> tuple[Follower, Array]:
    T = initial_map @ form.states / follower.scales[:, None]
    return _through_own_registers(form, follower, T), T


def _through_own_registers(form: ExplicitForm, follower: Follower, T: Array) -> Follower:
    if not follower.delay:
        return follower
    z = form.outputs["z"]
    scales = form.output_scales[z, None]
    B = follower.B.copy()
    # z may hold u and d directly, which s - T x is free of as well.
    known = np.delete(np.arange(form.B.shape[1]), form.inputs["w"])
    rows = np.hstack([form.C[z], (form.D[z] * form.input_scales)[:, known]]) / scales
    inverse = np.linalg.pinv(rows) / scales.T
    for _ in range(2):  # The second pass restores the small entries.
        by_state = residuals(form, follower._replace(B=B), T)[0]
        by_input = (B @ form.D - T @ form.B) * form.input_scales
        B[:, z] -= np.hstack([by_state, by_input[:, known]]) @ inverse
    return follower._replace(B=B)


def steady_map(F: Array, A: Array, drive: Array) -> Array:
    """The T with T A = F T + drive, by Bartels and Stewart's method and iterative refinement."""
    T = np.zeros_like(drive)
    if not T.size:
        return T
    (left_form, left), (right_form, right) = scipy.linalg.schur(F), scipy.linalg.schur(A)
    with np.errstate(all="ignore"):  # Shared modes may overflow; the caller checks.
        for _ in range(_PASSES):
            missed = left.T @ (T @ A - F @ T - drive) @ right
            step, scale, _ = scipy.linalg.lapack.dtrsyl(left_form, right_form, missed, isgn=-1)
            T = T + left @ step @ right.T / scale
    return T


def _residual(
    modes: Array, form: ExplicitForm, follower: Follower, T: Array
) -> tuple[Array, Array]:
    """What T leaves of both equations, stacked, and the size of the terms of each entry."""
    on_T, on_C = np.vstack([follower.A, follower.C]), np.vstack([follower.B, follower.D])
    sizes, padded = np.abs(modes), np.eye(*on_T.shape) @ T
    terms = np.abs(on_T) @ np.abs(T) + np.abs(on_C) @ np.abs(form.C) @ sizes
    terms += np.abs(padded) @ sizes.T @ np.abs(form.A) @ sizes
    terms += LEAST_TERMS * terms.max(axis=1, keepdims=True, initial=0.0)
    terms[terms == 0] = 1
    return padded @ (modes.T @ form.A @ modes) - on_T @ T - on_C @ (form.C @ modes), terms


def _fitted_map(
    modes: Array, form: ExplicitForm, follower: Follower, T: Array
) -> tuple[Array, float]:
    """T corrected by least squares on both equations, and by how much it then misses the first.

    Each entry of an equation is measured against the terms that sum to it.
    """
    A, on_T = modes.T @ form.A @ modes, np.vstack([follower.A, follower.C])
    # An entry to which no chain leads stays zero, or slow poles would magnify its rounding.
    linked = paths(follower.A) @ (follower.B @ (form.C @ modes) != 0) @ paths(A)
    equations = np.kron(on_T, np.eye(len(A))) - np.kron(np.eye(*on_T.shape), A.T)
    missed, terms = _residual(modes, form, follower, T)
    equations, missed = (
        equations[:, linked.ravel()] / terms.reshape(-1, 1),
        (missed / terms).ravel(),
    )
    units = np.abs(equations).max(axis=0)
    units[units == 0] = 1
    step = scipy.linalg.lstsq(equations / units, missed, lapack_driver="gelsy")[0] / units
    corrected = T.copy()
    corrected[linked] += step
    return corrected, float(np.abs(equations @ step - missed)[: T.size].max())
