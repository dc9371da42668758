import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.assertions import assert_same_modes
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data, shared_path
from support.frequency import error_response
from support.plants import planted
from support.plants.planted import plant_with_zeros

EXAMPLES = own_data("cevik")["examples"]
POINTS = [0.3 + 1.7j, -0.2 + 0.11j, 7j]


def example_plant(name):
    return of.Plant(**EXAMPLES[name]["plant"])


def transfer(observer):
    B, D = np.hstack([observer.By, observer.Bu]), np.hstack([observer.Dy, observer.Du])
    eye = np.eye(observer.order)
    return np.array([observer.C @ np.linalg.solve(s * eye - observer.A, B) + D for s in POINTS])


def assert_unbiased(plant, observer, atol=1e-9):
    for signal in "ud":
        assert np.abs(error_response(plant, observer, POINTS, signal)).max(initial=0) <= atol


def errors_under_attack(plant, observer, size, steps=60):
    """The errors of an observer started from zero, with u and d held over steps of 0.1."""
    rng = np.random.default_rng(0)
    n, inputs = len(plant.A), plant.Bu.shape[1] + plant.Bd.shape[1]
    joint = scipy.linalg.block_diag(plant.A, observer.A, np.zeros((inputs, inputs)))
    joint[:n, -inputs:] = np.hstack([plant.Bu, plant.Bd])
    y = np.hstack([plant.C, np.zeros((len(plant.C), observer.order)), plant.Du, plant.Dd])
    u = np.eye(plant.Bu.shape[1], len(joint), n + observer.order)
    joint[n:-inputs] += observer.By @ y + observer.Bu @ u
    direct = np.hstack([-plant.Cz, observer.C, -plant.Dzu, -plant.Dzd])
    error = direct + observer.Dy @ y + observer.Du @ u
    step = joint if plant.dt else scipy.linalg.expm(0.1 * joint)
    state, errors = np.eye(len(joint))[:n].sum(axis=0), []
    for _ in range(steps):
        state[-inputs:] = size * rng.standard_normal(inputs)
        errors.append(error @ state)
        state = step @ state
    return np.array(errors)


@pytest.mark.parametrize("known_start", [False, True])
def test_section_4_1(known_start):
    example, plant = EXAMPLES["section_4_1"], example_plant("section_4_1")
    observer = of.unknown_input_observer(plant, poles=[], known_start=known_start)
    np.testing.assert_allclose(np.poly(observer.A), example["fixed_pole_polynomial"])
    printed = of.Observer(**example["observer"], dt=0)
    np.testing.assert_allclose(transfer(observer), transfer(printed), atol=1e-12)
    rows = of.geometry.image(np.transpose(example["initial_map"]))
    assert of.geometry.image(observer.initial_map.T) == rows


def test_section_4_2():
    example, plant = EXAMPLES["section_4_2"], example_plant("section_4_2")
    observer = of.unknown_input_observer(plant, poles=example["poles"])
    np.testing.assert_allclose(np.poly(observer.A), np.poly([-1, -2, -2]))
    assert_unbiased(plant, observer)
    for name in ("observer", "observer_of_order_2"):
        assert_unbiased(plant, of.Observer(**example[name], dt=0))
    assert of.unknown_input_observer(plant).certificate.stable
    with pytest.raises(of.InfeasibleError, match="feedthrough=True would mend it"):
        of.unknown_input_observer(plant, feedthrough=False)
    with pytest.raises(of.InfeasibleError, match=r"the mode at -1 \(outside the region"):
        of.unknown_input_observer(plant, region=lambda s: s.real < -1.5)


def test_the_same_d_in_state_and_measurement():
    name = "same_d_in_state_and_measurement"
    observer = of.unknown_input_observer(example_plant(name), poles=[])
    printed = of.Observer(**EXAMPLES[name]["observer"], dt=0)
    np.testing.assert_allclose(transfer(observer), transfer(printed))
    with pytest.raises(of.InfeasibleError, match=r"d\[0\].* without ever showing in y"):
        of.unknown_input_observer(example_plant("independent_d_in_state_and_measurement"))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("feedthrough", [True, False])
