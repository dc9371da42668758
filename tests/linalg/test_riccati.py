"""Riccati equations that have a stabilizing solution."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.data import shared_names, shared_path
from support.equations import (
    TIMES,
    entrywise_error,
    error,
    exact_riccati,
    margin,
    riccati,
    transformed,
)
from support.plants.equations import random_riccati

both_times = pytest.mark.parametrize("time", TIMES)
# Too large to be quick, or with a singular E.
LEFT_OUT = ("rail", "mna1", "constrained", "peers")
# The promised error where even extended precision stops the refinement early.
STALLED_ERROR = 1e-8


def scipy_solution(time, problem):
    # With e, SciPy's balancing can give a wrong answer.
    return getattr(scipy.linalg, f"solve_{time}_are")(**problem, balanced="e" not in problem)


def assert_exact(time, problem, tolerance=1e-10):
    x = riccati(time)(**problem)
    assert entrywise_error(x, exact_riccati(time, x, **problem)) < tolerance
    assert margin(time, x, **problem) > 0


@both_times
@pytest.mark.parametrize("n", [*range(1, 14), 17, 30, 70])
@pytest.mark.parametrize("optional", ["", "s", "e", "se"])
def test_agrees_with_scipy(time, n, optional):
    rng = np.random.default_rng(n)
    problem = random_riccati(rng, n, 1 + n // 3, cross="s" in optional)
    if "e" in optional:
        problem["e"] = np.eye(n) + rng.standard_normal((n, n)) / (4 * np.sqrt(n))
    originals = {name: value.copy() for name, value in problem.items()}
    x = riccati(time)(**problem)
    assert error(x, scipy_solution(time, problem)) < 1e-9
    assert np.array_equal(x, x.T)
    assert all(np.array_equal(problem[name], value) for name, value in originals.items())


@both_times
def test_more_inputs_than_states(time):
    problem = random_riccati(np.random.default_rng(0), 3, 20, cross=True)
    assert error(riccati(time)(**problem), scipy_solution(time, problem)) < 1e-11


@both_times
def test_large_enough_for_blas(time):
    problem = random_riccati(np.random.default_rng(0), 150, 40)
    assert error(riccati(time)(**problem), scipy_solution(time, problem)) < 1e-9


def test_large_enough_for_lapack_inverses():
    a, b, q, r = random_riccati(np.random.default_rng(0), 260, 80).values()
    x = of.linalg.solve_continuous_are(a, b, q, r)
    assert error(x @ b @ np.linalg.solve(r, b.T @ x), a.T @ x + x @ a + q) < 1e-10
    assert margin("continuous", x, a=a, b=b, r=r) > 0


@both_times
@pytest.mark.parametrize("strength", [2, 10, 100, 1000])
def test_large_problems_are_probed_or_corrected(time, strength):
    problem = random_riccati(np.random.default_rng(0), 130, 60)
    problem["b"] *= strength
    refined = riccati(time)(**problem, e=np.eye(130))
    assert entrywise_error(riccati(time)(**problem), refined) < 1e-10


@pytest.mark.parametrize("name", shared_names("riccati", "*.npz"))
def test_published_benchmarks(name):
    data = np.load(shared_path("riccati", name))
    solve = riccati("continuous" if name.startswith("care") else "discrete")
    problem = {key: data[key] for key in "abqrs"}
    if "x_refined" in data:
        assert error(solve(**problem), data["x_refined"]) < 1e-10
    else:
        with pytest.raises(of.InfeasibleError, match="imaginary axis"):
            solve(**problem)


def filter_equation(path):
    data = np.load(path) if path.suffix == ".npz" else scipy.io.loadmat(path)
    a, b, c = (scipy.sparse.coo_array(data[name]).toarray().astype(float) for name in "ABC")
    problem = {"a": a.T, "b": c.T, "q": b @ b.T, "r": np.eye(len(c))}
    if "E" in data:
        problem["e"] = data["E"].T
    return "discrete" if data.get("dt", 0) else "continuous", problem


@pytest.mark.parametrize(
    "name", [name for name in shared_names("plants", "*") if not name.startswith(LEFT_OUT)]
)
def test_real_plants_in_any_units(name):
    time, problem = filter_equation(shared_path("plants", name))
    x = riccati(time)(**problem)
    assert margin(time, x, **problem) > 0
    units = 10 ** np.random.default_rng(0).uniform(-4, 4, len(x))
    rescaled = riccati(time)(**transformed(problem, np.diag(units)))
    assert error(rescaled / np.outer(units, units), x) < 1e-9
    if len(x) <= 60:
        assert error(x, scipy_solution(time, problem)) < 1e-6


@both_times
@given(seed=st.integers(0, 10**6), n=st.integers(1, 10), cross=st.booleans())
def test_units_change_nothing(time, seed, n, cross):
    rng = np.random.default_rng(seed)
    problem = random_riccati(rng, n, 3, cross=cross)
    states, inputs = 10 ** rng.uniform(-8, 8, n), 10 ** rng.uniform(-8, 8, 3)
    rescaled = transformed(problem, np.diag(states), np.diag(inputs))
    if time == "continuous":
        second = 10 ** rng.uniform(-8, 8)
        rescaled = {name: second * value for name, value in rescaled.items()}
    x = riccati(time)(**rescaled) / np.outer(states, states)
    assert entrywise_error(x, riccati(time)(**problem)) < 1e-8


@pytest.mark.parametrize("gap", [1e-4, 1e-9, 1e-12])
def test_random_walk_with_little_noise(gap):
    x = of.linalg.solve_discrete_are(1, 1, gap**2, 1)
    assert x.item() == pytest.approx(gap**2 / 2 + gap * np.sqrt(1 + gap**2 / 4), rel=1e-10, abs=0)


@both_times
def test_slow_bias_beside_fast_modes(time):
    a = np.array([[0.5, 0.2, 0], [-0.3, -0.6, 0], [1, 0, time == "discrete"]])
    problem = {"a": a, "b": np.ones((3, 1)), "q": np.diag([1, 1, 1e-18]), "r": np.eye(1)}
    assert_exact(time, problem)
    assert margin(time, riccati(time)(**problem), **problem) < 1e-8


@both_times
def test_slow_mode_out_of_reach_in_mixed_coordinates(time):
    a = np.array([[0.5, 1], [0, (time == "discrete") - 1e-9]])
    problem = {"a": a, "b": np.array([[1.0], [0]]), "q": np.eye(2), "r": np.eye(1)}
    assert_exact(time, transformed(problem, np.array([[0.8, -0.6], [0.6, 0.8]])))


@both_times
@pytest.mark.parametrize("weight", [0, 1e-30])
@pytest.mark.parametrize("coupling", [0, 0.01, 1])
def test_unstable_modes_that_q_hardly_weighs(time, weight, coupling):
    problem = random_riccati(np.random.default_rng(0), 3, 2)
    a = np.diag([1.5, 2.1, 3]) + coupling * problem["a"]
    assert_exact(time, problem | {"a": a, "q": weight * problem["q"]})


@pytest.mark.parametrize("n", [2, 3, 4])
@pytest.mark.parametrize("weights", [[0, 0], [1, 0], [1, 1e-14]])
def test_singular_discrete_r(n, weights):
    problem = random_riccati(np.random.default_rng(n), n, 2) | {"r": np.diag(weights)}
    assert_exact("discrete", problem)


@both_times
@pytest.mark.parametrize("r", [[[1, 0], [0, -30]], [[0, 5], [5, 60]]])
def test_indefinite_r(time, r):
    a = np.array([[-0.5, 0.3], [0, -0.4]])
    b = np.array([[0.1, 0.5], [0.2, 1]])
    assert_exact(time, {"a": a, "b": b, "q": np.eye(2), "r": np.array(r)})


@both_times
def test_negative_weights_negate_the_solution(time):
    problem = random_riccati(np.random.default_rng(0), 5, 2)
    negated = problem | {"q": -problem["q"], "r": -problem["r"]}
    assert error(-riccati(time)(**negated), riccati(time)(**problem)) < 1e-12


@both_times
def test_innovation_form_has_the_solution_zero(time):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(1, 11), rng.integers(1, 4)
        noise, direct, b = (rng.standard_normal(shape) for shape in ((n, m), (m, m), (n, m)))
        noise[rng.random(n) < 0.3] = 0
        stable = np.diag(rng.uniform(-0.9, -0.1, n))
        a = stable + b @ np.linalg.solve(direct.T, noise.T)
        x = riccati(time)(a, b, noise @ noise.T, direct @ direct.T, s=noise @ direct.T)
        assert abs(x).max() <= 1e-9 * np.sum(noise**2)


@both_times
def test_fast_check_passes_no_lucky_residual(time):
    """In small skewed problems the computed residual can be far below its own rounding error."""
    rng, eye = np.random.default_rng(0), np.eye(2)
    turns = np.linalg.qr(rng.standard_normal((2000, 2, 2)))[0]
    skew = 10 ** rng.uniform(1, 3, (2000, 1, 1)) * np.eye(2, k=1)
    a, b = turns @ (np.diag([-0.5, -0.3]) + skew) @ turns.mT, 1e-4 * turns[:, :, :1]
    x, refined = riccati(time)(a, b, eye, 1), riccati(time)(a, b, eye, 1, e=eye)
    assert max(map(error, x, refined)) < 3e-10


@pytest.mark.parametrize("weight", [1e-8, 1e-12, 1e-14])
def test_cheap_control(weight):
    problem = random_riccati(np.random.default_rng(5), 4, 2)
    assert_exact("continuous", problem | {"r": weight * problem["r"]}, STALLED_ERROR)


@both_times
def test_ill_conditioned_e(time):
    problem = random_riccati(np.random.default_rng(1), 3, 2, cross=True)
    e = np.array([[1, 1, 0], [1, 1 + 1e-5, 0], [0, 2, 1]])
    problem |= {"a": e @ problem["a"], "b": e @ problem["b"], "e": e}
    assert_exact(time, problem, STALLED_ERROR)


def test_couplings_of_rounding_size():
    a = np.array([[1e-90, 1e-80, 0], [0.7, 1.3, 0.4], [-0.2, 1e-60, 0.6]])
    b = np.array([[1e-70], [1], [1]])
    assert_exact("discrete", {"a": a, "b": b, "q": np.eye(3), "r": np.zeros((1, 1))})


@both_times
def test_no_inputs_leave_a_lyapunov_equation(time):
    x = riccati(time)([[-0.5]], np.empty((1, 0)), [[3.0]], np.empty((0, 0)))
    assert x.item() == pytest.approx(4 if time == "discrete" else 3)


@both_times
@pytest.mark.parametrize("m", [0, 2])
def test_no_states(time, m):
    empty = np.empty((0, 0))
    assert riccati(time)(empty, np.empty((0, m)), empty, np.eye(m)).shape == (0, 0)
