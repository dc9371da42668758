import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.plants.regular import stable_plant
from support.sampling import fine_step, interval_costs

EXAMPLES = own_data("haddad")["examples"]
PLANTS = {name: of.Plant(**example["plant"]) for name, example in EXAMPLES.items()}
CASES = [(name, case) for name, example in EXAMPLES.items() for case in example["cases"]]
RIGID, FLEXIBLE = PLANTS["double_integrator"], PLANTS["rigid_body_two_flexible_modes"]
OSCILLATOR = PLANTS["oscillator_pathological_sampling"]


def design(plant, case):
    options = {name: case[name] for name in ("observed", "feedthrough")}
    return of.sampled_data_observer(plant, case["h"], **options)


@pytest.mark.parametrize(("name", "case"), CASES)
def test_reference_costs(name, case):
    observer = design(PLANTS[name], case)
    assert observer.order == case["order"]
    assert observer.cost == pytest.approx(case["cost"], rel=2e-9)
    assert observer.cost_floor == pytest.approx(case["cost_floor"], rel=2e-9)
    assert observer.stationary
    assert case["feedthrough"] or not observer.hold(case["h"] / 2)[1].any()


@settings(max_examples=20)
@given(st.sampled_from(CASES), st.integers(0, 1000), st.integers(-6, 6))
def test_coordinates_and_units_do_not_change_the_cost(example, seed, exponent):
    (name, case), rng, rate = example, np.random.default_rng(seed), 10.0**exponent
    plant = in_other_units(hidden(PLANTS[name], rng) if seed % 2 else PLANTS[name], rng)
    root = np.sqrt(rate)
    plant = changed(plant, A=rate * plant.A, Bw=root * plant.Bw, Dw=plant.Dw / root)
    observer = design(plant, case | {"h": case["h"] / rate})
    assert observer.cost == pytest.approx(case["cost"], rel=1e-7)
    assert observer.zero_order_hold_cost == np.inf


@pytest.mark.parametrize("h", [1e-6, 1e-3, 2.0])
def test_floor_of_the_rigid_body(h):
    assert of.sampled_data_observer(RIGID, h).cost_floor == pytest.approx(h / 2 + h**3 / 12)


def test_fast_sampling_approaches_the_continuous_filter():
    limit = EXAMPLES["double_integrator"]["cost_as_h_goes_to_0"]
    assert of.sampled_data_observer(RIGID, 1e-6).cost == pytest.approx(limit, rel=3e-6)


def test_the_search_avoids_the_worse_local_minimum():
    case = EXAMPLES["rigid_body_two_flexible_modes"]["worse_local_minimum"]
    costs = [of.sampled_data_observer(FLEXIBLE, 0.5, observed=2, seed=k).cost for k in range(4)]
    assert max(costs) < case["cost"] - 0.04


@pytest.mark.parametrize("observed", [0, 1, 3, None])
@pytest.mark.parametrize("feedthrough", [True, False])
def test_both_costs_match_quadrature(observed, feedthrough):
    plant, weight = stable_plant(0), np.array([[2, 1], [1, 3]])
    options = {"observed": observed, "weight": weight, "feedthrough": feedthrough}
    observer = of.sampled_data_observer(plant, 0.4, **options)
    costs = interval_costs(plant, observer, 1500, weight=weight)
    assert costs[0] == pytest.approx(observer.cost_floor, rel=1e-10)
    assert costs[-1] == pytest.approx(observer.cost, rel=1e-8)
    plain = interval_costs(plant, observer, 1500, weight=weight, plain_hold=True)
    assert plain[-1] == pytest.approx(observer.zero_order_hold_cost, rel=1e-8)