def test_a_huge_d_leaves_the_error_unmoved(dt, feedthrough):
    plant = plant_with_zeros(np.random.default_rng(1), [-0.5, -0.8], dt=dt)
    plant = changed(plant, Cz=np.eye(6)[not feedthrough :], Dzu=None, Dzd=None, Dzw=None)
    observer = of.unknown_input_observer(plant, feedthrough=feedthrough)
    calm = errors_under_attack(plant, observer, 0)
    np.testing.assert_allclose(errors_under_attack(plant, observer, 1e6), calm, atol=1e-6)
    assert np.abs(calm[-1]).max() < 0.5 * np.abs(calm).max()
    assert observer.Dy.any() == feedthrough


def test_deadbeat_poles_end_the_error():
    plant = plant_with_zeros(np.random.default_rng(2), [], dt=1, free=4)
    errors = errors_under_attack(plant, of.unknown_input_observer(plant, poles=[0] * 4), 1e3)
    assert np.abs(errors[3]).max() > 1e-3
    assert np.abs(errors[4:]).max() < 1e-7


def test_zeros_are_used_only_if_z_needs_them():
    plant = plant_with_zeros(np.random.default_rng(3), [-1, 2], dt=0)
    for rows, fixed in ((4, []), (5, [-1])):
        partial = changed(plant, Cz=np.eye(rows, 6), Dzu=None, Dzd=None, Dzw=None)
        observer = of.unknown_input_observer(partial, poles=[-3, -4, -5])
        assert_same_modes(observer.certificate.poles, [-3, -4, -5, *fixed], 1e-8)


def test_an_unstable_zero_needs_a_known_start():
    plant = plant_with_zeros(np.random.default_rng(3), [0.5, 1.2], dt=1)
    with pytest.raises(of.InfeasibleError, match=r"mode at 1.2 .*x\[5\].*known_start=True"):
        of.unknown_input_observer(plant)
    observer = of.unknown_input_observer(plant, known_start=True)
    assert not observer.certificate.stable
    rng = np.random.default_rng(0)
    x0, u, d = rng.standard_normal(6), rng.standard_normal((20, 1)), rng.standard_normal((20, 1))
    record = of.simulate(plant, 20, u=u, d=100 * d, x0=x0)
    np.testing.assert_allclose(observer.run(record.y, u, x0=x0), record.z, atol=1e-7)


@pytest.mark.parametrize(("dt", "zero"), [(0, 0.0), (1, 1.0), (1, -1.0)])
def test_a_zero_on_the_boundary_is_refused_in_any_basis(dt, zero):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        with pytest.raises(of.InfeasibleError, match=f"mode at {zero:g} "):
            of.unknown_input_observer(hidden(plant_with_zeros(rng, [zero], dt=dt), rng))


@pytest.mark.parametrize(
    ("dt", "region"),
    [
        (0, lambda s: s.real < -5),
        (0, lambda s: -3.2 < s.real < -2.8),
        (0, lambda s: s.real < -1 and abs(s.imag) < -0.2 * s.real),
        (0, lambda s: abs(s + 10) < 2),
        (0, lambda s: 0.5 < -s.real / abs(s) < 0.8),
        (0, lambda s: s.real < 1),
        (1, lambda z: abs(z) < 0.05),
        (1, lambda z: abs(z - 0.7) < 0.1),
    ],
    ids=["far", "strip", "sector", "disc", "damping", "lax", "small disc", "offset disc"],
)
def test_free_poles_are_put_in_the_region(dt, region):
    plant = plant_with_zeros(np.random.default_rng(4), [], dt=dt, free=4)
    observer = of.unknown_input_observer(plant, region=region)
    assert all(map(region, observer.certificate.poles))
    assert observer.certificate.stable


def test_poles_that_rounding_moves_out_of_the_region_are_not_returned():
    plant = plant_with_zeros(np.random.default_rng(4), [], dt=0, free=4)
    with pytest.raises(of.AccuracyError, match="large"):
        of.unknown_input_observer(plant, region=lambda s: abs(s + 200) < 5)


