"""The modes of a matrix, each with its own accuracy.

Exact zeros make A block triangular, and no entry outside a diagonal block moves its modes. Within
a block, an error e moves a lone mode by k e, where k = 1 / |y' x| for its unit left and right
eigenvectors. That fails once the move r passes other modes, as it does for a repeated one. The
rule here is ours: the error changes the characteristic polynomial near the mode by k e prod(d),
where d are the distances to the other modes, so r solves

    r prod(max(d, r)) = k e prod(d).

For a Jordan chain of length m this gives e^(1/m), and for modes that are merely close, k e.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import MODE_ERROR, ROUNDING
from obsfilt._numerics.graphs import irreducible_blocks, paths
from obsfilt._numerics.rank import size_of

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A = basis form basis', a real Schur form in which each irreducible block has its own span."""

    form: Array
    basis: Array
    # In the order of the form's diagonal.
    modes: ComplexArray
    blocks: list[slice]
    # The size of the matrix from which A was computed; None if its entries are data.
    parent_size: float | None

    @cached_property
    def errors(self) -> Array:
        """For each mode, the error that its block may hold."""
        errors = np.empty(len(self.modes))
        # Even data may have rounding in the place of a zero.
        least = _EPSILON * size_of(self.form)
        for block in self.blocks:
            size = max(size_of(self.form[block, block]), self.parent_size or 0.0)
            errors[block] = max(MODE_ERROR * size, least)
        return errors

    @cached_property
    def radii(self) -> Array:
        """How far that error can move each mode."""
        radii = self.errors.copy()
        for block in self.blocks:
            radii[block] = mode_radii(self.form[block, block], self.modes[block], radii[block][0])
        return radii

    @cached_property
    def copies(self) -> NDArray[np.bool_]:
        """Entry (i, j) says whether two modes may be the scattered copies of one."""
        near = np.zeros(self.form.shape)
        for block in self.blocks:
            modes, radii = self.modes[block, None], self.radii[block, None]
            near[block, block] = np.abs(modes - modes.T) <= 2 * np.minimum(radii, radii.T)
        return paths(near)

    def cluster_eigenvalues(self) -> ComplexArray:
        """Modes fit to be named: scattered copies are put at their mean, and rounding at zero."""
        tidy: ComplexArray = self.copies @ self.modes / self.copies.sum(axis=1)
        for part in (tidy.real, tidy.imag):
            part[np.abs(part) <= ROUNDING / MODE_ERROR * self.errors] = 0.0
        return tidy

    def with_leading(self, chosen: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Orthonormal bases of the invariant subspace of some modes, and of its complement."""
        if not len(chosen):
            return self.basis, self.basis
        _, basis, _, _, dim, _, _, failed = scipy.linalg.lapack.dtrsen(
            chosen, self.form, self.basis, job="N"
        )
        if failed:
            raise AccuracyError(
                "modes on either side of the region's edge are too close to separate"
            )
        return basis[:, :dim], basis[:, dim:]


def spectrum_of(A: Array, parent_size: float | None = None) -> Spectrum:
    """The spectrum of data or, given its size, of what was computed from another matrix."""
    n = len(A)
    if n and A.all():
        return Spectrum(*_schur_form(A), [slice(0, n)], parent_size)
    basis, modes, blocks, forms = np.zeros((n, n)), np.zeros(n, complex), [], []
    start = 0
    for states in irreducible_blocks(A):
        block = slice(start, start + len(states))
        own_form, basis[states, block], modes[block] = _schur_form(A[states[:, None], states])
        blocks.append(block)
        forms.append(own_form)
        start = block.stop
    form = basis.T @ A @ basis
    for block, own_form in zip(blocks, forms, strict=True):
        form[block, block] = own_form
    return Spectrum(form, basis, modes, blocks, parent_size)


def _schur_form(A: Array) -> tuple[Array, Array, ComplexArray]:
    form, _, real, imaginary, basis, _, failed = scipy.linalg.lapack.dgees(
        lambda *_: 0, A, lwork=64 * len(A)
    )
    if failed or not np.isfinite(form).all():
        raise AccuracyError("a Schur decomposition did not converge")
    return form, basis, real + 1j * imaginary


def mode_radii(form: Array, modes: ComplexArray, error: float) -> Array:
    """How far an error of this size, in any entry of a Schur form, can move each of its modes."""
    n = len(form)
    size = size_of(form) if n > 1 else 0.0
    if size <= error:
        return np.full(n, error)
    if n == 2:  # A modal plant has many such blocks, for which k has a closed form.
        gap = max(abs(modes[0] - modes[1]), 2 * _EPSILON * size)
        move = error * math.hypot(1, (abs(form[0, 1]) - abs(form[1, 0])) / gap)
        return np.full(2, max(min(move, math.sqrt(move * gap)), error))
    # LAPACK keeps equal eigenvalues a relative epsilon apart; the shift makes that hold at 0 too.
    real, imaginary, left, right, _ = scipy.linalg.lapack.dgeev(form / size + 2 * np.eye(n))
    values, pairs = real - 2 + 1j * imaginary, np.flatnonzero(imaginary > 0)
    products = np.abs((left * right).sum(axis=0))
    y, x = (part[:, pairs] + 1j * part[:, pairs + 1] for part in (left, right))
    products[pairs] = products[pairs + 1] = np.abs((y.conj() * x).sum(axis=0))
    logs = np.log(np.sort(np.abs(values[:, None] - values), axis=1).clip(2 * _EPSILON))
    logs[:, 0] = -np.log(products.clip(1e-300))
    couplings = logs.cumsum(axis=1)
    roots = (np.log(error / size) + couplings) / np.arange(1, n + 1)
    # Once k prod(d) is down to 1 the chain has ended; further copies belong to other chains.
    roots[:, 1:][couplings[:, :-1] <= 0] = np.inf
    radii = np.exp(roots.min(axis=1))
    # LAPACK may have reordered the modes.
    places = np.abs(modes[:, None] / size - values).argmin(axis=1)
    return np.maximum(size * radii[places], error)
