"""The layer over SCS, on problems with closed forms."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

from obsfilt._numerics.lmi import Problem


def last(iterates):
    *_, iterate = iterates
    return iterate


def test_a_scalar_variable_finds_the_largest_singular_value():
    M = np.random.default_rng(0).standard_normal((3, 4))
    problem = Problem()
    t = problem.symmetric(1)
    problem.require_semidefinite([[t * np.eye(4)], [M, t * np.eye(3)]])
    assert last(problem.minimize(t, rounds=4))[t].item() == pytest.approx(np.linalg.norm(M, 2))


@pytest.mark.parametrize("turned", [False, True])
def test_a_symmetric_variable_finds_the_gramian_under_any_congruence(turned):
    rng = np.random.default_rng(1)
    A, C = 0.3 * rng.standard_normal((3, 3)), rng.standard_normal((2, 3))
    congruence = np.eye(8) + 0.2 * rng.standard_normal((8, 8)) if turned else None
    problem = Problem()
    Y = problem.symmetric(3)
    problem.require_semidefinite([[Y], [Y @ A, Y], [C, 0, np.eye(2)]], congruence)
    gramian = scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C)
    assert last(problem.minimize(Y.trace(), rounds=8))[Y] == pytest.approx(gramian, abs=1e-6)


def test_a_matrix_variable_solves_least_squares():
    rng = np.random.default_rng(2)
    left, right, M = (rng.standard_normal(shape) for shape in ((4, 2), (3, 5), (4, 5)))
    problem = Problem()
    X, bound = problem.matrix(2, 3), problem.symmetric(4)
    problem.require_semidefinite([[bound], [(M - left @ X @ right).T, np.eye(5)]])
    best = np.linalg.pinv(left) @ M @ np.linalg.pinv(right)
    assert last(problem.minimize(bound.trace(), rounds=8))[X] == pytest.approx(best, abs=1e-5)


def test_contradictory_inequalities_give_no_iterate():
    problem = Problem()
    t = problem.symmetric(1)
    problem.require_semidefinite([[t - np.eye(1)]])
    problem.require_semidefinite([[-t]])
    assert not list(problem.minimize(t, rounds=4))


def test_scs_is_loaded_only_when_it_is_needed():
    script = "import sys, obsfilt; sys.exit('scs' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
