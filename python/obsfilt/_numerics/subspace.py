"""Subspaces, and their algebra."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_array, as_matrix, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import BASIS_ROUNDING, INCLUSION, RANK
from obsfilt._numerics.rank import Compression, RankRule, size_of
from obsfilt._numerics.scaling import equilibrate
from obsfilt._numerics.staircase import Split

# Scales that differ by more would enlarge that noise to the inclusion tolerance.
_WIDE_SCALES = INCLUSION / BASIS_ROUNDING


class Subspace(Immutable):
    """A subspace of R^n, given as the span of the columns of a matrix.

    ``V + W`` is the sum and ``V & W`` the intersection. ``V <= W``, ``V < W`` and ``V == W``
    compare within an angle of 1e-7. Angles are measured after balancing, so units do not matter.

    Parameters
    ----------
    M : (n, k) array_like
        Columns that span the subspace. A 1-D array is one column.
    tol : float, optional
        The relative rank tolerance, 1e-10 by default.

    Examples
    --------
    >>> floor, wall = of.geometry.Subspace(np.eye(3, 2)), of.geometry.kernel([1, 0, 0])
    >>> (floor + wall).dim, floor & wall == of.geometry.image([0, 1, 0])
    (3, True)
    """

    # Orthonormal bases in balanced units, where x = _scales * (the balanced x).
    _split: Split
    _scales: Array
    # Whether the scales balance a whole system, and so say how accurate each coordinate is.
    _from_system: bool
    # The matrix whose columns defined the subspace, or its complement. Unlike a computed basis it
    # has exact zeros, which a later balancing needs.
    _spanning: Array | None
    _normals: Array | None

    def __init__(self, M: ArrayLike, tol: float | None = None) -> None:
        array = as_array(M, "M")
        matrix = array[:, None] if array.ndim == 1 else as_matrix(array, "M")
        require_memory(32 * sum(matrix.shape) ** 2, "the rank of M", "use fewer rows and columns")
        rows, columns = equilibrate(matrix)
        balanced = matrix / rows[:, None] * columns
        parts = RankRule(tol).compress(balanced, size_of(balanced))
        if parts.rank < matrix.shape[1]:
            order = scipy.linalg.qr(balanced, mode="r", pivoting=True)[1] if parts.rank else []
            matrix = matrix[:, order[: parts.rank]]
        self._assign(_split=Split(parts.image, parts.cokernel), _scales=rows, _from_system=False)
        self._assign(_spanning=frozen(matrix), _normals=None)

    @property
    def dim(self) -> int:
        """The dimension."""
        return self._split.dim

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the subspace, (n, dim)."""
        return frozen(split_in(self, np.ones(len(self._scales))).inside)

    def complement(self) -> Subspace:
        """Find the orthogonal complement.

        Returns
        -------
        Subspace

        Examples
        --------
        >>> of.geometry.image([1, 1]).complement() == of.geometry.image([1, -1])
        True
        """
        other = from_split(self._split.complement(), 1 / self._scales)
        other._assign(_from_system=self._from_system)
        other._assign(_spanning=self._normals, _normals=self._spanning)
        return other

    def __add__(self, other: Subspace) -> Subspace:
        if not isinstance(other, Subspace):
            return NotImplemented
        scales, own, _, excess = self._compare(other)
        inside = np.hstack([own.inside, own.outside @ excess.image])
        return self._combined(other, Split(inside, own.outside @ excess.cokernel), scales)

    def __and__(self, other: Subspace) -> Subspace:
        if not isinstance(other, Subspace):
            return NotImplemented
        scales, _, theirs, excess = self._compare(other)
        outside = np.hstack([theirs.inside @ excess.coimage, theirs.outside])
        return self._combined(other, Split(theirs.inside @ excess.kernel, outside), scales)

    def __le__(self, other: Subspace) -> bool:
        if not isinstance(other, Subspace):
            return NotImplemented
        return other._compare(self)[3].rank == 0

    def __lt__(self, other: Subspace) -> bool:
        if not isinstance(other, Subspace):
            return NotImplemented
        return self <= other and self.dim < other.dim

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Subspace):
            return NotImplemented
        return self._split.inside.shape == other._split.inside.shape and self <= other

    def __repr__(self) -> str:
        return f"<Subspace of dimension {self.dim} in R^{len(self._scales)}>"

    def _compare(self, other: Subspace) -> tuple[Array, Split, Split, Compression]:
        """Scales that suit both, the two in those, and the part of the other that sticks out."""
        if len(self._scales) != len(other._scales):
            raise InputError(
                f"a subspace of R^{len(self._scales)} cannot be combined with one of "
                f"R^{len(other._scales)}"
            )
        scales = _common_scales(self, other)
        own, theirs = split_in(self, scales), split_in(other, scales)
        return scales, own, theirs, RankRule(INCLUSION).compress(own.outside.T @ theirs.inside, 1.0)

    def _combined(self, other: Subspace, split: Split, scales: Array) -> Subspace:
        combined = from_split(split, scales)
        combined._assign(_from_system=self._from_system or other._from_system)
        return combined


