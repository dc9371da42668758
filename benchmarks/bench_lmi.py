"""The designs that peers offer only as LMIs written in cvxpy."""

import time
from contextlib import suppress

import numpy as np
import pytest

import obsfilt as of
from support.plants.regular import noisy_matrices
from support.plants.structures import with_few_targets


def random_plant(states):
    rng, sensors = np.random.default_rng(states), max(2, states // 4)
    return of.Plant(**noisy_matrices(rng, states, sensors, 0.95, forces=sensors), dt=1)


def by_cvxpy(plant, gamma=None):
    """The predictor's least level or, given `gamma`, its least bound on the variance."""
    import cvxpy as cp

    (ny, n), nw = plant.C.shape, plant.Bw.shape[1]
    Y, W = cp.Variable((n, n), symmetric=True), cp.Variable((n, ny))
    YA, YB, zero = Y @ plant.A - W @ plant.C, Y @ plant.Bw - W @ plant.Dw, np.zeros((n, nw))
    delta = cp.Variable() if gamma is None else gamma**2
    level = cp.bmat([[Y - np.eye(n), zero, YA.T], [zero.T, delta * np.eye(nw), YB.T], [YA, YB, Y]])
    if gamma is None:
        return np.sqrt(cp.Problem(cp.Minimize(delta), [level >> 0]).solve("CLARABEL"))
    bound = cp.Variable((nw, nw), symmetric=True)
    variance = cp.bmat([[bound, YB.T], [YB, Y]])
    return cp.Problem(cp.Minimize(cp.trace(bound)), [level >> 0, variance >> 0]).solve("CLARABEL")


def agree(ours, theirs):
    assert ours == pytest.approx(theirs, rel=3e-4)


@pytest.mark.parametrize("states", [4, 10, 25])
def test_mixed(race, states):
    plant = random_plant(states)
    gamma = 1.3 * of.design(plant, "hinf", feedthrough=False).gamma
    race(
        f"Mixed design, n = {states}",
        lambda: of.design(plant, "mixed", gamma=gamma, feedthrough=False).bound,
        {"cvxpy with Clarabel": lambda: by_cvxpy(plant, gamma)},
        agree=agree,
    )


@pytest.mark.parametrize("states", [4, 10, 25])
def test_functional_filter(race, states):
    plant = random_plant(states)
    race(
        f"Functional filter with Gamma2 = 0, and its floor, n = {states}",
        lambda: of.functional_filter(plant, uncorrelated=True).gamma,
        {"cvxpy with Clarabel": lambda: by_cvxpy(plant)},
        agree=agree,
    )


@pytest.mark.filterwarnings("ignore::obsfilt.NotAttainedWarning")
def test_functional_filter_of_few_targets(figure):
    """Gamma2 is free and z is short, so the problem is not convex, and no peer solves it."""
    times = []
    for plant in map(with_few_targets, range(50)):
        start = time.process_time()
        with suppress(of.InfeasibleError):
            of.functional_filter(plant)
        times.append(time.process_time() - start)
    figure(
        "Functional filter, 50 random plants, n = 6: median, slowest",
        f"{1e3 * np.median(times):.0f} ms, {1e3 * max(times):.0f} ms",
        "",
    )
