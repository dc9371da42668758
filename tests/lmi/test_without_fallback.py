"""The LMI path on its own: no filter from a Riccati equation may stand in for SCS's."""

from functools import partial

import numpy as np
import pytest

import obsfilt as of
from obsfilt._gains import choose_gains
from obsfilt._gains.lmi.solver import lmi_gains
from obsfilt._gains.lmi.theorems import Theorems
from support.data import own_data
from support.kernels import error_h2, error_hinf, random_kernel, regular_problem_of

PAPER = own_data("takahashi")
PROBLEM = regular_problem_of(*(PAPER["kernel"][name] for name in ("A", "Bw", "C", "Dw", "Cz")))
GOALS = [("h2", None), ("hinf", None), ("hinf", 0.57), ("mixed", PAPER["printed"]["gamma"])]
alone = partial(lmi_gains, gamma=None, feedthrough=False, fall_back=False)


def test_the_three_theorems_give_the_papers_values():
    expected, printed = PAPER["expected"]["kernel_no_feedthrough"], PAPER["printed"]
    assert error_h2(PROBLEM, alone(PROBLEM, "h2")) == pytest.approx(expected["h2"]["h2"], abs=1e-6)
    least = error_hinf(PROBLEM, alone(PROBLEM, "hinf"))
    assert least == pytest.approx(expected["hinf"]["hinf"], rel=1e-4)
    mixed = alone(PROBLEM, "mixed", gamma=printed["gamma"])
    assert np.allclose(mixed.L, printed["L"], rtol=0, atol=1e-4)
    assert round(mixed.bound, 4) == printed["trace_J"]


@pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])
@pytest.mark.parametrize("seed", range(4))
def test_it_reaches_the_riccati_optima(discrete, seed):
    problem, feedthrough = random_kernel(np.random.default_rng(seed), discrete), seed % 2 == 1
    by_lmi = partial(alone, problem, feedthrough=feedthrough)
    by_riccati = partial(choose_gains, problem, feedthrough=feedthrough, method="riccati")
    least_h2, least_gamma = error_h2(problem, by_riccati("h2")), by_riccati("hinf").gamma
    assert error_h2(problem, by_lmi("h2")) == pytest.approx(least_h2, rel=1e-6)
    assert error_hinf(problem, by_lmi("hinf")) == pytest.approx(least_gamma, rel=1e-4)
    mixed = by_lmi("mixed", gamma=1.3 * least_gamma)
    assert error_hinf(problem, mixed) <= 1.3 * least_gamma
    assert error_h2(problem, mixed) ** 2 <= mixed.bound


@pytest.mark.parametrize(("objective", "gamma"), GOALS)
def test_only_the_fallback_hides_a_solver_that_proposes_nothing(monkeypatch, objective, gamma):
    monkeypatch.setattr(Theorems, "_minimize", lambda *_: iter(()))
    with pytest.raises(of.AccuracyError, match="SCS proposed no filter"):
        alone(PROBLEM, objective, gamma=gamma)
    gains = alone(PROBLEM, objective, gamma=gamma, fall_back=True)
    assert error_hinf(PROBLEM, gains) <= (gamma or 0.6)
