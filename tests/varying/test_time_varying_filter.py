import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.data import own_data
from support.varying import (
    draw_record,
    error_map,
    in_coordinates,
    random_matrices,
    riccati_gains,
    varying,
)

CASES = own_data("obrien")["cases"]
seeds = st.integers(0, 2**32 - 1)


def gain(plant, observer, weight):
    noise, bias = error_map(plant, observer, weight)
    assert bias < 1e-7 * max(1, np.abs(noise).max())
    return np.linalg.norm(noise, 2)


def check_least_level(plant, weight, T=None):
    observer = of.time_varying_filter(plant, initial_weight=weight, T=T)
    measured = gain(plant, observer, weight)
    assert observer.gamma * (1 - 3e-6) <= measured <= observer.gamma * (1 + 1e-9)
    return observer


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    plant, expected = of.TimeVaryingPlant(**case["plant"]), case["expected"]
    weight, central = case["initial_weight"], expected["central"]

    least = check_least_level(plant, weight, case["T"])
    assert least.order == expected["order"]
    assert least.gamma == pytest.approx(expected["least_gamma"], rel=3e-6)

    kalman = of.time_varying_filter(plant, initial_weight=weight, T=case["T"], gamma=np.inf)
    variance = np.sum(error_map(plant, kalman, weight)[0] ** 2)
    assert gain(plant, kalman, weight) == pytest.approx(expected["gamma_inf"]["gain"], rel=1e-9)
    assert variance == pytest.approx(expected["gamma_inf"]["total_variance"], rel=1e-9)

    filter_ = of.time_varying_filter(
        plant, initial_weight=weight, T=case["T"], gamma=central["gamma"]
    )
    assert filter_.gamma == central["gamma"]
    assert gain(plant, filter_, weight) == pytest.approx(central["gain"], rel=1e-9)
    for name, matrix in central["last_step"].items():
        np.testing.assert_allclose(getattr(filter_, name)[-1], matrix, atol=1e-9)


@pytest.mark.parametrize("order", [None, 2, 3, 4, 5])
@given(seed=seeds)
def test_the_least_level_is_the_gain_of_the_whole_horizon(order, seed):
    rng = np.random.default_rng(seed)
    plant = varying(random_matrices(rng, 5, 3, 2, 6, 1, steps=10), 10)
    root = rng.standard_normal((order or 5, 8))
    check_least_level(plant, root @ root.T, order and rng.standard_normal((11, order, 5)))


@given(seeds, st.booleans())
def test_sparse_integer_plants_with_more_sensors_than_noises(seed, mapped):
    rng = np.random.default_rng(seed)
    shapes = {name: M.shape for name, M in random_matrices(rng, 4, 3, 2, 2, 1).items()}
    plant = varying({k: rng.choice([0, 0, 0, 1, -1, 0.5], s) for k, s in shapes.items()}, 7)
    T = rng.standard_normal((4, 4)) if mapped else None
    observer = of.time_varying_filter(plant, initial_weight=1, T=T)
    assert gain(plant, observer, 1) == pytest.approx(observer.gamma, rel=3e-6, abs=1e-10)


@pytest.mark.parametrize("noise", ["steady", "growing", "burst"])
def test_the_search_by_windows_finds_the_level_of_a_long_horizon(noise):
    rng = np.random.default_rng(0)
    matrices, steps = random_matrices(rng, 2, 1, 1, 2), np.arange(500)[:, None, None]
    matrices["A"] = np.array([[0.97, 0.1], [-0.1, 0.97]])
    scale = {"steady": 1, "growing": 1 + steps / 100, "burst": 1 + 3 * (steps == 400)}[noise]
    check_least_level(varying(matrices | {"Bw": scale * matrices["Bw"]}, 500), 100.0)


