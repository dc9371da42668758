"""Regions of the complex plane, and the split of a matrix's modes by one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import BOUNDARY
from obsfilt._base.wording import name_modes
from obsfilt._core import subspaces
from obsfilt._numerics.staircase import Split


@dataclass(frozen=True, eq=False)
class Region:
    """Where modes may lie: the stable ones of a kind of time, or those that pass a predicate."""

    discrete: bool = False
    predicate: Callable[[complex], object] | None = None

    def contains(self, points: ComplexArray, margin: float | Array = 0.0) -> NDArray[np.bool_]:
        """Which points are inside, with their conjugates and all within `margin` of them."""
        if self.predicate is None:
            return np.abs(points) < 1 - margin if self.discrete else points.real < -margin
        steps = (0, 1, -1, 1j, -1j) if np.any(margin) else (0,)
        around = np.transpose([points + step * margin for step in steps])
        return np.array([all(map(self.passes, row)) for row in around.tolist()], dtype=bool)

    def holds(self, modes: ComplexArray, size: float) -> NDArray[np.bool_]:
        """Which modes of a matrix of this size are far inside."""
        return self.contains(modes, BOUNDARY * (max(size, 1.0) if self.discrete else size))

    @property
    def outside(self) -> str:
        """What a message says of a mode that is not inside."""
        return "not stable" if self.predicate is None else "outside the region"

    def stable_part(self) -> "Region":
        """Of a region with a predicate."""
        stable = Region(self.discrete)
        return Region(self.discrete, lambda s: stable.contains(np.array(s)) and self.passes(s))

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


def require_inside(poles: ComplexArray, region: Region) -> None:
    """Refuse a user's poles that are not in the region."""
    if len(stray := poles[~region.contains(poles)]):
        time = "discrete" if region.discrete else "continuous"
        raise InputError(
            f"poles asks for {name_modes(stray)}: {region.outside} for this {time} plant"
        )


def modes_of(A: Array) -> ComplexArray:
    """The eigenvalues, always as complex numbers."""
    return np.linalg.eigvals(A).astype(complex)


def spectral_radius(A: Array) -> float:
    """The largest size of an eigenvalue; 0 for an empty matrix."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class ModalSplit(Split):
    """An invariant subspace, with the modes on it and on the quotient by it."""

    modes: ComplexArray
    other_modes: ComplexArray


def split_modes(
    A: Array, region: Region, size: float | None = None, *, good: bool = True
) -> ModalSplit:
    """The invariant subspace of the modes in a region or, unless `good`, of those outside it.

    `size` is that of the matrix from which A was computed, if it was.
    """
    return ModalSplit(*subspaces.split_modes(A, size, region, good))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A = basis form basis', a real Schur form; see cpp/structure/spectrum.hpp."""

    form: Array
    basis: Array
    # In the order of the form's diagonal. Scattered copies are at their mean, and rounding at zero.
    modes: ComplexArray
    # For each mode: the error that its block may hold, how far that can move it, and whether it is
    # inside the region by more than that.
    errors: Array
    radii: Array
    inside: NDArray[np.bool_]


def spectrum_of(A: Array, region: Region, size: float | None = None) -> Spectrum:
    """The spectrum of data or, given its `size`, of what was computed from another matrix."""
    return Spectrum(*subspaces.spectrum(A, size, region))
