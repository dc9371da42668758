"""`reduce_model` against direct solves with the large plant, and against dense designs."""

import time
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import changed
from support.data import shared_path
from support.plants import large
from support.plants.heat import heat_plant

SIDE = 9
STATES = SIDE**2
HEAT = np.geomspace(0.03, 1e5, 25)
ANGLES = np.geomspace(1e-4, 3.14, 25)
SWINGS = np.linspace(0.05, 35, 100)


def stiff():
    capacities = np.repeat([1e-6, 1.0, 1e4], STATES // 3)
    return changed(heat_plant(SIDE), E=sp.diags_array(capacities))


def slow_beside_fast():
    """Two plates that differ only in speed, and so have the same Hankel values."""
    plate = heat_plant(5)
    A, B = (sp.block_diag([1e5 * M, 1e-4 * M]) for M in (plate.A, plate.Bu))
    return of.Plant(A, sp.block_diag([plate.C, plate.C]), Bu=B, Cz=np.ones(50), dt=0)


def mixed_equations():
    """Index one, with no zero row or column in E."""
    mix = sp.eye_array(STATES) + 0.3 * sp.eye_array(STATES, k=1)
    return large.transformed(large.with_algebraic_rows(heat_plant(SIDE)), mix, mix.T)


def discrete_algebraic():
    plant = large.with_algebraic_rows(heat_plant(SIDE))
    return large.stepped(plant, 1e-3, 0)


# Each with its frequencies and the number of its modes that do not decay.
PLANTS = {
    "plain": (lambda: heat_plant(SIDE), HEAT, 0),
    "wind": (lambda: heat_plant(SIDE, wind=50), HEAT, 0),
    "stiff": (stiff, np.geomspace(1e-5, 1e10, 45), 0),
    "slow beside fast": (slow_beside_fast, np.geomspace(1e-5, 1e10, 45), 0),
    "algebraic": (lambda: large.shuffled(large.with_algebraic_rows(heat_plant(SIDE))), HEAT, 0),
    "mixed equations": (mixed_equations, HEAT, 0),
    "a double unstable mode": (lambda: heat_plant(SIDE, growth=60), HEAT, 3),
    "insulated": (lambda: large.edge_heated_plate(SIDE, cooling=0), HEAT, 1),
    "discrete": (lambda: large.stepped(heat_plant(SIDE), 1e-2, 0.5), ANGLES, 0),
    "finely sampled": (lambda: large.stepped(heat_plant(SIDE), 1e-8, 0), 1e-4 * ANGLES, 0),
    "discrete, algebraic": (discrete_algebraic, ANGLES, 0),
    "discrete, unstable": (lambda: large.stepped(heat_plant(SIDE, growth=35), 1e-3), ANGLES, 1),
    "power network": (lambda: large.power_network(12, 64), SWINGS, 1),
    "free masses": (lambda: large.mass_chain(40, 0.5, free=True), np.geomspace(0.01, 9, 40), 2),
    "a few states": (lambda: large.mass_chain(2, 0.5, free=True), SWINGS, 2),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_response_is_within_tol_and_the_lasting_modes_are_kept(name):
    build, frequencies, lasting = PLANTS[name]
    plant = build()
    small = of.reduce_model(plant)
    assert large.reduction_error(plant, small, frequencies) <= 1e-6
    assert small.dt == plant.dt
    assert len(small.A) <= 50
    modes = np.linalg.eigvals(small.A)
    assert (
        np.sum((np.abs(modes) - 1 if plant.dt else modes.real) >= -1e-7 * (not plant.dt)) == lasting
    )


def test_a_smaller_tol_costs_states():
    plant, orders = heat_plant(SIDE), []
    for tol in (1e-2, 1e-10):
        small = of.reduce_model(plant, tol=tol)
        assert large.reduction_error(plant, small, HEAT) <= tol
        orders.append(len(small.A))
    assert orders[0] < 15 < orders[1] < 50


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_units_change_nothing(seed):
    plant, rng = large.edge_heated_plate(SIDE, growth=12), np.random.default_rng(seed)
    states, equations, sensors = (
        10 ** rng.uniform(-7, 7, size) for size in (STATES, STATES, (3, 1))
    )
    scaled = large.in_units(plant, states, equations)
    scaled = changed(scaled, C=sensors * scaled.C, Dw=sensors * scaled.Dw, Bu=1e9 * scaled.Bu)
    small = of.reduce_model(scaled)
    back = changed(small, C=small.C / sensors, Dw=small.Dw / sensors, Bu=small.Bu / 1e9)
    assert large.reduction_error(plant, back, HEAT) <= 1e-6
    assert len(small.A) <= 30


def test_an_unstable_mode_that_nothing_drives_is_kept_undriven():
    A, B = np.diag([0.5, *range(-1, -30, -1)]), np.arange(30.0)[:, None]
    small = of.reduce_model(of.Plant(A, np.ones(30), Bu=B, dt=0))
    assert small.A[0, 0] == pytest.approx(0.5)
    assert small.Bu[0, 0] == 0
    assert small.C[0, 0] != 0


def test_undamped_modes_are_all_kept_in_a_plant_of_moderate_size():
    plant = large.mass_chain(6, 0.0)
    small = of.reduce_model(plant)
    assert np.allclose(*(np.sort(np.linalg.eigvals(one.A).imag) for one in (small, plant)))
    assert large.reduction_error(plant, small, SWINGS) <= 1e-9


def test_the_common_angle_stays_hidden_from_a_design():
    plant = large.power_network(8, 36, angles=False)
    expected = of.design(plant).certificate.h2
    assert of.design(of.reduce_model(plant)).certificate.h2 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("flux", [False, True], ids=["regular", "unknown input"])
def test_the_observer_from_the_small_model_has_the_norm_of_the_dense_design(flux):
    plant = large.edge_heated_plate(SIDE, flux=flux)
    sampled, small = plant.discretize(0.01), of.reduce_model(plant).discretize(0.01)
    expected = of.design(sampled, delay=3).certificate.h2
    observer = of.design(small, delay=3)
    assert observer.certificate.h2 == pytest.approx(expected, rel=1e-5)
    assert of.certify(sampled, observer).h2 == pytest.approx(expected, rel=1e-5)


def test_a_z_of_many_thousands_is_designed_for_with_an_unknown_input():
    short = of.reduce_model(large.edge_heated_plate(5), tol=1e-3).discretize(0.01)
    rows = np.linalg.qr(np.random.default_rng(0).standard_normal((20_000, 2)))[0]
    long = changed(short, Cz=rows @ short.Cz, Dzu=None, Dzw=None, Dzd=None)
    expected, observer = of.design(short, delay=2), of.design(long, delay=2)
    y, u = np.random.default_rng(1).standard_normal((9, 3)), np.ones(9)
    assert np.allclose(observer.run(y, u), expected.run(y, u) @ rows.T, atol=1e-7)
    assert of.certify(long, observer).h2 == pytest.approx(expected.certificate.h2, rel=1e-7)
    assert observer.certificate.leak < 1e-7


def test_names_and_feedthroughs_are_kept_and_the_plant_is_untouched():
    names = {"x": [f"cell {i}" for i in range(STATES)], "y": ["a", "b"], "u": ["left", "right"]}
    plant = heat_plant(SIDE, names=names, Du=[[1, 2], [3, 4]])
    small = of.reduce_model(plant)
    assert small.names == {"z": tuple(names["x"]), "y": ("a", "b"), "u": ("left", "right")}
    assert np.array_equal(small.Du, plant.Du)
    assert np.array_equal(small.Dw, plant.Dw)
    assert not small.Dzw.any()
    assert np.array_equal(plant.A, heat_plant(SIDE).A)


def test_a_plant_without_inputs_or_dynamics_has_no_state():
    assert not len(of.reduce_model(of.Plant(-np.eye(20), np.ones(20), dt=0)).A)
    static = of.reduce_model(of.Plant(-2 * np.eye(2), [1, 1], E=np.zeros((2, 2)), Bu=[1, 3], dt=0))
    assert (len(static.A), static.Du) == (0, 2)


@pytest.mark.memory_cap
def test_no_n_by_n_array_is_formed_and_progress_is_reported(capsys):
    plant = large.with_algebraic_rows(heat_plant(50, growth=35))
    tracemalloc.start()
    try:
        small = of.reduce_model(plant, tol=1e-3, progress=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * 8 * 2500**2
    assert large.reduction_error(plant, small, [0, 30, 1e3]) <= 1e-3
    assert capsys.readouterr().err.startswith("reduce_model, 0 s: ")


def test_by_default_only_long_work_reports(capsys, monkeypatch):
    of.reduce_model(heat_plant(4, Cz=np.ones(16)), tol=0.1)
    assert not capsys.readouterr().err
    clock = iter(range(0, 10**6, 4))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    of.reduce_model(heat_plant(6), tol=0.1)
    assert "of the digits" in capsys.readouterr().err


def tied_chain(count=20):
    """Index three: a rigid link, whose force is the last variable, joins the two end masses."""
    plant = large.mass_chain(count, 0.5)
    link = np.eye(1, count) - np.eye(1, count, count - 1)
    A = np.block([[plant.A, np.vstack([0 * link.T, link.T])], [link, 0 * link, np.zeros((1, 1))]])
    Bw, E = np.pad(plant.Bw, ((0, 1), (0, 0))), np.diag(np.append(np.ones(2 * count), 0))
    return of.Plant(A, np.eye(1, len(A), 1), E=E, Bw=Bw, Dw=plant.Dw, dt=0)


def test_a_higher_index_is_reduced_where_the_response_is_proper():
    plant = tied_chain()
    small = of.reduce_model(plant)
    assert large.reduction_error(plant, small, np.geomspace(1e-2, 1e4, 40)) <= 1e-6
    # The link takes up half of the force at once, and nothing else follows it directly.
    assert small.Dzw[-1, 0] == pytest.approx(-0.5)
    assert np.count_nonzero(small.Dzw) == 1


def test_a_response_that_is_not_proper_is_refused_as_such():
    stretched = changed(tied_chain(), Bu=np.eye(41)[-1], Du=None, Dzu=None)
    with pytest.raises(of.InputError, match="not proper"):
        of.reduce_model(stretched)


def test_the_published_models_of_higher_index():
    masses = of.load(shared_path("plants", "constrained_masses.npz"), known="all", Cz="C")
    assert large.reduction_error(masses, of.reduce_model(masses), np.geomspace(0.01, 9, 4)) <= 1e-6
    circuit = of.load(shared_path("plants", "mna1.mat"), dt=0, known="all", C="B.T", Cz="B.T")
    with pytest.raises(of.InputError, match="not proper"):
        of.reduce_model(circuit)


def test_a_plant_without_a_low_rank_form_is_refused(monkeypatch):
    monkeypatch.setattr("obsfilt._numerics.low_rank.response.MAX_LOW_RANK_COLUMNS", 400)
    with pytest.raises(of.AccuracyError, match=r"no low-rank form.*lightly damped"):
        of.reduce_model(large.mass_chain(1100, 1e-4))


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (np.eye(2), {}, "must be of type Plant"),
        (of.Plant(-1, 1, dt=0), {"tol": 1}, "tol is relative"),
        (of.Plant(-1, 1, dt=0), {"progress": "yes"}, "progress"),
        (of.Plant(np.ones((1, 2)), [1, 1], E=np.ones((1, 2)), dt=0), {}, "1 by 2"),
        (of.Plant(np.diag([1, 0]), [1, 1], E=np.diag([1, 0]), dt=0), {}, "do not determine"),
        (of.Plant(-1, 1, Bw=np.ones((1, 201)), dt=0), {}, "201 entries of w"),
    ],
)
def test_bad_input_is_named(plant, options, message):
    with pytest.raises(of.InputError, match=message):
        of.reduce_model(plant, **options)


def test_advice_names_only_the_calls_that_take_the_plant():
    def advice(**changes):
        matrices = {"Bw": np.ones((3001, 2)), "Dw": [0, 1], "dt": 0} | changes
        with pytest.raises(of.InputError) as refusal:
            of.design(of.Plant(-0.5 * sp.eye_array(3001), np.ones(3001), **matrices))
        return [call for call in ("reduce_model", "low_rank_filter") if call in str(refusal.value)]

    assert advice() == ["reduce_model", "low_rank_filter"]
    assert advice(dt=1) == advice(Bd=np.ones(3001)) == advice(Dw=None) == ["reduce_model"]
    assert advice(Bw=sp.eye_array(3001), Dw=None) == []
