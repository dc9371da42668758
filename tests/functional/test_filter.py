"""`functional_filter` on seeded and degenerate plants, its floor, and its family."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._gains import choose_gains
from obsfilt._methods.functional import search
from obsfilt._methods.functional.family import measured_filter
from obsfilt._methods.functional.lower_bounds import lower_bounds
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.frequency import error_response, norms_on_grid
from support.kernels import random_kernel
from support.plants import structures

PLANTS = {case["name"]: of.Plant(**case["plant"]) for case in own_data("darouach")["cases"]}
SCALAR = partial(of.Plant, 0.9, 1, dt=1, Bw=[[1, 0]], Dw=[[0, 1]])


def with_target(plant, Cz):
    return changed(plant, Cz=Cz, Dzu=np.ones((len(Cz), 1)), Dzw=None, Dzd=None)


def whole_state(plant):
    return with_target(plant, np.eye(plant.A.shape[1]))


@pytest.mark.parametrize(
    "family", [structures.regular, structures.matched_input, structures.exact_sensors]
)
@pytest.mark.parametrize("seed", range(4))
def test_for_the_whole_state_no_observer_of_any_order_is_better(family, seed):
    plant = whole_state(family(np.random.default_rng(seed)))
    observer = of.functional_filter(plant)
    least = of.design(plant, "hinf", delay=0).certificate.hinf
    assert (observer.gamma, observer.gamma_floor) == pytest.approx((least, least), 1e-4, 1e-12)
    for signal in "ud":
        assert np.abs(error_response(plant, observer, [2j, -3], signal)).max(initial=0) < 1e-9


def test_uncorrelated_is_the_predictor_where_every_sensor_is_noisy():
    plant = whole_state(structures.regular(np.random.default_rng(1)))
    observer = of.functional_filter(plant, uncorrelated=True)
    assert np.abs(observer.Dy).max() < 1e-12
    least = of.design(plant, "hinf", feedthrough=False).gamma
    assert observer.gamma == pytest.approx(least, rel=1e-4)


def test_noise_and_unknown_input_in_z():
    rng = np.random.default_rng(2)
    plant = whole_state(structures.regular(rng))
    n = len(plant.A)
    plant = changed(plant, Dzw=rng.standard_normal((n, n + 2)), Bd=None, Dd=[1, 0], Dzd=np.ones(n))
    with pytest.raises(of.InfeasibleError, match="Assumption 1"):
        of.functional_filter(changed(plant, Dd=[0, 0]))
    observer = of.functional_filter(plant)
    assert norms_on_grid(plant, observer)[1] == pytest.approx(observer.gamma, rel=1e-5)
    assert np.abs(error_response(plant, observer, [2j, -3], "d")).max() < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_a_scalar_z_gets_the_optimum_of_the_cone_program(seed):
    """With two states and two sensors, N and H can be chosen at will."""
    rng = np.random.default_rng(seed)
    A, B, C, D, L = (rng.standard_normal(s) for s in ((2, 2), (2, 3), (2, 2), (2, 3), (1, 2)))

    def slack(variables):
        level, N, H = variables[0], variables[1], variables[None, 2:]
        T = L - H @ C
        gamma1, gamma2 = T @ B - (T @ A - N * L) @ np.linalg.solve(C, D), -H @ D
        return [level * (1 - s * N) - np.linalg.norm(gamma1 + s * gamma2) for s in (1, -1)]

    best = scipy.optimize.minimize(
        lambda variables: variables[0],
        [50, 0, 0, 0],
        bounds=[(0, None), (-1, 1), (None, None), (None, None)],
        constraints={"type": "ineq", "fun": slack},
        tol=1e-12,
    )
    observer = of.functional_filter(of.Plant(A, C, dt=1, Bw=B, Dw=D, Cz=L))
    assert (observer.gamma, observer.gamma_floor) == pytest.approx((best.fun, best.fun), rel=1e-4)
    assert observer.gamma_floor <= best.fun * (1 + 1e-8)


@pytest.mark.parametrize(
    ("seed", "gap"), [(1, 2e-6), (23, 2e-6), (40, 2e-6), (33, 9e-4), (8, 4e-3)]
)
def test_the_path_alone_settles_a_level_with_many_peaks(seed, gap, monkeypatch):
    """BFGS on the norm takes thousands of steps on each of these."""
    monkeypatch.setattr(search.GammaSearch, "_cost", lambda *_: pytest.fail("BFGS was needed"))
    plant = structures.with_few_targets(seed)
    observer = of.functional_filter(plant)
    assert observer.gamma_floor <= observer.gamma <= observer.gamma_floor * (1 + gap)
    assert norms_on_grid(plant, observer)[1] == pytest.approx(observer.gamma, rel=1e-5)


@pytest.mark.parametrize("seed", [7, 25, 47])
def test_bfgs_reaches_the_level_of_the_path(seed, monkeypatch):
    plant = structures.with_few_targets(seed)
    level = of.functional_filter(plant).gamma
    monkeypatch.setattr(search, "_MOST_PATH_UNKNOWNS", 0)
    assert level * (1 - 1e-6) <= of.functional_filter(plant).gamma <= level * (1 + 2e-5)


def test_entries_of_z_in_very_different_units():
    plant = structures.with_few_targets(23)
    plant = changed(plant, Cz=np.logspace(0, -6, len(plant.Cz))[:, None] * plant.Cz)
    observer = of.functional_filter(plant)
    assert observer.gamma_floor == pytest.approx(observer.gamma, rel=1e-5)


def verdict(plant):
    try:
        return "found", of.functional_filter(plant).gamma
    except of.InfeasibleError as error:
        return str(error)[:40], 0.0


@pytest.mark.parametrize(
    "family",
    [structures.sensor_fault, structures.exact_states, structures.index_two, structures.wide],
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_units_and_coordinates_change_no_verdict(family, seed):
    rng = np.random.default_rng(seed)
    plant = whole_state(family(rng))
    outcome, level = verdict(plant)
    other = hidden(plant, rng) if seed % 2 else in_other_units(plant, rng, 6)
    assert verdict(other) == (outcome, pytest.approx(level, rel=1e-4))


def test_the_level_follows_the_units_of_z_and_w():
    plant = PLANTS["singular_square"]
    other = changed(plant, Cz=1e7 * plant.Cz, Bw=1e-30 * plant.Bw, Dw=1e-30 * plant.Dw)
    assert 1e23 * of.functional_filter(other).gamma == pytest.approx(0.913559, rel=1e-5)


def test_a_gap_to_the_floor_is_shown_and_a_level_inside_it_is_undecided():
    rng = np.random.default_rng(1)
    plant = structures.index_two(rng)
    plant = with_target(plant, rng.standard_normal((2, 4)))
    observer = of.functional_filter(plant)
    assert 1.001 * observer.gamma_floor < observer.gamma < 1.05 * observer.gamma_floor
    with pytest.raises(of.AccuracyError, match="none is ruled out"):
        of.functional_filter(plant, gamma=(observer.gamma + observer.gamma_floor) / 2)


@pytest.mark.parametrize("seed", range(10))
def test_a_wrong_riccati_solution_cannot_raise_the_floor(seed):
    rng = np.random.default_rng(seed)
    kernel = random_kernel(rng, True)
    least = choose_gains(kernel, "hinf", feedthrough=False).gamma
    central = choose_gains(kernel, "hinf", gamma=1.001 * least, feedthrough=False)
    assert least * (1 - 1e-3) <= max(lower_bounds(kernel, [central])) <= least
    wrong = [replace(central, P=2 * central.P, gamma=1.5 * least)]
    wrong += [replace(central, L=central.L * (1 + error)) for error in (1e-9, 1e-6, 1e-2)]
    assert max(lower_bounds(kernel, wrong)) <= least


@pytest.mark.parametrize("name", ["actuator", "singular_square", "rectangular"])
@pytest.mark.parametrize("uncorrelated", [False, True])
def test_every_member_of_the_family_meets_gamma(name, uncorrelated):
    rng, design = np.random.default_rng(0), partial(of.functional_filter, uncorrelated=uncorrelated)
    gamma = 1.2 * design(PLANTS[name]).gamma
    observer = design(PLANTS[name], gamma=gamma)
    family = observer.family
    assert observer.gamma_floor <= observer.gamma == observer.certificate.hinf <= gamma
    assert np.array_equal(family.at(np.zeros(family.shape)).By, observer.By)
    for _ in range(5):
        contraction = rng.standard_normal(family.shape)
        member = family.at(contraction / np.linalg.norm(contraction, 2))
        assert member.certificate.stable
        assert member.gamma == of.certify(PLANTS[name], member).hinf <= gamma
        assert np.abs(member.By - observer.By).max() > 1e-3 * np.abs(observer.By).max()
        assert not uncorrelated or np.abs(member.Dy @ PLANTS[name].Dw).max() < 1e-12


def test_the_family_at_the_least_level_and_of_a_unique_filter():
    least = of.functional_filter(SCALAR())
    assert least.family is None
    assert of.functional_filter(SCALAR(), gamma=least.gamma).family.at([[0, 1]]).gamma <= (
        least.gamma * (1 + 1e-6)
    )
    family = of.functional_filter(of.Plant(0.5, np.zeros((0, 1)), dt=1, Bw=1), gamma=3).family
    assert family.shape == (1, 0)
    assert family.at(np.zeros((1, 0))).gamma == pytest.approx(2)


def test_the_family_pickles_and_checks_its_argument():
    observer = of.functional_filter(PLANTS["singular_square"], gamma=1.0)
    family = pickle.loads(pickle.dumps(observer)).family
    assert repr(family) == "<FilterFamily of level 1, shape (2, 2)>"
    assert np.array_equal(family.at(np.eye(2) / 2).A, observer.family.at(np.eye(2) / 2).A)
    for bad, message in ((np.ones((2, 2)), "above 1"), (np.eye(3), "2 rows"), (None, "None")):
        with pytest.raises(of.InputError, match=f"contraction.*{message}"):
            family.at(bad)


def test_a_level_below_the_floor_is_refused_unless_the_equations_restrict_w():
    family = of.functional_filter(SCALAR(), gamma=2).family
    with pytest.raises(of.AccuracyError, match="below the proved floor"):
        measured_filter(SCALAR(), family._center, 2, lower_bound=1.9)
    # The second equation says that x = -w2, which ties w1 to w2.
    tied = of.Plant([[0.5], [1]], 1, E=[[1], [0]], dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])
    observer = of.functional_filter(tied)
    assert observer.gamma_floor <= observer.gamma == observer.certificate.hinf < 1


def test_a_known_start_leaves_no_error():
    rng = np.random.default_rng(0)
    plant = whole_state(structures.matched_input(rng))
    x0, u = rng.standard_normal(len(plant.A)), rng.standard_normal((6, 1))
    d = rng.standard_normal((6, plant.Bd.shape[1]))
    run = of.simulate(changed(plant, Bw=None, Dw=None, Dzw=None), 6, u=u, d=d, x0=x0)
    assert np.allclose(of.functional_filter(plant).run(run.y, u, x0=x0), run.z)


DEGENERATE = {
    "no noise": (of.Plant([[1.2, 1], [0, 0.5]], [[1, 0]], dt=1), 0),
    "an exact sensor": (of.Plant(0.5, 1, dt=1, Bw=1), 0),
    "z is zero": (SCALAR(Cz=0), 0),
    "z repeats": (SCALAR(Cz=[[3], [4]]), 5 / np.sqrt(1.01)),
    "y repeats": (of.Plant(0.9, [1, 1], dt=1, Bw=[[1, 0]], Dw=[[0, 1], [0, 1]]), 1 / np.sqrt(1.01)),
    "a bias": (of.Plant(1, 1, dt=1, Dw=1), 1),
    "a sinusoid": (of.Plant([[0.6, 0.8], [-0.8, 0.6]], [[1, 0]], dt=1, Dw=1), np.sqrt(2)),
    "many noises": (of.Plant(0.5, 0, dt=1, Bw=np.full((1, 100), 0.1)), 2),
}


@pytest.mark.parametrize(("plant", "level"), DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_plants(plant, level):
    observer = of.functional_filter(plant)
    assert (observer.gamma, observer.gamma_floor) == pytest.approx((level, level), 1e-5, 1e-13)
    assert of.functional_filter(plant, gamma=level + 0.1).gamma <= level + 0.1


def test_a_finely_sampled_plant_keeps_a_tight_floor():
    plant = of.Plant([[1, 1e-4], [0, 1]], [[1, 0]], dt=1e-4, Bw=[[0, 0], [1e-2, 0]], Dw=[[0, 100]])
    observer = of.functional_filter(plant)
    assert observer.gamma_floor == pytest.approx(observer.gamma, rel=1e-5)


def test_a_level_that_no_stable_filter_attains_comes_with_a_warning():
    plant = of.Plant([[1, 1], [0, 1]], [[1, 0]], dt=1, Dw=1)
    with pytest.warns(of.NotAttainedWarning, match="the mode at 1 "):
        assert of.functional_filter(plant).gamma == pytest.approx(1, rel=1e-4)
    assert np.abs(of.functional_filter(plant, gamma=1.5).certificate.poles).max() < 0.9999


def test_assumption_1_is_mended_by_measuring_the_algebraic_row():
    plant = partial(of.Plant, [[0.5, 0], [1, -1]], dt=1, E=np.diag([1, 0]), Cz=[0, 1])
    with pytest.raises(of.InfeasibleError, match="Assumption 1"):
        of.functional_filter(plant([[1, 0]], Bw=[[1, 0], [0, 0]], Dw=[[0, 1]]))
    mended = plant([[1, 0], [1, -1]], Bw=[[1, 0], [0, 0]], Dw=[[0, 1], [0, 0]])
    assert of.functional_filter(mended).gamma == pytest.approx(1 / np.sqrt(1.25), rel=1e-5)


def test_each_other_condition_is_named():
    chain = of.Plant(np.eye(3, k=1), np.zeros((0, 3)), dt=1, Cz=[1, 0, 0])
    with pytest.raises(of.InfeasibleError, match=r"condition \(19\)"):
        of.functional_filter(chain)
    with pytest.raises(of.InfeasibleError, match=r"condition \(37\)"):
        of.functional_filter(SCALAR(Dzw=[[1, 0]]), uncorrelated=True)
    with pytest.raises(of.InfeasibleError, match=r"the mode at 2\b.*not detectable"):
        of.functional_filter(of.Plant(2, 0, dt=1, Bw=1))


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (SCALAR(dt=0), {}, "discrete"),
        (SCALAR(Cz=np.zeros((0, 1))), {}, "no rows"),
        (SCALAR(), {"gamma": 0}, "gamma"),
        (SCALAR(), {"method": "scs"}, "method"),
        (SCALAR(), {"uncorrelated": "no"}, "uncorrelated"),
        (np.eye(2), {}, "plant"),
    ],
)
def test_bad_arguments_are_named(plant, options, message):
    with pytest.raises(of.InputError, match=message):
        of.functional_filter(plant, **options)
