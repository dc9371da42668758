import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import in_other_units
from support.data import own_data
from support.plants import planted


def estimate(observer, y, u):
    count = len(y) - len(observer.Ky) + 1
    terms = enumerate(zip(observer.Ky, observer.Ku, strict=True))
    return sum(y[i : i + count] @ Ky.T + u[i : i + count] @ Ku.T for i, (Ky, Ku) in terms)


def test_the_force_on_a_mass_is_read_off_its_position():
    A, B = [[0, 1], [-4, -0.5]], [0, 1]
    plant = of.Plant(A, [1, 0], dt=0, Bu=B, Bd=B, Cz=[[0, 1], [0, 0]], Dzd=[0, 1])
    observer = pickle.loads(pickle.dumps(of.differentiating_observer(plant)))
    np.testing.assert_allclose(observer.Ky[..., 0], [[0, 4], [1, 0.5], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(observer.Ku[..., 0], [[0, -1], [0, 0], [0, 0]], atol=1e-12)
    assert "degree 2" in repr(observer)


@pytest.mark.parametrize("degree", range(8))
def test_no_more_derivatives_are_used_than_z_needs(degree):
    plant = of.Plant(1e3 * np.eye(8, k=1), np.eye(1, 8), dt=0, Cz=np.eye(8)[degree])
    Ky = of.differentiating_observer(plant).Ky.ravel()
    np.testing.assert_allclose(Ky * 1e3 ** np.arange(len(Ky)), np.eye(degree + 1)[-1], atol=1e-12)


def test_it_exists_when_exact_arithmetic_says_so_and_then_ignores_a_huge_d():
    tally = Counter()

    @settings(max_examples=80)
    @given(st.integers(0, 2**32 - 1))
    def check(seed):
        rng = np.random.default_rng(seed)
        plant = planted.integer_plant(rng, dt=1)
        # z is determined if measuring it too takes nothing from V*, and leaves as many inputs free.
        outputs = [
            (plant.C, plant.Dd),
            (np.vstack([plant.C, plant.Cz]), np.vstack([plant.Dd, plant.Dzd])),
        ]
        n, unknowns = plant.Bd.shape
        A = np.block([[plant.A, plant.Bd], [np.zeros((unknowns, n + unknowns))]])
        B = np.eye(n + unknowns, unknowns, -n)
        hidden = [planted.exact_output_nulling(A, B, np.hstack(rows)).shape[1] for rows in outputs]
        plant = in_other_units(plant, rng)
        tally["refused" if hidden[0] > hidden[1] else "run"] += 1
        if hidden[0] > hidden[1]:
            with pytest.raises(of.InfeasibleError, match="do not determine z"):
                of.differentiating_observer(plant)
            return
        u, d = rng.standard_normal((8, 1)), 1e3 * rng.standard_normal((8, unknowns))
        record = of.simulate(plant, 8, u=u, d=d, x0=rng.standard_normal(n))
        found = estimate(of.differentiating_observer(plant), record.y, u)
        size = np.abs(record.x) @ np.abs(plant.Cz).sum(axis=0) + np.abs(d).sum(axis=1) + 1
        assert np.abs(found - record.z[: len(found)]).max() <= 1e-7 * size.max()

    check()
    assert min(tally["run"], tally["refused"]) > tally.total() / 4


def test_a_stable_zero_is_in_the_way_too():
    plant = of.Plant(**own_data("cevik")["examples"]["section_4_2"]["plant"])
    with pytest.raises(of.InfeasibleError, match=r"the mode at -1 .*measuring x\[0\]"):
        of.differentiating_observer(plant)


def test_a_sum_that_would_cancel_is_refused():
    plant = of.Plant(np.diag(-np.arange(1.0, 31)), np.ones(30), dt=0)
    with pytest.raises(of.AccuracyError, match="cancels"):
        of.differentiating_observer(plant)


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_as_an_observer_it_runs_with_its_delay(degree):
    rng = np.random.default_rng(degree)
    matrices = {"Bu": rng.standard_normal((4, 2)), "Bd": np.eye(4)[3], "Cz": np.eye(4)[[0, degree]]}
    names = {"y": ["position"], "z": ["a", "b"]}
    A = np.eye(4) + np.eye(4, k=1)
    plant = of.Plant(A, np.eye(1, 4), dt=0.5, Dw=[[0.1]], names=names, **matrices)
    estimator = pickle.loads(pickle.dumps(of.differentiating_observer(plant)))
    observer = estimator.to_observer()
    assert (observer.delay, observer.dt, observer.names) == (degree, 0.5, plant.names)
    u, d, x0 = rng.standard_normal((12, 2)), rng.standard_normal((12, 1)), rng.standard_normal(4)
    record = of.simulate(plant, 12, u=u, d=d, x0=x0, seed=0)
    expected = estimate(estimator, record.y, u)
    np.testing.assert_allclose(observer.run(record.y, u, x0=x0), expected, atol=1e-9)
    assert observer.certificate.leak < 1e-10
    assert observer.certificate.h2 == pytest.approx(0.1 * np.linalg.norm(estimator.Ky))
    bare = of.DifferentiatingObserver(estimator.Ky, estimator.Ku, 0.5).to_observer()
    assert of.certify(plant, bare).h2 == pytest.approx(observer.certificate.h2)


def test_a_derivative_cannot_be_run():
    estimator = of.differentiating_observer(of.Plant(np.eye(2, k=1), [1, 0], dt=0))
    with pytest.raises(of.InputError, match="needs a discrete plant"):
        estimator.to_observer()
