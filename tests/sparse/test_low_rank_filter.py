import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.coordinates import changed
from support.data import shared_path
from support.kalman import relative_miss, scipy_covariances
from support.plants import chains, large
from support.plants.heat import heat_plant
from support.plants.matrices import independent_noise

SIDE = 8
FREQUENCIES = np.append(0, np.geomspace(0.1, 1e6, 40))


def correlated():
    rng = np.random.default_rng(0)
    Dw = 1e-2 * rng.standard_normal((2, 4))
    Cz = rng.standard_normal((3, SIDE**2))
    return heat_plant(SIDE, Dw=Dw, Du=np.eye(2), Cz=Cz, Dzu=np.ones((3, 2)), Dzw=Dw[[0, 1, 1]])


def masses():
    """A lightly damped chain, with noise on a velocity and a sensor on a position."""
    A, force, C = chains.masses(15, 0.05, sensed=9, drag=0.02)
    return of.Plant(A, C, Bu=np.eye(30)[20], dt=0, **independent_noise(force, 1, 0.1))


def refined_gain(plant):
    """SciPy's gain after a Newton step, without which it has only eight digits for a high gain."""
    L = scipy_covariances(plant)[2]
    noise = plant.Bw - L @ plant.Dw
    P = scipy.linalg.solve_continuous_lyapunov(plant.A - L @ plant.C, -noise @ noise.T)
    return (P @ plant.C.T + plant.Bw @ plant.Dw.T) @ np.linalg.inv(plant.Dw @ plant.Dw.T)


PLANTS = {
    "plain": lambda: heat_plant(SIDE),
    "wind": lambda: heat_plant(SIDE, wind=50),
    "unstable": lambda: heat_plant(SIDE, growth=35),
    "precise sensors": lambda: heat_plant(SIDE, sensor_noise=1e-6),
    "poor sensors": lambda: heat_plant(SIDE, sensor_noise=1e3),
    "correlated": correlated,
    "masses": masses,
}


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("name", PLANTS)
def test_gain_and_response_are_scipys_within_tol(name, tol):
    plant = PLANTS[name]()
    observer, L = of.low_rank_filter(plant, tol=tol), refined_gain(plant)
    assert np.linalg.norm(observer.gain - L) <= tol * np.linalg.norm(L)
    frequencies = np.append(FREQUENCIES, np.linspace(0.01, 2.2, 60))
    assert relative_miss(plant, observer, L, frequencies) <= tol
    assert observer.certificate.stable


def test_a_mass_matrix_enters_the_gain():
    plant = heat_plant(SIDE)
    E = np.eye(SIDE**2) + 0.3 * np.eye(SIDE**2, k=1)
    descriptor = changed(plant, E=E, A=E @ plant.A, Bu=E @ plant.Bu, Bw=E @ plant.Bw)
    observer, L = of.low_rank_filter(descriptor), E @ scipy_covariances(plant)[2]
    assert np.linalg.norm(observer.gain - L) <= 1e-6 * np.linalg.norm(L)
    assert relative_miss(descriptor, observer, L, FREQUENCIES) <= 1e-6
    assert observer.certificate.h2 == pytest.approx(of.design(plant).certificate.h2, rel=1e-6)


def test_the_units_of_u_and_y_do_not_cost_the_other_inputs_their_accuracy():
    plant = heat_plant(SIDE)
    observer = of.low_rank_filter(changed(plant, Bu=1e9 * plant.Bu))
    from_y = of.Observer(observer.A, observer.By, observer.C, dt=0)
    no_u = changed(plant, Bu=None, Du=None, Dzu=None)
    assert relative_miss(no_u, from_y, scipy_covariances(plant)[2], FREQUENCIES) <= 1e-6


def test_without_process_noise_the_filter_is_the_model():
    plant = heat_plant(SIDE, Bw=np.zeros((SIDE**2, 4)))
    observer = of.low_rank_filter(plant)
    assert not observer.gain.any()
    assert relative_miss(plant, observer, observer.gain, FREQUENCIES) <= 1e-6
    assert of.low_rank_filter(changed(plant, Bu=None, Du=None, Dzu=None)).order == 0


def test_initial_map_recovers_a_state_that_the_filter_can_hold():
    plant = heat_plant(SIDE)
    observer = of.low_rank_filter(plant)
    steady = np.linalg.solve(plant.A, -plant.Bu[:, 0])
    miss = observer.C @ (observer.initial_map @ steady) - steady
    assert np.linalg.norm(miss) <= 1e-4 * np.linalg.norm(steady)


