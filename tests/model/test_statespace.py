"""Models that come from python-control or scipy.signal, and go back."""

import pickle
import sys

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of

A = np.array([[1.0, 0.1], [0.0, 1.0]])
B = np.array([[0.005, 0.005, 0.0], [0.1, 0.1, 0.3]])
C = np.array([[1.0, 0.0]])
D = np.array([[0.0, 0.2, 0.0]])
INPUTS = ["force", "gust", "load"]


def cart(dt=0.1):
    return control.ss(A, B, C, D, dt, inputs=INPUTS, outputs="laser", states=["place", "speed"])


def test_inputs_are_split_by_name_or_index_and_keep_their_names():
    plant = of.Plant.from_statespace(cart(), known="force", noise=[1], unknown=["load"])
    assert plant.dt == 0.1
    assert_array_equal(np.hstack([plant.Bu, plant.Bw, plant.Bd]), B)
    assert_array_equal(np.hstack([plant.Du, plant.Dw, plant.Dd]), D)
    assert pickle.loads(pickle.dumps(plant)).names == {
        "x": ("place", "speed"),
        "z": ("place", "speed"),
        "y": ("laser",),
        "u": ("force",),
        "w": ("gust",),
        "d": ("load",),
    }


def test_inputs_come_in_the_order_listed():
    plant = of.Plant.from_statespace(cart(), known=["load", "force"], noise=["gust"])
    assert_array_equal(plant.Bu, B[:, [2, 0]])
    assert plant.names["u"] == ("load", "force")


def test_q_is_the_covariance_of_the_noise_inputs_and_r_is_added():
    Q = np.array([[4.0, 1.0], [1.0, 2.0]])
    plant = of.Plant.from_statespace(cart(), known=[0], noise=[1, 2], Q=Q, R=0.5)
    assert_allclose(plant.Bw @ plant.Bw.T, B[:, 1:] @ Q @ B[:, 1:].T)
    assert_allclose(plant.Bw @ plant.Dw.T, B[:, 1:] @ Q @ D[:, 1:].T)
    assert_allclose(plant.Dw @ plant.Dw.T, D[:, 1:] @ Q @ D[:, 1:].T + 0.5)


def test_without_noise_inputs_q_belongs_to_the_state():
    with pytest.warns(UserWarning, match="taken as known"):
        plant = of.Plant.from_statespace(cart(), Q=[1, 4], R=9)
    assert_array_equal(plant.Bu, B)
    assert_allclose(plant.Bw @ plant.Bw.T, np.diag([1, 4]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, r"no role is given for inputs 0 \(force\), 1"),
        ({"known": [0], "noise": [1]}, r"input 2 \(load\)"),
        ({"known": "all", "noise": [1]}, "listed twice"),
        ({"known": ["forse"]}, "did you mean 'force'"),
        ({"known": [3]}, "there are 3"),
        ({"known": [-1]}, "at least 0"),
        ({"known": [0.5]}, "whole number"),
        ({"known": "all", "Bu": B}, "Bu is given twice"),
        ({"known": "all", "Czz": C}, "did you mean 'Cz'"),
        ({"known": "all", "dt": 0.2}, "sys has dt=0.1"),
        ({"known": "all", "Q": 1}, "R, the covariance"),
        ({"noise": "all", "Q": np.eye(2)}, "Q must have 3 rows"),
        ({"noise": "all", "G": B}, "drop one"),
        ({"known": "all", "names": {"y": ["a", "b"]}}, "y has 1 entries"),
        ({"known": "all", "names": {"x": ["a", "a"]}}, "given to 2 entries"),
        ({"known": "all", "names": {"x": [1, 2]}}, "line of text"),
        ({"known": "all", "names": {"v": ["a"]}}, "the signals are"),
        ({"known": "all", "names": ["a"]}, "must be a dict"),
    ],
)
def test_a_wrong_keyword_is_named(keywords, message):
    with pytest.raises(of.InputError, match=message):
        of.Plant.from_statespace(cart(), **keywords)