def test_a_region_that_probing_misses_asks_for_poles():
    def speck(s):
        return abs(s + np.pi) < 1e-5

    plant = plant_with_zeros(np.random.default_rng(4), [], dt=0, free=1)
    with pytest.raises(of.InputError, match="give them as poles"):
        of.unknown_input_observer(plant, region=speck)
    assert speck(of.unknown_input_observer(plant, region=speck, poles=[-np.pi]).A[0, 0])


def attempt(plant, **options):
    try:
        return of.unknown_input_observer(plant, **options)
    except of.InfeasibleError:
        return None


@settings(max_examples=80)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1]), st.booleans())
def test_verdicts_match_exact_arithmetic_and_ignore_coordinates(seed, dt, feedthrough):
    rng = np.random.default_rng(seed)
    plant = planted.integer_plant(rng, dt)
    T = planted.exact_output_nulling(plant.A.T, plant.C.T, plant.Bd.T, plant.Dd.T).T
    known = np.block([[T, np.zeros((len(T), plant.Bd.shape[1]))], [plant.C, plant.Dd]])
    known = known[: None if feedthrough else len(T)]
    wanted = np.vstack([known, np.hstack([plant.Cz, plant.Dzd])])
    exists = scipy.linalg.orth(wanted.T, 1e-9).shape[1] == scipy.linalg.orth(known.T, 1e-9).shape[1]
    assert (attempt(plant, feedthrough=feedthrough, known_start=True) is not None) == exists
    observer = attempt(plant, feedthrough=feedthrough)
    if observer is not None:
        assert_unbiased(plant, observer)
    for other in (in_other_units(plant, rng), in_other_units(hidden(plant, rng), rng)):
        found = attempt(other, feedthrough=feedthrough)
        assert getattr(found, "order", None) == getattr(observer, "order", None)


def test_the_integer_plants_give_both_verdicts_often():
    """Refusals alone would leave the test above no observer to check."""
    plants = [planted.integer_plant(np.random.default_rng(seed), seed % 2) for seed in range(60)]
    assert 20 < sum(attempt(plant) is not None for plant in plants) < 40


def test_an_invertible_e_is_taken():
    rng = np.random.default_rng(5)
    plant, E = plant_with_zeros(rng, [-1], dt=0), np.eye(5) + 0.3 * planted.dense(rng, 5)
    massive = changed(plant, E=E, A=E @ plant.A, Bu=E @ plant.Bu, Bd=E @ plant.Bd)
    assert_unbiased(massive, of.unknown_input_observer(massive))
    with pytest.raises(of.InputError, match="design takes any E"):
        of.differentiating_observer(changed(plant, E=np.diag([1, 1, 1, 1, 0])))


def test_a_large_plant():
    rng = np.random.default_rng(6)
    A, C = planted.dense(rng, 120) - 0.8 * np.eye(120), rng.standard_normal((20, 120))
    plant = in_other_units(of.Plant(A, C, dt=0, Bd=rng.standard_normal((120, 5))), rng)
    assert of.unknown_input_observer(plant).order == 115


def test_a_gain_beyond_floating_point_is_an_accuracy_error():
    rng = np.random.default_rng(7)
    A, C = planted.dense(rng, 100), rng.standard_normal((3, 100))
    with pytest.raises(of.AccuracyError):
        of.unknown_input_observer(of.Plant(A, C, dt=0, Bd=rng.standard_normal((100, 2))))


def test_a_refusal_on_a_close_call_says_so():
    twins = of.Plant(np.diag([1, 1 + 1e-11]), [1, 1], dt=0)
    with pytest.raises(of.InfeasibleError, match="a rank decision was close"):
        of.unknown_input_observer(twins)


def test_a_static_observer_has_no_state():
    observer = of.unknown_input_observer(of.Plant(3, 2, dt=0, Bd=1))
    assert (observer.order, observer.Dy) == (0, pytest.approx(0.5))


