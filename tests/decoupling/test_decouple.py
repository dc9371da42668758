import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.decoupling import assert_decouples, closed_loop
from support.plants.loops import integer_loop, planted

EXAMPLES = own_data("cevik")["examples"]
PLANTS = {name: of.Plant(**e["plant"]) for name, e in EXAMPLES.items() if "decouple" in e}
FEEDBACKS = ("state", "static", "dynamic")
VERDICTS = [
    (name, feedback, key == "decouple_stable", exists)
    for name, example in EXAMPLES.items()
    for key in ("decouple", "decouple_stable")
    for feedback, exists in example.get(key, {}).items()
]


def verdict(plant, feedback, stable, *, may_stay_open=False):
    """True if solved, False if proved impossible, None if undecided where that is allowed."""
    try:
        controller = of.decouple(plant, feedback, stable=stable)
    except of.InfeasibleError:
        return False
    except of.AccuracyError as error:
        if not may_stay_open or "undecided" not in str(error):
            raise
        return None
    assert_decouples(plant, controller, stable=stable)
    return True


def assert_verdict(plant, name, feedback, stable, exists):
    may_stay_open = (name, feedback) == ("static_impossible_but_hard_to_prove", "static")
    assert verdict(plant, feedback, stable, may_stay_open=may_stay_open) in (exists, None)


@pytest.mark.parametrize(("name", "feedback", "stable", "exists"), VERDICTS)
def test_verdicts_of_the_examples(name, feedback, stable, exists):
    assert_verdict(PLANTS[name], name, feedback, stable, exists)


@given(st.sampled_from(VERDICTS), st.integers(0, 1000))
def test_coordinates_and_units_change_no_verdict(case, seed):
    rng = np.random.default_rng(seed)
    plant = in_other_units(hidden(PLANTS[case[0]], rng) if seed % 2 else PLANTS[case[0]], rng)
    u, z = (10 ** rng.uniform(-3, 3, size) for size in plant.Dzu.shape[::-1])
    assert_verdict(changed(plant, Bu=plant.Bu * u, Cz=z[:, None] * plant.Cz), *case)


