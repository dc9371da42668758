"""Leading axes and threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import obsfilt as of
from support.equations import TIMES, lyapunov, riccati
from support.plants.equations import random_riccati

both_times = pytest.mark.parametrize("time", TIMES)


def mixed_batch(n, count):
    """Routine equations among others that need a correction or the careful solver."""
    rng = np.random.default_rng(n)
    problems = [random_riccati(rng, n, 2) for _ in range(count)]
    for problem in problems[::7]:
        problem["r"] = 1e-7 * problem["r"]
    for problem in problems[3::50]:
        problem["q"] = np.zeros((n, n))
        problem["a"] = problem["a"] + np.eye(n)
    return {name: np.array([problem[name] for problem in problems]) for name in "abqr"}


@both_times
@pytest.mark.parametrize(("n", "count"), [(1, 9), (2, 1301), (3, 70), (4, 601), (7, 130), (11, 30)])
def test_bits_depend_on_neither_neighbours_nor_threads(time, n, count):
    batch = mixed_batch(n, count)
    for solve, names in ((riccati(time), "abqr"), (lyapunov(time), "aq")):
        stacks = [batch[name] for name in names]
        alone = [solve(*matrices) for matrices in zip(*stacks, strict=True)]
        for threads in (None, 1, 3):
            assert np.array_equal(solve(*stacks, threads=threads), alone)


def test_leading_axes_broadcast():
    batch = mixed_batch(3, 6)
    a, b, q = batch["a"].reshape(2, 3, 3, 3), batch["b"][:3], batch["q"][:2, None]
    e = np.eye(3) + 0.1 * batch["a"][:1]
    x = of.linalg.solve_discrete_are(a, b, q, np.eye(2), e)
    assert x.shape == (2, 3, 3, 3)
    for i, j in np.ndindex(2, 3):
        alone = of.linalg.solve_discrete_are(a[i, j], b[j], q[i, 0], np.eye(2), e[0])
        assert np.array_equal(x[i, j], alone)


def test_scalars_are_shared():
    x = of.linalg.solve_continuous_are(0, 1, np.array([1.0, 4, 9])[:, None, None], 1)
    np.testing.assert_allclose(x.ravel(), [1, 2, 3], rtol=1e-14)


@pytest.mark.parametrize("n", [3, 12])
def test_empty_batch(n):
    a = np.empty((2, 0, n, n))
    assert of.linalg.solve_discrete_are(a, np.ones((n, 1)), np.eye(n), 1).shape == a.shape
    assert of.linalg.solve_continuous_lyapunov(a, np.eye(n)).shape == a.shape


@pytest.mark.parametrize("threads", [1, 2])
def test_first_failure_is_named(threads):
    a = np.tile(np.diag([0.5, 0.2]), (3, 1000, 1, 1))
    a[1, 17, 1, 1], a[1, 900, 1, 1], a[2, 5, 1, 1] = 1, 3, -1
    with pytest.raises(of.InfeasibleError, match=r"problem \[1, 17\] .* the mode at 1 "):
        of.linalg.solve_discrete_are(a, [[1], [0]], np.eye(2), 1, threads=threads)
    with pytest.raises(of.InfeasibleError, match=r"problem \[1, 17\] .* the mode at 1,"):
        of.linalg.solve_discrete_lyapunov(a, np.eye(2), threads=threads)


def test_bad_entries_are_located():
    batch = mixed_batch(3, 10)
    batch["q"][6, 0, 1] += 1
    with pytest.raises(of.InputError, match=r"problem \[6\] of the batch, q must be symmetric"):
        of.linalg.solve_discrete_are(**batch)
    batch["a"][4, 2, 1] = np.nan
    with pytest.raises(of.InputError, match=r"a\[4, 2, 1\] is NaN"):
        of.linalg.solve_discrete_are(**batch)


def test_calls_from_several_threads():
    batch = mixed_batch(10, 40)
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(of.linalg.solve_discrete_are, *batch.values()))
    assert np.array_equal(solutions, of.linalg.solve_discrete_are(**batch))