def test_a_lag_points_to_the_methods_that_overcome_it():
    matrices = {"A": np.eye(2, k=1), "C": [1, 0], "Bd": [0, 1]}
    with pytest.raises(of.InfeasibleError, match=r"measuring x\[1\].*differentiating_observer"):
        of.unknown_input_observer(of.Plant(**matrices, dt=0))
    with pytest.raises(of.InfeasibleError, match="with a delay"):
        of.unknown_input_observer(of.Plant(**matrices, dt=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [-1]}, "exactly 2 pole"),
        ({"poles": [-1, 0.5]}, "0.5: not stable"),
        ({"poles": [-1, -3], "region": lambda s: s.real < -2}, "-1: outside the region"),
        ({"region": "stable"}, "region must be a function"),
        ({"feedthrough": "no"}, "feedthrough must be True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(of.InputError, match=message):
        of.unknown_input_observer(example_plant("section_4_2"), **options)


def test_zero_sensitivity_to_the_listed_perturbations():
    example, plant = EXAMPLES["zero_sensitivity"], example_plant("zero_sensitivity")
    dA, dBu = np.array(example["dA"]), np.array(example["dBu"])
    observer = of.zero_sensitivity_observer(plant, dA=dA, dBu=dBu, poles=[-2, -3])
    assert_unbiased(changed(plant, A=plant.A - 7 * dA[0], Bu=plant.Bu + 40 * dBu[0]), observer)
    assert observer.certificate.stable
    with pytest.raises(of.InfeasibleError, match=r"dC\[0\]"):
        of.zero_sensitivity_observer(
            plant, dA=dA, dBu=dBu, dC=example["dC_that_makes_it_infeasible"]
        )


def test_zero_sensitivity_to_a_sensor_gain():
    plant = of.Plant([[0.5, 1], [0, 0.9]], np.eye(2), dt=1, Bu=[0, 1])
    observer = of.zero_sensitivity_observer(plant, dC=[np.diag([0, 1])])
    assert_unbiased(changed(plant, C=np.diag([1, -30])), observer)


def test_zero_sensitivity_admits_that_its_condition_is_only_sufficient():
    name = "theorem_4_4_1_not_necessary"
    plant, dA = example_plant(name), np.array(EXAMPLES[name]["dA"])
    with pytest.raises(of.InfeasibleError, match="constant multiples may still exist"):
        of.zero_sensitivity_observer(plant, dA=dA)
    copy = of.Observer(plant.A, np.zeros((4, 1)), plant.Cz, dt=0, Bu=plant.Bu)
    assert_unbiased(changed(plant, A=plant.A + 5 * dA[0]), copy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dA": [np.eye(3)]}, r"dA\[0\] must have 4 rows"),
        ({"dC": 3}, "dC must be a list"),
        ({"pole": [-1]}, "pole is not an option"),
    ],
)
def test_bad_perturbations_are_refused(options, message):
    with pytest.raises(of.InputError, match=message):
        of.zero_sensitivity_observer(example_plant("zero_sensitivity"), **options)


def test_a_long_stable_cascade_gets_no_needless_gain():
    n = 100
    plant = of.Plant(0.3 * np.eye(n, k=-1) - np.eye(n), np.eye(n)[-1], dt=0)
    assert np.abs(of.unknown_input_observer(plant).By).max() < 10


@pytest.mark.parametrize("name", ["b767_flutter", "compleib_bdt2", "power_plant_discrete"])
def test_published_plants_with_their_first_input_unknown(name):
    with np.load(shared_path("plants", f"{name}.npz")) as file:
        data = dict(file)
    Bd, Bu = np.hsplit(data["B"], [1])
    plant = of.Plant(data["A"], data["C"], dt=data["dt"], Bd=Bd, Bu=Bu)
    observer = of.unknown_input_observer(plant)
    response = np.linalg.solve(POINTS[0] * np.eye(len(Bd)) - plant.A, data["B"])
    assert_unbiased(plant, observer, 1e-6 * np.abs(response).max())
