"""The unbiased filters (15) of Darouach and Zasadzinski (2009): when there are any, and all.

With d appended to the state, L = [Cz Dzd], B = Bw and D = Dw, the parameters [N T H K] solve

    T E + H C = L,   T A = N L + K C,

and the error obeys e(k+1) = N e(k) + Gamma1 w(k) + Gamma2 w(k+1), with
Gamma1 = T B - K D - N Dzw and Gamma2 = Dzw - H D. The first equation can be solved under
Assumption 1, both under (19), and both with Gamma2 = 0 under (37).
"""

from dataclasses import dataclass

import numpy as np

from obsfilt._base import tolerances
from obsfilt._base.checks import Array
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.wording import name_modes
from obsfilt._design.tracking import tracking_observer
from obsfilt._gains.problem import with_fewest_noises
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._model.balancing import balance_plant
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import Region

_MEND = "design has no such condition, since its observer may have any order and a delay"
_ASSUMPTION_1 = (
    "z is not determined by E x and y (Assumption 1 fails: the rows of [Cz Dzd] are not in the "
    f"row space of [E 0; C Dd]), so no filter of this class estimates it; {_MEND}"
)
_CONDITION_19 = (
    "no filter of order dim z is unbiased (condition (19) fails): the next z depends on states or "
    f"unknown inputs that neither z nor y reveals; add those states to z, or measure them; {_MEND}"
)
_CONDITION_37 = (
    "no unbiased filter has Gamma2 = 0 (condition (37) fails): the current noise reaches the "
    "error of each, through z or a noisy sensor that it needs; use uncorrelated=False"
)


@dataclass(frozen=True, eq=False)
class UnbiasedFilters:
    """The parameters [N T H K] = particular + left @ Z @ directions, for any Z; and the errors."""

    particular: Array
    left: Array
    directions: Array
    errors: ErrorClass
    # A level of `errors`, times this, is the level in the plant's units.
    unit: float = 1.0

    def parameters(self, Z: Array) -> Array:
        return self.particular + self.left @ Z @ self.directions

    def around(self, Z: Array, covariance: Array, innovation: Array) -> "UnbiasedFilters":
        """The same class with its origin at Z, and of unit size under these covariances.

        They are those of the error and of the residuals G e + G1 w + G2 q w.
        """
        errors, scales = self.errors, np.sqrt(np.diag(covariance))[:, None]
        padding = tolerances.RANK * np.diag(np.diag(innovation))
        # Unlike `whitening`, a triangular mixture leaves the directions that keep Gamma2 in front.
        mixing = np.tril(np.linalg.inv(np.linalg.cholesky(innovation + padding)))
        unit = float(np.linalg.norm(errors.W * scales.T))
        N, gamma1, gamma2 = errors.at(Z)
        moved = ErrorClass(
            F=N * scales.T / scales,
            F1=gamma1 / scales,
            F2=gamma2 / scales,
            G=mixing @ errors.G * scales.T,
            G1=mixing @ errors.G1,
            G2=mixing @ errors.G2,
            W=errors.W * scales.T / unit,
            keeping=errors.keeping,
        )
        left, directions = self.left * scales.T, mixing @ self.directions
        return UnbiasedFilters(self.parameters(Z), left, directions, moved, self.unit * unit)


