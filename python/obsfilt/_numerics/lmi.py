"""Linear matrix inequalities, written block by block and handed to SCS.

problem = Problem()
Y, W = problem.symmetric(n), problem.matrix(n, p)
problem.require_semidefinite([[Y], [Y @ A - W @ C, Y]])
for iterate in problem.minimize(Y.trace(), rounds=4):
    ...  # judge iterate[Y] and iterate[W], and stop when they will do
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy

from obsfilt._base.checks import Array

_ITERATIONS_PER_ROUND = 500
_FIRST_TOLERANCE = 1e-6
_LAST_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Affine:
    """A matrix that is affine in the variables of a `Problem`."""

    constant: Array
    # For each variable, keyed by the place of its first entry: the matrix that each entry scales.
    terms: dict[int, Array]

    # Makes NumPy leave `array @ affine` and `array - affine` to the methods below.
    __array_ufunc__ = None

    def _map(self, linear: Callable[[Array], Array]) -> Affine:
        return Affine(linear(self.constant), {at: linear(M) for at, M in self.terms.items()})

    def __add__(self, other: Affine | Array) -> Affine:
        other = _as_affine(other)
        terms = self.terms | {at: self.terms.get(at, 0) + M for at, M in other.terms.items()}
        return Affine(self.constant + other.constant, terms)

    __radd__ = __add__

    def __neg__(self) -> Affine:
        return self._map(np.negative)

    def __sub__(self, other: Affine | Array) -> Affine:
        return self + -other

    def __rsub__(self, other: Array) -> Affine:
        return -self + other

    def __mul__(self, factor: Array | float) -> Affine:
        """Entry by entry, so that a scalar variable times a matrix is a matrix."""
        return self._map(lambda M: M * factor)

    def __matmul__(self, right: Array) -> Affine:
        return self._map(lambda M: M @ right)

    def __rmatmul__(self, left: Array) -> Affine:
        return self._map(lambda M: left @ M)

    @property
    def T(self) -> Affine:
        return self._map(lambda M: M.mT)

    def trace(self) -> Affine:
        return self._map(lambda M: np.linalg.trace(M)[..., None, None])


Block: TypeAlias = Affine | Array | Literal[0]


def _as_affine(matrix: Affine | Array) -> Affine:
    return matrix if isinstance(matrix, Affine) else Affine(matrix, {})


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where SCS stands. It may break the inequalities, so it is a proposal and no more."""

    point: Array

    def __getitem__(self, matrix: Affine) -> Array:
        terms = matrix.terms.items()
        return sum(
            (np.tensordot(self.point[at : at + len(M)], M, 1) for at, M in terms), matrix.constant
        )