def test_no_start_of_an_independent_search_does_better():
    """For diagonal A the observed mode is the first state, and the cost is a formula in By."""
    A, h = np.diag([0.1, -1, -2.5]), 0.5
    plant = of.Plant(A, [1, 2, -3], dt=0, Bw=[[1, 0], [2, 0], [3, 0]], Dw=[0, 0.2], Cz=[1, 1, 0])
    step, noise = fine_step(plant, h, h)
    step[:, 3] = 0
    rates = np.add.outer(np.diag(A), np.diag(A))
    weight = plant.Cz.T @ plant.Cz * np.expm1(rates * h) / (rates * h)

    def cost(gain):
        closed = step - np.outer([gain[0], 0, 0, gain[1]], [0, 0, 0, 1])
        if np.abs(np.linalg.eigvals(closed)).max() > 1 - 1e-7:
            return 1e9
        Q = scipy.linalg.solve_discrete_lyapunov(closed, noise)
        return np.sum(weight * (Q - np.outer(Q[3], Q[3]) / Q[3, 3])[:3, :3])

    starts = [s for s in np.random.default_rng(0).uniform(-1, 3, (60, 2)) if cost(s) < 1e9][:6]
    best = min(scipy.optimize.minimize(cost, s, method="Nelder-Mead").fun for s in starts)
    observer = of.sampled_data_observer(plant, h, observed=1)
    assert best * (1 - 1e-4) <= observer.cost - observer.cost_floor <= best * (1 + 1e-9)


def test_threads_do_not_change_the_result():
    one, two = (
        of.sampled_data_observer(stable_plant(1), 0.3, observed=3, threads=k) for k in (1, 2)
    )
    assert np.array_equal(one.By, two.By)


def simulate_finely(plant, h, records, intervals, substeps, rng):
    """Euler steps; gives the means of y, the offsets, and z at each offset of each interval."""
    dt, x = h / substeps, np.zeros((records, len(plant.A)))
    means, z = np.zeros((records, intervals + 1, len(plant.C))), []
    half = scipy.linalg.expm(plant.A * dt / 2)
    for k, _ in np.ndindex(intervals, substeps):
        w = rng.standard_normal((records, plant.Bw.shape[1])) / np.sqrt(dt)
        start, x = x, (x @ half.T + dt * w @ plant.Bw.T) @ half.T
        means[:, k + 1] += ((start + x) / 2 @ plant.C.T + w @ plant.Dw.T) / substeps
        z.append((start + x) / 2 @ plant.Cz.T)
    z = np.reshape(z, (intervals, substeps, records, -1)).transpose(2, 0, 1, 3)
    return means[:, :-1], dt * (np.arange(substeps) + 0.5), z


@pytest.mark.parametrize(("plant", "observed"), [(RIGID, None), (FLEXIBLE, 2)])
def test_simulation_confirms_the_cost_and_that_a_plain_hold_diverges(plant, observed):
    h = 0.5
    observer = of.sampled_data_observer(plant, h, observed=observed)
    means, offsets, z = simulate_finely(plant, h, 600, 120, 25, np.random.default_rng(1))
    errors = np.square(observer.run(means, offsets=offsets) - z).sum(axis=3).mean(axis=(0, 2))
    plain = np.square(observer.run(means)[:, :, None] - z).sum(axis=3).mean(axis=(0, 2))
    assert errors[30:75].mean() == pytest.approx(observer.cost, rel=0.03)
    assert errors[75:].mean() == pytest.approx(observer.cost, rel=0.03)
    assert np.polyfit(np.arange(30, 120), plain[30:], 1)[0] == pytest.approx(h**3 / 3, rel=0.2)
    assert observer.zero_order_hold_cost == np.inf


def test_a_plain_hold_on_exact_samples_costs_what_the_paper_says():
    h = 0.5
    sampled = RIGID.discretize(h)
    covariance, drift = np.zeros((2, 2)), np.diag([0, h**2 / 3])
    floor = of.sampled_data_observer(RIGID, h).cost_floor
    for k in range(5):
        assert floor + np.sum(drift * covariance) == pytest.approx(h / 2 + h**3 / 12 + k * h**3 / 3)
        covariance = sampled.A @ covariance @ sampled.A.T + sampled.Bw @ sampled.Bw.T