def _common_scales(first: Subspace, second: Subspace) -> Array:
    known = [np.log2(V._scales) for V in (first, second) if V._from_system]
    if known:
        return np.exp2(np.round(np.mean(known, axis=0)))
    return equilibrate(np.hstack([spanning(first), spanning(second)]), RANK)[0]


def from_split(split: Split, scales: Array) -> Subspace:
    """The subspace that was computed in the units x = scales * (the balanced x)."""
    subspace = Subspace.__new__(Subspace)
    subspace._assign(_split=Split(split.inside, split.outside), _scales=scales, _from_system=True)
    subspace._assign(_spanning=None, _normals=None)
    return subspace


def spanning(subspace: Subspace) -> Array:
    """Independent columns that span the subspace, with exact zeros where they belong."""
    if subspace._spanning is not None:
        return subspace._spanning
    basis = subspace._split.inside
    return subspace._scales[:, None] * np.where(np.abs(basis) > BASIS_ROUNDING, basis, 0.0)


def annihilator(subspace: Subspace) -> Array:
    """Rows whose kernel is the subspace, of the same kind."""
    return spanning(subspace.complement()).T


def split_in(subspace: Subspace, scales: Array) -> Split:
    """Orthonormal bases of the subspace and its complement in the units x = scales * (new x)."""
    weights, basis = subspace._scales / scales, subspace._split.inside
    if not basis.size or weights.min() == weights.max():
        return subspace._split
    if weights.max() > _WIDE_SCALES * weights.min():
        basis = _echelon(basis, weights)
    columns = weights[:, None] * np.where(np.abs(basis) > BASIS_ROUNDING, basis, 0.0)
    columns /= np.abs(columns).max(axis=0)
    # With the longest rows first and pivoting, QR is accurate in each row by that row's own size.
    order = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    turned = np.empty((len(order), len(order)))
    turned[order] = scipy.linalg.qr(columns[order], pivoting=True)[0]
    return Split(turned[:, : subspace.dim], turned[:, subspace.dim :])


def _echelon(basis: Array, weights: Array) -> Array:
    """The same span with the heaviest rows triangular, so that their noise cannot pass for rank."""
    basis = basis.copy()
    for column in range(basis.shape[1]):
        rest = basis[:, column:]
        lengths = np.linalg.norm(rest, axis=1)
        rest[lengths <= BASIS_ROUNDING] = 0.0
        pivot = np.argmax(weights * lengths * (lengths > BASIS_ROUNDING))
        mirror = rest[pivot] / lengths[pivot]
        mirror[0] += np.copysign(1.0, mirror[0])
        rest -= np.outer(rest @ mirror, mirror / abs(mirror[0]))
    return basis


def image(M: ArrayLike, tol: float | None = None) -> Subspace:
    """Find the span of the columns of a matrix.

    Parameters
    ----------
    M : (n, k) array_like
        A 1-D array is one column.
    tol : float, optional
        The relative rank tolerance after balancing, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    >>> of.geometry.image([[1, 2], [2, 4]]).dim
    1
    """
    return Subspace(M, tol)


def kernel(M: ArrayLike, tol: float | None = None) -> Subspace:
    """Find the null space of a matrix: the vectors x with M x = 0.

    Parameters
    ----------
    M : (k, n) array_like
        A 1-D array is one row.
    tol : float, optional
        The relative rank tolerance after balancing, 1e-10 by default.

    Returns
    -------
    Subspace

    Examples
    --------
    >>> of.geometry.kernel([1, 1]) == of.geometry.image([1, -1])
    True
    """
    array = as_array(M, "M")
    return Subspace(array if array.ndim == 1 else as_matrix(array, "M").T, tol).complement()
