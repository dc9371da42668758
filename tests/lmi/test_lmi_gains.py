"""Takahashi's Theorems 1 to 3, against his example and against the Riccati path."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.optimize

import obsfilt as of
from obsfilt._gains import choose_gains
from obsfilt._gains.lmi.scaling import rescale
from obsfilt._gains.lmi.theorems import Theorems
from obsfilt._gains.problem import FilterGains
from obsfilt._numerics.slopes import peak_with_slope, variance_bound_with_slope
from support.data import own_data
from support.kernels import error_h2, error_hinf, in_coordinates, random_kernel, regular_problem_of

PAPER = own_data("takahashi")
EXPECTED = PAPER["expected"]
KERNEL = regular_problem_of(*(PAPER["kernel"][name] for name in ("A", "Bw", "C", "Dw", "Cz")))
both_methods = pytest.mark.parametrize("method", ["riccati", "lmi"])
both_times = pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])
six_decimals = partial(pytest.approx, abs=1e-6)


def assert_norms(gains, expected):
    assert error_h2(KERNEL, gains) == six_decimals(expected["h2"])
    assert error_hinf(KERNEL, gains) == six_decimals(expected["hinf"])


@both_methods
@pytest.mark.parametrize("form", ["kernel_no_feedthrough", "kernel_with_feedthrough"])
def test_theorems_1_and_2_on_the_papers_kernel(method, form):
    options = {"method": method, "feedthrough": form == "kernel_with_feedthrough"}
    expected, gains = EXPECTED[form]["h2"], choose_gains(KERNEL, "h2", **options)
    assert_norms(gains, expected)
    assert np.allclose(gains.L, expected["L"], rtol=0, atol=1e-5)
    assert np.allclose(gains.J, expected.get("J", 0), rtol=0, atol=1e-5)
    assert error_h2(KERNEL, gains) ** 2 == six_decimals(expected.get("h2_squared", 0.41087**2))
    least = error_hinf(KERNEL, choose_gains(KERNEL, "hinf", **options))
    assert least == pytest.approx(EXPECTED[form]["hinf"]["hinf"], rel=1e-4)


@both_methods
@pytest.mark.parametrize("expected", EXPECTED["kernel_with_Cz_identity"])
def test_the_whole_state_tells_a_wrong_feedthrough(method, expected):
    kernel = replace(KERNEL, Z=np.eye(2), Zw=np.zeros((2, 4)))
    best = partial(choose_gains, kernel, method=method, feedthrough=expected["feedthrough"])
    assert error_h2(kernel, best("h2")) == six_decimals(expected["least_h2"])
    assert error_hinf(kernel, best("hinf")) == pytest.approx(expected["least_hinf"], rel=1e-4)


def test_theorem_3_gives_the_printed_gain_and_bound():
    expected, printed = EXPECTED["kernel_no_feedthrough"]["mixed_theorem_3"], PAPER["printed"]
    gains = choose_gains(KERNEL, "mixed", gamma=printed["gamma"], feedthrough=False)
    assert_norms(gains, expected)
    assert np.allclose(gains.L, expected["L"], rtol=0, atol=expected["L_tolerance"])
    assert np.allclose(gains.L, printed["L"], rtol=0, atol=1e-4)
    assert gains.bound == six_decimals(expected["bound"])
    assert round(gains.bound, 4) == printed["trace_J"]
    printed_gains = FilterGains(np.array(printed["L"]), np.zeros((1, 2)))
    assert_norms(printed_gains, EXPECTED["kernel_no_feedthrough"]["printed_L"])


def test_the_central_filter_is_not_that_of_theorem_3():
    expected = EXPECTED["kernel_no_feedthrough"]["riccati_central"]
    gains = choose_gains(KERNEL, "hinf", gamma=expected["gamma"], feedthrough=False)
    assert_norms(gains, expected)
    assert np.allclose(gains.L, expected["L"], rtol=0, atol=1e-6)
    assert np.trace(KERNEL.Z @ gains.P @ KERNEL.Z.T) == six_decimals(expected["bound"])


def test_design_carries_the_bound():
    observer = of.design(of.Plant(**PAPER["kernel"]), "mixed", gamma=0.7305, feedthrough=False)
    assert observer.bound == six_decimals(0.199485)
    assert observer.certificate.h2**2 < observer.bound


@both_times
@pytest.mark.parametrize("seed", range(8))
def test_the_two_paths_agree_in_any_units(discrete, seed):
    rng = np.random.default_rng(seed)
    kernel = random_kernel(
        rng, discrete, direct=discrete and seed % 3 == 0, exact_sensor=discrete and seed % 4 == 1
    )
    scaled = in_coordinates(kernel, np.diag(10 ** rng.uniform(-4, 4, len(kernel.A))))
    for objective, norm, tolerance in (("h2", error_h2, 1e-6), ("hinf", error_hinf, 1e-4)):
        best = partial(choose_gains, objective=objective, feedthrough=seed % 2 == 1)
        by_lmi = norm(scaled, best(scaled, method="lmi"))
        assert by_lmi == pytest.approx(norm(kernel, best(kernel, method="riccati")), rel=tolerance)


def finely_sampled(step):
    A, B = np.eye(2) + step * np.array([[0, 1], [-2, -0.5]]), np.sqrt(step) * np.eye(2, 3)
    return regular_problem_of(A, B, [[1, 0]], [[0, 0, 0.3 / np.sqrt(step)]])


@pytest.mark.parametrize(
    "kernel",
    [KERNEL, replace(KERNEL, discrete=False), finely_sampled(1e-4)],
    ids=["discrete", "continuous", "slow poles"],
)
def test_scs_reaches_the_optima_with_no_descent_and_from_a_poor_base(kernel):
    best = partial(choose_gains, kernel, feedthrough=False)
    least_h2, least_hinf = error_h2(kernel, best("h2")), best("hinf").gamma
    scaled = rescale(kernel, replace(best("h2"), L=0.8 * best("h2").L), least_hinf)

    def reached(norm, theorem):
        theorems = Theorems(scaled.problem, feedthrough=False, margin=1e-5)
        return min(norm(kernel, FilterGains(*scaled.original_gains(L))) for L in theorem(theorems))

    assert reached(error_h2, Theorems.least_h2) == pytest.approx(least_h2, rel=1e-6)
    assert reached(error_hinf, lambda t: t.least_hinf(0)) == pytest.approx(least_hinf, rel=3e-4)


def test_a_mode_that_z_does_not_see_is_still_made_stable():
    kernel = regular_problem_of(
        np.diag([0.5, 2]), np.eye(2, 4), np.eye(2), np.eye(2, 4, 2), [[1, 0]]
    )
    for objective, gamma in (("h2", None), ("hinf", None), ("mixed", 2.0)):
        gains = choose_gains(kernel, objective, gamma=gamma, feedthrough=False, method="lmi")
        assert np.abs(np.linalg.eigvals(kernel.A - gains.L)).max() < 0.99


@both_times
@pytest.mark.parametrize("excess", [1.001, 1.3, 1e6])
def test_mixed_meets_gamma_and_bounds_the_variance(discrete, excess):
    kernel = random_kernel(np.random.default_rng(0), discrete, direct=discrete)
    gamma = excess * choose_gains(kernel, "hinf").gamma
    gains, least_h2 = choose_gains(kernel, "mixed", gamma=gamma), choose_gains(kernel, "h2")
    assert error_hinf(kernel, gains) <= gamma == gains.gamma
    assert error_h2(kernel, gains) ** 2 <= gains.bound
    if excess > 1e3:
        assert gains.bound == pytest.approx(error_h2(kernel, least_h2) ** 2, rel=1e-6)


def test_mixed_matches_a_closed_form_in_continuous_time():
    gamma = 0.9

    def bound(gain):
        """For x' = -x + w1 and y = x + w2, the Riccati inequality is a scalar quadratic."""
        pole, noise = 1 + gain, 1 + gain**2
        return gamma**2 * (pole - np.sqrt(pole**2 - noise / gamma**2))

    best = scipy.optimize.minimize_scalar(bound, bounds=(0.2, 2), options={"xatol": 1e-9})
    kernel = regular_problem_of(-1, [[1, 0]], 1, [[0, 1]], discrete=False)
    gains = choose_gains(kernel, "mixed", gamma=gamma)
    assert (gains.L.item(), gains.bound) == pytest.approx((best.x, best.fun), rel=1e-5)


