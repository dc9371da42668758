"""`functional_filter` on Darouach's actuator, and on plants at the limits of his class."""

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support.data import own_data

CASES = {case["name"]: case for case in own_data("darouach")["cases"]}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def appended(plant):
    """E, A, C and L with d appended to the state."""
    E = np.pad(plant.E, ((0, 0), (0, plant.Bd.shape[1])))
    pairs = (plant.A, plant.Bd), (plant.C, plant.Dd), (plant.Cz, plant.Dzd)
    return E, *map(np.hstack, pairs)


def level_by_equation_18(plant, observer, tolerance=1e-9):
    """Checks that the filter is unbiased, and gives its peak gain on a grid, and Gamma2."""
    E, A, C, L = appended(plant)
    N, H = observer.A, observer.Dy
    K = observer.By - N @ H
    stacked, wanted = np.hstack([E, A, plant.Bu]), [L - H @ C, N @ L + K @ C, observer.Bu]
    T = np.hstack(wanted) @ np.linalg.pinv(stacked)
    assert np.allclose(T @ stacked, np.hstack(wanted), rtol=0, atol=tolerance)
    gamma1, gamma2 = T @ plant.Bw - K @ plant.Dw, -H @ plant.Dw
    points = np.exp(1j * np.linspace(0, np.pi, 4001))[:, None, None]
    response = np.linalg.solve(points * np.eye(len(N)) - N, gamma1 + points * gamma2)
    return np.linalg.norm(response, 2, axis=(1, 2)).max(), gamma2


@every_case
@pytest.mark.parametrize("uncorrelated", [False, True])
@pytest.mark.parametrize("method", ["riccati", "lmi"])
def test_the_least_level_is_met_and_proved(case, uncorrelated, method):
    plant = of.Plant(**case["plant"])
    least = case["expected"]["least_gamma_uncorrelated" if uncorrelated else "least_gamma"]
    if least is None:
        with pytest.raises(of.InfeasibleError, match="Gamma2 = 0"):
            of.functional_filter(plant, method=method, uncorrelated=uncorrelated)
        return
    observer = of.functional_filter(plant, method=method, uncorrelated=uncorrelated)
    assert observer.order == len(plant.Cz)
    assert observer.gamma == pytest.approx(least, rel=1.5e-6)
    assert least * (1 - 1e-5) <= observer.gamma_floor <= min(observer.gamma, least * (1 + 1e-6))
    level, gamma2 = level_by_equation_18(plant, observer)
    assert level == pytest.approx(observer.gamma, rel=1e-6)
    assert not uncorrelated or np.abs(gamma2).max() < 1e-12


@every_case
def test_the_papers_restriction_never_wins(case):
    """Builds the class of Theorem 2, in which Gamma2 is frozen, from the paper's own formulas."""
    plant, expected = of.Plant(**case["plant"]), case["expected"]
    E, A, C, L = appended(plant)
    B, D, r = plant.Bw, plant.Dw, len(L)
    J1, J2 = np.split(L @ np.linalg.pinv(np.vstack([E, C])), [len(E)], axis=1)
    J3, J4 = np.split(scipy.linalg.null_space(np.vstack([E, C]).T).T, [len(E)], axis=1)
    sigma = np.vstack([L, J3 @ A, C])
    to_n = np.eye(len(sigma), r)
    to_gamma1 = -np.vstack([np.zeros((r, B.shape[1])), J3 @ B, D])
    to_gamma2 = np.vstack([0 * to_gamma1[:r], J4 @ D, 0 * D])
    base = J1 @ A @ np.linalg.pinv(sigma)
    free = scipy.linalg.null_space(np.hstack([sigma, to_gamma2]).T, rcond=1e-12).T
    gamma2 = base @ to_gamma2 - J2 @ D
    to_noise = to_n @ gamma2 + to_gamma1
    seen = np.where(np.abs(free @ to_n) > 1e-12, free @ to_n, 0)
    noise = {"Bw": J1 @ B + base @ to_noise, "Dw": free @ to_noise, "Dzw": gamma2}
    frozen = of.Plant(base @ to_n, seen, dt=1, **noise)
    if expected["least_gamma_restricted"] is None:
        with pytest.raises(of.InfeasibleError):
            of.design(frozen, "hinf", feedthrough=False)
        return
    restricted = of.design(frozen, "hinf", feedthrough=False, delay=0).certificate.hinf
    assert restricted == pytest.approx(expected["least_gamma_restricted"], rel=1e-4)
    assert of.functional_filter(plant).gamma <= restricted * (1 + 1e-6)


def test_the_printed_filter_is_not_optimal():
    case = CASES["actuator"]
    printed = case["expected"]["printed_filter"]
    matrices = {name: printed[name] for name in ("A", "By", "Bu", "C", "Dy")}
    plant = of.Plant(**case["plant"])
    level, _ = level_by_equation_18(plant, of.Observer(**matrices, dt=plant.dt), tolerance=1e-3)
    assert level == pytest.approx(printed["hinf"], abs=1e-4)
    assert of.functional_filter(plant).gamma < 0.85 * level


def test_a_level_that_theorem_2_accepts_is_refused():
    for name, gamma in (("theorem2_counterexample", 0.1), ("actuator", 0.05)):
        with pytest.raises(of.InfeasibleError, match="too small: the least level is"):
            of.functional_filter(of.Plant(**CASES[name]["plant"]), gamma=gamma)


def test_the_actuators_load_cannot_be_estimated_with_its_torsion():
    matrices = CASES["actuator"]["plant"] | {"Cz": [[0, 1, 0], [0, 0, 0]], "Dzd": [[0], [1]]}
    with pytest.raises(of.InfeasibleError, match="Assumption 1"):
        of.functional_filter(of.Plant(**matrices))
