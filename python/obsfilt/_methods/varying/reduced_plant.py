"""The gains for the plant (5.4) of O'Brien and Kiriakidis, whose sensors may be exact."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._core import design as core
from obsfilt._gains import Goal
from obsfilt._gains.problem import FilterGains, RegularProblem, filter_gains
from obsfilt._model.plant import Plant
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.scaling import equilibrate


def best_gains(problem: RegularProblem, goal: Goal) -> FilterGains:
    """Exact sensors can make the innovations dependent, and then `design` has to reduce them.

    The problem is detectable, so that observer is of full order: it is s' = A s + L e, in the state
    `initial_map` s.
    """
    if len(problem.A) and len(problem.C):
        k = problem
        inner = Plant(k.A, k.C, Bw=k.B, Dw=k.D, Cz=k.Z, Dzw=k.Zw, dt=1)
        if reduced := core.reduced_design(inner, goal.fields()):
            observer, gains = reduced
            L = scipy.linalg.lstsq(observer["initial_map"], observer["By"], cond=0)[0]
            return replace(filter_gains(gains), L=L, J=observer["Dy"], P=None)
    return goal.gains(problem, True)


def independent_rows(matrix: Array) -> list[int]:
    """The rows of a basis for the row space, whatever the units."""
    if not matrix.any():
        return []
    rows, columns = equilibrate(matrix)
    triangle, order = scipy.linalg.qr((matrix / rows[:, None] * columns).T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return sorted(order[: RankRule().rank(pivots, pivots[0])].tolist())
