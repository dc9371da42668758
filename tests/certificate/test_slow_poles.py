"""Observers with poles so near the plant's modes that rounding could invent a leak, or hide one."""

import numpy as np
import pytest

import obsfilt as of
from support.physical.cases import Case
from support.physical.certificate_checks import check_certify
from support.physical.outcomes import FAULTS, RIGHT

PLANTS = {
    "a bias beside a slow pole, and no map for the stable modes": 125,
    "five modes near 1": 163,
    "an integrator that neither y nor z sees": 355,
    "harmonics that no noise drives": 640,
    "a miscalibrated entry that does not see the rigid motion": 652,
    "a slow pole that could pose as the mode that leaks": 877,
    "a chain of two modes behind dead time": 938,
    "a smoother whose z holds noise directly": 1050,
    "a rigid motion that shows only by the rounding of its basis": 2538,
    "a clock beside a motor": 4115,
    "a clock beside a miscalibrated entry": 4138,
    "a rigid motion that sampling has split": 4240,
}


@pytest.mark.filterwarnings("ignore::obsfilt.NotAttainedWarning")
@pytest.mark.parametrize("number", PLANTS.values(), ids=PLANTS)
def test_the_certificate_agrees_with_many_digits(number):
    outcomes = check_certify(Case(number))
    assert len(outcomes) >= 2
    assert [each for each in outcomes if each.kind != RIGHT] == []


@pytest.mark.parametrize(("pole", "initial_map"), [(1e-7, 0), (1e-10, 0), (1e-12, 1)])
def test_a_slow_pole_does_not_hide_that_a_random_walk_is_estimated_too_high(pole, initial_map):
    plant, A = of.Plant(1, 1, Bw=[[1, 0]], Dw=[[0, 1]], dt=1), 1 - pole
    certificate = of.certify(plant, of.Observer(A, 1 - A, 1.01, dt=1, initial_map=initial_map))
    assert certificate.leak == pytest.approx(0.01, rel=0.05)
    assert certificate.h2 == np.inf


@pytest.mark.filterwarnings("ignore::obsfilt.NotAttainedWarning")
@pytest.mark.parametrize("number", [1238, 1350, 1465, 2918])
def test_a_leak_that_the_last_digits_decide_is_not_reported_as_one(number):
    outcomes = check_certify(Case(number))
    assert not any(each.kind in FAULTS for each in outcomes)
    assert all("last digits" in each.detail for each in outcomes if each.kind != RIGHT)


def test_a_start_in_an_integrator_that_acts_on_nothing_moves_nothing_else():
    """A Schur form would spread rounding from the integrator to z, which no start in it moves."""
    A = np.array([[0.44, -0.08, 0], [0.1, 0.99, 0], [0.09, 1.6, 1]])
    plant = of.Plant(A, [[1, 0, 0]], Bw=np.eye(3, 4), Dw=np.eye(1, 4, 3), Cz=[[0, 1, 0]], dt=1)
    certificate = of.certify(plant, of.Observer(0, 0, 0, dt=1, initial_map=[[0, 0, 0]]))
    assert certificate.leak == 0
    assert certificate.h2 == pytest.approx(of.linalg.h2_norm(A[:2, :2], np.eye(2), [0, 1], dt=1))
