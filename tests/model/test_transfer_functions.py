"""A transfer function keeps its response, however small its gain or fine its sampling."""

import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of

ZEROS, POLES = np.array([-10, -1 + 5j, -1 - 5j]), np.array([-1e3, -20 + 70j, -20 - 70j, -3])


def response(system, points):
    plant = of.Plant.from_statespace(system, known="all")
    identity = np.eye(len(plant.A))
    values = [
        plant.C @ np.linalg.solve(s * identity - plant.A, plant.Bu) + plant.Du for s in points
    ]
    return np.squeeze(values)


def product(zeros, poles, gain, points):
    return [gain * np.prod(s - zeros) / np.prod(s - poles) for s in points]


@given(st.integers(-40, 40), st.sampled_from([3, 4]))
def test_the_gain_scales_the_response_and_nothing_else(power, order):
    gain, poles, points = 10.0**power, POLES[:order], 1j * np.logspace(-1, 4, 6)
    for system in (
        scipy.signal.lti(ZEROS, poles, gain),
        control.tf(gain * np.poly(ZEROS), np.poly(poles)),
    ):
        assert_allclose(response(system, points), product(ZEROS, poles, gain, points), rtol=1e-6)


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
@pytest.mark.parametrize("order", [2, 7, 10])
def test_a_finely_sampled_filter_keeps_its_poles(order, kind):
    zeros, poles, gain = scipy.signal.butter(order, 1e-3, kind, output="zpk")
    points = np.exp(1j * np.pi * np.array([5e-4, 1e-3, 3e-3]))
    found = response(scipy.signal.dlti(zeros, poles, gain, dt=1e-3), points)
    assert_allclose(found, product(zeros, poles, gain, points), rtol=1e-7)


@pytest.mark.parametrize(
    "system",
    [
        scipy.signal.lti(ZEROS, POLES, 3),
        scipy.signal.lti([[-1], [-2]], [0, 0, 2j, -2j], np.array([3.0, 4.0])),
        scipy.signal.lti([[2, 1, 0], [0, 1, 5]], [4, 1, 2]),
        scipy.signal.lti([3], [2]),
        scipy.signal.dlti([0], [1, 1, 0.5], 2, dt=0.1),
    ],
)
def test_an_ordinary_system_has_the_state_that_scipy_gives_it(system):
    plant, own = of.Plant.from_statespace(system, known="all"), system.to_ss()
    for found, right in ((plant.A, own.A), (plant.Bu, own.B), (plant.C, own.C), (plant.Du, own.D)):
        assert_allclose(found, right, rtol=1e-14)


def test_a_realization_that_has_lost_an_entry_is_refused(monkeypatch):
    lossy = control.ss(-1, [[1, 0]], 1, 0)
    monkeypatch.setattr(control, "ss", lambda _: lossy)
    with pytest.raises(of.InputError, match="loses part of its response"):
        of.Plant.from_statespace(control.tf([[[1], [1e-20]]], [[[1, 1], [1, 2]]]), known="all")


@pytest.mark.parametrize(
    ("zeros", "poles", "message"),
    [([1, 2], [3], "improper"), ([], [1j], "conjugate pairs"), ([], [np.nan], "finite")],
)
def test_roots_without_a_real_realization_are_refused(zeros, poles, message):
    with pytest.raises(of.InputError, match=message):
        of.Plant.from_statespace(scipy.signal.lti(zeros, poles, 1e-20), known="all")


def test_a_dlti_without_a_period_is_discrete():
    system = scipy.signal.dlti(0.5, 1, 1, 0, dt=None)
    with pytest.warns(UserWarning, match="dt is taken as 1"):
        assert of.Plant.from_statespace(system, known="all").dt == 1
    with pytest.raises(of.InputError, match="dt is 0"):
        of.Plant.from_statespace(system, known="all", dt=0)
