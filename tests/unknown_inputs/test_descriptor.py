"""Observers with chosen poles for a singular or rectangular E."""

import numpy as np
import pytest

import obsfilt as of
from support.assertions import assert_same_modes
from support.coordinates import changed, hidden, in_other_units
from support.frequency import error_response
from support.plants.structures import STRUCTURES

POINTS = [0.3 + 1.7j, -0.2 + 0.11j, 7j]
NO_Z = {"Dzu": None, "Dzw": None, "Dzd": None}
# Two masses on a rod: positions, speeds, and the force in the rod. u pushes the first.
ROD = of.Plant(
    [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-2, 0, -0.1, 0, 1], [0, -1, 0, 0, -1], [1, -1, 0, 0, 0]],
    [[1, 0, 0, 0, 0]],
    E=np.diag([1, 1, 1, 3, 0]),
    Bu=[0, 0, 1, 0, 0],
    dt=0,
)


def assert_unbiased(plant, observer):
    for signal in "ud":
        assert np.abs(error_response(plant, observer, POINTS, signal)).max(initial=0) < 1e-9


def test_a_constraint_of_index_three_leaves_two_free_poles():
    observer = of.unknown_input_observer(ROD, poles=[-2, -3])
    assert_same_modes(observer.certificate.poles, [-2, -3], 1e-9)
    assert_unbiased(ROD, observer)
    for options, order in (({"least_order": True}, 1), ({"feedthrough": False}, 2)):
        observer = of.unknown_input_observer(ROD, **options)
        assert observer.order == order
        assert_unbiased(ROD, observer)
    assert not observer.Dy.any()


def test_the_start_fits_a_consistent_state():
    observer, x0 = of.unknown_input_observer(ROD), np.array([1, 1, 2, 2, 1.4])
    estimate = observer.C @ observer.initial_map @ x0 + observer.Dy @ ROD.C @ x0
    np.testing.assert_allclose(estimate, x0)


def test_an_uncertain_spring_in_a_constrained_plant():
    plant = changed(ROD, C=np.eye(5)[[0, 3]], Cz=np.eye(4, 5), Du=None, Dw=None, Dd=None, **NO_Z)
    spring = np.outer(np.eye(5)[2], np.eye(5)[0])
    observer = of.zero_sensitivity_observer(plant, dA=[spring], least_order=True)
    assert_unbiased(changed(plant, A=plant.A - 9 * spring), observer)
    with pytest.raises(of.InfeasibleError, match=r"the effect of dA\[0\]"):
        of.zero_sensitivity_observer(ROD, dA=[spring])


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: structure.__name__)
def test_there_is_one_just_if_design_needs_no_delay(structure):
    rng = np.random.default_rng(0)
    plant = in_other_units(hidden(structure(rng), rng), rng)
    if of.analyze(plant).least_delay != 0:
        with pytest.raises(of.InfeasibleError):
            of.unknown_input_observer(plant)
        return
    certificate = of.certify(plant, of.unknown_input_observer(plant))
    assert certificate.stable
    assert certificate.leak < 1e-9
