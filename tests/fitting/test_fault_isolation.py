import runpy

import numpy as np
import pytest

import obsfilt as of
from support.data import ROOT

TANKS = runpy.run_path(str(ROOT / "examples" / "fault_isolation.py"))


@pytest.mark.parametrize("fault", TANKS["BANK"])
def test_the_bank_names_the_fault_and_its_size(fault):
    y = TANKS["record"](fault, seed=100 + list(TANKS["BANK"]).index(fault))
    assert TANKS["diagnose"](y)[0] == [fault]
    if fault in TANKS["FAULTS"]:
        assert TANKS["size_of"](fault, y) == pytest.approx(TANKS["FAULTS"][fault][1], rel=0.1)


@pytest.mark.parametrize("fault", TANKS["FAULTS"])
def test_a_filter_does_not_see_its_own_fault(fault):
    plant, rows, u = TANKS["BANK"][fault], TANKS["ROWS"], TANKS["PUMP"]
    wild = 1e3 * TANKS["FAULTS"][fault][1] * np.random.default_rng(0).standard_cauchy(rows)
    quiet, struck = (
        of.kalman_filter(plant, of.simulate(plant, rows, u=u, d=d, seed=1).y, u).standardized
        for d in (0 * wild, wild)
    )
    assert np.isfinite(quiet).sum() > 1.9 * rows
    np.testing.assert_allclose(struck, quiet, atol=1e-5)