def test_a_plain_hold_is_bounded_if_z_has_a_bounded_rate():
    velocity = changed(FLEXIBLE, Cz=[[0, 1, 1, 0, 0, 0], [0, 2, 0, 0, 0, 1]])
    velocity = hidden(velocity, np.random.default_rng(2))
    observer = of.sampled_data_observer(velocity, 0.3, observed=4)
    plain = interval_costs(velocity, observer, 300, plain_hold=True)
    assert plain[-1] == pytest.approx(observer.zero_order_hold_cost, rel=1e-6)


def noise_free_record(plant, h, u, x0, offsets):
    n, sensors = len(plant.A), len(plant.C)
    rows = np.block([[plant.A, plant.Bu], [0 * plant.Bu.T, np.zeros((1, 1))], [plant.C, plant.Du]])
    A, x = np.hstack([rows, np.zeros((len(rows), sensors))]), x0
    means, z = [plant.C @ x0], []
    for held in u:
        start = np.concatenate([x, held, np.zeros(sensors)])
        *within, end = (scipy.linalg.expm(A * t) @ start for t in [*offsets, h])
        z.append([plant.Cz @ state[:n] + plant.Dzu @ held for state in within])
        x = end[:n]
        means.append(end[n + 1 :] / h)
    return np.array(means[:-1]), np.array(z)


def test_without_noise_the_estimate_is_exact_between_samples():
    plant, rng, offsets = stable_plant(3), np.random.default_rng(3), [0, 0.1, 0.4]
    u, x0 = rng.standard_normal((20, 1)), rng.standard_normal(5)
    y, z = noise_free_record(plant, 0.4, u, x0, offsets)
    observer = pickle.loads(pickle.dumps(of.sampled_data_observer(plant, 0.4)))
    assert_allclose(observer.run(y, u, offsets=offsets, x0=x0), z, atol=1e-11)
    assert_allclose(observer.run(y, u, x0=x0), z[:, 0], atol=1e-11)
    assert_allclose(observer.run(y, u, offsets=0.1, x0=x0), z[:, 1], atol=1e-11)
    assert "order 7" in repr(observer)


