from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._gains import choose_gains
from support.assertions import assert_close
from support.kernels import error_h2, in_coordinates, random_kernel, regular_problem_of, scipy_gains

seeds = st.integers(0, 2**32 - 1)
both_times = pytest.mark.parametrize("discrete", [True, False])
both_objectives = pytest.mark.parametrize("objective", ["h2", "hinf"])


@both_times
@given(seed=seeds, feedthrough=st.booleans(), exact_sensor=st.booleans())
def test_gains_are_scipys(discrete, seed, feedthrough, exact_sensor):
    rng = np.random.default_rng(seed)
    kernel = random_kernel(rng, discrete, direct=discrete, exact_sensor=discrete and exact_sensor)
    gains = choose_gains(kernel, "h2", feedthrough=feedthrough)
    L, J = scipy_gains(kernel, None, feedthrough)
    assert_close(gains.L, L, 1e-9)
    assert_close(gains.J, J, 1e-9)


@both_times
@both_objectives
@given(seed=seeds)
def test_units_change_nothing(discrete, objective, seed):
    rng = np.random.default_rng(seed)
    k = random_kernel(rng, discrete, direct=discrete, exact_sensor=discrete and seed % 2 == 0)
    states, sensors = (10 ** rng.uniform(-12, 12, len(M)) for M in (k.A, k.C))
    w, z = 10 ** rng.uniform(-60, 60, 2)
    rate = 1 if discrete else 10 ** rng.uniform(-9, 9)
    y = sensors[:, None]
    scaled = replace(
        k, A=rate * k.A, B=rate * w * k.B, C=y * k.C, D=y * w * k.D, Z=z * k.Z, Zw=z * w * k.Zw
    )
    gains = choose_gains(k, objective)
    in_units = choose_gains(in_coordinates(scaled, np.diag(states)), objective)
    if objective == "h2":
        assert_close(in_units.L * sensors / states[:, None] / rate, gains.L, 1e-8)
        assert_close(in_units.J * sensors / z, gains.J, 1e-8)
    else:
        assert in_units.gamma / (w * z) == pytest.approx(gains.gamma, rel=1e-4)


def test_two_very_precise_sensors_of_one_state_are_averaged():
    kernel = regular_problem_of(0.5, [1, 0, 0], [[1], [1]], [[0, 1e-9, 0], [0, 0, 1e-9]])
    gains = choose_gains(kernel, "h2")
    np.testing.assert_allclose(gains.J, [[0.5, 0.5]], rtol=1e-5)
    assert error_h2(kernel, gains) == pytest.approx(1e-9 / np.sqrt(2), rel=1e-6)


def test_continuous_feedthrough_cancels_the_noise_in_z():
    kernel = regular_problem_of(-1, [1, 0], 1, [0, 2], 1, [0, 3], discrete=False)
    assert choose_gains(kernel, "h2").J.item() == pytest.approx(1.5, rel=1e-14)
    assert choose_gains(replace(kernel, Zw=np.zeros((1, 2))), "h2").J.item() == 0


@pytest.mark.parametrize(("Zw", "feedthrough"), [([1, 0], True), ([0, 1], False)])
def test_continuous_noise_that_reaches_z_has_no_h2_filter(Zw, feedthrough):
    kernel = regular_problem_of(-1, [1, 0], 1, [0, 2], 1, Zw, discrete=False)
    with pytest.raises(of.InfeasibleError, match=r"infinite H2 cost.*discretize"):
        choose_gains(kernel, "h2", feedthrough=feedthrough)
    assert choose_gains(kernel, "hinf", feedthrough=feedthrough).gamma >= 1


@both_objectives
@pytest.mark.parametrize("D", [[[0, 1], [0, 0]], [[0, 1], [0, 1e9]]])
def test_continuous_sensors_must_have_noise(objective, D):
    kernel = regular_problem_of(-np.eye(2), [[1, 0], [0, 1]], np.eye(2), D, discrete=False)
    with pytest.raises(of.InfeasibleError, match=r"discretize.*differentiating_observer"):
        choose_gains(kernel, objective)


@both_objectives
def test_an_undetectable_mode_is_named(objective):
    kernel = regular_problem_of(np.diag([0.5, 1.25]), np.eye(2, 3), [1, 0], [0, 0, 1])
    with pytest.raises(of.AccuracyError, match=r"the mode at 1\.25"):
        choose_gains(kernel, objective)


@both_times
@both_objectives
@pytest.mark.parametrize("empty", ["state", "sensors", "noise", "z", "everything"])
def test_empty_dimensions(discrete, objective, empty):
    sizes = {"state": 2, "sensors": 1, "noise": 3, "z": 2}
    n, ny, nw, nz = (0 if empty in (name, "everything") else size for name, size in sizes.items())
    ny = ny if discrete or nw else 0
    rng = np.random.default_rng(0)
    shapes = (n, nw), (ny, n), (ny, nw), (nz, n)
    A = np.diag([-0.5, -0.2][:n]).reshape(n, n)
    kernel = regular_problem_of(
        A, *(rng.standard_normal(shape) for shape in shapes), discrete=discrete
    )
    gains = choose_gains(kernel, objective)
    assert (gains.L.shape, gains.J.shape) == ((n, ny), (nz, ny))
    cost = error_h2(kernel, gains)
    assert 0 < cost < np.inf if empty == "sensors" else cost == 0


@both_objectives
def test_static_kernel_is_a_projection(objective):
    kernel = regular_problem_of(np.zeros((0, 0)), np.zeros((0, 2)), [[]], [1, 1], [[]], [1, 0])
    gains = choose_gains(kernel, objective)
    assert gains.J.item() == pytest.approx(0.5)
    assert objective == "h2" or gains.gamma == pytest.approx(np.sqrt(0.5), rel=1e-4)


@both_objectives
def test_an_unstable_kernel_without_any_noise_is_stabilized(objective):
    kernel = regular_problem_of([[2, 1], [0, 1]], np.zeros((2, 0)), [1, 0], np.zeros((1, 0)))
    assert error_h2(kernel, choose_gains(kernel, objective)) == 0


@both_objectives
def test_more_exact_sensors_than_noises(objective):
    kernel = regular_problem_of([[0.5, 1], [0, 1.5]], [[1], [1]], np.eye(2), np.zeros((2, 1)))
    assert error_h2(kernel, choose_gains(kernel, objective)) < 1e-9
    predictor = choose_gains(kernel, objective, feedthrough=False)
    assert error_h2(kernel, predictor) == pytest.approx(np.sqrt(2), rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("H2", {}, "objective must be one of"),
        ("h2", {"method": "scs"}, "method must be one of"),
        ("h2", {"gamma": 2}, "has no level"),
        ("h2", {"feedthrough": "no"}, "feedthrough must be True or False"),
        ("hinf", {"gamma": 0}, "gamma must be a positive number"),
        ("hinf", {"gamma": np.nan}, "gamma must be a positive number"),
        ("mixed", {}, "needs gamma"),
        ("mixed", {"gamma": 2, "method": "riccati"}, "no Riccati path"),
    ],
)
def test_bad_options_are_named(objective, options, message):
    with pytest.raises(of.InputError, match=message):
        choose_gains(regular_problem_of(0.5, [1, 0], 1, [0, 1]), objective, **options)