class Problem:
    """A linear cost under linear matrix inequalities."""

    def __init__(self) -> None:
        self._unknowns = 0
        self._inequalities: list[tuple[Sequence[Sequence[Block]], Array | None]] = []

    def matrix(self, rows: int, columns: int) -> Affine:
        """A new variable."""
        return self._variable(np.eye(rows * columns).reshape(rows * columns, rows, columns))

    def symmetric(self, size: int) -> Affine:
        """A new symmetric variable."""
        i, j = np.triu_indices(size)
        basis, entries = np.zeros((len(i), size, size)), np.arange(len(i))
        basis[entries, i, j] = basis[entries, j, i] = np.where(i == j, 1.0, np.sqrt(0.5))
        return self._variable(basis)

    def _variable(self, basis: Array) -> Affine:
        at, self._unknowns = self._unknowns, self._unknowns + len(basis)
        return Affine(np.zeros(basis.shape[1:]), {at: basis} if len(basis) else {})

    def require_semidefinite(
        self, lower_triangle: Sequence[Sequence[Block]], congruence: Array | None = None
    ) -> None:
        """Ask that the symmetric matrix with these blocks have no negative eigenvalue.

        Row i has i + 1 blocks. One that is off the diagonal may be given as 0. With an invertible
        `congruence` T, SCS sees T' M T in place of M, which asks the same and may be easier.
        """
        self._inequalities.append((lower_triangle, congruence))

    def minimize(self, cost: Affine, *, rounds: int) -> Iterator[Iterate]:
        """Ever better iterates, each of which costs one round of SCS's iterations.

        They end after `rounds`, at full accuracy, or when SCS finds no point to propose.
        """
        import scs  # Loading it takes longer than most designs.

        data, cone = self._conic_form(cost)
        tolerance, solver = _FIRST_TOLERANCE, None
        start: dict[str, Array] = {}
        for _ in range(rounds):
            solver = solver or scs.SCS(
                data,
                cone,
                eps_abs=tolerance,
                eps_rel=tolerance,
                max_iters=_ITERATIONS_PER_ROUND,
                normalize=False,  # The callers know better scales than SCS can find.
                verbose=False,
            )
            result = solver.solve(warm_start=bool(start), **start)
            status = result["info"]["status_val"]
            if status == scs.SIGINT:
                raise KeyboardInterrupt
            start = {name: result[name] for name in "xys"}
            if not all(np.isfinite(part).all() for part in start.values()):
                return
            yield Iterate(result["x"])
            if status == scs.SOLVED:
                tolerance, solver = tolerance / 30, None
                if tolerance < _LAST_TOLERANCE:
                    return

    def _conic_form(self, cost: Affine) -> tuple[dict[str, Any], dict[str, list[int]]]:
        """SCS's form: minimize c'x with b - A x in the cone."""
        packed = [self._pack(*inequality) for inequality in self._inequalities]
        sizes, constants, slopes = zip(*packed, strict=True)
        c = np.zeros(self._unknowns)
        for at, M in cost.terms.items():
            c[at : at + len(M)] = M[:, 0, 0]
        A = -scipy.sparse.vstack(slopes, format="csc")
        return {"A": A, "b": np.concatenate(constants), "c": c}, {"s": list(sizes)}

    def _pack(
        self, blocks: Sequence[Sequence[Block]], congruence: Array | None
    ) -> tuple[int, Array, Any]:
        """The size of an inequality, and its constant part and slopes as SCS packs them."""
        given = {
            (i, j): _as_affine(block)
            for i, row in enumerate(blocks)
            for j, block in enumerate(row)
            if not isinstance(block, int)
        }
        edges = np.cumsum([0] + [len(given[i, i].constant) for i in range(len(blocks))])
        size = int(edges[-1])
        places = np.arange(size * size).reshape(size, size)
        # Packing takes the symmetric part, so a block below the diagonal is entered twice over.
        constant, entries = np.zeros(size * size), []
        for (i, j), block in given.items():
            own, copies = places[edges[i] : edges[i + 1], edges[j] : edges[j + 1]], 1 + (i != j)
            constant[own] = copies * block.constant
            for at, M in block.terms.items():
                unknown, row, column = nonzero = np.nonzero(M)
                entries.append((copies * M[nonzero], own[row, column], at + unknown))
        values, *indices = map(np.concatenate, zip(*entries, strict=True))
        slopes = scipy.sparse.csr_matrix((values, tuple(indices)), (size * size, self._unknowns))
        packing = _packing(size)
        if congruence is not None:
            turn = scipy.sparse.csr_matrix(congruence.T)
            packing = packing @ scipy.sparse.kron(turn, turn, format="csr")
        return size, packing @ constant, packing @ slopes


def _packing(size: int) -> Any:
    """Takes a flattened matrix to the triangle of its symmetric part, with the same length."""
    i, j = np.triu_indices(size)
    weights = np.tile(np.where(i == j, 0.5, np.sqrt(0.5)), 2)
    places = np.tile(np.arange(len(i)), 2), np.concatenate([i * size + j, j * size + i])
    return scipy.sparse.csr_matrix((weights, places), (len(i), size * size))
