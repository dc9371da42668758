"""Feedback that moves the poles of a reachable, balanced pair (A, B) into a region."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from obsfilt._errors import AccuracyError, InputError
from obsfilt._model.checks import Array, ComplexArray
from obsfilt.geometry._placement import place
from obsfilt.geometry._region import Region, modes_of, split_modes
from obsfilt.linalg import solve_continuous_are, solve_discrete_are

_Method = Callable[[Array, Array], Array]

_CENTRES = 24
_DISCS_TRIED = 3
# The unit circle's upper half (a region holds conjugates alike), and points within it.
_DISC_PROBES = np.outer([1, 0.5], np.exp(1j * np.linspace(0, np.pi, 13))).ravel()


def stabilize(A: Array, B: Array, region: Region, size: float) -> Array:
    """F that puts the poles of A + B F in the region. `size` is that of their parent.

    A regulator's gain is preferred, as its poles are far less sensitive than chosen ones.
    """
    if not len(A):
        return np.zeros((B.shape[1], 0))
    tried = False
    for method in _methods(A, region, size):
        tried = True
        for attempt in (_move_all, _move_bad):
            try:
                F = attempt(A, B, method, region, size)
            except np.linalg.LinAlgError:
                continue
            if region.holds(modes_of(A + B @ F), size).all():
                return F
    if not tried:
        raise InputError(
            f"probing found no room in region for the {len(A)} free pole(s); give them as poles"
        )
    raise AccuracyError(
        f"a gain that puts the {len(A)} free poles in the region exists, but it is too large to "
        "compute in floating point; widen the region, or add sensors or actuators"
    )


def _move_all(A: Array, B: Array, method: _Method, region: Region, size: float) -> Array:
    return method(A, B)


def _move_bad(A: Array, B: Array, method: _Method, region: Region, size: float) -> Array:
    bad = split_modes(A, region, size).outside
    if not bad.size:
        return np.zeros(B.shape[::-1])
    return method(bad.T @ A @ bad, bad.T @ B) @ bad.T


def _methods(A: Array, region: Region, size: float) -> Iterator[_Method]:
    if region.predicate is None:
        yield partial(_into_disc, 0.0, 1.0) if region.discrete else partial(_into_half_plane, size)
        return
    stable = Region(region.discrete)
    both = Region(region.discrete, lambda s: stable.contains(np.array(s)) and region.passes(s))
    modes = modes_of(A)
    for searched in (both, region):
        for centre, radius in _find_discs(searched, modes, size):
            yield partial(_into_disc, centre, radius)
        points = _find_pairs(searched, size)
        if len(points) and len(A) % 2 == 0:
            yield partial(_onto_pairs, points, size)


def _into_half_plane(size: float, A: Array, B: Array) -> Array:
    A, B = A / size, B / size
    return -B.T @ solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))


def _into_disc(centre: float, radius: float, A: Array, B: Array) -> Array:
    A, B, weight = (A - centre * np.eye(len(A))) / radius, B / radius, np.eye(B.shape[1])
    P = solve_discrete_are(A, B, np.eye(len(A)), weight)
    return np.asarray(-np.linalg.solve(weight + B.T @ P @ B, B.T @ P @ A), float)


def _onto_pairs(points: ComplexArray, size: float, A: Array, B: Array) -> Array:
    if len(A) % 2:
        raise AccuracyError("an odd number of poles cannot all be complex")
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