def test_mixed_goes_on_along_the_wall_that_gamma_sets():
    """The reference is an interior-point solution of the same LMIs."""
    kernel = regular_problem_of(
        A=[[-0.96, 0.38, 0.66], [-0.26, 0.25, 0.14], [-0.23, -0.5, -1.17]],
        B=[[1.41, -0.05, 2.52, 0.83], [0.28, -0.66, 1.39, -0.51], [1.57, -0.4, 0.19, -1.52]],
        C=[[2.34, -0.09, -0.39], [0.81, -0.89, 0.77], [-1.17, 0.55, -1.04]],
        D=[[0, 0, 0, 0], [0.02, 0.51, 0.09, -0.35], [0.03, 1.05, -0.18, -0.76]],
        Z=[[-0.97, -0.22, -0.75], [1.88, -1.18, -1.08], [-0.31, 0.65, -0.27]],
        Zw=[[-0.96, -0.81, -0.35, 0.97], [-0.98, -0.09, -0.61, 0.32], [0.4, -1.47, 2.39, 0.19]],
    )
    gains = choose_gains(kernel, "mixed", gamma=3.3362)
    assert gains.bound == pytest.approx(19.8009, rel=1e-4)


@both_times
def test_a_given_level_is_met_or_refused(discrete):
    kernel = replace(KERNEL, discrete=discrete)
    least = choose_gains(kernel, "hinf").gamma
    for gamma in (least, 1.01 * least, 50 * least):
        assert error_hinf(kernel, choose_gains(kernel, "hinf", gamma=gamma, method="lmi")) <= (
            gamma * (1 + 1e-6)
        )
    for objective in ("hinf", "mixed"):
        with pytest.raises(of.InfeasibleError, match="least level"):
            choose_gains(kernel, objective, gamma=0.999 * least, method="lmi")


