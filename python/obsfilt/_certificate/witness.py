"""Candidates for the witness: the map T for which s - T x does not depend on x.

For the plant (A, Cm) and the follower (F, G, H, J) that is

    T A = F T + G Cm,    H T + J Cm = 0.

A smoother holds estimates of z(k - 1), ..., z(k - delay). If T_j maps z(k - j) into its state,
then T_(j+1) = F T_j, so s - T_1 z(k - 1) - ... obeys the observer's own equation with the further
input -T_1 z. Hence T_1 Cz = F T + By C - T A, which gives T_1 from the observer's `initial_map`.

Without that map, T comes from the first equation. Where a pole of the observer is close to a mode
of the plant, that leaves T poorly determined, and the second equation settles it.

The derivation is ours. Nothing here is trusted: `leak.py` measures what each candidate misses.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._certificate.follower import Follower, residuals, with_registers
from obsfilt._model.checks import Array

# A larger map, between balanced states, comes from modes that plant and follower share.
_LARGEST_MAP = 1e30
# The fit costs the fourth power of the order; this allows about a second.
_MOST_WORK = 1e8
_PASSES = 3


def witnesses(
    form: ExplicitForm, follower: Follower, initial_map: Array
) -> Iterator[tuple[Follower, Array]]:
    """Each candidate, with the follower whose state it describes; the cheaper one first."""
    if initial_map.shape[1] == len(form.states):
        T = initial_map @ form.states / follower.scales[:, None]
        yield _through_own_registers(form, follower, T), T
    follower = with_registers(follower, form)
    T = steady_map(follower.A, form.A, follower.B @ form.C)
    if np.abs(T).max(initial=0.0) < _LARGEST_MAP:
        yield follower, T
    else:
        T = np.zeros_like(T)
    if 0 < T.size * len(T) * (len(T) + len(follower.C)) <= _MOST_WORK:
        yield follower, _fitted_map(form, follower, T)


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


def _fitted_map(form: ExplicitForm, follower: Follower, T: Array) -> Array:
    """T corrected to meet both equations by least squares, one Schur vector of A at a time."""
    scales = np.abs(T).max(axis=1, keepdims=True)
    scales[scales == 0] = 1
    F, H = follower.A * scales.T / scales, follower.C * scales.T
    weights = np.linalg.norm(H, axis=1, keepdims=True) / form.rate
    weights[weights == 0] = 1
    modes, basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(form.A))
    pencil, shift = np.vstack([F, H / weights]), np.eye(len(F) + len(H), len(F))
    inverses = {mode: np.linalg.pinv(pencil - mode * shift) for mode in set(modes.diagonal())}
    for _ in range(_PASSES):
        R, Rz = residuals(form, follower, T)
        missed = np.vstack([R / scales, Rz / weights]) @ basis
        step = np.zeros(T.shape, complex)
        for k, mode in enumerate(modes.diagonal()):
            step[:, k] = inverses[mode] @ (shift @ (step[:, :k] @ modes[:k, k]) - missed[:, k])
        T = T + scales * (step @ basis.conj().T).real
    return T
