"""`design` against the best unbiased estimate over a window."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import hidden, in_other_units
from support.oracle import WINDOWS, settled_variance
from support.plants.structures import STRUCTURES
from support.sweep import verdict

# A zero at 0.88 from d to y settles only in the last of these.
LONGER_WINDOWS = (*WINDOWS, 128)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_design_agrees_with_the_oracle_or_both_refuse(structure):
    tally = Counter()
    for seed in range(2):
        rng = np.random.default_rng(seed)
        plant = structure(rng)
        for delay in range(3):
            options = {"delay": delay, "feedthrough": (seed + delay) % 3 > 0}
            variance = settled_variance(plant, **options, windows=LONGER_WINDOWS)
            tally[verdict(hidden(plant, rng), variance, **options)] += 1
    assert tally["agree"] + tally["both refuse"] == tally.total(), tally


def outcome(plant):
    try:
        observer = of.design(plant)
    except of.InfeasibleError:
        return None, math.inf
    return observer.delay, observer.certificate.h2


@given(st.sampled_from(STRUCTURES), st.integers(0, 10**6))
def test_coordinates_and_units_change_neither_verdict_nor_delay_nor_norm(structure, seed):
    rng = np.random.default_rng(seed)
    plant = structure(rng)
    delay, h2 = outcome(plant)
    for other in (hidden(plant, rng), in_other_units(plant, rng)):
        assert outcome(other) == (delay, pytest.approx(h2, rel=1e-6, abs=1e-8))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_least_level_lies_below_the_kalman_filters_and_a_lower_one_is_refused(structure):
    rng = np.random.default_rng(4)
    plant = hidden(structure(rng), rng)
    if outcome(plant)[0] is None:
        with pytest.raises(of.InfeasibleError):
            of.design(plant, "hinf")
        return
    kalman, robust = of.design(plant).certificate, of.design(plant, "hinf").certificate
    assert robust.hinf <= kalman.hinf * (1 + 1e-4) + 1e-9
    assert robust.h2 >= kalman.h2 * (1 - 1e-9) - 1e-9
    if robust.hinf > 1e-9:
        with pytest.raises(of.InfeasibleError, match="gamma"):
            of.design(plant, "hinf", gamma=0.99 * robust.hinf)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_an_observer_started_from_the_true_state_makes_no_error_without_noise(structure):
    rng = np.random.default_rng(6)
    plant = hidden(structure(rng), rng)
    if outcome(plant)[0] is None:
        assert settled_variance(plant, delay=2) == math.inf
        return
    x, u, d = free_trajectory(plant, rng, steps=12)
    y = x @ plant.C.T + u @ plant.Du.T + d @ plant.Dd.T
    z = x @ plant.Cz.T + u @ plant.Dzu.T + d @ plant.Dzd.T
    for options in ({}, {"feedthrough": False}, {"delay": 4}):
        estimate = of.design(plant, **options).run(y, u, x0=x[0])
        assert np.abs(estimate - z[: len(estimate)]).max() < 1e-9 * np.abs(z).max()


def free_trajectory(plant, rng, steps):
    """A random solution (x, u, d) of the plant's equations with w = 0."""
    total = steps + 5
    now, later = np.eye(total - 1, total), np.eye(total - 1, total, 1)
    blocks = [np.kron(now, plant.A) - np.kron(later, plant.E)]
    blocks += [np.kron(now, plant.Bu), np.kron(now, plant.Bd)]
    equations = np.hstack(blocks)
    guess = rng.standard_normal(equations.shape[1])
    solution = guess - np.linalg.lstsq(equations, equations @ guess, rcond=1e-12)[0]
    parts = np.split(solution, np.cumsum([block.shape[1] for block in blocks[:2]]))
    return [part.reshape(total, -1 if part.size else 0)[:steps] for part in parts]
