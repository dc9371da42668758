"""How much of what an observer should ignore reaches its error, entry by entry.

For any map T, with R and Rz its `residuals`, the error's response to an input (B, D) is exactly

    X = (qI - A)^-1 B,    P = H (qI - F)^-1,
    error = P (G D - T B) + J D  +  (P R + Rz) X.

The second part is what an analysis in the state s - T x misses. If T is a witness, neither part is
a small difference of large responses. Each is compared, at each frequency, with the response of the
same entry of z to the same input. The method is ours.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._certificate.follower import Follower, residuals
from obsfilt._model.checks import Array, ComplexArray
from obsfilt._tolerances import (
    CROSSTALK,
    LEAK,
    NO_RESPONSE,
    NORM,
    ROLLED_OFF,
    SIGNAL_ROUNDING,
)

# Radians per sample, or per unit of the plant's and the observer's own time.
_LOWEST, _HIGHEST = 1.07e-6, 2.93
_FREQUENCIES = 14
# More states or noises than this are tried in groups.
_MOST_PROBES = 24
_TINY = np.finfo(float).tiny


class Leaks(NamedTuple):
    # For each input other than w.
    inputs: Array
    # For each entry of z: what T misses of the plant's free motions.
    motions: Array
    # Whether T misses enough of the response to w to change a norm.
    misses_noise: bool

    @property
    def largest(self) -> float:
        return float(max(self.inputs.max(initial=0.0), self.motions.max(initial=0.0)))


def other_than_noise(inputs: dict[str, slice]) -> NDArray[np.intp]:
    return np.delete(np.arange(inputs["free"].stop), inputs["w"])


def measure_leaks(
    form: ExplicitForm, follower: Follower, T: Array, starts: Array, *, discrete: bool
) -> Leaks:
    """The leaks of the inputs, and of the motions from the columns of `starts`."""
    z, others, w = form.outputs["z"], other_than_noise(form.inputs), form.inputs["w"]
    starts = _in_groups(starts) * form.rate
    table = np.vstack([form.B, form.D])
    probes = np.hstack(
        [
            table[:, others] * form.input_scales[others],
            np.vstack([starts, np.zeros((len(form.C), starts.shape[1]))]),
            _in_groups(table[:, w]),
        ]
    )
    B, D = probes[: len(form.A)], probes[len(form.A) :]
    inputs, noise = slice(len(others)), slice(len(others) + starts.shape[1], None)
    motions = slice(inputs.stop, noise.start)

    points = _points(form, follower, discrete)
    R, Rz = residuals(form, follower, T)
    with np.errstate(all="ignore"):
        P = _follower_resolvent(follower, points)
        by_state = P @ R + Rz
        by_output = P @ follower.B + follower.D
        late = np.zeros((len(points), len(Rz), 0), complex)
        if follower.delay and len(follower.A) == len(follower.scales):
            # What the observer's own registers miss of a pure delay.
            late = -by_output[:, :, z] - points[:, None, None] ** -follower.delay * np.eye(len(Rz))
        X, W = _plant_responses(form.A, B, by_state, points)
        outputs = form.C @ X + D
        missed = by_state @ X
        if late.size:
            missed += late @ outputs[:, z]
        error = np.abs(P @ (follower.B @ D - T @ B) + follower.D @ D + missed)
        # The plant's own rounding reaches the error of any observer with this response.
        sizes = np.abs(X)
        rounding = SIGNAL_ROUNDING * (
            np.abs(W - P @ T) @ (np.abs(form.A) @ sizes + np.abs(B))
            + np.abs(by_output) @ (np.abs(form.C) @ sizes + np.abs(D))
        )
    # A pole that lies on one of the frequencies spoils only that one.
    usable = np.isfinite(error + rounding).all(axis=(1, 2))
    if not usable.any():
        return Leaks(np.ones(len(others)), np.ones(len(Rz)), misses_noise=True)
    error, rounding, missed = error[usable], rounding[usable], np.abs(missed[usable])
    outputs, sizes = np.abs(outputs[usable]), sizes[usable]

    noise_error = np.linalg.norm(error[:, :, noise], axis=2).max(axis=0)
    sensor_noise = np.linalg.norm(outputs[:, form.outputs["y"], noise], axis=2).min(axis=0)
    whole = (np.abs(by_output[usable, :, : z.start]) @ form.output_scales[: z.start])[:, :, None]
    whole = (whole + form.output_scales[z, None]) * (1 + sizes.max(axis=1, initial=0.0))[:, None]
    background = _background(
        outputs[:, z], outputs[:, form.outputs["y"]], noise_error, sensor_noise, whole
    )
    reference = outputs[:, z] + background + rounding / LEAK
    # A start's lasting error is also weighed against the height of the transient that it causes.
    speeds = np.abs(points[usable] - discrete)[:, None, None]
    heights = (speeds * error[:, :, motions]).max(axis=0)
    reference[:, :, motions] = np.maximum(reference[:, :, motions], heights / speeds)
    return Leaks(
        _share(error, reference)[:, :, inputs].max(axis=(0, 1), initial=0.0),
        _share(missed, reference)[:, :, motions].max(axis=(0, 2), initial=0.0),
        bool(((missed - rounding)[:, :, noise] > NORM * noise_error[:, None]).any()),
    )


def _share(part: Array, reference: Array) -> Array:
    return part / np.maximum(np.maximum(part, reference), _TINY)


def _background(z: Array, y: Array, noise_error: Array, sensor_noise: Array, whole: Array) -> Array:
    """What stands in for a response of z that is faint or absent; (frequencies, z, inputs).

    An input that moves a sensor by n times its noise is weighed against n times the entry's own
    error. `whole`, the response of the balanced plant, can only make that stricter, except for an
    entry with neither a response nor an error of its own.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        above_noise = (y / np.maximum(sensor_noise, _TINY)[:, None])[:, sensor_noise > 0]
        own = noise_error[:, None] * above_noise.max(axis=1, initial=0.0)[:, None]
    own = own + ROLLED_OFF * np.minimum(z.max(axis=0), CROSSTALK * whole)
    absent = (z + own <= NO_RESPONSE * whole).all(axis=0)
    return np.where(absent, CROSSTALK * whole, np.fmin(own, CROSSTALK * whole))


