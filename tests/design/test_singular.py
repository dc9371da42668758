"""`design` for discrete plants that are not regular: the papers' values, and the refusals."""

import numpy as np
import pytest

import obsfilt as of
from support.coordinates import hidden
from support.data import own_data
from support.frequency import error_response, norms_on_grid
from support.oracle import settled_variance
from support.plants.chains import delay_chain
from support.plants.structures import STRUCTURES
from support.sweep import verdict

TAKAHASHI = own_data("takahashi")
SEVEN_STATES = of.Plant(**TAKAHASHI["plant"])
EXPECTED = TAKAHASHI["expected"]["design"]


@pytest.mark.parametrize("expected", EXPECTED["by_delay"], ids=lambda row: f"delay {row['delay']}")
def test_takahashis_plant_at_each_delay(expected):
    kalman = of.design(SEVEN_STATES, delay=expected["delay"])
    assert kalman.certificate.h2 == pytest.approx(expected["least_h2"], abs=1e-6)
    assert norms_on_grid(SEVEN_STATES, kalman)[0] == pytest.approx(expected["least_h2"], abs=1e-6)
    assert np.abs(error_response(SEVEN_STATES, kalman, [1j, 0.6 + 0.8j], "d")).max() < 1e-12
    robust = of.design(SEVEN_STATES, "hinf", delay=expected["delay"])
    assert robust.certificate.hinf == pytest.approx(expected["least_hinf"], rel=1e-4)


def test_takahashis_plant_has_its_least_delays():
    assert of.design(SEVEN_STATES).delay == EXPECTED["least_delay"]
    predictor = of.design(SEVEN_STATES, feedthrough=False)
    assert predictor.delay == EXPECTED["least_delay_no_feedthrough"]
    assert not predictor.Dy.any()


@pytest.mark.parametrize("case", TAKAHASHI["small_cases"], ids=lambda case: case["note"][:30])
def test_small_cases(case):
    observer = of.design(of.Plant(**case["plant"]), **case["design_arguments"])
    assert observer.delay == case["delay"]
    assert observer.certificate.h2 == pytest.approx(case["h2"], abs=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_coordinates_of_condition_1e4_give_the_same_answer(structure):
    rng = np.random.default_rng(11)
    plant = structure(rng)
    try:
        variance = of.design(plant, delay=2).certificate.h2 ** 2
    except of.InfeasibleError:
        variance = np.inf
    assert verdict(hidden(plant, rng, 1e4), variance, delay=2) in ("agree", "both refuse")


@pytest.mark.parametrize("length", [1, 3, 25])
def test_the_input_of_a_chain_is_known_once_it_has_come_through(length):
    plant = hidden(
        delay_chain(length, Cz=np.zeros((1, length)), Dzd=1), np.random.default_rng(0), 3
    )
    observer = of.design(plant)
    assert observer.delay == length
    assert observer.certificate.h2 == pytest.approx(0.5)
    with pytest.raises(of.InfeasibleError, match=f"least delay is {length}"):
        of.design(plant, delay=length - 1)


def test_a_motion_that_y_never_sees_is_named_with_its_input():
    plant = of.Plant(np.eye(2) / 2, [[1, 0]], Bd=np.eye(2), Dw=1, dt=1)
    with pytest.raises(of.InfeasibleError, match=r"estimate z\[1\], at any delay.* d\[1\] can"):
        of.design(plant)


@pytest.mark.parametrize("delay", [None, 80])
def test_an_unstable_zero_is_refused_however_long_the_delay(delay):
    plant = of.Plant(0.5, 1, Bd=-1.5, Dd=1, Dw=1, dt=1)
    with pytest.raises(of.InfeasibleError, match=r"the mode at 2:.*invariant zero"):
        of.design(plant, delay=delay)


def test_a_refusal_that_rounding_may_have_decided_is_not_given_as_certain():
    plant = of.Plant(np.eye(2) / 2, [[1, 1], [1, 1 + 3e-11]], Bd=np.eye(2), Dw=np.eye(2), dt=1)
    with pytest.raises(of.AccuracyError, match="rounding may have decided"):
        of.design(plant)


def test_smoothing_lowers_the_variance_to_the_wiener_smoothers():
    plant = of.Plant(0.9, 1, Bw=[[1, 0]], Dw=[[0, 1]], dt=1)
    variances = [of.design(plant, delay=delay).certificate.h2 ** 2 for delay in (0, 1, 2, 40)]
    assert variances == sorted(variances, reverse=True)
    assert variances[-1] == pytest.approx(1 / np.sqrt(2.81**2 - 1.8**2))


def test_a_surplus_equation_on_the_noise_is_used_as_a_measurement():
    plant = of.Plant([[0.5], [1]], 1, E=[[1], [0]], Bw=np.eye(2, 3), Dw=[[0, 0, 1]], dt=1)
    assert 0.327445 < of.design(plant).certificate.h2 ** 2 < 0.328282


def test_a_known_input_in_a_chain_of_algebraic_equations_needs_a_delay():
    # x1(k) = -u(k + 1) - w(k + 1).
    plant = of.Plant(
        np.eye(2), [[0, 1]], E=np.eye(2, k=1), Bu=[0, 1], Bw=[[0, 0], [1, 0]], Dw=[[0, 1]], dt=1
    )
    observer = of.design(plant)
    assert observer.delay == 1
    assert observer.certificate.h2**2 == pytest.approx(settled_variance(plant, delay=1))


def test_a_bias_that_no_noise_drives_warns_beside_an_unknown_input():
    plant = of.Plant(np.diag([1, 0.5]), np.eye(2), Bd=[0, 1], Dw=np.eye(2), dt=1)
    with pytest.warns(of.NotAttainedWarning, match="mode at 1"):
        observer = of.design(hidden(plant, np.random.default_rng(0)))
    assert observer.certificate.h2 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("delay", [1, 10])
@pytest.mark.parametrize(
    "matrices",
    [
        {"A": np.diag([0.9, 1]), "C": [1, 1], "Bw": np.diag([1, 0])},
        {"A": [[1, 0.1], [0, 1]], "C": [1, 0]},
        {"A": [[0.9, 0, 0], [0, 1, 0], [1, 1, -1]], "C": [0, 0, 1], "E": np.diag([1, 1, 0])},
    ],
    ids=["bias", "ramp", "descriptor"],
)
def test_a_smoother_for_a_mode_without_noise_is_stable_and_warns(matrices, delay, objective):
    plant = of.Plant(**matrices, Dw=[[0, 1]], dt=1)
    with pytest.warns(of.NotAttainedWarning, match="mode at 1"):
        observer = of.design(plant, objective, delay=delay)
    assert (np.abs(observer.certificate.poles) < 1).all()
    assert observer.certificate.h2 < 1
