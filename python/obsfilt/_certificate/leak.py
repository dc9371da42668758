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
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import CROSSTALK, LEAK, NO_RESPONSE, NORM, ROLLED_OFF, SIGNAL_ROUNDING
from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._certificate.follower import Follower, residuals
from obsfilt._certificate.resolvent import points_of, resolvent_times, times_resolvent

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


class _Responses(NamedTuple):
    """Magnitudes, each of shape (frequencies, entries, probes)."""

    y: Array
    z: Array
    error: Array
    # The part of the error that the state s - T x leaves out.
    missed: Array
    # What the plant's own rounding adds to the error of any observer with this transfer function.
    rounding: Array
    # The response of the whole balanced plant, in the units of each entry of z.
    whole: Array


def measure_leaks(
    form: ExplicitForm,
    follower: Follower,
    T: Array,
    starts: Array,
    *,
    discrete: bool,
    start_error: float = 0.0,
) -> Leaks:
    """The leaks of the inputs, and of the motions from the columns of `starts`.

    If those were computed, a response within their relative `start_error` is none.
    """
    others, table = other_than_noise(form.inputs), np.vstack([form.B, form.D])
    starts = np.pad(_in_groups(starts) * form.rate, ((0, len(form.C)), (0, 0)))
    if _has_own_registers(follower):
        starts = np.hstack([starts, _noise_in_z(form)])
    probes = np.hstack(
        [
            table[:, others] * form.input_scales[others],
            starts,
            _in_groups(table[:, form.inputs["w"]]),
        ]
    )
    inputs, noise = slice(len(others)), slice(len(others) + starts.shape[1], None)
    motions = slice(inputs.stop, noise.start)

    points = points_of(form.A, follower.A, discrete=discrete)
    with np.errstate(all="ignore"):
        found = _respond(form, follower, T, probes, points)
        # A pole that lies on one of the frequencies spoils only that one.
        usable = np.isfinite(found.error + found.rounding).all(axis=(1, 2))
        if not usable.any():
            return Leaks(np.ones(len(others)), np.ones(len(follower.C)), misses_noise=True)
        found = _Responses(*(part[usable] for part in found))
        own_error = np.linalg.norm(found.error[:, :, noise], axis=2).max(axis=0)[:, None]
        sensor_noise = np.linalg.norm(found.y[:, :, noise], axis=2).min(axis=0)
        reference = found.z + _background(found, own_error, sensor_noise) + found.rounding / LEAK
        # A start's lasting error is also weighed against the height of its transient.
        speeds = np.abs(points[usable] - discrete)[:, None, None]
        transient = (speeds * found.error[:, :, motions]).max(axis=0) / speeds
        by_input = _share(found.error[:, :, inputs], reference[:, :, inputs])
        by_start = _share(found.missed[:, :, motions], np.fmax(reference[:, :, motions], transient))
        seen = np.fmax(found.z, found.missed) > start_error * found.whole
        by_start *= seen[:, :, motions].any(axis=0)
        return Leaks(
            by_input.max(axis=(0, 1), initial=0.0),
            by_start.max(axis=(0, 2), initial=0.0),
            bool(((found.missed - found.rounding)[:, :, noise] > NORM * own_error).any()),
        )


def _has_own_registers(follower: Follower) -> bool:
    return bool(follower.delay) and len(follower.A) == len(follower.scales)


def _noise_in_z(form: ExplicitForm) -> Array:
    """Probes for what w adds to z directly; no start shows whether the registers delay it."""
    z, noise = form.outputs["z"], form.inputs["w"]
    direct = form.D[z, noise] * form.input_scales[noise]
    direct = _in_groups(direct[:, direct.any(axis=0)])
    return np.pad(direct, ((len(form.A) + z.start, len(form.C) - z.stop), (0, 0)))


def _respond(
    form: ExplicitForm, follower: Follower, T: Array, probes: Array, points: ComplexArray
) -> _Responses:
    """The responses at each point to each column of `probes`, which is (B; D)."""
    z, scales = form.outputs["z"], form.output_scales
    B, D = probes[: len(form.A)], probes[len(form.A) :]
    R, Rz = residuals(form, follower, T)
    P = _follower_resolvent(follower, points)
    by_state, by_output = P @ R + Rz, P @ follower.B + follower.D
    X, W = resolvent_times(form.A, B, points), times_resolvent(by_state, form.A, points)
    outputs = form.C @ X + D
    own, missed = P @ (follower.B @ D - T @ B) + follower.D @ D, by_state @ X
    if _has_own_registers(follower):
        # The observer's own registers are held against a pure delay.
        lag = points[:, None, None] ** -follower.delay * np.eye(len(Rz))
        missed -= (by_output[:, :, z] + lag) @ outputs[:, z]
        by_output[:, :, z] = -lag
    # A large x that y does not see spoils the sum by way of T, but not this one by way of y.
    direct = by_output @ outputs

    sizes, gains = np.abs(X), np.abs(by_output)
    whole = (gains @ scales)[:, :, None] * (1 + sizes.max(axis=1, keepdims=True, initial=0.0))
    terms = np.abs(W - P @ T) @ (np.abs(form.A) @ sizes + np.abs(B))
    terms += gains @ (np.abs(form.C) @ sizes + np.abs(D))
    return _Responses(
        y=np.abs(outputs[:, form.outputs["y"]]),
        z=np.abs(outputs[:, z]),
        error=np.minimum(np.abs(own + missed), np.abs(direct)),
        missed=np.minimum(np.abs(missed), np.abs(direct - own)),
        rounding=SIGNAL_ROUNDING * (terms + whole if form.mixed else terms),
        whole=whole,
    )


def _share(part: Array, reference: Array) -> Array:
    return part / np.maximum(np.maximum(part, reference), _TINY)


def _background(found: _Responses, own_error: Array, sensor_noise: Array) -> Array:
    """What stands in for a response of z that is faint or absent.

    An input that moves a sensor by n times its noise is weighed against n times the entry's own
    error. The balanced plant can only make that stricter, except for an entry that has neither a
    response nor an error by which to judge it.
    """
    noisy, most = sensor_noise > 0, CROSSTALK * found.whole
    above_noise = found.y[:, noisy] / sensor_noise[noisy, None]
    own = own_error * above_noise.max(axis=1, keepdims=True, initial=0.0)
    own += ROLLED_OFF * np.minimum(found.z.max(axis=0), most)
    absent = (found.z + own <= NO_RESPONSE * found.whole).all(axis=0)
    return np.where(absent, most, np.fmin(own, most))


def uneven_weights(count: int) -> Array:
    """Weights of size near 1 that no symmetry of a plant will cancel."""
    waves = np.sin(np.arange(count) ** 2 + 1.0)
    return 0.75 * np.sign(waves) + waves / 2


def _in_groups(columns: Array) -> Array:
    count = columns.shape[1]
    if count <= _MOST_PROBES:
        return columns
    groups = np.arange(count)[:, None] % _MOST_PROBES == np.arange(_MOST_PROBES)
    return (columns * uneven_weights(count)) @ groups


def _follower_resolvent(follower: Follower, points: ComplexArray) -> ComplexArray:
    """H (qI - F)^-1 at each point q; that of the added registers is known in closed form."""
    order, count = len(follower.scales), len(follower.C)
    F, H = follower.A[:order, :order], follower.C[:, :order]
    own = times_resolvent(H, F, points)
    if order == len(follower.A):
        return own
    oldest = follower.C[:, order : order + count]
    lags = (points[:, None, None] ** -step * oldest for step in range(1, follower.delay + 1))
    return np.concatenate([own, *lags], axis=2)
