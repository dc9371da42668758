"""Plants as engineers write them, against answers from many-digit arithmetic."""

import warnings

import numpy as np
import pytest

import obsfilt as of
from support.physical.reference import cases_with


def built(case):
    plant = of.Plant(**case["plant"])
    return plant.discretize(case["h"]) if case["h"] else plant


@pytest.mark.parametrize("case", cases_with("least_delay"))
def test_least_delay(case):
    assert of.analyze(built(case)).least_delay == case["least_delay"]


@pytest.mark.parametrize("case", [c for c in cases_with("h2") if c.values[0]["h2"]])
def test_design_is_optimal_and_no_worse_for_more_delay(case):
    plant, before = built(case), np.inf
    for delay, best in case["h2"].items():
        with warnings.catch_warnings(record=True) as limits:
            warnings.simplefilter("always", of.NotAttainedWarning)
            h2 = of.design(plant, delay=int(delay)).certificate.h2
        assert best * (1 - 1e-5) <= h2 <= before * 1.001
        assert limits or h2 <= best * (1 + 1e-5)
        before = h2


@pytest.mark.parametrize("case", cases_with("record"))
def test_filter_from_the_default_start(case):
    record = case["record"]
    result = of.kalman_filter(built(case), record["y"], record["u"])
    for row, right in record["rows"].items():
        estimate, deviation = (np.array(right[key], float) for key in ("estimate", "deviation"))
        given = ~np.isnan(deviation)
        claimed = np.sqrt(result.covariance[int(row)].diagonal()[given])
        assert (np.abs(result.estimate[int(row)] - estimate)[given] < 0.01 * deviation[given]).all()
        assert np.allclose(claimed, deviation[given], rtol=0.01, atol=0)