def _in_groups(columns: Array) -> Array:
    """Few sums of the columns, with weights near 1 that no symmetry of the plant will cancel."""
    count = columns.shape[1]
    if count <= _MOST_PROBES:
        return columns
    index = np.arange(count)
    weights = np.zeros((count, _MOST_PROBES))
    waves = np.sin(index**2 + 1.0)
    weights[index, index % _MOST_PROBES] = np.sign(waves) * 0.75 + waves / 2
    return columns @ weights


def _points(form: ExplicitForm, follower: Follower, discrete: bool) -> ComplexArray:
    """Points on the boundary of stability, over the range in which plant and observer act."""
    if discrete:
        return np.exp(1j * np.geomspace(_LOWEST, _HIGHEST, _FREQUENCIES))
    # No change of units alters these speeds.
    speeds = [np.sqrt(np.abs(A * A.T).sum()) for A in (form.A, follower.A)]
    speeds = [speed for speed in speeds if speed] or [form.rate]
    return 1j * np.geomspace(_LOWEST * min(speeds), _HIGHEST * max(speeds), _FREQUENCIES)


def _plant_responses(
    A: Array, B: Array, C: ComplexArray, points: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """(qI - A)^-1 B and C(q) (qI - A)^-1 at each point q.

    Elimination keeps the zeros and the small entries that a Schur form would fill with rounding.
    """
    right = np.zeros((len(points), *B.shape), complex)
    left = np.zeros((len(points), *C.shape[1:]), complex)
    if not len(A):
        return right, left
    lapack, identity = scipy.linalg.lapack, np.eye(len(A))
    for k, point in enumerate(points):
        factors, pivots, _ = lapack.zgetrf(point * identity - A)
        if B.size:
            right[k] = lapack.zgetrs(factors, pivots, B)[0]
        if C.size:
            left[k] = lapack.zgetrs(factors, pivots, C[k].T, trans=1)[0].T
    return right, left


def _follower_resolvent(follower: Follower, points: ComplexArray) -> ComplexArray:
    """H (qI - F)^-1 at each point q; that of the added registers is known in closed form."""
    order, count = len(follower.scales), len(follower.C)
    F, H = follower.A[:order, :order], follower.C[:, :order]
    stacked = np.broadcast_to(H.astype(complex), (len(points), *H.shape))
    own = _plant_responses(F, F[:, :0], stacked, points)[1]
    if order == len(follower.A):
        return own
    oldest = follower.C[:, order : order + count]
    lags = (points[:, None, None] ** -step * oldest for step in range(1, follower.delay + 1))
    return np.concatenate([own, *lags], axis=2)
