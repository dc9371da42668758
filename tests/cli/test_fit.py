"""`obsfilt fit`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import obsfilt as of

NILE = "fit nile.plant.json nile.csv --y flow"


def test_the_nile_from_unit_variances(obsfilt):
    outcome = obsfilt(f"{NILE} --Q 1 --R 1 -o fitted.json --report")
    assert [float(x) for x in outcome.facts["R[0, 0]"].split()] == pytest.approx(
        [15099, 3146], 1e-3
    )
    assert "is consistent with the record" in outcome.out
    plant = of.load("fitted.json")
    np.testing.assert_allclose(np.square(plant.Bw + plant.Dw)[0], [1469.1, 15099], rtol=1e-3)


def test_the_flags_for_the_record_reach_the_fit(obsfilt):
    rng = np.random.default_rng(0)
    time = np.cumsum(rng.integers(1, 9, 60)) / 8
    y = np.cumsum(rng.standard_normal(60)) + 100 * (np.arange(60) == 30)
    pd.DataFrame({"time": time, "y": y, "var": 0.25}).to_csv("log.csv", index=False)
    walk = of.Plant(0, 1, Bw=1, dt=0)
    of.save(walk, "walk.json")
    outcome = obsfilt("fit walk.json log.csv --y y --use-time --variance var --gate 5 -o new.npz")
    y[30] = np.nan
    expected = of.fit(walk, y, time=time, sensor_variance=0.25).plant
    assert outcome.code == 0, outcome.err
    np.testing.assert_allclose(of.load("new.npz").Bw, expected.Bw, rtol=1e-3)


@pytest.mark.filterwarnings("default:the fit has not converged")
def test_a_fit_that_has_not_converged_saves_nothing(obsfilt):
    Path("flat.csv").write_text("y\n" + "5.1\n" * 12)
    outcome = obsfilt("fit nile.plant.json flat.csv --Q 0 -o fitted.json")
    assert outcome.code == 4
    assert "has not converged" in outcome.err
    assert not Path("fitted.json").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o nile.plant.json", "would overwrite"),
        ("-o fitted.csv", "must end in .json"),
        ("--Q 0 --R 0 -o fitted.json", "no noise to fit"),
        ("--gate 0 -o fitted.json", "gate must be a positive number"),
    ],
)
def test_mistakes(obsfilt, flags, message):
    outcome = obsfilt(f"{NILE} {flags}")
    assert outcome.code == 2
    assert message in outcome.err
