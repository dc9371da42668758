"""`design` for regular plants, against SciPy and closed forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.assertions import assert_close
from support.coordinates import MATRICES, changed, dense_change, hidden, in_other_units
from support.frequency import norms_on_grid
from support.kalman import scipy_covariances
from support.plants.regular import correlated_plant


@pytest.mark.parametrize("dt", [0, 0.5])
@given(seed=st.integers(0, 10**6), feedthrough=st.booleans())
def test_h2_design_is_scipys_kalman_filter(dt, seed, feedthrough):
    plant = correlated_plant(np.random.default_rng(seed), dt)
    predicted, filtered, gain = scipy_covariances(plant)
    observer = of.design(plant, feedthrough=feedthrough)
    assert_close(observer.gains.predicted_covariance, predicted)
    assert_close(observer.gains.filtered_covariance, filtered)
    assert_close(observer.gains.predictor, gain)
    assert_close(observer.A, plant.A - gain @ plant.C)
    assert_close(observer.certificate.covariance, filtered if feedthrough else predicted)
    assert observer.certificate.leak < 1e-13
    assert observer.Dy.any() == bool(dt and feedthrough)


def test_a_noise_free_sensor_is_regular_while_its_innovation_is_not_zero():
    plant = of.Plant.from_covariances([[0.5, 1], [0, 1.2]], [[1, 0]], np.diag([0, 1]), 0, dt=1)
    observer = of.design(plant)
    assert_close(observer.gains.predicted_covariance, scipy_covariances(plant)[0])
    assert np.allclose(observer.gains.filter, observer.Dy)
    assert observer.certificate.h2 == pytest.approx(1)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("feedthrough", [True, False])
def test_hinf_design_has_its_level_and_the_predicted_state(dt, feedthrough):
    plant = correlated_plant(np.random.default_rng(7), dt)
    observer = of.design(plant, "hinf", feedthrough=feedthrough)
    assert norms_on_grid(plant, observer)[1] == pytest.approx(observer.gamma, rel=1e-4)
    assert np.allclose(observer.A, plant.A - observer.By @ plant.C)
    assert observer.gains is None
    with pytest.raises(of.InfeasibleError, match="gamma"):
        of.design(plant, "hinf", gamma=0.99 * observer.gamma, feedthrough=feedthrough)


@pytest.mark.parametrize("dt", [0, 1])
def test_an_invertible_e_gives_the_same_filter(dt):
    rng = np.random.default_rng(0)
    plant, E = correlated_plant(rng, dt), dense_change(rng, 5, 100)
    other = changed(plant, E=E, A=E @ plant.A, Bu=E @ plant.Bu, Bw=E @ plant.Bw)
    assert of.design(in_other_units(other, rng)).certificate.h2 == pytest.approx(
        of.design(plant).certificate.h2, rel=1e-9
    )


@pytest.mark.parametrize(("dt", "mode"), [(1, 1), (1, -1.5), (0, 0), (0, 0.5)])
@pytest.mark.parametrize("condition", [1, 100])
def test_an_undetectable_mode_is_an_error_only_if_z_sees_it(dt, mode, condition):
    rng = np.random.default_rng(0)
    noise = {"Bw": np.eye(2, 3), "Dw": [[0, 0, 1]], "dt": dt}
    plant = of.Plant([[mode, 1], [0, -0.5]], [[0, 1]], **noise)
    with pytest.raises(
        of.InfeasibleError, match=rf"z\[0\].* the mode at {mode:g}:.*y does not see"
    ):
        of.design(hidden(plant, rng, condition))
    blind = of.design(
        hidden(changed(plant, Cz=[[0, 1]], Dzu=None, Dzw=None, Dzd=None), rng, condition)
    )
    alone = of.design(of.Plant(-0.5, 1, Bw=[[1, 0]], Dw=[[0, 1]], dt=dt))
    assert blind.certificate.h2 == pytest.approx(alone.certificate.h2)


def test_a_bias_without_process_noise_gets_a_stable_filter_and_one_warning():
    with pytest.warns(of.NotAttainedWarning, match="mode at 1") as caught:
        observer = of.design(of.Plant(1, 1, Dw=1, dt=1))
    assert [warning.filename for warning in caught] == [__file__]
    assert observer.certificate.stable
    assert observer.certificate.h2 < 0.05


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize(
    ("plant", "h2"),
    [
        (of.Plant(0.6, np.zeros((0, 1)), Bw=1, dt=1), 1.25),
        (of.Plant(0.6, 0, Bw=1, dt=1), 1.25),
        (of.Plant(2, 1, dt=1), 0),
        (of.Plant(2, 1, dt=0), 0),
        (of.Plant(0.6, 1, Bw=1, Dw=1, Cz=np.zeros((0, 1)), dt=1), 0),
        (
            of.Plant([], np.zeros((1, 0)), Dw=[[1, 1]], Cz=np.zeros((1, 0)), Dzw=[[2, 0]], dt=1),
            2**0.5,
        ),
    ],
    ids=["no sensor", "dead sensor", "no noise", "no noise, continuous", "no z", "no state"],
)
def test_degenerate_plants(plant, h2, objective):
    certificate = of.design(plant, objective).certificate
    assert certificate.h2 == pytest.approx(h2, abs=1e-12, rel=1e-9 if objective == "h2" else 1e-2)


def test_a_designed_observer_pickles_with_its_certificate_and_leaves_the_plant_alone():
    plant = correlated_plant(np.random.default_rng(1), 1)
    before = [getattr(plant, name).copy() for name in MATRICES]
    observer = of.design(plant)
    copy = pickle.loads(pickle.dumps(observer))
    assert copy.certificate.h2 == of.certify(plant, copy).h2 == observer.certificate.h2
    assert all(map(np.array_equal, before, (getattr(plant, name) for name in MATRICES)))


@pytest.mark.parametrize(
    ("dt", "options", "message"),
    [
        (1, {"objective": "H3"}, "objective"),
        (1, {"gamma": 2}, "gamma"),
        (1, {"objective": "hinf", "gamma": -1}, "gamma"),
        (1, {"delay": -1}, "delay"),
        (1, {"delay": 1.5}, "delay"),
        (1, {"delay": 10**8}, "memory"),
        (1, {"feedthrough": "no"}, "feedthrough"),
        (1, {"method": "newton"}, "method"),
        (0, {"delay": 1}, "discretize"),
    ],
)
def test_bad_options_are_named(dt, options, message):
    with pytest.raises(of.InputError, match=message):
        of.design(of.Plant(0.5, 1, Bw=[[1, 0]], Dw=[[0, 1]], dt=dt), **options)


def test_a_design_keeps_its_path_and_margin():
    usual = {"A": [[0.5, 1], [0, 0.8]], "C": np.eye(2), "Dw": np.eye(2), "dt": 1}
    assert of.design(of.Plant(**usual)).certificate._trace[0] == "regular"
    path, margin = of.design(of.Plant(**usual, Bd=[0, 1])).certificate._trace
    assert path == "reduced"
    assert 1e6 < margin < np.inf