def unbiased_filters(plant: Plant, *, uncorrelated: bool) -> UnbiasedFilters:
    """Every unbiased filter; `InfeasibleError` names the condition if none of them is stable."""
    p, r, nd = len(plant.C), len(plant.Cz), plant.Bd.shape[1]
    units = balance_plant(plant, "dw")
    E, A = (
        np.pad(plant.E if units.E is None else units.E, ((0, 0), (0, nd))),
        np.hstack([units.A, units.B[:, :nd]]),
    )
    C, L = np.split(np.hstack([units.C, units.D[:, :nd]]), [p])
    B, (D, Dzw) = units.B[:, nd:], np.split(units.D[:, nd:], [p])

    # Each stack has a block of rows for N, for T, for H and for K.
    to_output = np.vstack([0 * L, E, C, 0 * C])
    to_dynamics = np.vstack([-L, A, 0 * C, -C])
    to_gamma1 = np.vstack([-Dzw, B, 0 * D, -D])
    to_gamma2 = np.vstack([0 * Dzw, 0 * B, -D, 0 * D])
    solutions = _Solutions(r, len(to_output), size_of(to_output, to_dynamics, to_gamma1))
    solutions.require(to_output, L, _ASSUMPTION_1)
    solutions.require(to_dynamics, 0 * L, _CONDITION_19)
    if uncorrelated:
        solutions.require(to_gamma2, -Dzw, _CONDITION_37)

    keeping, moving = solutions.split(solutions.directions, to_gamma2)
    _, keeping = solutions.split(keeping, np.hstack([np.eye(len(to_gamma1), r), to_gamma1]))
    particular, directions = solutions.particular, np.vstack([keeping, moving])
    _require_stable_member(particular[:, :r], directions[:, :r], uncorrelated)

    F2 = 0 * Dzw if uncorrelated else Dzw + particular @ to_gamma2
    G2 = np.vstack([np.zeros((len(keeping), B.shape[1])), moving @ to_gamma2])
    noises = particular @ to_gamma1, F2, directions @ to_gamma1, G2
    F1, F2, G1, G2 = with_fewest_noises(*(M / units.inputs[nd:] for M in noises))
    W = np.diag(units.outputs[p:])
    errors = ErrorClass(particular[:, :r], F1, F2, directions[:, :r], G1, G2, W, len(keeping))
    y_units = units.outputs[:p]
    columns = np.concatenate([units.outputs[p:], units.equations, y_units, y_units])
    return UnbiasedFilters(W @ particular / columns, W, directions / columns, errors)


class _Solutions:
    """All X = particular + Z @ directions that solve some equations X M = R, taken one by one."""

    def __init__(self, rows: int, columns: int, size: float) -> None:
        self.particular, self.directions = np.zeros((rows, columns)), np.eye(columns)
        self._rule, self._size = RankRule(), max(size, 1.0)

    def require(self, M: Array, R: Array, failure: str) -> None:
        parts = self._rule.compress(self.directions @ M, self._size)
        residual = R - self.particular @ M
        size = self._size * max(1.0, size_of(self.particular))
        if not self._rule.vanishes(residual @ parts.kernel, size):
            raise InfeasibleError(failure)
        self.particular += residual @ parts.pseudoinverse() @ self.directions
        self.directions = parts.cokernel.T @ self.directions

    def split(self, directions: Array, M: Array) -> tuple[Array, Array]:
        """The combinations of directions that leave X M as it is, and the others."""
        parts = self._rule.compress(directions @ M, self._size)
        return parts.cokernel.T @ directions, parts.image.T @ directions


def _require_stable_member(F: Array, G: Array, uncorrelated: bool) -> None:
    fixed = undetectable(F, G, Region(discrete=True), RankRule(), max(1.0, size_of(F)))
    if fixed.dim:
        which = "unbiased filter with Gamma2 = 0" if uncorrelated else "unbiased filter"
        mend = "try uncorrelated=False" if uncorrelated else "add sensors, or more states to z"
        raise InfeasibleError(
            f"every {which} of order dim z keeps {name_modes(fixed.modes)}, so none is stable "
            f"((F, G) is not detectable); {mend}, or use design"
        )


def observer_from(plant: Plant, parameters: Array) -> Observer:
    """The filter (15) with the parameters [N T H K]. Its state estimates T E x."""
    N, T, H, K = np.split(parameters, np.cumsum([len(plant.Cz), len(plant.A), len(plant.C)]), 1)
    return tracking_observer(plant, N, K + N @ H, np.eye(len(N)), H, T)
