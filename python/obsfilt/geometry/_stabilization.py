"""Feedback that moves the poles of a reachable, balanced pair (A, B) into a region."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from obsfilt._errors import AccuracyError, InputError
from obsfilt._model.checks import Array, ComplexArray
from obsfilt._wording import counted
from obsfilt.geometry._placement import place
from obsfilt.geometry._rank import size_of
from obsfilt.geometry._region import Region, modes_of, split_modes
from obsfilt.linalg import solve_continuous_are, solve_discrete_are

_Method = Callable[[Array, Array], Array]

# Decay rates to try, as fractions of the system's size (or of the unit circle's radius).
_DECAY_RATES = (0.25, 0.03, 1e-3, 1e-5, 1e-8)
# A larger gain amplifies noise and rounding more than a faster decay is worth.
_MODEST_GAIN = 100.0
_CENTRES = 24
_DISCS_TRIED = 3
# The unit circle's upper half (a region holds conjugates alike), and points within it.
_DISC_PROBES = np.outer([1, 0.5], np.exp(1j * np.linspace(0, np.pi, 13))).ravel()


def stabilize(A: Array, B: Array, region: Region, size: float) -> Array:
    """F that puts the poles of A + B F in the region. `size` is that of their parent.

    Only the poles that need it are moved, and by a regulator's gain where possible, since its poles
    are far less sensitive than chosen ones.
    """
    search = _with_modest_gain if region.predicate is None else _by_probing
    F = search(A, B, region, size)
    if F is None:
        raise AccuracyError(
            f"a gain that puts the {len(A)} free poles in the region exists, but it is too large "
            "to compute in floating point; widen the region, or add sensors or actuators"
        )
    return F


def _move(
    A: Array, B: Array, moved: Array, method: _Method, region: Region, size: float
) -> Array | None:
    """The gain that acts on the quotient `moved`, if it puts all poles in the region."""
    try:
        F = (
            method(moved.T @ A @ moved, moved.T @ B) @ moved.T
            if moved.size
            else np.zeros(B.T.shape)
        )
        return F if region.holds(modes_of(A + B @ F), size).all() else None
    except np.linalg.LinAlgError:
        return None


def _with_modest_gain(A: Array, B: Array, stable: Region, size: float) -> Array | None:
    """The fastest decay that a modest gain gives, or else nearly the least gain."""
    gains = []
    for rate in _DECAY_RATES:
        if stable.discrete:
            shifted, method = A / (1 - rate), partial(_into_disc, 0.0, 1 - rate, rate**2)
        else:
            shifted, method = A + rate * size * np.eye(len(A)), partial(_leftwards, rate, size)
        F = _move(A, B, split_modes(shifted, stable, size).outside, method, stable, size)
        if F is not None:
            if size_of(F) <= _MODEST_GAIN:
                return F
            gains.append(F)
    return next((F for F in gains if size_of(F) <= 4 * min(map(size_of, gains))), None)


def _by_probing(A: Array, B: Array, region: Region, size: float) -> Array | None:
    """A gain for a region known only by its predicate, into its stable part if it has one."""
    stable = Region(region.discrete)
    both = Region(region.discrete, lambda s: stable.contains(np.array(s)) and region.passes(s))
    has_room = False
    for searched in (both, region):
        good = split_modes(A, searched, size)
        if good.dim == len(A):
            return np.zeros(B.T.shape)
        for method in _methods(searched, good.other_modes, size):
            has_room = True
            if (F := _move(A, B, good.outside, method, region, size)) is not None:
                return F
    if not has_room:
        raise InputError(
            f"probing found no room in region for the {counted(len(A), 'free pole')}; "
            "give them as poles"
        )
    return None


def _methods(region: Region, modes: ComplexArray, size: float) -> Iterator[_Method]:
    for centre, radius in _find_discs(region, modes, size):
        yield partial(_into_disc, centre, radius, 1.0)
    if len(modes) % 2 == 0 and len(points := _find_pairs(region, size)):
        yield partial(_onto_pairs, points, size)


def _leftwards(rate: float, size: float, A: Array, B: Array) -> Array:
    A, B, eye = A / size, B / size, np.eye(len(A))
    return -B.T @ solve_continuous_are(A + rate * eye, B, rate**2 * eye, np.eye(B.shape[1]))


def _into_disc(centre: float, radius: float, weight: float, A: Array, B: Array) -> Array:
    eye, effort = np.eye(len(A)), np.eye(B.shape[1])
    A, B = (A - centre * eye) / radius, B / radius
    P = solve_discrete_are(A, B, weight * eye, effort)
    return np.asarray(-np.linalg.solve(effort + B.T @ P @ B, B.T @ P @ A), float)


def _onto_pairs(points: ComplexArray, size: float, A: Array, B: Array) -> Array:
    upper = points[np.linspace(0, len(points) - 1, len(A) // 2 + 2).round().astype(int)[1:-1]]
    return place(A, B, np.concatenate([upper, upper.conj()]), size)


def _lengths(size: float, per_decade: int) -> Array:
    """Distances from the origin to probe: around the system's size, and around 1."""
    low, high = np.log10(min(size, 1.0)) - 4, np.log10(max(size, 1.0)) + 6
    return np.logspace(low, high, int((high - low) * per_decade))


def _nearby(points: ComplexArray, size: float) -> ComplexArray:
    """Those not needlessly far out, since the gain grows with the distance."""
    return points[np.abs(points) <= 4 * (size + np.abs(points).min(initial=np.inf))]


def _find_discs(region: Region, modes: ComplexArray, size: float) -> list[tuple[float, float]]:
    """Discs in the region, centred on the real axis; first those that suit these modes best."""
    lengths = np.concatenate([_lengths(size, 48), np.arange(0, 1, 0.01), np.arange(1, 100, 0.5)])
    points = np.unique(np.concatenate([-lengths, lengths])).astype(complex)
    inside = _nearby(points[region.contains(points)], size).real
    if not len(inside):
        return []
    by_rank = inside[np.linspace(0, len(inside) - 1, _CENTRES).round().astype(int)]
    by_place = inside[np.searchsorted(inside, np.linspace(inside[0], inside[-1], _CENTRES))]
    centres = np.unique(np.concatenate([by_rank, by_place])).tolist()
    discs = [(centre, _radius(region, centre, 2 * (abs(centre) + size))) for centre in centres]
    discs = [disc for disc in discs if disc[1]]
    return sorted(discs, key=lambda disc: np.abs(modes - disc[0]).max() / disc[1])[:_DISCS_TRIED]


def _radius(region: Region, centre: float, most: float) -> float:
    """Nearly the radius of the largest disc about this centre that probes find inside, or 0."""

    def fits(radius: float) -> bool:
        return all(map(region.passes, centre + radius * _DISC_PROBES))

    radius = next(filter(fits, most * 0.5 ** np.arange(40)), 0.0)
    for factor in (2**0.5, 2**0.25, 2**0.125, 2**0.0625):
        if radius and fits(radius * factor):
            radius *= factor
    return 0.97 * float(radius)


def _find_pairs(region: Region, size: float) -> ComplexArray:
    """Points of the region above the real axis, for one that leaves no room on it."""
    points = np.outer(_lengths(size, 12), np.exp(1j * np.linspace(0, np.pi, 38)[1:-1])).ravel()
    inside = _nearby(points[region.contains(points)], size)
    return inside[np.abs(inside) >= np.abs(inside).max(initial=0.0) / 20]
