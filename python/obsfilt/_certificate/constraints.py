"""Noise that a plant's surplus equations restrict: white noise, given that they hold.

The w that obey the equations are the outputs of a system (A, B, C, D) with free inputs. White noise
conditioned on that set is the output of its inner (all-pass) factor, which the feedback of least
output energy gives. The derivation is ours.
"""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._certificate.pencil import solve_pencil
from obsfilt._numerics.equations import solve_continuous_are, solve_discrete_are
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.staircase import reachable_split


def admissible_noise(
    constraints: Array, scales: Array, discrete: bool, tol: float
) -> tuple[Array, Array, Array, Array]:
    """A stable all-pass filter (A, B, C, D) whose outputs are all w with constraints(q) w = 0.

    The constraints act on w / scales, and q is the advance, or 1 + d/dt.
    """
    degree, count, width = len(constraints) - 1, *constraints.shape[1:]
    # Registers hold w / q, w / q^2 and so on, which turns the polynomial into algebraic rows.
    held = degree * width
    rows = np.hstack(list(constraints[::-1]))
    E = np.vstack([np.eye(held, held + width, width), np.zeros((count, held + width))])
    A = np.vstack([np.eye(held, held + width), rows])
    solved = solve_pencil(
        E, A, np.zeros((len(A), 0)), np.eye(width, held + width), np.zeros((width, 0)), tol
    )
    moved = reachable_split(solved.A, solved.Bf, RankRule(tol), 1.0).inside
    A = moved.T @ solved.A @ moved - (not discrete) * np.eye(moved.shape[1])
    B, C, D = moved.T @ solved.Bf, scales[:, None] * solved.C @ moved, scales[:, None] * solved.Df
    return _all_pass(A, B, C, D, discrete)


def _all_pass(
    A: Array, B: Array, C: Array, D: Array, discrete: bool
) -> tuple[Array, Array, Array, Array]:
    """The inner factor, by the feedback that spends the least output energy."""
    weight, cross = D.T @ D, D.T @ C
    if len(A):
        solve = solve_discrete_are if discrete else solve_continuous_are
        X = solve(A, B, C.T @ C, weight, s=cross.T)
        weight, cross = (
            (weight + B.T @ X @ B, cross + B.T @ X @ A) if discrete else (weight, cross + B.T @ X)
        )
    feedback = -np.linalg.solve(weight, cross)
    whiten = scipy.linalg.inv(np.linalg.cholesky(weight)).T if len(weight) else weight
    return A + B @ feedback, B @ whiten, C + D @ feedback, D @ whiten
