"""Numerical searches in an affine family of static gains. A failed search proves nothing.

Both are ours. One seeks, by least squares, a K with Gzd + Gzu K inv(I - Gyu K) Gyd = 0 at a few
points. The other descends on the slowest mode of A + Bu K C, whose slope is (l Bu)' (C r)' / (l r)
for its left and right eigenvectors l and r.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import DECOUPLING_ROOT, LARGEST_STATIC_GAIN
from obsfilt._core import search
from obsfilt._methods.decoupling.loop import Gains, Loop
from obsfilt._methods.decoupling.root_locus import root_locus_trials
from obsfilt._numerics.region import split_modes

_STARTS = 16
_STEPS = 100
_PROBES = 10
# How far inside the stable region the search aims: a share of the plant's size, or of the radius.
_AIM = 0.05
# A region that is known only by its predicate has no slope, so members are also drawn at random.
_DRAWS = 200
# The value that ends a descent on entering such a region.
_ARRIVED = -1e30


def _starts(dim: int, count: int = _STARTS) -> Iterator[Array]:
    yield np.zeros(dim)
    random = np.random.default_rng(0)
    for _ in range(count if dim else 0):
        yield random.standard_normal(dim) * 10 ** random.uniform(-0.5, 1)


def decoupling_roots(loop: Loop, gains: Gains) -> Iterator[Array]:
    """Members under which the transfer matrix from d to z vanishes at a few points."""
    if not gains.dim or not loop.Dzd.size:
        return
    entries = (2 * _PROBES * loop.Dzd.size + gains.dim + gains.least.size) * gains.dim
    require_memory(64 * entries, "the search for a static gain", 'use feedback="dynamic"')
    directions = np.array([gains.change(unit) for unit in np.eye(gains.dim)])
    numerator = _Numerator(loop.under(gains.least), directions)

    def root_from(start: Array) -> Array | None:
        with np.errstate(all="ignore"):
            fit = scipy.optimize.least_squares(
                numerator.residual,
                start,
                numerator.jacobian,
                method="lm",
                # Scaled by its column of the Jacobian, a parameter with no effect runs away.
                x_scale=1.0,
                ftol=1e-10,
                xtol=1e-15,
                gtol=1e-15,
                max_nfev=_STEPS,
            )
        is_root = (
            np.abs(fit.fun).max() <= DECOUPLING_ROOT and np.abs(fit.x).max() <= LARGEST_STATIC_GAIN
        )
        return gains.at(fit.x) if is_root else None

    yield from successes(root_from, _starts(gains.dim))


class _Numerator:
    """The transfer matrix from d to z, times the determinant of the return difference.

    That product is a polynomial in the gain. It has no poles to block the way, and does not draw
    the search to infinite gain.
    """

    def __init__(self, loop: Loop, directions: Array) -> None:
        n, (nz, nd) = len(loop.A), loop.Dzd.shape
        count = min(n + 1, _PROBES)
        points = (
            loop.size * np.geomspace(0.3, 1.5, count) * np.exp(1j * np.linspace(2.9, 0.3, count))
        )
        inputs, outputs = np.hstack([loop.Bd, loop.Bu]), np.vstack([loop.Cz, loop.C])
        direct = np.block([[loop.Dzd, loop.Dzu], [loop.Dd, 0 * loop.Du]])
        G = np.array([outputs @ np.linalg.solve(s * np.eye(n) - loop.A, inputs) for s in points])
        G = (G + direct) / loop.size
        self._zd, self._zu = G[:, :nz, :nd], G[:, :nz, nd:]
        self._yd, self._yu = G[:, nz:, :nd], G[:, nz:, nd:]
        self._directions = directions * loop.size

    def _close(self, parameters: Array) -> tuple[ComplexArray, ...]:
        K = np.tensordot(parameters, self._directions, 1)
        difference = np.eye(K.shape[1]) - self._yu @ K
        inverse = np.linalg.inv(difference)
        zy = self._zu @ K @ inverse
        return np.linalg.det(difference)[:, None, None], self._zd + zy @ self._yd, zy, inverse

    def residual(self, parameters: Array) -> Array:
        determinant, zd, _, _ = self._close(parameters)
        return self._real_rows((determinant * zd).reshape(1, -1))[:, 0]

    def jacobian(self, parameters: Array) -> Array:
        determinant, zd, zy, inverse = self._close(parameters)
        directions = self._directions[:, None]
        through = (self._zu + zy @ self._yu) @ directions @ (inverse @ self._yd)
        shrinking = np.trace(inverse @ self._yu @ directions, axis1=2, axis2=3)[..., None, None]
        return self._real_rows((determinant * (through - shrinking * zd)).reshape(len(through), -1))

    def _real_rows(self, columns: ComplexArray) -> Array:
        """Padded, since the solver wants no fewer equations than unknowns."""
        padding = np.zeros((len(columns), len(self._directions)))
        return np.hstack([columns.real, columns.imag, padding]).T


def fixed_modes(loop: Loop, gains: Gains) -> ComplexArray:
    """Modes outside the stable region that no member of the family can move."""
    A = loop.under(gains.least).A
    modes = split_modes(A, loop.region, good=False).modes
    # A mode that random members share is common to all.
    for parameters in np.random.default_rng(0).standard_normal((2, gains.dim)):
        other = loop.under(gains.at(parameters)).A
        theirs = split_modes(other, loop.region, good=False).modes
        gaps = np.abs(modes[:, None] - theirs).min(axis=1, initial=np.inf)
        modes = modes[gaps <= loop.rule.tol * loop.size]
    return modes


def stabilizing_gains(loop: Loop, gains: Gains) -> Iterator[Array]:
    """Members that stabilize the loop, found by lowering its slowest mode."""
    if len(fixed_modes(loop, gains)):
        return
    if (trials := root_locus_trials(loop, gains)) is not None:
        yield from filter(loop.is_stable_under, trials)
        return
    discrete, is_probed = loop.region.discrete, loop.region.predicate is not None

    def slowest(parameters: Array) -> tuple[float, Array | None]:
        """The spectral radius, or one plus the relative spectral abscissa, and its gradient."""
        if np.abs(parameters).max(initial=0) > LARGEST_STATIC_GAIN:
            return np.inf, None
        modes, left, right = scipy.linalg.eig(loop.under(gains.at(parameters)).A, left=True)
        if is_probed and loop.region.holds(modes, loop.size).all():
            return _ARRIVED, 0 * parameters
        k = np.argmax(np.abs(modes) if discrete else modes.real)
        row, column = left[:, k].conj(), right[:, k]
        with np.errstate(all="ignore"):
            slopes = np.outer(row @ loop.Bu, loop.C @ column) / (row @ column)
            if discrete:
                return abs(modes[k]), gains.gradient(
                    (slopes / np.exp(1j * np.angle(modes[k]))).real
                )
            return 1 + modes[k].real / loop.size, gains.gradient(slopes.real / loop.size)

    target = _ARRIVED if is_probed else 1 - _AIM
    for start in _starts(gains.dim):
        if not loop.is_stable_under(gains.at(start)):
            start = search.minimize(
                slowest, start, most_steps=_STEPS, tolerance=1e-8, target=target
            )[0]
        if loop.is_stable_under(gains.at(start)):
            yield gains.at(start)
    if is_probed:
        yield from filter(loop.is_stable_under, map(gains.at, _starts(gains.dim, _DRAWS)))
