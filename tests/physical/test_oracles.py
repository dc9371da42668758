"""The judges of the physical sweep are right, and notice a wrong answer."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support.physical import design_checks
from support.physical.cases import Case
from support.physical.error import described, truth
from support.physical.model import meant
from support.physical.optimum import optimum, verdict
from support.physical.outcomes import FALSE_REASON, RIGHT, WRONG, worst
from support.physical.record_checks import check_kalman_filter
from support.physical.records import answers_for
from support.physical.reference import cases_with

NAMES = ("A", "C", "Cz", "Bu", "Du", "Dzu", "Bd", "Dd", "Dzd", "Bw", "Dw", "Dzw", "E")
# A sampled tracker with noisy sensors.
ORDINARY = 23


def model(h=0.0, **keywords):
    plant = of.Plant(**keywords)
    return meant({name: getattr(plant, name) for name in NAMES}, plant.dt, h)


@pytest.mark.parametrize("case", cases_with("least_delay")[::5])
def test_verdict_and_optimum_match_the_reference(case):
    m = model(case["h"], **case["plant"])
    assert verdict(m).least_delay == case["least_delay"]
    for delay, h2 in case.get("h2", {}).items():
        best = optimum(m, [int(delay)])
        least = np.linalg.norm(best.deviations[int(delay)])
        # Where the optimum is a limit at zero, the reference stops short of it.
        assert least == pytest.approx(h2, rel=1e-6, abs=0) or least < 1e-18 < h2 < 1e-7


@pytest.mark.parametrize("case", cases_with("record")[3::12])
def test_filter_matches_the_reference(case):
    m, record = model(case["h"], **case["plant"]), case["record"]
    y = np.array(record["y"], float)
    u = np.array(record["u"] or np.zeros((len(y), 0)))
    answers = answers_for(m, y, u, [None], set(map(int, record["rows"])), set())
    for row, right in record["rows"].items():
        estimate, deviation = (np.array(right[key], float) for key in ("estimate", "deviation"))
        answer, given = answers[None, False, int(row)], ~np.isnan(deviation)
        assert np.allclose(answer.deviation[given], deviation[given], rtol=1e-3, atol=0)
        assert (np.abs(answer.estimate - estimate)[given] < 1e-3 * deviation[given]).all()


def test_smoother_of_a_line_is_least_squares():
    line = model(A=[[1, 1], [0, 1]], C=[1, 0], Dw=2, dt=1)
    y, X = np.array([[1.0], [4], [np.nan], [5], [9]]), np.array([[1, 0], [1, 1], [1, 3], [1, 4]])
    first = answers_for(line, y, np.zeros((5, 0)), [None], set(), {0})[None, True, 0]
    assert np.allclose(first.estimate, np.linalg.lstsq(X, y[[0, 1, 3, 4], 0])[0])
    assert np.allclose(first.deviation**2, 4 * np.linalg.inv(X.T @ X).diagonal())


def test_sampling_keeps_a_zero_on_the_boundary():
    # A held force on a mass has its zero at exactly -1, and the velocity sees it.
    mass = {"A": [[0, 1], [0, 0]], "C": [1, 0], "Bd": [0, 1], "Dw": 1, "dt": 0}
    assert verdict(model(0.1, **mass)).obstacles == ("undetectable",)
    assert verdict(model(**mass)).obstacles == ("differentiator",)
    assert verdict(model(0.1, **mass | {"A": [[0, 1], [0, -1e-6]]})).least_delay == 0


@pytest.mark.parametrize("dt", [0, 1])
def test_truth_of_a_luenberger_observer(dt):
    A, C, L = np.array([[dt, 1], [0, dt]]), np.array([[1, 0]]), np.array([[0.8], [0.2]])
    Bu, Bw, Dw = np.array([[0], [1]]), np.array([[0, 0], [0.3, 0]]), np.array([[0, 2]])
    m, F, G = model(A=A, C=C, Bu=Bu, Bw=Bw, Dw=Dw, dt=dt), A - L @ C, Bw - L @ Dw
    if dt:
        covariance = scipy.linalg.solve_discrete_lyapunov(F, G @ G.T)
    else:
        covariance = scipy.linalg.solve_continuous_lyapunov(F, -G @ G.T)
    right = truth(m, described(of.Observer(F, L, np.eye(2), Bu=Bu, dt=dt)))
    assert np.allclose(right.deviations**2, covariance.diagonal(), rtol=1e-12)
    assert right.leak < 1e-14
    assert 1e-3 < truth(m, described(of.Observer(F, L, np.eye(2), Bu=1.01 * Bu, dt=dt))).leak < 0.1
    assert truth(m, described(of.Observer(F + 2 * np.eye(2), L, np.eye(2), Bu=Bu, dt=dt))).decay < 0


def test_a_worse_design_and_a_false_refusal_are_noticed(monkeypatch):
    def outcome(design):
        monkeypatch.setattr(of, "design", design)
        return worst(design_checks.check_design(Case(ORDINARY))).kind

    def refuse(plant, delay):
        raise of.InfeasibleError("undetectable")

    design, case = of.design, Case(ORDINARY)
    noisier = case.changed_plant(Dw=1.01 * case.matrices["Dw"])
    assert outcome(design) == RIGHT
    assert outcome(lambda plant, delay: design(noisier, delay=delay)) == WRONG
    assert outcome(refuse) == FALSE_REASON


@pytest.mark.parametrize("name", ["estimate", "covariance"])
def test_a_wrong_filter_is_noticed(monkeypatch, name):
    def spoiled(*arguments, **options):
        result = kalman_filter(*arguments, **options)
        return dataclasses.replace(result, **{name: math.sqrt(1.1) * getattr(result, name)})

    kalman_filter = of.kalman_filter
    assert worst(check_kalman_filter(Case(ORDINARY))).kind == RIGHT
    monkeypatch.setattr(of, "kalman_filter", spoiled)
    assert worst(check_kalman_filter(Case(ORDINARY))).kind == WRONG
