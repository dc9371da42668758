"""Other filters of the same gamma: the solutions of one bounded real inequality.

Lemma 6 of Darouach and Zasadzinski (2009) gives all Z that solve (5), B Z C + (B Z C)' + Q < 0.
The form used here, Z = center + left K right with |K| <= 1, is ours, and is derived in `_ball`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base import tolerances
from obsfilt._base.attempts import attempt
from obsfilt._base.checks import Array, as_array, as_matrix
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.immutable import Immutable
from obsfilt._certificate import certified, explicit_form
from obsfilt._certificate.certificate import certificate_of
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._methods.functional.unbiased import observer_from
from obsfilt._model.observer import Observer, with_details
from obsfilt._model.plant import Plant
from obsfilt._numerics.norms import peak_gain
from obsfilt._numerics.slopes import storage_matrix


class FilterFamily(Immutable):
    """Unbiased filters that all meet the level given to `functional_filter`.

    It is the `family` of that filter. There is one member for each contraction, which is a matrix
    with no singular value above 1. The zero matrix gives the filter that was returned.

    Examples
    --------
    >>> plant = of.Plant(0.5, 1, Bw=[1, 0], Dw=[0, 1], dt=1)
    >>> family = of.functional_filter(plant, gamma=1.2).family
    >>> family.at(np.zeros(family.shape)).gamma <= 1.2
    True
    """

    # The parameters [N T H K] of a member are _center + _left @ contraction @ _right.
    _plant: Plant
    _center: Array
    _left: Array
    _right: Array
    _gamma: float
    _lower_bound: float

    def __init__(
        self, plant: Plant, center: Array, left: Array, right: Array, gamma: float, floor: float
    ) -> None:
        self._assign(_plant=plant, _center=center, _left=left, _right=right)
        self._assign(_gamma=gamma, _lower_bound=floor)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a contraction. It has no columns if the filter is unique."""
        return self._left.shape[1], self._right.shape[0]

    def at(self, contraction: ArrayLike) -> Observer:
        """Build and certify one member of the family.

        Parameters
        ----------
        contraction : array_like
            A matrix of this family's `shape`, with no singular value above 1.

        Returns
        -------
        Observer
            Its `gamma` is its own measured level.

        Raises
        ------
        InputError
            If the matrix has another shape, or a singular value above 1.

        Examples
        --------
        >>> plant = of.Plant(0.5, 1, Bw=[1, 0], Dw=[0, 1], dt=1)
        >>> family = of.functional_filter(plant, gamma=1.2).family
        >>> family.at(0.5 * np.eye(*family.shape)).gamma <= 1.2
        True
        """
        array = as_array(contraction, "contraction")
        matrix = (
            array if array.shape == self.shape else as_matrix(array, "contraction", *self.shape)
        )
        norm = np.linalg.svdvals(matrix).max(initial=0.0)
        if norm > tolerances.LARGEST_CONTRACTION:
            raise InputError(
                f"contraction must have no singular value above 1, but its largest is {norm:.7g}"
            )
        parameters = self._center + self._left @ matrix @ self._right
        member = measured_filter(self._plant, parameters, self._gamma, self._lower_bound)
        return with_details(member, family=self)

    def __repr__(self) -> str:
        return f"<FilterFamily of level {self._gamma:.7g}, shape {self.shape}>"


def measured_filter(plant: Plant, parameters: Array, gamma: float, lower_bound: float) -> Observer:
    """The filter [N T H K], checked to meet `gamma` on the plant, with its measured level."""
    observer = certified(plant, observer_from(plant, parameters), gamma=gamma)
    reached = certificate_of(observer).hinf
    # Only equations that restrict w can bring a level below the lower bound.
    if (
        reached < lower_bound * (1 - tolerances.LEAST_LEVEL)
        and "w" not in explicit_form(plant).constrained
    ):
        raise AccuracyError(
            f"the filter's measured level, {reached:.7g}, is below the proved floor "
            f"{lower_bound:.7g}, so rounding has spoilt it; choose a z whose entries are less "
            "nearly dependent"
        )
    return with_details(observer, gamma=reached, gamma_floor=min(lower_bound, reached))


def ball_around(errors: ErrorClass, Z: Array, gamma: float) -> tuple[Array, Array, Array]:
    """A center, left and right such that center + left K right meets `gamma` whenever |K| <= 1.

    The ball holds the given filter Z. It shrinks to that point as `gamma` falls to its level.
    """
    r, g = errors.shape
    # Z may have no storage matrix at this gamma, which leaves Z itself as good as it was.
    ball = attempt(partial(_ball, errors, Z, gamma), skip_impossible=True)
    if ball is not None and errors.hinf_norm(ball[0]) <= gamma:
        return ball
    return Z, np.zeros((r, r)), np.zeros((g, g))


def _ball(errors: ErrorClass, Z: Array, gamma: float) -> tuple[Array, Array, Array]:
    """All gains that share a storage matrix V with Z.

    In the state (e, w), that is [A B]' V [A B] <= diag(V - C' C, I). Once both sides are whitened,
    it asks for a contraction of which Z moves one corner: Parrott's problem.
    """
    r, g = errors.shape
    problem = errors.relaxed_problem()
    n, q = problem.B.shape
    A, B, C, _ = problem.error_system(np.eye(n, r) @ Z, np.zeros((r, g)))
    C = C / gamma
    # Half of the room under gamma goes to a weight on the whole state, which makes the ball fat.
    room = max(1 - (errors.hinf_norm(Z) / gamma) ** 2, 0.0) / 2
    reach = peak_gain(A, B, np.eye(n), np.zeros((n, q)), discrete=True)[0]
    outputs = np.vstack([C, np.sqrt(room) / max(reach, 1.0) * np.eye(n)])
    V = storage_matrix(A, B, outputs, np.zeros((r + n, q)), 1.0, discrete=True)

    rows = np.linalg.cholesky(V).T
    columns = np.linalg.inv(np.linalg.cholesky(scipy.linalg.block_diag(V - C.T @ C, np.eye(q)))).T
    turn, slopes = np.linalg.qr((-np.hstack([problem.C, problem.D]) @ columns).T, mode="complete")
    whitened = rows @ np.hstack([A, B]) @ columns @ turn
    corner, left, right = _contractive_corners(whitened[:r, g:], whitened[r:, :g], whitened[r:, g:])
    from_rows, from_columns = np.linalg.inv(rows[:r, :r]), np.linalg.inv(slopes[:g].T)
    center = Z + from_rows @ (corner - whitened[:r, :g]) @ from_columns
    return center, from_rows @ left, right @ from_columns


def _contractive_corners(B: Array, C: Array, A: Array) -> tuple[Array, Array, Array]:
    """[X B; C A] is a contraction just when X = center + left K right with |K| <= 1."""
    by_rows = np.linalg.solve(np.eye(len(A)) - A @ A.T, C)
    by_columns = np.linalg.solve(np.eye(A.shape[1]) - A.T @ A, B.T)
    left = scipy.linalg.cholesky(np.eye(len(B)) - B @ by_columns).T
    right = scipy.linalg.cholesky(np.eye(C.shape[1]) - C.T @ by_rows)
    return -B @ A.T @ by_rows, left, right


def family_parts(family: FilterFamily) -> dict[str, Any]:
    """The keywords that, with its plant, make the family again."""
    matrices = {"center": family._center, "left": family._left, "right": family._right}
    return matrices | {"gamma": family._gamma, "floor": family._lower_bound}
