"""Riccati and Lyapunov equations beside the fastest packages, through the public, checked calls."""

import importlib
import itertools

import numpy as np
import pytest

import obsfilt as of
from support.plants.equations import random_system
from support.plants.matrices import with_radius


def agree(ours, theirs):
    assert np.linalg.norm(ours - theirs) <= 1e-7 * np.linalg.norm(ours)


def riccati_problem(n, *batch):
    """A random dense plant with one input for four states; its spectral radius is about 1."""
    rng, m = np.random.default_rng(n), max(2, n // 4)
    a, b, _ = random_system(rng, n, m, 0, *batch)
    return a, b, np.tile(np.eye(n), (*batch, 1, 1)), np.tile(np.eye(m), (*batch, 1, 1))


def doublings(closed_loop):
    """The steps that any doubling method needs to reach the rounding level."""
    radius = abs(np.linalg.eigvals(closed_loop)).max(axis=-1)
    return np.ceil(np.log2(np.log(1e-8) / np.log(radius))).sum()


def riccati_flops(a, b, q, r):
    x = of.linalg.solve_discrete_are(a, b, q, r)
    gain = np.linalg.solve(r + b.mT @ x @ b, b.mT @ x @ a)
    return 15 * a.shape[-1] ** 3 * doublings(a - b @ gain)


def rivals(problem, **solvers):
    return {name: lambda solve=solve: solve(*problem) for name, solve in solvers.items()}


def race_discrete_riccati(race, peers, workload, problem, target):
    if len(problem[0]) < 200:
        packages = rivals(problem, Drake=peers.dare_drake, SLICOT=peers.dare_slicot)
    else:
        packages = rivals(problem, quantecon=peers.dare_quantecon)
    race(
        workload,
        lambda: of.linalg.solve_discrete_are(*problem),
        packages,
        agree=agree,
        target=target,
        flops=riccati_flops(*problem),
    )


@pytest.mark.parametrize(
    ("n", "target"), [(4, 4), (7, None), (16, 4), (30, None), (64, 4), (250, 3), (1000, 3)]
)
def test_discrete_riccati(race, peers, n, target):
    race_discrete_riccati(race, peers, f"Discrete Riccati, n = {n}", riccati_problem(n), target)


def test_discrete_riccati_with_slow_poles(race, peers):
    a, b, q, r = riccati_problem(64)
    problem = with_radius(a, 0.999), b, 1e-8 * q, r
    race_discrete_riccati(race, peers, "Discrete Riccati, n = 64, slow poles", problem, None)


@pytest.mark.parametrize(
    ("n", "strong"), [(4, True), (16, True), (64, True), (250, True), (250, False)]
)
def test_continuous_riccati(race, peers, n, strong):
    """Entries of b about 1 spread the closed loop's modes; columns of length about 1 do not."""
    a, b, q, r = riccati_problem(n)
    problem = a, b if strong else b / np.sqrt(n), q, r
    race(
        f"Continuous Riccati, n = {n}{'' if strong else ', unit inputs'}",
        lambda: of.linalg.solve_continuous_are(*problem),
        rivals(problem, SLICOT=peers.care_slicot),
        agree=agree,
        target=3,
    )


def lyapunov_by_quantecon(a, q):
    return importlib.import_module("quantecon").solve_discrete_lyapunov(a, q)


@pytest.mark.parametrize(
    ("n", "radius", "target"),
    [
        *itertools.product([4, 16], [0.95], [4]),
        *itertools.product([64, 250, 1000], [0.95], [1]),
        *itertools.product([250], [0.9999, 1.2], [None]),
    ],
)
def test_discrete_lyapunov(race, peers, n, radius, target):
    a, _, q, _ = riccati_problem(n)
    a = with_radius(a, radius)
    packages = rivals((a, q), SLICOT=peers.dlyap_slicot)
    if radius < 1:
        packages |= rivals((a, q), quantecon=lyapunov_by_quantecon)
    race(
        f"Discrete Lyapunov, n = {n}, radius {radius}",
        lambda: of.linalg.solve_discrete_lyapunov(a, q),
        packages,
        agree=agree,
        target=target,
        flops=5 * n**3 * doublings(a) if radius < 1 else None,
    )


@pytest.mark.parametrize(("n", "target"), [(4, 2.5), (6, None), (8, 2.5)])
def test_many_riccati_equations(race, peers, n, target):
    problems = riccati_problem(n, 10_000)
    race(
        f"10,000 Riccati equations, n = {n}",
        lambda: of.linalg.solve_discrete_are(*problems, threads=1),
        rivals(problems, numba=peers.make_batch_dare(*problems[1].shape[1:])),
        agree=agree,
        target=target,
        flops=riccati_flops(*problems),
    )


def test_many_riccati_equations_on_two_threads(race):
    problems = riccati_problem(8, 10_000)
    race(
        "10,000 Riccati equations, n = 8, two threads",
        lambda: of.linalg.solve_discrete_are(*problems, threads=2),
        {"one thread": lambda: of.linalg.solve_discrete_are(*problems, threads=1)},
        agree=np.testing.assert_array_equal,
        wall=True,
    )
