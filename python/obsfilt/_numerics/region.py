"""Regions of the complex plane, and the split of a matrix's modes by one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import BOUNDARY
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.spectrum import Spectrum, spectrum_of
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
        """Which modes of a matrix of this size are far inside. `sort` decides on closer ones."""
        return self.contains(modes, self._clearance(size))

    def sort(self, spectrum: Spectrum) -> NDArray[np.bool_]:
        """Which modes are inside by more than their own error.

        Rounding scatters a repeated mode on the boundary to both sides; its copies fail together.
        """
        modes = spectrum.modes
        clearance = self._clearance(max(size_of(spectrum.form), spectrum.parent_size or 0.0))
        inside = self.contains(modes, clearance)
        if inside.all() or not self.contains(modes).any():
            return inside
        # Small pivots amplify the error of a computed matrix, so only data may come closer.
        if spectrum.parent_size is None:
            inside |= self.contains(modes, spectrum.radii)
        pairs = np.flatnonzero(modes.imag > 0)
        inside[pairs] = inside[pairs + 1] = inside[pairs] & inside[pairs + 1]
        return ~(spectrum.copies @ ~inside)

    def _clearance(self, size: float) -> float:
        return BOUNDARY * (max(size, 1.0) if self.discrete else size)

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
    spectrum = spectrum_of(A, size)
    chosen = region.sort(spectrum) == good
    modes = spectrum.cluster_eigenvalues()
    return ModalSplit(*spectrum.with_leading(chosen), modes[chosen], modes[~chosen])