@pytest.mark.memory_cap
def test_a_large_plant_gives_a_small_filter_without_an_n_by_n_array():
    tracemalloc.start()
    try:
        plant = heat_plant(100)
        observer = of.low_rank_filter(plant)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scipy.sparse.issparse(plant.A)
    assert scipy.sparse.issparse(plant.Cz)
    assert peak < 0.2 * 8 * 10_000**2
    assert observer.order < 200
    assert relative_miss(plant, observer, observer.gain, [0, 30, 1e3, 1e5]) <= 1e-6
    for method in (of.design, of.analyze, lambda plant: of.certify(plant, observer)):
        with pytest.raises(of.InputError, match="low_rank_filter"):
            method(plant)


def test_the_certificate_of_a_sparse_plant_is_the_dense_one_and_is_saved(tmp_path):
    A = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(1001, 1001))
    A -= 0.5 * scipy.sparse.eye_array(1001)
    B, C = np.eye(1001, 1), np.eye(1, 1001, 2)
    # So little reaches the far end that the first 60 states behave as the whole does.
    near = of.Plant(A.toarray()[:60, :60], C[:, :60], Bw=B[:60] * [1, 0], Dw=[[0, 0.01]], dt=0)
    expected = of.design(near).certificate
    observer = of.low_rank_filter(of.Plant(A, C, Bw=B * [1, 0], Dw=[[0, 0.01]], dt=0))
    of.save(observer, tmp_path / "filter.npz")
    for copy in (observer, pickle.loads(pickle.dumps(observer)), of.load(tmp_path / "filter.npz")):
        assert np.array_equal(copy.gain, observer.gain)
        assert copy.certificate.h2 == pytest.approx(expected.h2, rel=1e-6)
    assert observer.certificate.hinf == pytest.approx(expected.hinf, rel=1e-5)
    assert np.allclose(observer.certificate.covariance[:60, :60], expected.covariance, atol=1e-7)


def test_the_steel_rail_agrees_with_its_gain():
    with np.load(shared_path("plants", "rail_1357.npz")) as m:
        A, E = scipy.sparse.csr_array(m["A"]), scipy.sparse.csr_array(m["E"])
        Bw = np.pad(m["B"], ((0, 0), (0, 6)))
        plant = of.Plant(A, m["C"], E=E, Bw=Bw, Dw=np.eye(6, 13, 7), Cz=m["C"], dt=0)
    observer = of.low_rank_filter(plant)
    assert observer.order < 200
    assert relative_miss(plant, observer, observer.gain, np.geomspace(1e-6, 10, 15)) <= 1e-6


@pytest.mark.parametrize("states", [3, 30])
@pytest.mark.parametrize(("mode", "driven"), [(0.0, False), (0.0, True), (3.0, True)])
def test_a_mode_that_the_filter_cannot_stabilize_is_refused(mode, driven, states):
    A, rest = np.diag([mode, *range(-1, -states, -1)]), [1] * (states - 1)
    Bw, C = np.outer([driven, *rest], [1, 0]), [[not driven, *rest]]
    with pytest.raises(of.AccuracyError, match=r"mode.*reduce_model"):
        of.low_rank_filter(of.Plant(A, C, Bw=Bw, Dw=[[0, 1]], dt=0))


def undriven(states):
    A, Bw = np.diag([3.0, *range(-1, -states, -1)]), np.outer(np.arange(states) > 0, [1, 0])
    return of.Plant(A, np.ones(states), Bw=Bw, Dw=[[0, 1]], dt=0)


def one_heater():
    plant = heat_plant(SIDE, growth=60)
    return changed(plant, Bw=plant.Bw * [1, 0, 1, 1], C=np.eye(SIDE**2)[[10, 29]])


