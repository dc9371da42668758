"""The canonical form (8) to (11) of Takahashi, Palhares and Peres (1999), by their appendix.

The sensors are level 0. At each level the equations are combined into three kinds:

- those that see a part of d that is still pending. They define that part of g, as in (63);
- those with a noise of their own;
- clean ones, from which the noise has been taken out with the help of the earlier noisy ones.

The states that the clean equations see, and that are not yet known, are the next level. The paper
has d at level 1 only, and omits the noisy sensors that a clean equation may need.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.immutable import Immutable
from obsfilt._methods.singular.form import SingularForm, split_off_noise, unclear_structure
from obsfilt._model.plant import Plant, input_matrices
from obsfilt._numerics.rank import RankRule


class CanonicalForm(Immutable):
    """A plant in the singular/regular form, from `Decomposition.canonical`.

    Its state is `state_map @ x`, its outputs are `output_map @ y`, and g stands for d::

        x' = A x + Bu u + Bw w + Bd g + By y        g = d + V x + U w, for the plant's own x
         y = C x + Du u + Dw w + Dd g
         z = Cz x + Dzu u + Dzw w + Dzd g

    `state_blocks` and `output_blocks` hold slices for the paper's x1, x2, ... and y1, y2, ...,
    so that its A42 is `A[state_blocks[3], state_blocks[1]]`. M is the last matrix of (11).

    Examples
    --------
    >>> mass = of.Plant([[1, 0.1], [0, 0.9]], [1, 0], Bd=[0, 0.1], dt=0.1)
    >>> canonical = of.decompose(mass).canonical
    >>> [len(canonical.A[block]) for block in canonical.state_blocks]
    [0, 1, 0, 1, 0]
    """

    A: Array
    Bu: Array
    Bw: Array
    Bd: Array
    By: Array
    C: Array
    Du: Array
    Dw: Array
    Dd: Array
    Cz: Array
    Dzu: Array
    Dzw: Array
    Dzd: Array
    V: Array
    U: Array
    M: Array
    state_map: Array
    output_map: Array
    state_blocks: tuple[slice, ...]
    output_blocks: tuple[slice, ...]

    def __repr__(self) -> str:
        x, y = (
            [s.stop - s.start for s in part] for part in (self.state_blocks, self.output_blocks)
        )
        return f"<CanonicalForm; blocks of x: {x}, of y: {y}>"


class _Level(NamedTuple):
    """Rows of weights on the balanced (x', y)."""

    revealing: Array
    noisy: Array
    clean: Array


@dataclass(frozen=True, eq=False)
class _Staircase:
    levels: list[_Level]
    # g - d, on the balanced (x, d, w).
    shift: Array


def canonical_form(plant: Plant, form: SingularForm, kernel_rows: Array) -> CanonicalForm:
    """For a plant with E = I. `kernel_rows` x is the state of its kernel."""
    units, n, nd = form.units, len(plant.A), plant.Bd.shape[1]
    staircase = _staircase(form, nd)
    sensors, first, *deeper = staircase.levels
    groups = [np.vstack(deeper[-1]) if deeper else first.clean[:0]]
    for level in reversed(deeper[:-1]):
        groups += [np.vstack(level[:2]), level.clean]
    groups += [first.noisy, first.clean, first.revealing]
    x = _slices([len(kernel_rows), *map(len, groups)])
    weights = np.vstack(groups) / np.concatenate([units.states, form.y_units])
    S = np.vstack([kernel_rows, weights[:, :n]])
    added = np.vstack([np.zeros((len(kernel_rows), len(plant.C))), weights[:, n:]])
    inverse = units.states[:, None] * np.linalg.inv(S * units.states)

    # The clean sensors are combined to read the states of level 1, and then to read zero.
    clean = sensors.clean[:, n:] / form.y_units
    measured = slice(x[-3].start, n)
    count = n - measured.start
    basis, triangle = np.linalg.qr(clean @ plant.C @ inverse[:, measured], mode="complete")
    reading, silent = np.vsplit(basis.T @ clean, [count])
    disturbed = np.vstack(sensors[:2])[:, n:] / form.y_units
    R = np.vstack([disturbed, np.linalg.solve(triangle[:count], reading), silent])
    y = _slices([len(disturbed), count - len(first.revealing), len(first.revealing), len(silent)])

    shift = units.inputs[:nd, None] * staircase.shift
    V, U = shift[:, :n] / units.states @ inverse, shift[:, n + nd :] / units.inputs[nd:]
    V[:, x[-1]] = 0
    table = np.hstack([np.vstack([plant.A, plant.C, plant.Cz]) @ inverse, *_inputs(plant)])
    nu, nw = plant.Bu.shape[1], plant.Bw.shape[1]
    table[:, : n + nu + nw] -= _inputs(plant)[2] @ np.hstack([V, np.zeros((nd, nu)), U])
    to_x, to_y, to_z = np.vsplit(table, [n, n + len(R)])
    rows = S @ to_x + added @ to_y, R @ to_y, to_z
    blocks = [block.copy() for part in rows for block in np.hsplit(part, np.cumsum([n, nu, nw]))]
    names = ("A", "Bu", "Bw", "Bd", "C", "Du", "Dw", "Dd", "Cz", "Dzu", "Dzw", "Dzd")
    matrices = dict(zip(names, blocks, strict=True))
    _restore_zeros(matrices, x, y)
    noisy = [row for block in x[2:-1:2] for row in range(block.start, block.stop)]
    if deeper:
        noisy[:0] = range(x[1].start, x[1].stop)
        matrices["Bw"][x[1].stop - len(deeper[-1].clean) : x[1].stop] = 0
    By = -np.linalg.solve((R * form.y_units).T, (added * form.y_units).T).T
    By[:, y[0].stop :] = 0
    M = matrices["Bw"][noisy]
    canonical = CanonicalForm()
    canonical._assign(**matrices, By=By, V=V @ S, U=U, M=M[M.any(axis=1)])
    canonical._assign(state_map=S, output_map=R, state_blocks=x, output_blocks=y)
    return canonical


def _inputs(plant: Plant) -> list[Array]:
    """How u, w and d enter (x', y, z)."""
    return [np.vstack(input_matrices(plant, signal)) for signal in "uwd"]


def _slices(sizes: list[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))


def _staircase(form: SingularForm, nd: int) -> _Staircase:
    units, rule, n, ny = form.units, RankRule(), len(form.units.A), len(form.y_units)
    table = np.block([[units.A, units.B], [units.C[:ny], units.D[:ny]]])
    d, w = slice(n, n + nd), slice(n + nd, None)
    unknown_x, unknown_d, shift = form.split.outside, np.eye(nd), np.zeros((nd, table.shape[1]))
    new, levels = np.eye(ny, n + ny, n), list[_Level]()
    noisy = new[:0]
    while True:
        seen = rule.compress(new @ table[:, d] @ unknown_d, units.size)
        step = unknown_d @ seen.pseudoinverse() @ new @ table
        step[:, d] = 0
        table, shift = table - table[:, d] @ step, shift + step
        unknown_d, rest = unknown_d @ seen.kernel, seen.cokernel.T @ new
        free = rule.compress(np.vstack([noisy, rest]) @ table[:, w], units.size).cokernel
        clean, own_noise = split_off_noise(noisy, rest, free)
        levels.append(_Level(seen.image.T @ new, own_noise, clean))
        noisy = np.vstack([noisy, own_noise])
        if not unknown_x.size and len(levels) > 1:
            return _Staircase(levels, shift)
        found = rule.compress(clean @ table[:, :n] @ unknown_x, units.size)
        if unknown_x.size and not found.rank:
            raise unclear_structure()
        new = np.pad((unknown_x @ found.coimage).T, ((0, 0), (0, ny)))
        unknown_x = unknown_x @ found.kernel


def _restore_zeros(matrices: dict[str, Array], x: tuple[slice, ...], y: tuple[slice, ...]) -> None:
    """Where the form has a zero or an identity, the products have left rounding."""
    A, Bw, C = (matrices[name] for name in ("A", "Bw", "C"))
    for index in range(3, len(x) - 1, 2):
        A[x[index], : x[max(index - 3, 1)].start] = Bw[x[index]] = 0
    A[x[-1], : x[-1].start] = Bw[x[-1]] = 0
    clean = slice(y[1].start, None)
    C[clean] = np.eye(len(C) - y[1].start, len(A), x[-3].start)
    matrices["Dw"][clean] = matrices["Dd"][clean] = 0
