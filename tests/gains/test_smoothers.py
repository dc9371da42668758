"""More delay never gives a worse observer."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._gains import choose_gains
from support.kernels import error_h2, random_kernel, regular_problem_of

seeds = st.integers(0, 2**32 - 1)


def with_late_target(k, delay):
    for _ in range(delay):
        (nz, n), nw = k.Z.shape, k.B.shape[1]
        A = np.pad(np.vstack([k.A, k.Z]), ((0, 0), (0, nz)))
        C = np.pad(k.C, ((0, 0), (0, nz)))
        k = regular_problem_of(
            A, np.vstack([k.B, k.Zw]), C, k.D, np.eye(nz, n + nz, n), np.zeros((nz, nw))
        )
    return k


def battery(h):
    """The charge, two RC voltages, and the constant bias of the current sensor."""
    b = np.array([-1 / 18000, 1 / 2e3, 1 / 4e4, 0])
    A = np.diag([0, -1 / 20, -1 / 800, 0]) - np.outer(b, [0, 0, 0, 1])
    Bw = np.outer(b, [0.01, 0])
    plant = of.Plant(A, [0.7, -1, -1, 0.015], Bw=Bw, Dw=[0, 1e-3], Bu=b, Du=-0.015, dt=0)
    return plant.discretize(h)


def certificates(plant, objective, delays):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", of.NotAttainedWarning)
        return [of.design(plant, objective, delay=delay).certificate for delay in delays]


@given(seeds, st.integers(1, 6), st.booleans(), st.booleans())
def test_the_recursion_agrees_with_the_larger_riccati_equation(seed, delay, feedthrough, exact):
    kernel = random_kernel(np.random.default_rng(seed), True, direct=True, exact_sensor=exact)
    longer, delayed = with_late_target(kernel, delay), replace(kernel, delay=delay)
    gains = choose_gains(delayed, "h2", feedthrough=feedthrough)
    A, B, C, D, Z = longer.A, longer.B, longer.C, longer.D, longer.Z
    P = scipy.linalg.solve_discrete_are(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    P -= feedthrough * P @ C.T @ np.linalg.solve(C @ P @ C.T + D @ D.T, C @ P)
    expected = np.sqrt(np.trace(Z @ P @ Z.T))
    assert error_h2(longer, gains) == pytest.approx(expected, rel=1e-6)
    assert delayed.h2_norm(gains) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("h", [0.01, 1])
def test_a_battery_with_a_constant_bias_gains_from_each_delay(h):
    norms = [each.h2 for each in certificates(battery(h), "h2", (0, 1, 2, 10))]
    assert all(later < sooner for sooner, later in itertools.pairwise(norms))


@pytest.mark.parametrize("h", [0.01, 1])
def test_delay_does_not_raise_the_batterys_least_level(h):
    levels = [each.hinf for each in certificates(battery(h), "hinf", (0, 2, 5))]
    assert max(levels) <= levels[0] * (1 + 1e-4)


@settings(max_examples=15)
@given(seeds, st.sampled_from(["h2", "hinf"]))
def test_delay_does_no_harm_beside_a_bias_and_an_unknown_input(seed, objective):
    rng = np.random.default_rng(seed)
    A, Bw, Bd = rng.standard_normal((4, 4)) / 4, rng.standard_normal((4, 5)), np.eye(4, 1)
    A[3], Bw[3] = [0, 0, 0, 1], 0
    Cz = 10.0 ** rng.integers(-3, 4, (2, 1)) * rng.standard_normal((2, 4))
    plant = of.Plant(A, rng.standard_normal((3, 4)), Bw=Bw, Bd=Bd, Dw=np.eye(3, 5), Cz=Cz, dt=1)
    norms = [getattr(each, objective) for each in certificates(plant, objective, (1, 2, 4))]
    assert all(later <= sooner * (1 + 1e-4) for sooner, later in itertools.pairwise(norms))


def test_a_bias_that_matters_only_to_the_smoother_gives_it_a_warning():
    """z is white, and a biased sensor reads it a step later."""
    plant = of.Plant(
        np.diag([0, 1]), [1, 1], Bw=np.diag([1, 0]), Dw=[0, 1], Cz=[0, 0], Dzw=[1, 0], dt=1
    )
    assert of.design(plant).certificate.h2 == pytest.approx(1)
    with pytest.warns(of.NotAttainedWarning):
        assert of.design(plant, delay=1).certificate.h2 == pytest.approx(np.sqrt(0.5), rel=1e-5)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_finely_sampled_motor_under_an_unknown_load_has_the_limit_of_a_noisy_load(delay):
    """The current, speed and angle, and two temperatures, whose couplings sampling makes faint."""
    A = scipy.linalg.block_diag(
        [[-277, -3.714, 0], [65.57, -0.0682, 0], [0, 1, 0]],
        [[-0.00794, 0.00794], [0.00159, -0.00214]],
    )
    A[3, 0] = 0.02515
    Bw = np.pad(np.diag([0.1141, -0.02616, 0, 0.00104]), ((0, 1), (0, 4)))
    Dw = np.pad(np.diag([3.14e-5, 1.92e-6, 4.64e-4, 0.239]), ((0, 0), (4, 0)))
    C, Cz = np.eye(5)[[0, 2, 1, 4]], np.eye(5)[[0, 1, 3]]
    plant = of.Plant(A, C, Bw=Bw, Dw=Dw, Cz=Cz, Bd=-1831.5 * np.eye(5)[1], dt=0).discretize(1.24e-4)
    Bw, Dw = np.hstack([plant.Bw, 1e4 * plant.Bd]), np.hstack([plant.Dw, 1e4 * plant.Dd])
    noisy = of.Plant(plant.A, plant.C, Bw=Bw, Dw=Dw, Cz=Cz, dt=plant.dt)
    expected = of.design(noisy, delay=delay).certificate.h2
    assert of.design(plant, delay=delay).certificate.h2 == pytest.approx(expected, rel=1e-5)
