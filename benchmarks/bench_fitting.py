"""Maximum likelihood on structural time-series models. statsmodels' set-up is not timed."""

import numpy as np
import pytest

import obsfilt as of
from support.data import ROOT
from support.plants.structural import statsmodels_twin, structural

datasets = pytest.importorskip("statsmodels.api").datasets
CO2 = datasets.co2.load_pandas().data["co2"]
CASES = {
    "the Nile, local level": (
        np.loadtxt(ROOT / "examples" / "nile.csv", delimiter=",", skiprows=1)[:, 1],
        {},
    ),
    "US output, local linear trend": (
        np.log(datasets.macrodata.load_pandas().data["realgdp"].to_numpy()),
        {"slope": True},
    ),
    "monthly CO2, trend and season": (
        CO2.resample("MS").mean().to_numpy(),
        {"slope": True, "season": 12},
    ),
    "weekly CO2, trend and two harmonics": (
        CO2.to_numpy(),
        {"slope": True, "season": 365.25 / 7, "harmonics": 2},
    ),
}


def at_least_as_likely(ours, theirs):
    assert ours.converged
    assert ours.log_likelihood >= theirs.llf - 1e-6


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
@pytest.mark.parametrize("case", CASES)
def test_structural_model(race, case):
    y, parts = CASES[case]
    plant, twin = structural(**parts), statsmodels_twin(y, **parts)
    race(
        f"Fit, {case}, {len(y):,} rows",
        lambda: of.fit(plant, y),
        {"statsmodels": lambda: twin.fit(disp=False)},
        agree=at_least_as_likely,
        target=10,
    )