def test_the_compensator_of_section_3_3():
    example, plant = EXAMPLES["section_3_3"], PLANTS["section_3_3"]
    printed = of.Controller(**example["controller"], dt=0)
    for controller in (printed, of.decouple(plant, "dynamic", stable=False)):
        assert controller.order == len(example["V_star"]) - len(example["S_star"])
        assert_decouples(plant, controller, stable=False)
        polynomial = np.poly(controller.closed_loop(plant).A)
        assert_allclose(polynomial, example["closed_loop_polynomial"], atol=1e-10)
    with pytest.raises(of.InfeasibleError, match=r"zero at 0 \+- 1j from u to z.*stable=False"):
        of.decouple(plant)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("measured_disturbance", "static_gain"),
        ("static_gain_missed_by_subspace_candidates", "only_static_gain"),
        ("section_5_2", "static_gain"),
    ],
)
def test_static_gains_of_the_examples(name, key):
    controller = of.decouple(PLANTS[name], "static", stable=False)
    assert controller.order == 0
    assert_allclose(controller.D, EXAMPLES[name][key], atol=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("n", [2, 5, 12, 60])
@pytest.mark.parametrize(
    ("feedback", "feedthrough"),
    [*((feedback, False) for feedback in FEEDBACKS), ("static", True), ("dynamic", True)],
)
def test_planted_solutions_are_found(feedback, feedthrough, n, stable, dt):
    plant = planted(np.random.default_rng(n), n, dt, feedthrough=feedthrough)
    assert verdict(plant, feedback, stable)


@pytest.mark.parametrize("feedback", FEEDBACKS)
@pytest.mark.parametrize("dt", [0, 1])
def test_a_large_arbitrary_disturbance_leaves_z_unmoved(feedback, dt):
    rng = np.random.default_rng(1)
    plant = planted(rng, 6, dt, feedthrough=feedback != "state")
    closed = of.decouple(plant, feedback).closed_loop(plant)
    closed = closed if dt else closed.discretize(0.05)
    d, x0 = 1e6 * rng.standard_cauchy((300, 1)).clip(-9, 9), np.ones(len(closed.A))
    calm, shaken = (of.simulate(closed, 300, d=size * d, x0=x0) for size in (0, 1))
    assert np.abs(shaken.x).max() > 1e5
    assert np.abs(shaken.z - calm.z).max() < 1e-11 * np.abs(shaken.x).max()


def has_scalar_gain(plant):
    """In a single loop, d stays out of z if zd + k (zu yd - zd yu) vanishes for some k."""
    inputs, outputs = np.hstack([plant.Bd, plant.Bu]), np.vstack([plant.Cz, plant.C])
    points = 2.5 * np.exp(1j * np.linspace(0.2, 2.9, 12))
    G = np.array([outputs @ np.linalg.solve(s * plant.E - plant.A, inputs) for s in points])
    parts = G[:, 0, 0], G[:, 0, 1] * G[:, 1, 0] - G[:, 0, 0] * G[:, 1, 1]
    offset, slope = (np.concatenate([f.real, f.imag]) for f in parts)
    k = -slope @ offset / (slope @ slope) if np.abs(slope).max() > 1e-10 else 0
    return np.abs(offset + k * slope).max() < 1e-10


def test_single_loops_agree_with_their_transfer_functions():
    rng, solved = np.random.default_rng(2), 0
    for plant in (integer_loop(rng) for _ in range(150)):
        state, static, dynamic = (verdict(plant, feedback, False) for feedback in FEEDBACKS)
        assert static == has_scalar_gain(plant)
        assert static <= dynamic <= state
        solved += static
    assert 20 < solved < 130


def test_static_and_state_feedback_agree_under_theorem_5_2_3():
    rng = np.random.default_rng(3)
    for plant in (integer_loop(rng) for _ in range(40)):
        sensors = scipy.linalg.null_space(plant.Cz).T
        plant = changed(plant, C=sensors, Du=None, Dd=None, Dw=None)
        assert verdict(plant, "static", False) == verdict(plant, "state", False)


def test_duality_swaps_actuators_and_sensors():
    rng = np.random.default_rng(4)
    # Hardly any of the integer plants has a solution, and each planted one has.
    plants = [integer_loop(rng) for _ in range(40)] + [planted(rng, n, 0) for n in range(2, 12)]
    solved = 0
    for p in plants:
        dual = of.Plant(p.A.T, p.Bu.T, dt=0, Bu=p.C.T, Bd=p.Cz.T, Cz=p.Bd.T)
        found = verdict(p, "dynamic", True)
        assert found == verdict(dual, "dynamic", True)
        solved += found
    assert 10 <= solved <= 40


def test_the_stable_region_follows_the_kind_of_time():
    def plant(zero, dt):
        return of.Plant([[zero, 1], [1, 0]], [1, 0], dt=dt, Bu=[0, 1], Bd=[1, 0], Cz=[0, 1])

    found = [verdict(plant(zero, dt), "state", True) for zero in (-2, 0.5) for dt in (0, 1)]
    assert found == [True, False, False, True]


def test_static_stabilization_is_solved_refused_or_left_open():
    mass = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bu=[0, 1])
    assert verdict(changed(mass, C=[1, 1]), "static", True)
    with pytest.raises(of.InfeasibleError, match="root locus"):
        of.decouple(mass, "static")
    masses = of.Plant(np.eye(4, k=2), np.eye(2, 4), dt=0, Bu=np.eye(4, 2, -2))
    with pytest.raises(of.AccuracyError, match="undecided"):
        of.decouple(masses, "static")
    A, Bu = [[-2, 0, 2], [0, 0, 0], [-2, 0, 0]], [[1, 0], [-1, 0], [1, 1]]
    pinned = of.Plant(A, [1, 2, 0], dt=0, Bu=Bu, Bd=[0, 1, 0], Cz=[1, 0, 0])
    with pytest.raises(of.InfeasibleError, match=r"all static gains .* mode at 0;"):
        of.decouple(pinned, "static")
    assert all(verdict(plant, "dynamic", True) for plant in (mass, masses, pinned))