def test_a_reduced_observer_is_exact_if_u_drives_only_observed_modes():
    rng = np.random.default_rng(4)
    plant = changed(FLEXIBLE, Bu=np.eye(6, 1, -1), Du=[[2]], Dzu=[[1], [0]])
    plant, u = hidden(plant, rng), rng.standard_normal((20, 1))
    y, z = noise_free_record(plant, 0.4, u, np.zeros(6), [0.3])
    observer = of.sampled_data_observer(plant, 0.4, observed=2)
    assert_allclose(observer.run(y, u, offsets=[0.3]), z, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_predicate_sees_a_rigid_body_whole_in_any_basis(seed):
    plant = hidden(FLEXIBLE, np.random.default_rng(seed))
    observer = of.sampled_data_observer(plant, 0.1, observed=lambda s: s.real >= 0, starts=4)
    assert observer.cost == pytest.approx(0.6559447427, rel=1e-8)
    with pytest.raises(of.InputError, match="repeated copies of the mode at 0;"):
        of.sampled_data_observer(plant, 0.1, observed=1)


@pytest.mark.parametrize("speed", [1e3, 1e6, 1e9])
def test_slow_modes_of_a_stiff_plant_stay_apart(speed):
    def cost(fast):
        A = np.diag([0.5, -2, -fast])
        Bw = [[1, 0], [1, 0], [1, 0]]
        plant = of.Plant(A, [1, 1, 1], dt=0, Bw=Bw, Dw=[0, 0.2], Cz=[1, 0, 0])
        return of.sampled_data_observer(plant, 0.5, observed=1).cost

    slow = of.Plant(np.diag([0.5, -2]), [1, 1], dt=0, Bw=[[1, 0], [1, 0]], Dw=[0, 0.2], Cz=[1, 0])
    limit = of.sampled_data_observer(slow, 0.5, observed=1).cost
    assert cost(speed) == pytest.approx(limit, rel=10 / speed)


def test_level_modes_are_taken_by_frequency():
    A = scipy.linalg.block_diag([[-1, 5], [-5, -1]], [[-1, 2], [-2, -1]])
    plant = of.Plant(A, [1, 0, 1, 0], dt=0, Bw=np.eye(4, 5), Dw=np.eye(1, 5, 4))
    plant = hidden(plant, np.random.default_rng(5))
    by_count = of.sampled_data_observer(plant, 0.2, observed=2)
    by_predicate = of.sampled_data_observer(plant, 0.2, observed=lambda s: abs(s) < 3)
    assert by_count.cost == pytest.approx(by_predicate.cost)


def test_a_sensor_without_noise():
    plant = changed(RIGID, Dw=[[0, 0]])
    observer = of.sampled_data_observer(plant, 0.5)
    assert interval_costs(plant, observer, 60)[-1] == pytest.approx(observer.cost, rel=1e-8)


def test_repeated_and_dead_sensors_add_nothing_at_full_order():
    mixing = np.array([[1], [-3], [0]])
    plant = changed(FLEXIBLE, C=mixing @ FLEXIBLE.C, Dw=mixing @ FLEXIBLE.Dw, Du=None, Dd=None)
    assert of.sampled_data_observer(plant, 0.1).cost == pytest.approx(0.459531989, rel=1e-8)
    # Below it they lend the observer further states.
    assert 0.4595 < of.sampled_data_observer(plant, 0.1, observed=2, starts=4).cost < 0.65595


@pytest.mark.parametrize("extra", [[[0.3]], [[0, 1], [0, 0]]])
@pytest.mark.parametrize("reduced", [False, True])
def test_an_undetectable_mode_is_an_error_only_if_z_sees_it(extra, reduced):
    k = len(extra)
    A = scipy.linalg.block_diag(FLEXIBLE.A, extra)
    C, Cz = (np.pad(M, ((0, 0), (0, k))) for M in (FLEXIBLE.C, FLEXIBLE.Cz))
    Bw = np.vstack([FLEXIBLE.Bw, np.ones((k, 2))])
    plant = of.Plant(A, C, dt=0, Bw=Bw, Dw=FLEXIBLE.Dw, Cz=Cz)
    rng, observed = np.random.default_rng(6), 2 + k if reduced else None
    observer = of.sampled_data_observer(hidden(plant, rng), 0.1, observed=observed)
    assert observer.cost == pytest.approx(0.6559447427 if reduced else 0.459531989, rel=1e-8)
    with pytest.raises(of.InfeasibleError, match=f"no sensor sees the mode at {extra[0][0]},"):
        of.sampled_data_observer(hidden(changed(plant, Cz=Cz + 1), rng), 0.1, observed=observed)


@pytest.mark.parametrize("h", EXAMPLES["oscillator_pathological_sampling"]["infeasible_h"])
def test_a_period_that_hides_a_mode(h):
    with pytest.raises(of.InfeasibleError, match=r"period h = .* hides the mode at 0 \+- 1j"):
        of.sampled_data_observer(OSCILLATOR, h)
    assert of.sampled_data_observer(OSCILLATOR, 0.97 * h).cost < np.inf


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("bias", [[[0]], [[0, 1], [0, 0]], [[0, 1], [-1, 0]]])
def test_a_bias_without_noise_has_no_attained_optimum(bias, reduced):
    A, k = scipy.linalg.block_diag(-1, bias), len(bias)
    plant = of.Plant(A, [1, 1, 0][: k + 1], dt=0, Bw=np.eye(k + 1, 2) * [1, 0], Dw=[0, 1])
    with pytest.warns(of.NotAttainedWarning, match="mode at"):
        observer = of.sampled_data_observer(plant, 0.5, observed=k if reduced else None, starts=8)
    unbiased = of.sampled_data_observer(of.Plant(-1, 1, dt=0, Bw=[1, 0], Dw=[0, 1]), 0.5)
    assert unbiased.cost < observer.cost < 1.13 * unbiased.cost
    assert np.abs(np.linalg.eigvals(observer.A)).max() < 1
    assert not observer.stationary
    assert "not stationary" in repr(observer)


def test_an_invertible_e_changes_nothing():
    E = np.array([[2, 1], [0, 1e-6]])
    plant = changed(RIGID, E=E, A=E @ RIGID.A, Bw=E @ RIGID.Bw)
    assert of.sampled_data_observer(plant, 0.1).cost == pytest.approx(0.5566791741)


@pytest.mark.parametrize("observed", [None, 0, 1])
@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"C": np.zeros((0, 2)), "Dw": None}, 0.75),
        ({"C": [0, 0], "Dw": None}, 0.75),
        ({"Cz": np.zeros((0, 2))}, 0),
        ({"Bw": None}, 0),
        ({"Bw": None, "Dw": None}, 0),
    ],
)
def test_absent_signals(changes, cost, observed):
    matrices = {"A": np.diag([-1, -2]), "C": [1, 1], "Bw": np.eye(2, 3), "Dw": [[0, 0, 1]]}
    plant = of.Plant(dt=0, **matrices | changes)
    assert of.sampled_data_observer(plant, 0.3, observed=observed).cost == pytest.approx(cost)


