"""`reduced_order_filter(order=...)`, against random T and cases with a known answer."""

import contextlib

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support.coordinates import changed, in_other_units
from support.data import own_data
from support.varying import random_matrices

EXAMPLE = {k: M for k, M in own_data("obrien")["cases"][1]["plant"].items() if k != "steps"}
PLANT = of.Plant(**EXAMPLE, dt=1)


def norm(plant, objective, **options):
    certificate = of.reduced_order_filter(plant, objective=objective, **options).certificate
    return getattr(certificate, objective)


@pytest.mark.parametrize(("objective", "order"), [("hinf", 2), ("h2", 3)])
def test_the_searched_t_is_as_good_as_the_best_random_one(objective, order):
    rng = np.random.default_rng(order)
    plant, norms = of.Plant(**random_matrices(rng, 4, 2, 2, 5), dt=1), []
    for T in rng.standard_normal((40, order, 4)):
        with contextlib.suppress(of.InfeasibleError):
            norms.append(norm(plant, objective, T=T))
    searched = norm(plant, objective, order=order)
    assert getattr(of.design(plant, objective).certificate, objective) < searched * (1 + 1e-4)
    assert searched < min(norms) * (1 + 1e-4)


def test_one_parameter_is_found_as_by_a_scan_in_any_units():
    plant = of.Plant([[0.5, 1], [0, 1.2]], [1, 0], dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])
    scan = min(norm(plant, "h2", T=[[-gain, 1]]) for gain in np.linspace(0.3, 2.1, 40))
    searched = norm(in_other_units(plant, np.random.default_rng(0)), "h2", order=1)
    assert scan * 0.99 < searched <= scan


def test_exact_sensors_lose_nothing_at_the_least_order():
    plant = changed(PLANT, Dw=0 * PLANT.Dw)
    assert norm(plant, "h2", order=1) == pytest.approx(of.design(plant).certificate.h2, rel=1e-4)


def test_a_part_that_z_does_not_need_gets_no_state():
    axis = of.Plant([[1, 0.1], [0, 1]], [1, 0], dt=1, Bw=[[0, 0], [0.1, 0]], Dw=[0, 1])
    parts = {k: scipy.linalg.block_diag(*[getattr(axis, k)] * 4) for k in ("A", "C", "Bw", "Dw")}
    plant, best = of.Plant(**parts, Cz=np.eye(2, 8), dt=1), of.design(axis).certificate.h2
    assert norm(plant, "h2", order=1) == pytest.approx(norm(axis, "h2", order=1), rel=1e-4)
    for order in (2, 3):
        observer = of.reduced_order_filter(plant, None, "h2", order=order)
        assert (observer.order, observer.certificate.h2) == (order, pytest.approx(best))


def test_a_plant_without_noise_gets_any_stable_filter():
    plant = of.Plant(np.eye(2) + np.eye(2, k=1), [1, 0], dt=1)
    assert of.reduced_order_filter(plant, order=1).certificate.stable


def test_a_finely_sampled_tracker_passes_on_little_more_than_its_sensors_noise():
    noise = {"Bw": np.outer(np.eye(4)[3], [1, 0]), "Dw": [0, 0.01]}
    plant = of.Plant(np.eye(4, k=1), np.eye(1, 4), dt=0, **noise).discretize(1e-5)
    assert norm(plant, "h2", order=3) < 2 * (0.01 / np.sqrt(1e-5) + of.design(plant).certificate.h2)


def test_a_level_is_met_or_refused_for_the_right_reason():
    least = of.reduced_order_filter(PLANT, order=1).gamma
    mixed = of.reduced_order_filter(PLANT, None, "mixed", order=1, gamma=2 * least)
    assert mixed.certificate.h2**2 <= mixed.bound * (1 + 1e-6)
    with pytest.raises(of.AccuracyError, match="none is ruled out"):
        of.reduced_order_filter(PLANT, order=1, gamma=0.99 * least)
    with pytest.raises(of.InfeasibleError, match="least level"):
        of.reduced_order_filter(PLANT, order=1, gamma=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, of.InputError, "neither"),
        ({"T": np.eye(3), "order": 3}, of.InputError, "both"),
        ({"order": 4}, of.InputError, "only 3 states"),
        ({"order": 1.5}, of.InputError, "order must be"),
        ({"order": 0}, of.InfeasibleError, "at least 1 state"),
    ],
)
def test_bad_orders_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        of.reduced_order_filter(PLANT, **options)