@pytest.mark.parametrize("dt", [0, 1])
def test_a_single_loop_is_stabilized_whenever_a_scan_of_its_gain_succeeds(dt):
    rng, solved = np.random.default_rng(7), 0
    gains = np.tan(np.linspace(-1.56, 1.56, 301))[:, None, None]
    for n in rng.integers(1, 6, 60):
        A, b, c = (rng.standard_normal(shape) / n**0.5 for shape in ((n, n), (n, 1), (1, n)))
        poles = np.linalg.eigvals(A + gains * (b @ c))
        found = verdict(of.Plant(A, c, dt=dt, Bu=b), "static", True)
        assert found >= (np.abs(poles) < 1 if dt else poles.real < 0).all(axis=1).any()
        solved += found
    assert 10 < solved < 55


def test_high_gain_does_not_pass_for_decoupling():
    plant = of.Plant(-1, 1, dt=0, Bu=1, Bd=1, Cz=1)
    assert [verdict(plant, feedback, False) for feedback in FEEDBACKS] == [False] * 3


@pytest.mark.parametrize(
    ("matrices", "feedback", "message"),
    [
        ({"Bd": [[1, 0], [0, 1]]}, "state", r"^d\[1\] reaches z.*not in V\*"),
        ({"Bd": np.eye(2), "names": {"d": ["wind", "load"]}}, "state", "^load reaches z"),
        ({"Dzd": 1}, "state", "Dzd feeds d into z"),
        ({"C": [0, 1]}, "dynamic", "y shows d too late"),
        ({"A": np.diag([3, -1])}, "state", "no actuator reaches the mode at 3"),
        ({"A": np.diag([-1, 3])}, "dynamic", "no sensor sees the mode at 3"),
        ({"A": [[-1, 1], [1, 2]]}, "dynamic", "zero at 2 from d to y"),
        ({"Du": 1}, "static", r"I \+ K Du singular"),
        ({"Du": 1}, "dynamic", r"I \+ K Du singular"),
    ],
)
def test_an_impossible_problem_names_its_condition(matrices, feedback, message):
    base = {"A": [[-1, 1], [1, -1]], "C": [1, 0], "Bu": [0, 1], "Bd": [1, 0], "Cz": [0, 1]}
    with pytest.raises(of.InfeasibleError, match=message):
        of.decouple(of.Plant(dt=0, **base | matrices), feedback)


@pytest.mark.parametrize("feedback", FEEDBACKS)
@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("absent", ["x", "u", "d", "y", "z"])
def test_absent_signals(absent, stable, feedback):
    size = dict.fromkeys("udyz", 1) | {"x": 2, absent: 0}
    n = size["x"]
    inputs = {"Bu": np.ones((n, size["u"])), "Bd": np.eye(n, size["d"])}
    plant = of.Plant(
        -np.eye(n), np.ones((size["y"], n)), dt=0, Cz=np.eye(size["z"], n, 1), **inputs
    )
    assert verdict(plant, feedback, stable)


def test_an_invertible_e_is_taken_and_a_singular_one_is_not():
    plant, E = planted(np.random.default_rng(5), 4, 0), np.triu(np.ones((4, 4)))
    mixed = changed(plant, E=E, A=E @ plant.A, Bu=E @ plant.Bu, Bd=E @ plant.Bd)
    assert_decouples(plant, of.decouple(mixed, "dynamic"), stable=True)
    with pytest.raises(of.InputError, match="invertible E"):
        of.decouple(changed(mixed, E=E - np.eye(4)))


def test_the_closed_loop_of_a_pickled_controller():
    plant = planted(np.random.default_rng(6), 4, 0.5, feedthrough=True)
    controller = pickle.loads(pickle.dumps(of.decouple(plant, "dynamic")))
    closed = controller.closed_loop(plant)
    found = closed.A, closed.Bd, closed.Cz, closed.Dzd
    for matrix, wanted in zip(found, closed_loop(plant, controller), strict=True):
        assert_allclose(matrix, wanted, atol=1e-12)
    assert repr(controller) == "<Controller of order 4, dynamic feedback, dt=0.5; y: 2, u: 2>"
    with pytest.raises(of.InputError, match="dt = 1"):
        controller.closed_loop(changed(plant, dt=1))
    with pytest.raises(of.InputError, match="offers 1"):
        controller.closed_loop(of.Plant(1, 1, dt=0.5, Bu=1))


@pytest.mark.parametrize("options", [{"feedback": "output"}, {"stable": "yes"}])
def test_bad_options(options):
    with pytest.raises(of.InputError, match=next(iter(options))):
        of.decouple(PLANTS["section_3_3"], **options)