@pytest.mark.parametrize("order", [None, 2, 3])
@pytest.mark.parametrize("kind", ["noise-free", "repeated", "missing"])
def test_singular_sensors(kind, order):
    rng = np.random.default_rng(1)
    matrices = random_matrices(rng, 4, 2, 2, 4, steps=8)
    T = order and rng.standard_normal((order, 4))
    if kind == "noise-free":
        check_least_level(varying(matrices | {"Dw": 0 * matrices["Dw"]}, 8), 1.0, T)
        return
    mix = np.array([[1, 0], [0.3, 0.7], [0, 1]] if kind == "repeated" else [[1, 0], [0, 0], [0, 1]])
    more = matrices | {name: mix @ matrices[name] for name in ("C", "Du", "Dw")}
    levels = [check_least_level(varying(m, 8), 1.0, T).gamma for m in (matrices, more)]
    assert levels[0] == pytest.approx(levels[1], rel=3e-6)


@pytest.mark.parametrize(
    ("radius", "noise", "weight", "finite"),
    [(0.9, 1, 1, True), (1.15, 1, 1, True), (1.15, 1, 1e-14, False), (1.15, 1e-6, 1e-6, True)],
    ids=["stable", "unstable", "vague start", "little noise"],
)
def test_gains_match_extended_precision_over_a_long_horizon(radius, noise, weight, finite):
    rng, steps = np.random.default_rng(2), 1500
    turns = np.linalg.qr(rng.standard_normal((4, 4)) + 0.1 * rng.standard_normal((steps, 4, 4)))[0]
    matrices = random_matrices(rng, 4, 2, 2, 5, steps=steps) | {"A": radius * turns}
    plant = varying(matrices | {k: noise * matrices[k] for k in ("Bw", "Dw", "Dzw")}, steps)
    gamma = 1.2 * of.time_varying_filter(plant, initial_weight=weight).gamma if finite else np.inf
    observer = of.time_varying_filter(plant, initial_weight=weight, gamma=gamma)
    expected = riccati_gains(plant, weight, gamma)
    for ours, theirs in zip((observer.By, observer.Dy), expected, strict=True):
        assert np.abs(ours - theirs).max() < 1e-10


@given(seeds, st.sampled_from([2, 3, 4]))
def test_units_do_not_change_the_level(seed, order):
    rng = np.random.default_rng(seed)
    matrices, T = random_matrices(rng, 4, 2, 2, 5, steps=6), rng.standard_normal((order, 4))
    states, sensors, rows, z = (10.0 ** rng.integers(-9, 10, size) for size in (4, 2, order, 1))
    scaled = in_coordinates(matrices, np.diag(states))
    scaled |= {name: sensors[:, None] * scaled[name] for name in ("C", "Dw")}
    scaled |= {name: z * scaled[name] for name in ("Cz", "Dzw")}
    plain = of.time_varying_filter(varying(matrices, 6), initial_weight=1, T=T)
    other = of.time_varying_filter(
        varying(scaled, 6), initial_weight=np.diag(rows**-2), T=rows[:, None] * T / states
    )
    assert other.gamma == pytest.approx(z[0] * plain.gamma, rel=3e-6)


def test_least_variance_at_full_order_is_the_kalman_filter():
    rng = np.random.default_rng(3)
    plant = varying(random_matrices(rng, 3, 2, 2, 4, 2, steps=20), 20)
    (y, u), x0 = draw_record(rng, plant), rng.standard_normal(3)
    expected = of.kalman_filter(plant, y, u, x0=x0, P0=0.25).estimate
    W = rng.standard_normal((3, 3))
    for T, weight in ((None, 4), (W, 4 * np.linalg.inv(W @ W.T))):
        observer = of.time_varying_filter(plant, initial_weight=weight, gamma=np.inf, T=T)
        np.testing.assert_allclose(observer.run(y, u, x0=x0), expected, atol=1e-9)
        np.testing.assert_allclose(observer.run(y[:5], u[:5], x0=x0), expected[:5], atol=1e-9)


def test_a_large_plant():
    rng = np.random.default_rng(4)
    plant = varying(random_matrices(rng, 60, 21, 3, 50, steps=3), 3)
    for T in (None, rng.standard_normal((50, 60))):
        check_least_level(plant, 1.0, T)