def test_a_plant_without_states():
    plant = of.Plant(
        np.zeros((0, 0)), np.zeros((1, 0)), dt=0, Dw=1, Du=1, Cz=np.zeros((1, 0)), Dzu=2
    )
    assert_allclose(of.sampled_data_observer(plant, 1).run([[5.0]], [[3.0]]), [[6]])


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (FLEXIBLE, {"observed": 3}, r"complex pair of the mode at -0.15 \+- 2.99.*2 or 4"),
        (FLEXIBLE, {"observed": lambda s: s.imag >= 0}, "splits the complex pair"),
        (FLEXIBLE, {"observed": lambda s: s.real < 0}, "leaves out the mode at 0"),
        (FLEXIBLE, {"observed": lambda s: s > 0}, "observed must map"),
        (FLEXIBLE, {"observed": 0}, "leaves out the mode at 0"),
        (FLEXIBLE, {"observed": 7}, "only 6 modes"),
        (FLEXIBLE, {"observed": "all"}, "predicate"),
        (RIGID, {"weight": np.diag([1, -1])}, "weight is not positive semidefinite"),
        (RIGID, {"weight": np.eye(3)}, "weight must have 2 rows"),
        (RIGID, {"h": -1}, "h must be"),
        (RIGID, {"starts": 0}, "starts must be"),
        (RIGID, {"feedthrough": "no"}, "feedthrough must be"),
        (changed(RIGID, dt=1), {}, "continuous plant"),
        (changed(RIGID, E=np.diag([1, 0])), {}, "invertible E"),
        (changed(RIGID, Bd=[1, 0], Dd=None, Dzd=None), {}, "unknown input"),
        (RIGID.A, {}, "must be of type Plant"),
    ],
)
def test_bad_input(plant, options, message):
    with pytest.raises(of.InputError, match=message):
        of.sampled_data_observer(plant, **{"h": 0.1} | options)


def test_white_noise_in_z_has_no_finite_cost():
    with pytest.raises(of.InfeasibleError, match="Dzw"):
        of.sampled_data_observer(changed(RIGID, Dzw=np.eye(2)), 0.1)


@pytest.mark.parametrize("offsets", [[0.2], [-0.01], [], [[0.0]], [np.nan]])
def test_offsets_must_lie_in_the_interval(offsets):
    with pytest.raises(of.InputError, match="offsets"):
        of.sampled_data_observer(RIGID, 0.1).run(np.zeros(4), offsets=offsets)
