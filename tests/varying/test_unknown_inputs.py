"""Records of plants with unknown inputs or a singular E, against the whole-record least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support import least_squares as oracle
from support.coordinates import changed, hidden, in_other_units, transformed, unit_change
from support.data import shared_path
from support.plants import structures
from support.plants.matrices import with_radius, wobbled


def record_with_gaps(steps, rng):
    y, u = oracle.consistent_record(steps, rng, size=3)
    return np.where(rng.random(y.shape) < 0.15, np.nan, y), u


def assert_least_squares(plant, steps, y, u, prior=None):
    start = {} if prior is None else {"x0": prior[0], "P0": prior[1]}
    for smooth, solve in ((False, oracle.filtered), (True, oracle.smoothed)):
        result = of.kalman_filter(plant, y, u, smooth=smooth, **start)
        assert oracle.distance(result, solve(steps, y, u, prior)) < 1e-6


@pytest.mark.parametrize("structure", structures.STRUCTURES)
@pytest.mark.parametrize("seed", [0, 1])
def test_every_structure_with_gaps(structure, seed):
    rng = np.random.default_rng(seed)
    plant = hidden(structure(rng), rng) if seed else structure(rng)
    steps = oracle.steps_of(plant, 8)
    assert_least_squares(plant, steps, *record_with_gaps(steps, rng))


@pytest.mark.parametrize("seed", [0, 9, 27])
def test_states_that_are_known_exactly_stay_so_through_a_longer_record(seed):
    rng = np.random.default_rng(seed)
    plant = structures.exact_states(rng)
    steps = oracle.steps_of(plant, 40)
    y, u = record_with_gaps(steps, rng)
    result = of.kalman_filter(plant, y, u, smooth=True)
    assert oracle.distance(result, oracle.smoothed(steps, y, u)) < 1e-6


def test_an_input_that_shows_only_through_an_equation_in_skewed_units():
    rng = np.random.default_rng(230)
    plant = structures.tall(rng)
    steps = oracle.steps_of(plant, 10)
    y, u = record_with_gaps(steps, rng)
    units = [unit_change(rng, size, 3) for size in (4, 6, 2, 2)]
    result = of.kalman_filter(transformed(plant, *units), y * np.diag(units[2]), u, smooth=True)
    assert oracle.distance(result, oracle.smoothed(steps, y, u)) < 1e-6


@pytest.mark.parametrize("structure", [structures.input_with_zeros, structures.index_two])
def test_a_finite_start(structure):
    rng = np.random.default_rng(2)
    plant = structure(rng)
    steps, n = oracle.steps_of(plant, 8), plant.A.shape[1]
    prior = rng.standard_normal(n), np.cov(rng.standard_normal((n, 20)))
    assert_least_squares(plant, steps, *record_with_gaps(steps, rng), prior)


def test_a_varying_plant():
    rng = np.random.default_rng(3)
    constant = structures.estimated_input(rng)
    plant = of.TimeVaryingPlant(
        **{name: wobbled(rng, getattr(constant, name), 8, 0.3) for name in oracle.NAMES}
    )
    steps = oracle.steps_of(plant, 8)
    assert_least_squares(plant, steps, *record_with_gaps(steps, rng))


@given(st.sampled_from(structures.STRUCTURES), st.integers(0, 1000), st.booleans())
def test_units_change_no_verdict_and_no_estimate(structure, seed, smooth):
    rng = np.random.default_rng(seed)
    plant = structure(rng)
    y, u = record_with_gaps(oracle.steps_of(plant, 5), rng)
    sizes = (plant.A.shape[1], len(plant.A), len(plant.C), plant.Bd.shape[1])
    units = [unit_change(rng, size, 2) for size in sizes]
    first = of.kalman_filter(plant, y, u, smooth=smooth)
    second = of.kalman_filter(transformed(plant, *units), y * np.diag(units[2]), u, smooth=smooth)
    np.testing.assert_allclose(second.deviation, first.deviation, rtol=1e-6, atol=1e-8)
    known = np.isfinite(first.deviation)
    np.testing.assert_allclose(second.estimate[known], first.estimate[known], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(second.standardized, first.standardized, atol=1e-6)


@pytest.mark.parametrize(
    "structure",
    [
        structures.matched_input,
        structures.sensor_fault,
        structures.scarce_noise,
        structures.too_many_inputs,
    ],
)
def test_a_long_record_keeps_its_errors_within_their_deviations(structure):
    rng = np.random.default_rng(4)
    plant = structure(rng)
    plant = in_other_units(changed(plant, A=with_radius(plant.A, 0.9)), rng, 1)
    u, d = rng.standard_normal((1500, 1)), 100 * rng.standard_normal((1500, plant.Bd.shape[1]))
    truth = of.simulate(plant, 1500, u=u, d=d, seed=0)
    y = np.where(rng.random(truth.y.shape) < 0.15, np.nan, truth.y)
    for smooth in (False, True):
        result = of.kalman_filter(plant, y, u, smooth=smooth)
        assert (np.abs(result.estimate - truth.z) < 5 * result.deviation + 1e-7).all()
    white = result.standardized[np.isfinite(result.standardized)]
    assert not white.size or abs(np.mean(white**2) - 1) < 5 * np.sqrt(2 / white.size)


def with_zero(zero):
    """y = d (z - zero) / (z - 0.5), and noise."""
    noise = {"Bw": [[0.01, 0]], "Dw": [[0, 0.01]]}
    return of.Plant(0.5, 1, Bd=0.5 - zero, Dd=1, Cz=0, Dzd=1, dt=1, **noise)


@pytest.mark.parametrize(("zero", "P0"), [(1.6, None), (-3, 1), (1.6, 0), (0.5, None)])
def test_the_smoother_inverts_a_plant_on_either_side_of_the_unit_circle(zero, P0):
    d = np.random.default_rng(5).standard_normal((2000, 1))
    y = of.simulate(with_zero(zero), 2000, d=d, seed=0).y
    result, inner = of.kalman_filter(with_zero(zero), y, P0=P0, smooth=True), slice(100, -100)
    circle = np.exp(2j * np.pi * np.arange(512) / 512)
    variance = 1e-4 * np.mean((1 + np.abs(circle - 0.5) ** 2) / np.abs(circle - zero) ** 2)
    np.testing.assert_allclose(result.covariance[inner], variance, rtol=1e-6)
    assert np.abs(result.estimate - d)[inner].max() < 5 * np.sqrt(variance)
    assert np.isinf(result.deviation[-1 if abs(zero) > 1 else 0, 0])
    filtered = of.kalman_filter(with_zero(zero), y, P0=P0).deviation[inner]
    assert np.isinf(filtered).all() == (abs(zero) > 1)


def test_a_zero_on_the_unit_circle_is_never_forgotten():
    y = np.random.default_rng(6).standard_normal(2000)
    assert np.isinf(of.kalman_filter(with_zero(1), y, smooth=True).deviation).all()


def test_a_mode_that_grows_unseen_stays_undetermined_beside_an_input():
    plant = of.Plant(
        np.diag([0.5, 1.5]), [[1, 0]] * 2, Bd=[[1], [0]], Bw=np.eye(2, 4), Dw=np.eye(2, 4, 2), dt=1
    )
    deviation = of.kalman_filter(plant, np.ones((800, 2)), smooth=True).deviation
    np.testing.assert_allclose(deviation, [[np.sqrt(0.5), np.inf]] * 800)


def test_the_likelihood_and_innovations_are_the_limit_of_a_large_variance():
    rng = np.random.default_rng(7)
    plant = structures.sensor_fault(rng)
    y, u = oracle.consistent_record(oracle.steps_of(plant, 20), rng)
    y[5, 1] = np.nan
    as_noise = {
        p + "w": np.hstack([getattr(plant, p + "w"), 1e5 * getattr(plant, p + "d")])
        for p in ("B", "D", "Dz")
    }
    limit = of.kalman_filter(changed(plant, Bd=None, Dd=None, Dzd=None, **as_noise), y, u, P0=1)
    exact = of.kalman_filter(plant, y, u, P0=1)
    fixing = np.isnan(exact.standardized) & ~np.isnan(y)
    assert fixing.sum() == 2 * 20 - 1
    np.testing.assert_allclose(exact.standardized[~fixing], limit.standardized[~fixing], atol=1e-5)
    expected = limit.log_likelihood + fixing.sum() * np.log(1e5)
    assert exact.log_likelihood == pytest.approx(expected, abs=1e-4)


def test_an_equation_that_gives_a_state_changes_nothing():
    """0 = x1 - 2 x2 + w2, so that the sensor reads x1 / 2 + w2 / 2."""
    equations = {"E": np.diag([1, 0]), "A": [[0.9, 0], [1, -2]], "Bw": np.eye(2)}
    descriptor = of.Plant(C=[[0, 1]], Cz=[[1, 0]], dt=1, **equations)
    explicit = of.Plant(0.9, 0.5, Bw=[[1, 0]], Dw=[[0, 0.5]], dt=1)
    y = [1.0, np.nan, 2.0, 0.5]
    first = of.kalman_filter(descriptor, y, x0=[1, 7], P0=2)
    second = of.kalman_filter(explicit, y, x0=1, P0=2)
    for name in (*vars(first), "standardized", "innovation_covariance"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name))


def test_a_plant_without_dynamics():
    result = of.kalman_filter(of.Plant(-1, 1, E=0, Bw=[[2, 0]], Dw=[[0, 2]], dt=1), [4, np.nan])
    np.testing.assert_allclose(result.estimate[:, 0], [2, 0])
    np.testing.assert_allclose(result.covariance[:, 0, 0], [2, 4])


def test_equations_that_cannot_hold_are_reported():
    plant = of.Plant([[0.5], [0]], 1, E=[[1], [0]], Bu=[[0], [1]], Dw=1, dt=1)
    with pytest.warns(RuntimeWarning, match="algebraic equations .* cannot hold at row 1"):
        assert of.kalman_filter(plant, [1, 2], [0, 1]).log_likelihood == -np.inf


def shaken_building(floors, sensors):
    """In SI units, with a force on the roof. Sensors read positions x or accelerations a."""
    stiffness = 1e4 * (2 * np.eye(floors) - np.eye(floors, k=1) - np.eye(floors, k=-1))
    stiffness[-1, -1] = 1e4
    A = np.block([[0 * stiffness, np.eye(floors)], [-stiffness, -1e-3 * stiffness]])
    states = np.eye(2 * floors)
    force = 1e-3 * states[:, -1:]
    rows = {"x": np.hstack([states, 0 * force]), "a": np.hstack([A, force])[floors:]}
    C, Dd = np.hsplit(np.array([rows[kind][floor] for kind, floor in sensors]), [2 * floors])
    z = {"Cz": np.vstack([np.zeros(2 * floors), states[0]]), "Dzd": [[1], [0]]}
    return of.Plant(A, C, Bd=force, Dd=Dd, Bw=1e-6 * states[:, floors:], dt=0, **z)


@pytest.mark.parametrize(
    ("floors", "sensors", "deviations", "h", "gaps"),
    [
        (3, [("a", 2), ("x", 0)], [0, 1e-6], 1e-3, 0),
        (10, [("a", 9), ("x", 3), ("a", 5)], [1e-3, 1e-6, 1e-3], 1e-3, 0),
        (10, [("a", 9), ("x", 3), ("a", 5)], [1e-3, 1e-6, 1e-3], 1e-3, 0.1),
        (4, [("x", 0), ("x", 1)], [1e-7, 1e-7], 1e-4, 0.1),
    ],
)
def test_the_force_on_a_finely_sampled_building(floors, sensors, deviations, h, gaps):
    rng, plant = np.random.default_rng(8), shaken_building(floors, sensors)
    force = 100 * np.cumsum(rng.standard_normal(300))
    truth = of.simulate(plant.discretize(h), 300, d=force, seed=0)
    y = truth.y + deviations * rng.standard_normal(truth.y.shape)
    y[rng.random(y.shape) < gaps] = np.nan
    options = {"time": h * np.arange(300), "sensor_variance": np.square(deviations)}
    for smooth in (False, True):
        result = of.kalman_filter(plant, y, smooth=smooth, **options)
        assert (np.abs(result.estimate - truth.z) < 5 * result.deviation).all()
    assert np.isfinite(result.deviation).mean() > 0.9


def withheld_input(name, sensors, known, withheld, **start):
    """The smoother's errors and deviations with a tenth of the readings gone; and the input."""
    table = np.genfromtxt(shared_path("records", f"{name}.csv"), delimiter=",", names=True)
    plant = of.load(shared_path("records", f"{name}.plant.json"))
    y = np.column_stack([table[sensor] for sensor in sensors])
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    result = of.kalman_filter(plant, y, known and table[known], smooth=True, **start)
    return result.estimate[:, 0] - table[withheld], result.deviation[:, 0], table[withheld]


def test_the_ground_motion_under_a_bridge_is_recovered():
    error, _, ground = withheld_input("bridge", ["west", "middle", "east"], None, "ground")
    assert np.linalg.norm(error) < 0.65 * np.linalg.norm(ground)


def test_the_power_of_a_heater_is_recovered_within_its_deviation():
    """Only one sensor sees it well, so the deviation is large beside each of that one's gaps."""
    error, deviation, _ = withheld_input(
        "tclab_hidden", ["rise1", "rise2"], "heater2", "heater1", P0=0
    )
    assert (np.abs(error) < 3 * deviation).all()
    assert deviation.min() < 15  # Of a range of 100.
