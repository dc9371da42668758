"""Room for poles in a region that is known only by its predicate: discs, and spread points."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._numerics.region import Region

# A centre on the real axis, and a radius.
Disc = tuple[float, float]

_CENTRES = 24
# The unit circle's upper half (a region holds conjugates alike), and points within it.
_DISC_PROBES = np.outer([1, 0.5], np.exp(1j * np.linspace(0, np.pi, 13))).ravel()
_COMPASS = np.exp(2j * np.pi * np.arange(8) / 8).tolist()
# Distances from z = 1, beside which a finely sampled plant has its modes and its region.
_BESIDE_ONE = np.logspace(-8, 0, 8 * 24)
# How many points from each kind of grid are considered as poles.
_SITES = 120
# How many ranges around the plant's modes are tried, from the narrowest to all of the region.
_RANGES = 8


def _lengths(size: float, per_decade: int) -> Array:
    """Distances from the origin to probe: around the system's size, and around 1."""
    low, high = np.log10(min(size, 1.0)) - 4, np.log10(max(size, 1.0)) + 6
    return np.logspace(low, high, int((high - low) * per_decade))


def _nearby(points: ComplexArray, size: float) -> ComplexArray:
    """Those not needlessly far out, since the gain grows with the distance."""
    return points[np.abs(points) <= 4 * (size + np.abs(points).min(initial=np.inf))]


def find_discs(region: Region, size: float) -> list[Disc]:
    """Discs in the region, centred on the real axis."""
    lengths = np.concatenate([_lengths(size, 48), np.arange(0, 1, 0.01), np.arange(1, 100, 0.5)])
    points = np.unique(np.concatenate([-lengths, lengths]))
    if region.discrete:
        points = np.union1d(points, 1 - _BESIDE_ONE)
    inside = _nearby(points[region.contains(points + 0j)] + 0j, size).real
    if not len(inside):
        return []
    by_place = inside[np.searchsorted(inside, np.linspace(inside[0], inside[-1], _CENTRES))]
    centres = np.union1d(_thinned(inside, _CENTRES).real, by_place).tolist()
    discs = [(centre, _radius(region, centre, 2 * (abs(centre) + size))) for centre in centres]
    return [disc for disc in discs if disc[1]]


def _radius(region: Region, centre: float, most: float) -> float:
    """Nearly the radius of the largest disc about this centre that probes find inside, or 0."""

    def fits(radius: float) -> bool:
        return all(map(region.passes, centre + radius * _DISC_PROBES))

    radius = next(filter(fits, most * 0.5 ** np.arange(40)), 0.0)
    for factor in (2**0.5, 2**0.25, 2**0.125, 2**0.0625):
        if radius and fits(radius * factor):
            radius *= factor
    return 0.97 * float(radius)


def spread_poles(sites: ComplexArray, depths: Array, modes: ComplexArray) -> Iterator[ComplexArray]:
    """Sets of poles among the sites, one for each mode, that range ever farther from the modes.

    Through one input, a change e(s) in the characteristic polynomial moves the pole p_j by
    e(p_j) / prod (p_j - p_k). So the poles should lie far from each other and from the edge, while
    the gain, and with it e, grows with their distance from the modes.
    """
    if not len(sites):
        return
    distances = np.abs(sites - modes.mean())
    counts = np.geomspace(min(len(modes), len(sites)), len(sites), _RANGES).round().astype(int)
    ranked = np.sort(distances)
    # The sites are far from even, so the ranges are graded both by their number and by distance.
    by_distance = ranked[0] + np.geomspace(0.01, 1, _RANGES) * (ranked[-1] - ranked[0])
    for count in np.union1d(counts, np.searchsorted(ranked, by_distance, "right")):
        near = distances <= ranked[count - 1]
        for allowed in (near, near & (sites.imag == 0)):
            if (poles := _leja_points(sites[allowed], depths[allowed], len(modes))) is not None:
                yield poles


def _thinned(points: NDArray[Any], most: int) -> NDArray[Any]:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


def find_sites(region: Region, discs: list[Disc], size: float) -> tuple[ComplexArray, Array]:
    """Points in the region's upper half (in and above its discs, and on rays), and their depths."""
    centres, radii = np.reshape(discs, (-1, 2)).T[:, :, None]
    headings = np.exp(1j * np.linspace(0, np.pi, 38)[1:-1])
    grids: list[NDArray[Any]] = [
        centres + radii * np.linspace(-0.9, 0.9, 13) + 0j,
        centres + radii * 0.9 * _DISC_PROBES[1:12],
        centres + 1j * radii * np.geomspace(1, 300, 24),
        np.outer(_lengths(size, 12), headings),
    ]
    if region.discrete:
        grids.append(1 + np.outer(_BESIDE_ONE[::4], headings))
    inside = (_nearby(grid.ravel()[region.contains(grid.ravel())], size) for grid in grids)
    sites = np.concatenate([_thinned(points, _SITES) for points in inside])
    depths = np.array([_depth(region, site, abs(site) + size) for site in sites.tolist()])
    return sites[depths > 0], depths[depths > 0]


def _depth(region: Region, site: complex, most: float) -> float:
    """The distance to the region's edge within a factor of two, or 0."""
    for distance in (most * 0.5 ** np.arange(32)).tolist():
        if all(region.passes(site + distance * heading) for heading in _COMPASS):
            return float(distance)
    return 0.0


def _leja_points(sites: ComplexArray, depths: Array, count: int) -> ComplexArray | None:
    """Take in turn the site, with its conjugate, that maximizes depth * prod |site - taken|."""
    if not len(sites):
        return None
    taken: list[complex] = []
    paired, width = sites.imag > 0, max(np.ptp(sites.real), 2 * sites.imag.max())
    with np.errstate(divide="ignore"):
        merits = np.log(depths)
        merits[paired] += np.log(2 * sites.imag[paired] / width)
        while len(taken) < count:
            if len(taken) == count - 1:
                merits[paired] = -np.inf
            if merits[best := merits.argmax()] == -np.inf:
                return None
            for pole in [sites[best], sites[best].conjugate()][: 1 + paired[best]]:
                taken.append(pole)
                merits += np.log(np.abs(sites - pole))
    return np.array(taken)
