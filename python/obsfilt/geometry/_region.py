"""Regions of the complex plane, and the split of a matrix's modes by one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._errors import AccuracyError, InputError
from obsfilt._model.checks import Array, ComplexArray
from obsfilt._tolerances import BOUNDARY, REPEATED_MODE, ROUNDING
from obsfilt.geometry._rank import RankRule, size_of
from obsfilt.geometry._staircase import Split, unobservable_split

# Rounding scatters a longer Jordan chain too widely for it to be recognized.
_LONGEST_CHAIN = 12


@dataclass(frozen=True, eq=False)
class Region:
    """Where modes may lie: the stable ones of a kind of time, or those that pass a predicate."""

    discrete: bool = False
    predicate: Callable[[complex], object] | None = None

    def contains(self, points: ComplexArray, margin: float = 0.0) -> NDArray[np.bool_]:
        """Which points are inside, with their conjugates and all within `margin` of them."""
        if self.predicate is None:
            return np.abs(points) < 1 - margin if self.discrete else points.real < -margin
        offsets = (0, margin, -margin, 1j * margin, -1j * margin) if margin else (0,)
        inside = [all(self.passes(p + offset) for offset in offsets) for p in points.tolist()]
        return np.array(inside, dtype=bool)

    def holds(self, modes: ComplexArray, size: float) -> NDArray[np.bool_]:
        """Which computed modes of a matrix of this size are safely inside.

        Rounding scatters a repeated mode on the boundary to both sides; its copies fail together.
        """
        size = max(size, 1.0) if self.discrete else size
        inside = self.contains(modes, BOUNDARY * size)
        if inside.any() and not inside.all():
            for copies in _repeated_modes(modes, size, REPEATED_MODE):
                inside[copies] = inside[copies].all()
        return inside

    def passes(self, point: complex) -> bool:
        assert self.predicate is not None
        point = complex(point)
        try:
            return bool(self.predicate(point)) and bool(self.predicate(point.conjugate()))
        except ArithmeticError:  # A damping ratio, say, is not defined at the origin.
            return False
        except (TypeError, ValueError) as error:
            raise InputError(
                f"region must map a complex number to True or False, but at {point:g}: {error}"
            ) from error


def as_region(region: object, *, discrete: bool = False) -> Region:
    """Check a user's predicate; None stands for the stable modes."""
    if region is not None and not callable(region):
        raise InputError(
            "region must be a function of a complex number, such as lambda s: s.real < -1, "
            f"not {region!r:.60}"
        )
    return Region(discrete, region)


def _repeated_modes(modes: ComplexArray, size: float, error: float) -> list[NDArray[np.intp]]:
    """The groups of modes that are the scattered copies of one.

    An error e moves the k copies to the corners of a regular polygon of radius e^(1/k), so the sum
    of their squared offsets stays as small as e. That tells them from modes that are merely close.
    """
    if len(modes) < 2 or not size:
        return []
    points = modes / size
    nearest = np.argsort(np.abs(points[:, None] - points), axis=1, kind="stable")
    offsets = points[nearest[:, :_LONGEST_CHAIN]] - points[:, None]
    counts = np.arange(1, offsets.shape[1] + 1)
    squares = np.cumsum(offsets**2, axis=1) - np.cumsum(offsets, axis=1) ** 2 / counts
    fits = (np.abs(squares) <= error) & (np.abs(offsets) <= 2 * error ** (1 / counts))
    longest = (fits * counts).max(axis=1)
    return [nearest[mode, : longest[mode]] for mode in np.flatnonzero(longest > 1)]


def modes_of(A: Array) -> ComplexArray:
    """The eigenvalues, always as complex numbers."""
    return np.linalg.eigvals(A).astype(complex)


def spectral_radius(A: Array) -> float:
    """The largest size of an eigenvalue; 0 for an empty matrix."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def tidy_modes(modes: ComplexArray, size: float) -> ComplexArray:
    """Modes fit to be named: scattered copies are put at their mean, and rounding at zero."""
    tidy = modes.astype(complex)
    for copies in _repeated_modes(modes, size, ROUNDING):
        tidy[copies] = modes[copies].mean()
    for part in (tidy.real, tidy.imag):
        part[np.abs(part) <= ROUNDING * size] = 0.0
    return tidy


@dataclass(frozen=True, eq=False)
class ModalSplit(Split):
    """An invariant subspace, with the modes on it and on the quotient by it."""

    modes: ComplexArray
    other_modes: ComplexArray


def schur_form(A: Array) -> tuple[Array, Array, ComplexArray]:
    """The real Schur form of a matrix that is not empty, its basis, and its modes in order."""
    form, _, real, imaginary, basis, _, failed = scipy.linalg.lapack.dgees(
        lambda *_: 0, A, lwork=64 * len(A)
    )
    if failed or not np.isfinite(form).all():
        raise AccuracyError("a Schur decomposition did not converge")
    return form, basis, real + 1j * imaginary


def split_modes(
    A: Array, region: Region, size: float | None = None, *, good: bool = True
) -> ModalSplit:
    """The invariant subspace of the modes in a region or, unless `good`, of those outside it."""
    if not len(A):
        return ModalSplit(A, A, np.zeros(0, complex), np.zeros(0, complex))
    form, basis, modes = schur_form(A)
    size = size_of(A) if size is None else size
    inside = region.holds(modes, size)
    pairs = np.flatnonzero(modes.imag > 0)
    inside[pairs] = inside[pairs + 1] = inside[pairs] & inside[pairs + 1]
    chosen = inside == good
    _, basis, _, _, dim, _, _, failed = scipy.linalg.lapack.dtrsen(chosen, form, basis, job="N")
    if failed:
        raise AccuracyError("modes on either side of the region's edge are too close to separate")
    modes = tidy_modes(modes, size)
    return ModalSplit(basis[:, :dim], basis[:, dim:], modes[chosen], modes[~chosen])


@dataclass(frozen=True, eq=False)
class Undetectable(Split):
    """The invariant subspace of the unobservable modes outside a region, and those modes."""

    modes: ComplexArray


def undetectable(
    A: Array, C: Array, region: Region, rule: RankRule, size: float | None = None
) -> Undetectable:
    """The undetectable subspace of a balanced (A, C) whose parent has this size."""
    size = size_of(A, C) if size is None else size
    # The staircase is shorter, and so more accurate, on the bad modes alone.
    bad = split_modes(A, region, size, good=False)
    block = bad.inside.T @ A @ bad.inside
    hidden = unobservable_split(block, C @ bad.inside, rule, size)
    modes = modes_of(hidden.inside.T @ block @ hidden.inside)
    outside = np.hstack([bad.inside @ hidden.outside, bad.outside])
    return Undetectable(bad.inside @ hidden.inside, outside, tidy_modes(modes, size))
