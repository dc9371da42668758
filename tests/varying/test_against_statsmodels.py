from types import SimpleNamespace

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import (
    SMOOTHER_STATE,
    SMOOTHER_STATE_COV,
    KalmanSmoother,
)

import obsfilt as of
from support.data import ROOT, shared_path
from support.varying import assert_same_result, draw_record, random_matrices, varying


def statsmodels_smoother(plant, y, u, start):
    """For a TimeVaryingPlant whose process and sensor noises are independent."""
    model = KalmanSmoother(y.shape[1], plant.A.shape[1], tolerance=0)
    model.bind(y)
    by_step = {
        "transition": plant.A,
        "design": plant.C,
        "state_cov": plant.Bw @ plant.Bw.mT,
        "obs_cov": plant.Dw @ plant.Dw.mT,
        "state_intercept": np.einsum("kij,kj->ki", plant.Bu, u),
        "obs_intercept": np.einsum("kij,kj->ki", plant.Du, u),
    }
    for name, stack in by_step.items():
        model[name] = np.moveaxis(stack, 0, -1).copy()
    model["selection"] = np.eye(plant.A.shape[1])
    if start:
        model.initialize_known(start["x0"], start["P0"])
    else:
        model.initialize_diffuse()
    return model.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")  # On output not used here.
@pytest.mark.parametrize(("n", "ny"), [(1, 1), (4, 2), (7, 5), (16, 4), (50, 9)])
@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("diffuse", [False, True])
def test_filtered_and_smoothed_with_gaps(n, ny, varies, diffuse):
    rng, steps = np.random.default_rng(n), 80
    matrices = random_matrices(rng, n, ny, n, n + ny, 1, steps=steps if varies else None)
    turn = np.linalg.qr(matrices["A"])[0]
    matrices = {k: matrices[k] for k in ("C", "Bu", "Du", "Bw", "Dw")} | {"A": 0.97 * turn}
    matrices["Bw"][..., n:] = matrices["Dw"][..., :n] = 0
    matrices["Dw"][..., n:] += 3 * np.eye(ny)
    plant = varying(matrices, steps)
    y, u = draw_record(rng, plant, gaps=0.25)
    y[40:44] = np.nan
    start = {} if diffuse else {"x0": rng.standard_normal(n), "P0": np.eye(n) + 0.5}
    theirs = statsmodels_smoother(plant, y, u, start)
    # In the diffuse period statsmodels gives the finite part of an infinite covariance.
    rows = slice(theirs.nobs_diffuse, None)
    for kind in ("filtered", "smoothed"):
        ours = of.kalman_filter(plant, y, u, **start, smooth=kind == "smoothed")
        estimate, covariance = (getattr(theirs, f"{kind}_state{part}").T for part in ("", "_cov"))
        # There its smoother is also wrong if A varies, as conditioning the joint density shows.
        valid = rows if varies and kind == "smoothed" else slice(None)
        np.testing.assert_allclose(ours.estimate[valid], estimate[valid], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(ours.covariance[rows], covariance[rows], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(
            ours.innovations[rows], theirs.forecasts_error.T[rows], 1e-8, 1e-8
        )
        assert ours.log_likelihood == pytest.approx(theirs.llf, rel=1e-8)


@pytest.fixture
def nile():
    flow = np.loadtxt(ROOT / "examples" / "nile.csv", delimiter=",", skiprows=1)[:, 1]
    return of.Plant.from_covariances(1, 1, 1469.1, 15099, dt=1), flow


def test_the_nile_record_has_its_diffuse_level(nile):
    reference = np.genfromtxt(
        shared_path("records", "nile.reference.csv"), delimiter=",", names=True
    )
    np.testing.assert_allclose(
        of.kalman_filter(*nile).estimate[:, 0], reference["level_diffuse"], 1e-10
    )


def test_the_nile_record_smoothed_through_two_long_gaps(nile):
    plant, flow = nile
    flow[20:40] = flow[60:80] = np.nan
    stacked = varying({name: getattr(plant, name) for name in ("A", "C", "Bw", "Dw")}, 100)
    theirs = statsmodels_smoother(stacked, flow[:, None].copy(), np.empty((100, 0)), None)
    expected = SimpleNamespace(
        estimate=theirs.smoothed_state.T,
        covariance=theirs.smoothed_state_cov.T,
        innovations=flow[:, None] - theirs.predicted_state.T[:-1],
        log_likelihood=theirs.llf,
    )
    assert_same_result(of.kalman_filter(plant, flow, smooth=True), expected)