NOTHING = np.zeros((0, 0))
DEGENERATE = {
    "no sensor": of.Plant([[0.5, 1], [0, 0.5]], np.zeros((0, 2)), dt=1, Bw=np.eye(2)),
    "no noise": of.Plant([[1.2, 1], [0, 0.5]], [[1, 0]], dt=1),
    "no state": of.Plant(NOTHING, np.zeros((1, 0)), dt=1, Dw=[[1, 1]], Cz=[[]], Dzw=[[1, 0]]),
    "no target": of.Plant(0.5, 1, dt=1, Bw=[[1, 0]], Dw=[[0, 1]], Cz=0),
    "no error": of.Plant(0.5, 1, dt=1, Bw=1),
    "a state without noise": of.Plant(np.diag([0.5, 0.9]), [[1, 1]], dt=1, Bw=[1, 0], Dw=0.1),
    "a repeated sensor": of.Plant(0.9, [[1], [1]], dt=1, Bw=[[1, 0]], Dw=[[0, 1], [0, 1]]),
    "tiny noise": of.Plant(0.9, 1, dt=1, Bw=[[1e-100, 0]], Dw=[[0, 1e-100]]),
}


@pytest.mark.parametrize("plant", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_plants(plant):
    close = partial(pytest.approx, rel=1e-4, abs=1e-14 * np.abs(plant.Bw).max(initial=0))
    h2, hinf = of.design(plant).certificate.h2, of.design(plant, "hinf").certificate.hinf
    assert of.design(plant, method="lmi").certificate.h2 == close(h2)
    assert of.design(plant, "hinf", method="lmi").certificate.hinf == close(hinf)
    assert np.sqrt(of.design(plant, "mixed", gamma=1e3 * hinf or 1).bound) == close(h2)


@pytest.mark.parametrize(("states", "sensors"), [(61, 1), (40, 80)])
def test_sizes_that_scs_cannot_finish_are_refused(states, sensors):
    noise = np.eye(states + sensors)
    plant = of.Plant(
        0.5 * np.eye(states), np.ones((sensors, states)), dt=1, Bw=noise[:states], Dw=noise[states:]
    )
    with pytest.raises(of.InputError, match=r"SCS cannot finish.*riccati"):
        of.design(plant, "mixed", gamma=10)


@both_times
@pytest.mark.parametrize("measure", [peak_with_slope, partial(variance_bound_with_slope, gamma=2)])
def test_slopes_match_differences(discrete, measure):
    rng = np.random.default_rng(3)
    table, step = 0.15 * rng.standard_normal((5, 6)), 1e-6 * rng.standard_normal((5, 6))
    table[:3, :3] -= (not discrete) * np.eye(3)

    def at(M):
        return measure(M[:3, :3], M[:3, 3:], M[3:, :3], M[3:, 3:], discrete=discrete)

    change = (at(table + 10 * step)[0] - at(table - 10 * step)[0]) / 20
    assert np.sum(at(table)[1] * step) == pytest.approx(change, rel=1e-3)
