"""A large system in balanced units, and the small ones that stand for its parts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.tolerances import SAME_INPUT
from obsfilt._numerics.low_rank.algebraic import undetermined_state
from obsfilt._numerics.low_rank.factorization import TINY, has_full_structural_rank
from obsfilt._numerics.low_rank.shifts import ShiftedPencil, side_by_side
from obsfilt._numerics.low_rank.units import pencil_scales
from obsfilt._numerics.norms import frequency_response


@dataclass(frozen=True, eq=False)
class LargeSystem:
    """E x' = A x + B v with the outputs C x + D v. `blocks` has the lengths of the signals there.

    The user's equations have been multiplied by `rows`, and the user's state is `columns * x`.
    """

    pencil: ShiftedPencil
    B: Array
    C: Any
    D: Array
    blocks: tuple[int, ...]
    rows: Array
    columns: Array

    def without_algebraic_inputs(self) -> Self:
        """The same response, from a B that drives only finite modes."""
        pencil = self.pencil
        outputs = scipy.sparse.vstack([scipy.sparse.csr_array(pencil.C), self.C], format="csr")
        B, direct = pencil.finite.split(self.B, outputs)
        fed_back, direct = np.vsplit(direct, [len(pencil.C)])
        return replace(self, B=B - pencil.gain @ fed_back, D=self.D + direct)


def balanced_system(
    A: Any, E: Any, B: Array, outputs: list[Any], D: Array, *, discrete: bool
) -> LargeSystem:
    """The system of a square pencil, with a matrix in `outputs` for each signal."""
    A, E = (scipy.sparse.csr_array(M, copy=True) for M in (A, E))
    A.eliminate_zeros()
    E.eliminate_zeros()
    if not has_full_structural_rank(abs(A) + abs(E)):
        raise undetermined_state()
    rows, columns = pencil_scales(A, E)
    left, right = scipy.sparse.diags_array(rows), scipy.sparse.diags_array(columns)
    C = scipy.sparse.vstack([scipy.sparse.csr_array(M) for M in outputs], format="csr") @ right
    pencil = ShiftedPencil(left @ A @ right, left @ E @ right, discrete=discrete)
    blocks = tuple(M.shape[0] for M in outputs)
    return LargeSystem(pencil, rows[:, None] * B, C, D, blocks, rows, columns)


@dataclass(frozen=True, eq=False)
class SmallSystem:
    """s' = A s + B v with the outputs C s, where `basis @ s` stands for the large state."""

    A: Array
    B: Array
    C: Array
    basis: Array

    def states_at(self, frequencies: Array, *, discrete: bool) -> ComplexArray:
        """The response of s: (frequencies, order, inputs)."""
        return response(self.A, self.B, np.eye(len(self.A)), frequencies, discrete=discrete)


def joined(parts: list[SmallSystem], like: LargeSystem) -> SmallSystem:
    """The system whose response is the sum of these."""
    if len(parts) == 1:
        return parts[0]
    return SmallSystem(
        scipy.linalg.block_diag(np.zeros((0, 0)), *(part.A for part in parts)),
        np.vstack([like.B[:0], *(part.B for part in parts)]),
        np.hstack([like.D[:, :0], *(part.C for part in parts)]),
        side_by_side([like.B[:, :0], *(part.basis for part in parts)]),
    )


def response(A: Array, B: Array, C: Array, frequencies: Array, *, discrete: bool) -> ComplexArray:
    """At frequencies of the continuous pencil, which in discrete time are tan(angle / 2)."""
    points = 2 * np.arctan(frequencies) if discrete else frequencies
    return frequency_response(A, B, C, np.zeros((len(C), B.shape[1])), points, discrete=discrete)


def continuous_modes(A: Array, *, discrete: bool) -> ComplexArray:
    """The eigenvalues, as those of the continuous pencil."""
    if not discrete:
        return np.linalg.eigvals(A).astype(complex)
    steps = np.linalg.eigvals(A - np.eye(len(A))).astype(complex)
    return steps[steps != -2] / (steps[steps != -2] + 2)


def independent_columns(B: Array) -> tuple[NDArray[np.intp], Array]:
    """The indices of some columns, and `mix` with B = B[:, chosen] @ mix, whatever the units."""
    sizes = np.maximum(np.abs(B).max(axis=0, initial=0.0), TINY)
    even = B[B.any(axis=1)] / sizes
    if not even.size:
        return np.zeros(0, np.intp), np.zeros((0, B.shape[1]))
    even /= np.maximum(np.abs(even).max(axis=1, keepdims=True), TINY)
    triangle, order = scipy.linalg.qr(even, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(pivots > SAME_INPUT * pivots[0]))
    mix = np.empty((rank, B.shape[1]))
    mix[:, order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    mix[np.abs(mix) <= SAME_INPUT] = 0.0
    return order[:rank], mix * sizes / sizes[order[:rank], None]
