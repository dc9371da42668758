"""Equations without a solution, and bad arguments."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.data import own_data
from support.equations import TIMES, error, lyapunov, riccati, transformed
from support.plants.equations import random_riccati

both_times = pytest.mark.parametrize("time", TIMES)
boundary_kinds = pytest.mark.parametrize("kind", ["simple", "oscillator", "double", "triple"])
seeds = st.integers(0, 10**6)
TRAPS = [case for case in own_data("traps") if case["call"].startswith("solve_")]


@pytest.mark.parametrize("case", TRAPS, ids=lambda case: case["name"])
def test_traps(case):
    solve, expected = getattr(of.linalg, case["call"]), case["expect"]
    if expected.get("error"):
        with pytest.raises(of.InfeasibleError):
            solve(**case["args"])
    else:
        assert error(solve(**case["args"]), np.array(expected["value"])) < expected["rtol"]


def boundary_block(time, kind):
    discrete = time == "discrete"
    if kind == "oscillator":
        return np.array([[0.6, 0.8], [-0.8, 0.6]] if discrete else [[0.0, 2], [-2, 0]])
    size = {"simple": 1, "double": 2, "triple": 3}[kind]
    return discrete * np.eye(size) + np.eye(size, k=1)


def disguise(rng, n):
    """Mixed coordinates, or the given ones, in odd units."""
    mixing = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.7 else np.eye(n)
    return mixing * 10 ** rng.uniform(-4, 4, n)


def beside_regular_modes(rng, block):
    n = int(rng.integers(1, 9))
    problem = random_riccati(rng, n + len(block), 2)
    problem["a"] = scipy.linalg.block_diag(problem["a"][:n, :n], block)
    return n, problem


@both_times
@boundary_kinds
@given(seed=seeds)
def test_boundary_mode_that_q_misses(time, kind, seed):
    rng = np.random.default_rng(seed)
    n, problem = beside_regular_modes(rng, boundary_block(time, kind))
    problem["q"][n:] = problem["q"][:, n:] = 0
    with pytest.raises(of.InfeasibleError, match="closed loop would keep the mode"):
        riccati(time)(**transformed(problem, disguise(rng, len(problem["a"]))))


@both_times
@boundary_kinds
@given(seed=seeds)
def test_boundary_mode_that_b_misses(time, kind, seed):
    rng = np.random.default_rng(seed)
    n, problem = beside_regular_modes(rng, boundary_block(time, kind))
    problem["b"][n:] = 0
    with pytest.raises(of.InfeasibleError, match="b cannot move the mode"):
        riccati(time)(**transformed(problem, disguise(rng, len(problem["a"]))))


@both_times
def test_unstable_mode_out_of_reach_is_named(time):
    with pytest.raises(of.InfeasibleError, match=r"cannot move the mode at 1\.5 in"):
        riccati(time)(np.diag([2, 1.5, -0.5]), [[1], [0], [0]], np.eye(3), 1)


@both_times
def test_level_below_the_least(time):
    with pytest.raises(of.InfeasibleError, match="too low an H-infinity level"):
        riccati(time)(-0.5, [[1, 1]], 1, np.diag([1, -0.5]))


def test_repeated_input_without_weight():
    with pytest.raises(of.InfeasibleError, match=r"r \+ b' x b is singular"):
        of.linalg.solve_discrete_are(np.eye(2) / 2, [[1, 3], [2, 6]], np.eye(2), np.zeros((2, 2)))


@given(seed=seeds)
def test_more_free_inputs_than_q_has_rank(seed):
    rng = np.random.default_rng(seed)
    problem, c = random_riccati(rng, 4, 2), rng.standard_normal(4)
    problem |= {"a": problem["a"] / 4, "q": np.outer(c, c), "r": np.zeros((2, 2))}
    with pytest.raises(of.InfeasibleError, match=r"r \+ b' x b is singular"):
        of.linalg.solve_discrete_are(**problem)


def test_singular_continuous_r():
    with pytest.raises(of.InputError, match="r is singular"):
        of.linalg.solve_continuous_are(-np.eye(2), np.eye(2), np.eye(2), [[0.1, 0.3], [0.3, 0.9]])


@both_times
def test_singular_e(time):
    with pytest.raises(of.InputError, match="e is singular"):
        riccati(time)(np.eye(2), np.eye(2), np.eye(2), np.eye(2), e=[[0.1, 0.3], [0.3, 0.9]])


@both_times
def test_solution_that_overflows(time):
    with pytest.raises(of.AccuracyError, match="overflows"):
        lyapunov(time)([[(time == "discrete") - 1e-3]], [[1e307]])


@both_times
@boundary_kinds
@given(seed=seeds, mirrored=st.booleans(), source=st.sampled_from([0, 1]))
def test_singular_lyapunov_operator(time, kind, seed, mirrored, source):
    rng, block = np.random.default_rng(seed), boundary_block(time, kind)
    if mirrored and time == "discrete":
        block = scipy.linalg.block_diag(2 * block, np.linalg.inv(block) / 2)
    elif mirrored:
        block = np.kron(np.diag([1, -1]), block + np.eye(len(block)))
    a = beside_regular_modes(rng, block)[1]["a"]
    states = disguise(rng, len(a))
    with pytest.raises(of.InfeasibleError, match="no unique solution: a has the mode"):
        lyapunov(time)(np.linalg.inv(states) @ a @ states, source * np.eye(len(a)))


@both_times
@pytest.mark.parametrize("n", [3, 12])
@pytest.mark.parametrize("name", "abqrse")
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_entries_that_are_not_finite(time, n, name, bad):
    for index in ((0, 0), (1, 0)):
        problem = random_riccati(np.random.default_rng(0), n, 2, cross=True)
        if name == "e":
            problem["e"] = np.eye(n)
        problem[name][index] = bad
        with pytest.raises(of.InputError, match=rf"{name}\[{index[0]}, 0\] is"):
            riccati(time)(**problem)
        if name in "aq":
            with pytest.raises(of.InputError, match=rf"{name}\[{index[0]}, 0\] is"):
                lyapunov(time)(problem["a"] / 4 - np.eye(n) / 2, problem["q"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": np.ones((3, 2))}, "a must be square"),
        ({"b": np.ones((2, 2))}, "b is 2 by 2, but must have 3 rows"),
        ({"r": np.eye(3)}, "r is 3 by 3, but must have 2 rows"),
        ({"s": np.ones((2, 3))}, "s is 2 by 3"),
        ({"q": np.eye(3) + 0j}, "q is complex"),
        ({"q": None}, "q must be an array"),
        ({"q": np.triu(np.ones((3, 3)))}, r"q must be symmetric, but q\[0, 1\] is 1"),
        ({"r": np.array([[1e-9, 1e-10], [0, 1e-9]])}, "r must be symmetric"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"balanced": "no"}, "balanced must be True or False"),
        ({"a": np.zeros((2, 3, 3)), "b": np.ones((5, 3, 2))}, "do not broadcast"),
    ],
)
def test_bad_riccati_arguments(change, message):
    with pytest.raises(of.InputError, match=message):
        of.linalg.solve_discrete_are(**random_riccati(np.random.default_rng(0), 3, 2) | change)


def test_unknown_method():
    with pytest.raises(of.InputError, match="method must be one of"):
        of.linalg.solve_discrete_lyapunov(0.5, 1, method="schur")


def test_requests_too_large_to_hold():
    with pytest.raises(of.InputError, match="above the limit"):
        of.linalg.solve_discrete_lyapunov(*[np.broadcast_to(0.0, (20_000, 20_000))] * 2)
    with pytest.raises(of.InputError, match="GB of memory"):
        of.linalg.solve_discrete_lyapunov(np.broadcast_to(0.0, (10**12, 4, 4)), np.eye(4))


def misaligned(matrix):
    buffer = np.zeros(matrix.nbytes + 1, np.uint8)
    buffer[1:] = np.frombuffer(matrix.tobytes(), np.uint8)
    return buffer[1:].view(float).reshape(matrix.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.masked_array,
        scipy.sparse.csr_array,
        misaligned,
        lambda x: x.astype(">f8"),
        lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    ],
)
def test_any_kind_of_array_is_taken(convert):
    problem = random_riccati(np.random.default_rng(0), 3, 2, cross=True)
    x = of.linalg.solve_discrete_are(
        *(convert(problem[name]) for name in "abqr"), None, convert(problem["s"]), False
    )
    assert np.array_equal(x, of.linalg.solve_discrete_are(**problem))