def test_an_unspecified_period_is_not_guessed_silently():
    with pytest.warns(UserWarning, match="dt is taken as 1"):
        assert of.Plant.from_statespace(cart(True), known="all").dt == 1
    assert of.Plant.from_statespace(cart(True), known="all", dt=0.5).dt == 0.5
    with pytest.raises(of.InputError, match="whether it is discrete"):
        of.Plant.from_statespace(cart(None), known="all")


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (control.tf([2], [1, 0.5]), 0),
        (scipy.signal.lti([2], [1, 0.5]), 0),
        (scipy.signal.dlti([], [-0.5], 2, dt=0.25), 0.25),
        (scipy.signal.StateSpace(-0.5, 1, 2, 0, dt=3), 3),
    ],
)
def test_transfer_functions_are_realized(system, dt):
    plant = of.Plant.from_statespace(system, noise=[0])
    assert plant.dt == dt
    assert_allclose([plant.A, plant.C @ plant.Bw], [[[-0.5]], [[2]]])


@pytest.mark.parametrize("system", [(A, B, C, D), control.tf([1, 0], [1]), None])
def test_what_is_no_linear_system_is_refused(system):
    with pytest.raises(of.InputError, match="sys "):
        of.Plant.from_statespace(system, known="all")


def test_a_plant_goes_back_as_it_came():
    system = of.Plant.from_statespace(cart(), known=[0], noise=[1], unknown=[2]).to_statespace()
    assert (system.input_labels, system.output_labels, system.dt) == (INPUTS, ["laser"], 0.1)
    assert_array_equal(
        np.block([[system.A, system.B], [system.C, system.D]]), np.block([[A, B], [C, D]])
    )
    with pytest.raises(of.InputError, match="E cannot be inverted"):
        of.Plant(A, C, dt=1, E=np.diag([1, 0])).to_statespace()


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("library", ["control", "scipy"])
def test_an_observer_takes_y_then_u(library, dt):
    system = of.Observer(-0.5, 2, 3, dt=dt, Bu=4, Dy=5, Du=6).to_statespace(library=library)
    assert (system.dt or 0) == dt
    assert_array_equal([system.B, system.D], [[[2, 4]], [[5, 6]]])


def test_an_observer_without_states_is_a_gain():
    observer = of.Observer(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((2, 0)), dt=1, Dy=[1, 2])
    assert_array_equal(observer.to_statespace().D, [[1], [2]])


def test_an_estimate_named_like_an_input_gets_a_suffix():
    observer = of.Observer(0.5, 1, [1, 2], dt=1, Bu=1, names={"y": "a.b", "z": ["a.b", "c"]})
    system = observer.to_statespace()
    assert (system.input_labels, system.output_labels) == (["a_b", "u[0]"], ["a_b_hat", "c"])


def test_names_last_through_discretizing_designing_and_saving(tmp_path):
    plant = of.Plant.from_statespace(cart(0), known=[0], noise=[1, 2], R=1).discretize(0.1)
    of.save(of.design(plant), tmp_path / "observer.mat")
    system = pickle.loads(pickle.dumps(of.load(tmp_path / "observer.mat"))).to_statespace()
    assert (system.input_labels, system.output_labels) == (["laser", "force"], ["place", "speed"])


def test_the_observer_closes_a_loop_in_python_control():
    system = cart()
    observer = of.design(of.Plant.from_statespace(system, known=[0], noise=[1, 2], R=0.01))
    gain, _, regulator_poles = control.dlqr(A, B[:, :1], np.eye(2), 1)
    regulator = control.ss([], [], [], -gain, 0.1, inputs=["place", "speed"], outputs="force")
    loop = control.interconnect(
        [system, observer.to_statespace(), regulator], inplist=["gust", "load"], outlist=["laser"]
    )
    separated = np.concatenate([regulator_poles, observer.certificate.poles])
    assert_allclose(np.poly(loop.poles()), np.poly(separated), atol=1e-9)
    assert np.abs(loop.poles()).max() < 1


def test_pandas_objects_are_signals():
    observer = of.Observer(0.5, [[1, 2]], 1, dt=1, Bu=3)
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [0.5, 1, 2], "u": pd.array([1, 0, 1])})
    expected = observer.run(frame[["a", "b"]].to_numpy(), [1, 0, 1])
    assert_array_equal(observer.run(frame[["a", "b"]], frame.u), expected)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(of.ObsfiltError, match="pip install control"):
        of.Observer(0.5, 1, 1, dt=1).to_statespace()