UNSTABLE = {
    "driven": lambda: heat_plant(SIDE, growth=35),
    "three states, not driven": lambda: undriven(3),
    "not driven": lambda: undriven(30),
    "double, with one driven": one_heater,
    "insulated": lambda: large.edge_heated_plate(SIDE, cooling=0, flux=False),
    "free masses": lambda: large.mass_chain(10, 0.5, free=True),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_a_mode_that_is_not_stable_leaves_no_bias_driven_or_not(name):
    plant = UNSTABLE[name]()
    observer, L = of.low_rank_filter(plant), refined_gain(plant)
    assert np.linalg.norm(observer.gain - L) <= 1e-6 * np.linalg.norm(L)
    assert relative_miss(plant, observer, L, FREQUENCIES[1::4]) <= 1e-6
    assert observer.certificate.h2 == pytest.approx(of.design(plant).certificate.h2, rel=1e-6)


def test_index_one_gives_the_filter_of_the_eliminated_plant():
    plant = large.with_algebraic_rows(heat_plant(SIDE), 0.3)
    free, C = plant.E.diagonal() > 0, plant.C
    A, inverse = plant.A[free], np.linalg.inv(plant.A[~free][:, ~free])
    lift = np.eye(SIDE**2)[:, free]
    lift[~free] = -inverse @ plant.A[~free][:, free]
    matrices = {"Cz": lift[free]}
    for signal in "uw":
        static = -inverse @ getattr(plant, "B" + signal)[~free]
        assert static.any()
        matrices["B" + signal] = getattr(plant, "B" + signal)[free] + A[:, ~free] @ static
        matrices["D" + signal] = getattr(plant, "D" + signal) + C[:, ~free] @ static
    explicit = of.Plant(A @ lift, C @ lift, dt=0, **matrices)
    mixed_up = large.shuffled(
        changed(plant, Cz=np.eye(SIDE**2)[free], Dzu=None, Dzw=None, Dzd=None)
    )
    observer = of.low_rank_filter(mixed_up)
    assert relative_miss(explicit, observer, refined_gain(explicit), FREQUENCIES[::4]) <= 1e-6
    assert observer.certificate.h2 == pytest.approx(of.design(explicit).certificate.h2, rel=1e-6)
    with pytest.raises(of.InfeasibleError, match="algebraic"):
        of.low_rank_filter(plant)


@pytest.mark.parametrize(
    ("states", "algebraic"),
    [(6, [0, 5]), (6, [0, 2, 4]), (10, [0, 2, 4, 6, 8]), (10, [0, 3, 6, 9])],
)
def test_a_mass_matrix_with_zero_rows_is_not_given_to_superlu(states, algebraic):
    E = 4 * np.eye(states) + np.eye(states, k=1) + np.eye(states, k=-1)
    E[algebraic] = 0
    second, Bw = np.eye(1, states, 1), np.ones((states, 1)) * [1, 0]
    Bw[algebraic] = 0
    plant = of.Plant(-np.eye(states), second, E=E, Bw=Bw, Dw=[[0, 1]], dt=0)
    expected = of.design(plant).certificate.h2
    assert of.low_rank_filter(plant).certificate.h2 == pytest.approx(expected, rel=1e-6)


def test_the_call_that_design_advises_takes_a_large_descriptor_plant():
    def plant_of(n):
        A = scipy.sparse.diags_array([1.0, -3.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
        E, first = scipy.sparse.diags_array(1.0 * (np.arange(n) < 20)), np.eye(n, 1)
        return of.Plant(A, first.T, E=E, Bw=first * [1, 0], Dw=[[0, 0.1]], dt=0)

    with pytest.raises(of.InputError, match="reduce_model"):
        of.design(plant_of(3200))
    expected = of.design(plant_of(40)).certificate.h2
    assert of.low_rank_filter(plant_of(3200)).certificate.h2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("spread", ["random", "smooth"])
def test_the_units_of_the_states_change_only_those_of_the_gain(spread):
    plant, rng = heat_plant(SIDE, growth=35), np.random.default_rng(0)
    units = 10 ** rng.uniform(-7, 7, SIDE**2) if spread == "random" else np.logspace(-5, 5, SIDE**2)
    observer, L = of.low_rank_filter(large.in_units(plant, units)), refined_gain(plant)
    assert np.linalg.norm(units[:, None] * observer.gain - L) <= 1e-6 * np.linalg.norm(L)
    assert relative_miss(plant, observer, L, FREQUENCIES[::4]) <= 1e-6


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"dt": 1}, of.InputError, "continuous"),
        ({"Bd": np.ones((4, 1)), "Dd": None, "Dzd": None}, of.InputError, "unknown inputs"),
        ({"E": np.diag([1, 1, 1, 0]), "A": np.diag([1, 1, 1, 0])}, of.InputError, "determine"),
        ({"E": np.ones((4, 4)), "A": np.ones((4, 4))}, of.InputError, "determine"),
        ({"Dw": np.ones((2, 2))}, of.InputError, "Dw has rank 1"),
    ],
)
def test_a_plant_of_another_kind_is_refused(changes, error, message):
    plant = of.Plant(-np.eye(4), np.eye(2, 4), Bw=np.ones((4, 2)), Dw=np.eye(2), dt=0)
    with pytest.raises(error, match=message):
        of.low_rank_filter(changed(plant, **changes))


def test_white_noise_in_z_and_a_bad_tol_are_refused():
    plant = of.Plant(-1, 1, Bw=[[1, 0]], Dw=[[0, 1]], Dzw=[[1, 0]], dt=0)
    with pytest.raises(of.InfeasibleError, match="Dzw"):
        of.low_rank_filter(plant)
    with pytest.raises(of.InputError, match="tol"):
        of.low_rank_filter(plant, tol=1e-15)
