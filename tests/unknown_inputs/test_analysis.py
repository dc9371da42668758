import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt.geometry import image, kernel
from support.assertions import assert_same_modes
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.plants import planted
from support.plants.structures import STRUCTURES

EXAMPLES = own_data("cevik")["examples"]
SUBSPACES = ("observable", "observable_known_start", "observable_differentiating")


def dimensions(analysis):
    return {name: getattr(analysis, name).dim for name in SUBSPACES}


def report(plant):
    return " ".join(str(of.analyze(plant)).split())


def test_section_4_2():
    example = EXAMPLES["section_4_2"]
    analysis = pickle.loads(pickle.dumps(of.analyze(of.Plant(**example["plant"]))))
    assert dimensions(analysis) == example["dimensions"]
    assert analysis.observable == kernel([1, 0, 0, 0])
    assert (analysis.estimable, analysis.least_delay) == (True, 0)
    assert_same_modes(analysis.zeros, [-1], 1e-12)
    assert "z is estimable" in str(analysis)
    assert "3  (lacks x[0])" in str(analysis)
    assert "estimable with delay 0" in repr(analysis)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1]))
def test_corollary_4_3_1_and_exact_arithmetic(seed, dt):
    rng = np.random.default_rng(seed)
    plant = planted.integer_plant(rng, dt)
    analysis = of.analyze(plant)
    free, known_start, differentiating = (getattr(analysis, name) for name in SUBSPACES)
    assert free == known_start & differentiating
    silent = planted.exact_output_nulling(plant.A, plant.Bd, plant.C, plant.Dd)
    assert differentiating == kernel(silent.T)
    followed = planted.exact_output_nulling(plant.A.T, plant.C.T, plant.Bd.T, plant.Dd.T)
    clean_sensors = planted.exact_kernel(plant.Dd.T)
    measured = (plant.C.T.astype(int) @ clean_sensors).astype(float)
    assert known_start == image(followed) + image(measured)
    other = of.analyze(in_other_units(hidden(plant, rng), rng))
    assert (dimensions(other), other.least_delay) == (dimensions(analysis), analysis.least_delay)


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: structure.__name__)
def test_the_report_names_an_obstacle_exactly_when_design_meets_one(structure):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        plant = structure(rng)
        plain, analysis = of.analyze(plant), of.analyze(in_other_units(hidden(plant, rng), rng))
        assert dimensions(analysis) == dimensions(plain)
        assert_same_modes(analysis.zeros, plain.zeros, 1e-6)
        assert ("In the way" in str(analysis)) == (analysis.least_delay != 0)
        assert analysis.observable == (
            analysis.observable_known_start & analysis.observable_differentiating
        )


def test_the_suggested_sensor_mends_a_hidden_mode():
    names = {"x": ["level", "bias"]}
    plant = of.Plant(np.diag([0.5, 1.0]), [1, 0], dt=1, names=names)
    assert (of.analyze(plant).estimable, of.analyze(plant).least_delay) == (False, None)
    assert "the mode at 1 " in report(plant)
    assert "measuring bias would mend it" in report(plant)
    assert of.analyze(changed(plant, C=np.eye(2), Du=None, Dw=None, Dd=None)).estimable


def test_the_input_in_the_way_is_named():
    plant = of.Plant(-np.eye(3), np.eye(2, 3), dt=0, Bd=[[1, 0], [0, 0], [0, 1]])
    assert "d[1] can move z[2] without ever showing in y" in report(plant)
    assert "measuring x[2] or d[1] would mend it" in report(plant)


def test_several_sensors_are_suggested_where_one_will_not_do():
    plant = of.Plant(np.eye(3), [1, 0, 0], dt=0)
    assert "measuring x[1] and x[2] would mend it" in report(plant)


def test_a_lag_is_a_delay_in_discrete_time_and_an_obstacle_in_continuous_time():
    matrices = {"A": np.eye(3, k=1), "C": [1, 0, 0], "Bd": [0, 0, 1]}
    assert of.analyze(of.Plant(**matrices, dt=1)).least_delay == 2
    assert "a delay of 2 steps" in report(of.Plant(**matrices, dt=1))
    assert not of.analyze(of.Plant(**matrices, dt=0)).estimable
    assert "differentiate" in report(of.Plant(**matrices, dt=0))


def test_algebraic_equations_are_knowledge():
    """x0' = x1 and 0 = x0 - u: x0 is u, and x1 its derivative. With no u, both are zero."""
    matrices = {"A": [[0, 1], [1, 0]], "C": np.zeros((0, 2)), "E": np.diag([1, 0]), "dt": 0}
    assert set(dimensions(of.analyze(of.Plant(**matrices))).values()) == {2}
    driven = of.analyze(of.Plant(**matrices, Bu=[0, -1]))
    assert driven.observable == driven.observable_known_start == image([1, 0])
    assert driven.observable_differentiating.dim == 2


def test_zeros_of_a_descriptor_plant():
    """y = x0 + d with x0' = -x0 + 3 d, where d passes through the algebraic x1."""
    plant = of.Plant([[-1, 3], [0, -1]], [1, 1], dt=0, Bd=[0, 1], E=np.diag([1, 0]))
    assert_same_modes(of.analyze(plant).zeros, [-4], 1e-12)


def test_the_margin_shrinks_as_two_modes_merge_and_tol_moves_the_threshold():
    def twins(gap):
        return of.Plant(np.diag([1, 1 + gap]), [1, 1], dt=0)

    wide, close = of.analyze(twins(1e-2)), of.analyze(twins(1e-8))
    assert 1 < close.margin < 1e3 < wide.margin
    assert "That is close" in str(close)
    assert "That is close" not in str(wide)
    assert (close.estimable, of.analyze(twins(1e-8), tol=1e-6).estimable) == (True, False)


def test_a_verdict_too_close_to_call_is_reported_and_not_raised():
    analysis = of.analyze(of.Plant(np.diag([1, 1 + 1e-10]), [1, 1], dt=0))
    assert not analysis.estimable
    assert 1 <= analysis.margin < 20
    assert "That is close" in str(analysis)


def test_refusals():
    with pytest.raises(of.InputError, match="plant must be of type Plant"):
        of.analyze(np.eye(2))
    with pytest.raises(of.InputError, match="tol"):
        of.analyze(of.Plant(1, 1, dt=0), tol=-1)