def test_t_may_leave_out_what_neither_y_nor_z_sees():
    matrices = {"A": [[0.9, 0], [1, 2]], "C": [[1, 0]], "Bw": np.eye(2, 3), "Dw": [[0, 0, 1]]}
    check_least_level(varying(matrices | {"Cz": [[1, 0]]}, 10), 1.0, [[1, 0]])


def test_a_filter_of_order_zero():
    plant = of.TimeVaryingPlant(0.5, [[1], [1]], Dw=np.eye(2), steps=4)
    observer = check_least_level(plant, 1.0, np.zeros((0, 1)))
    np.testing.assert_allclose(observer.run([[1, 3]]), [[2]])


@pytest.mark.parametrize("order", [None, 1])
def test_the_level_is_zero_where_z_is_measured(order):
    rng = np.random.default_rng(5)
    matrices = random_matrices(rng, 3, 2, 1, 3, steps=5)
    matrices |= {"Cz": [[0.3, 0.7]] @ matrices["C"], "Dzw": [[0.3, 0.7]] @ matrices["Dw"]}
    plant, T = varying(matrices, 5), order and rng.standard_normal((order, 3))
    observer = of.time_varying_filter(plant, initial_weight=1, T=T)
    assert observer.gamma == 0
    assert gain(plant, observer, 1) < 1e-12


def test_a_known_start_is_the_limit_of_a_heavy_weight():
    plant = of.TimeVaryingPlant(**CASES[1]["plant"])
    known, heavy = (of.time_varying_filter(plant, initial_weight=R) for R in (np.inf, 1e12))
    assert known.gamma == pytest.approx(heavy.gamma, rel=3e-6)


def test_an_infeasible_gamma_names_the_step_and_the_least_level():
    case = CASES[-1]
    with pytest.raises(
        of.InfeasibleError, match=r"at step 3: the least level .* is 3.9127"
    ) as info:
        of.time_varying_filter(of.TimeVaryingPlant(**case["plant"]), initial_weight=0.5, gamma=3)
    quoted = float(re.search(r"is ([\d.]+);", str(info.value))[1])
    plant = of.TimeVaryingPlant(**case["plant"])
    assert of.time_varying_filter(plant, initial_weight=0.5, gamma=quoted).gamma == quoted


def test_an_error_that_outgrows_double_precision_is_refused():
    plant = of.TimeVaryingPlant(2, 0, Bw=1, steps=2000)
    for gamma in (None, np.inf):
        with pytest.raises(of.AccuracyError, match="unstable mode"):
            of.time_varying_filter(plant, initial_weight=1, gamma=gamma)


def test_a_t_that_leaves_no_unbiased_filter_is_named():
    plant = of.TimeVaryingPlant(**CASES[1]["plant"])
    T = np.tile([[0.0, 1, 0]], (20, 1, 1))
    T[7] = [1, 0, 0]
    with pytest.raises(of.InfeasibleError, match="no unbiased filter at step 7: row 0 of T A"):
        of.time_varying_filter(plant, initial_weight=1, T=T)
    with pytest.raises(of.InfeasibleError, match="no unbiased filter: row 0 of Cz"):
        of.time_varying_filter(plant, initial_weight=1, T=[[0, 0, 1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": of.Plant(1, 1, dt=1)}, "must be a TimeVaryingPlant"),
        ({"gamma": 0}, "gamma must be a positive number"),
        ({"gamma": np.nan}, "gamma must be a positive number"),
        ({"initial_weight": 0}, "initial_weight must be a positive number"),
        ({"initial_weight": np.ones((3, 3))}, "positive definite, but has rank 1"),
        ({"initial_weight": np.eye(3), "T": np.eye(2, 3)}, "must be 2 by 2"),
        ({"T": np.eye(2)}, "T must have 3 columns"),
        ({"T": np.ones((5, 1, 3))}, "T is a stack of length 5, but there are 20 steps"),
        ({"T": [[0.1, 0.7, 0.2], [0.3, 2.1, 0.6]]}, "T has 2 rows but rank 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"plant": of.TimeVaryingPlant(**CASES[1]["plant"]), "initial_weight": 1}
    with pytest.raises(of.InputError, match=message):
        of.time_varying_filter(**arguments | changes)
