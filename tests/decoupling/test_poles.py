"""`decouple` with chosen poles or a region, and the controller as a system."""

import numpy as np
import pytest

import obsfilt as of
from support.assertions import assert_same_modes
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.decoupling import assert_decouples, closed_loop
from support.plants.loops import planted

NAMES = {"y": ["first", "second"], "u": ["pump"]}
A = [[-1, 1, 0], [1, -2, 1], [0, 1, -2]]
# The zero from u to z is -1, and there is none from d to y.
TANKS = of.Plant(A, np.eye(2, 3), dt=0, Bu=[0, 1, 0], Bd=[1, 0, 0], Cz=[0, 0, 1], names=NAMES)


def poles_of(plant, feedback, **options):
    controller = of.decouple(plant, feedback, **options)
    assert_decouples(plant, controller, stable=options.get("stable", True))
    return np.linalg.eigvals(closed_loop(plant, controller)[0])


@pytest.mark.parametrize(
    ("feedback", "poles"),
    [("state", [-3 + 1j, -3 - 1j]), ("dynamic", [-2, -3 + 1j, -3 - 1j, -4, -5])],
)
def test_the_loop_has_the_chosen_poles_and_the_zero_that_d_needs(feedback, poles):
    rng = np.random.default_rng(0)
    for plant in (TANKS, in_other_units(hidden(TANKS, rng), rng, 2)):
        assert_same_modes(poles_of(plant, feedback, poles=poles), [-1, *poles], 1e-7)
    with pytest.raises(of.InputError, match=f"exactly {len(poles)} poles"):
        of.decouple(TANKS, feedback, poles=[-1])


def test_a_zero_that_d_does_not_need_is_not_a_pole():
    calm = changed(TANKS, Bd=np.zeros((3, 1)))
    assert_same_modes(poles_of(calm, "state", poles=[-4, -5, -6]), [-4, -5, -6], 1e-9)


@pytest.mark.parametrize("feedback", ["state", "static", "dynamic"])
@pytest.mark.parametrize("dt", [0, 1])
def test_every_pole_is_put_in_the_region(feedback, dt):
    rng = np.random.default_rng(1)
    plant = planted(rng, 4, dt, inputs=3, sensors=3, feedthrough=feedback != "state")
    region = (lambda z: abs(z) < 0.6) if dt else (lambda s: s.real < -1)
    assert all(map(region, poles_of(plant, feedback, region=region)))


@pytest.mark.parametrize("feedback", ["state", "static", "dynamic"])
def test_a_zero_outside_the_region_is_named(feedback):
    with pytest.raises(of.InfeasibleError, match=r"zero at -1 from u to z; widen the region"):
        of.decouple(TANKS, feedback, region=lambda s: s.real < -1.5)


def test_without_stability_the_fixed_poles_may_lie_anywhere():
    plant = of.Plant(**own_data("cevik")["examples"]["section_3_3"]["plant"])
    assert_same_modes(poles_of(plant, "state", stable=False, poles=[2]), [2, 1j, -1j], 1e-9)
    with pytest.raises(of.InfeasibleError, match="widen the region"):
        of.decouple(plant, region=lambda s: s.real < 1)
    assert poles_of(plant, "state", stable=False, region=lambda s: s.real < 1).real.max() < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [-1, 2]}, "2: not stable"),
        ({"poles": [-2, -3], "region": lambda s: s.real > -2.5}, "-3: outside the region"),
        ({"poles": [-2, -3], "feedback": "static"}, "give a region"),
        ({"region": 3}, "region must be a function"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(of.InputError, match=message):
        of.decouple(TANKS, **options)


def test_a_complex_pair_is_not_split_between_the_subspaces():
    plant = of.Plant(np.zeros((2, 2)), np.eye(2), dt=0, Bu=np.eye(2), Bd=[1, 0], Cz=[0, 1])
    with pytest.raises(of.InputError, match="at least 2 real poles"):
        of.decouple(plant, poles=[-1 + 1j, -1 - 1j])


def test_python_control_closes_the_same_loop_by_name():
    control = pytest.importorskip("control")
    controller = of.decouple(TANKS, "dynamic")
    parts = [TANKS.to_statespace(), controller.to_statespace()]
    loop = control.interconnect(parts, inputs=["d[0]"], outputs=["first"])
    expected = np.linalg.eigvals(controller.closed_loop(TANKS).A)
    assert_same_modes(loop.poles(), expected, 1e-6)
    assert of.decouple(TANKS).to_statespace().input_labels == ["x[0]", "x[1]", "x[2]"]
    assert (
        of.decouple(changed(TANKS, dt=0.1), stable=False).to_statespace(library="scipy").dt == 0.1
    )
