"""Feedback that moves the poles of a reachable, balanced pair (A, B) into a region.

A regulator for (A + r I, B) puts the poles left of -r; a discrete one for ((A - c I) / r, B / r)
puts them in the disc |s - c| < r. The search over such rates and discs is ours.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from obsfilt._base.attempts import attempt
from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.wording import counted
from obsfilt._numerics.equations import solve_continuous_are, solve_discrete_are
from obsfilt._numerics.placement import nearest_placement
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import Region, modes_of, split_modes
from obsfilt._numerics.region_probing import find_discs, find_sites, spread_poles

_Method = Callable[[Array, Array], Array]

# Decay rates to try, as fractions of the system's size (or of the unit circle's radius).
_DECAY_RATES = (0.25, 0.03, 1e-3, 1e-5, 1e-8)
# A larger gain amplifies noise and rounding more than a faster decay is worth.
_MODEST_GAIN = 100.0
_DISCS_TRIED = 3
# Relative changes in the closed loop under which its poles should stay in the region. The gain that
# withstands the most is taken, and of equals the least.
_DISTURBANCES = (1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9)


def stabilize(A: Array, B: Array, region: Region, size: float) -> Array:
    """F that puts the poles of A + B F in the region. `size` is that of their parent.

    Only the poles that need it are moved, and by a regulator's gain where possible. In a small disc
    a regulator crowds the poles together; they are then spread over the region instead.
    """
    search = _with_modest_gain if region.predicate is None else _by_probing
    F = search(A, B, region, size)
    if F is None:
        raise AccuracyError(
            f"the {counted(len(A), 'free pole')} can be put in the region in theory, but each gain "
            "that was tried is so large, or makes them so sensitive, that rounding moves them out; "
            "widen the region, or add sensors or actuators"
        )
    return F


def _move(
    A: Array, B: Array, moved: Array, method: _Method, region: Region, size: float
) -> Array | None:
    """The gain that acts on the quotient `moved`, if it puts all poles in the region."""

    def gain() -> Array | None:
        F = np.zeros(B.T.shape)
        if moved.size:
            F = method(moved.T @ A @ moved, moved.T @ B) @ moved.T
        return F if region.holds(modes_of(A + B @ F), size).all() else None

    # Each method poses a problem of its own, for a shifted or shrunken region.
    return attempt(gain, skip_impossible=True)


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
    has_room = False
    for searched in (region.stable_part(), region):
        best, most = None, (-1, 0.0)
        for moved, method in _methods(A, searched, size):
            has_room = True
            if (F := _move(A, B, moved, method, region, size)) is None:
                continue
            merit = _endurance(A + B @ F, region), -size_of(F)
            if merit >= (len(_DISTURBANCES), -_MODEST_GAIN):
                return F
            if merit > most:
                best, most = F, merit
        if best is not None:
            return best
    if not has_room:
        raise InputError(
            f"probing found no room in region for the {counted(len(A), 'free pole')}; "
            "give them as poles"
        )
    return None


def _methods(A: Array, region: Region, size: float) -> Iterator[tuple[Array, _Method]]:
    """Quotients to act on and ways to do it, the cheap ones first."""
    good = split_modes(A, region, size)
    if good.dim == len(A):
        yield good.outside, lambda _, B: np.zeros(B.T.shape)
        return
    discs = find_discs(region, size)
    ranked = sorted(discs, key=lambda disc: np.abs(good.other_modes - disc[0]).max() / disc[1])
    for centre, radius in ranked[:_DISCS_TRIED]:
        yield good.outside, partial(_into_disc, centre, radius, 1.0)
    sites = find_sites(region, discs, size)
    for poles in spread_poles(*sites, good.other_modes):
        yield good.outside, partial(_onto, poles, size, region.discrete)
    # A mode that is left alone may lie near the edge, or near a new pole.
    for poles in spread_poles(*sites, modes_of(A)) if good.dim else ():
        yield np.eye(len(A)), partial(_onto, poles, size, region.discrete)


def _endurance(closed: Array, region: Region) -> int:
    """How many of the disturbances leave all poles in the region."""
    changes = closed * np.random.default_rng(0).standard_normal((2, *closed.shape))
    for count, level in reversed(list(enumerate(_DISTURBANCES, 1))):
        if all(region.contains(modes_of(closed + level * change)).all() for change in changes):
            return count
    return 0


def _leftwards(rate: float, size: float, A: Array, B: Array) -> Array:
    A, B, eye = A / size, B / size, np.eye(len(A))
    return -B.T @ solve_continuous_are(A + rate * eye, B, rate**2 * eye, np.eye(B.shape[1]))


def _into_disc(centre: float, radius: float, weight: float, A: Array, B: Array) -> Array:
    eye, effort = np.eye(len(A)), np.eye(B.shape[1])
    A, B = (A - centre * eye) / radius, B / radius
    P = solve_discrete_are(A, B, weight * eye, effort)
    return np.asarray(-np.linalg.solve(effort + B.T @ P @ B, B.T @ P @ A), float)


def _onto(poles: ComplexArray, size: float, discrete: bool, A: Array, B: Array) -> Array:
    return nearest_placement(A, B, poles, size, discrete=discrete)[0]
