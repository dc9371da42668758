"""Discretization, sampled-data observers and decoupling."""

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support.plants.chains import flexible_structure
from support.plants.matrices import dense
from support.plants.regular import noisy_matrices


@pytest.mark.parametrize("modes", [2, 24, 149])
def test_discretize(race, modes):
    plant, h = flexible_structure(modes, 2), 0.05
    n = len(plant.A)

    def block_exponential():
        blocks = np.block([[-plant.A, plant.Bw @ plant.Bw.T], [0 * plant.A, plant.A.T]])
        exponential = scipy.linalg.expm(blocks * h)
        A = exponential[n:, n:].T
        Q = A @ exponential[:n, n:]
        return of.Plant.from_covariances(A, plant.C, Q, plant.Dw @ plant.Dw.T / h, dt=h)

    def agree(ours, theirs):
        np.testing.assert_allclose(ours.Bw @ ours.Bw.T, theirs.Bw @ theirs.Bw.T, atol=1e-12)

    rivals = {"SciPy expm (not for stiff plants)": block_exponential}
    race(f"Discretize, n = {n}", lambda: plant.discretize(h), rivals, agree=agree)


@pytest.mark.parametrize(("n", "target"), [(4, 0.5), (16, 0.5), (64, 0.3)])
def test_discretize_against_one_exponential(race, n, target):
    """The peer only forms the exponential: it checks nothing, and factors no covariance."""
    plant, h = of.Plant(dt=0, **noisy_matrices(np.random.default_rng(n), n, 2, 1.0)), 0.1
    blocks = h * np.block([[-plant.A, plant.Bw @ plant.Bw.T], [0 * plant.A, plant.A.T]])

    def agree(ours, exponential):
        Q = exponential[n:, n:].T @ exponential[:n, n:]
        np.testing.assert_allclose(ours.Bw @ ours.Bw.T, Q, atol=1e-12)

    race(
        f"Discretize, noise on every state, n = {n}",
        lambda: plant.discretize(h),
        {"One SciPy expm of Van Loan's block": lambda: scipy.linalg.expm(blocks)},
        agree=agree,
        target=target,
    )


def test_discretize_a_batch(race):
    plants = of.PlantBatch(dt=0, **noisy_matrices(np.random.default_rng(0), 4, 2, 1.0, 1000))
    A, Bw, h = plants.A, plants.Bw, 0.1
    blocks = h * np.block([[-A, Bw @ Bw.mT], [0 * A, A.mT]])
    race(
        "Discretize 1,000 plants, n = 4",
        lambda: plants.discretize(h, threads=1),
        {"SciPy expm of the stacked blocks": lambda: scipy.linalg.expm(blocks)},
        agree=lambda ours, E: np.testing.assert_allclose(ours.A, E[:, 4:, 4:].mT, atol=1e-12),
    )


@pytest.mark.parametrize(
    ("modes", "sensors", "observed"),
    [(2, 1, None), (49, 2, None), (2, 1, 2), (9, 2, 6), (24, 2, 6)],
)
def test_sampled_data_observer(timed, figure, modes, sensors, observed):
    plant = flexible_structure(modes, sensors)
    observer, seconds = timed(
        lambda: of.sampled_data_observer(plant, 0.05, observed=observed, threads=1)
    )
    figure(
        f"Sampled-data observer, n = {len(plant.A)}, order {observer.order}", f"{seconds:.3g} s", ""
    )


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("feedback", ["state", "static", "dynamic"])
def test_decouple(timed, figure, feedback, n):
    rng = np.random.default_rng(0)
    A = dense(rng, n) - 1.3 * np.eye(n)
    Bu, C, Bd, Cz = (rng.standard_normal(shape) for shape in ((n, 3), (3, n), (n, 1), (1, n)))
    A[n // 2 :, : n // 2] = Bd[n // 2 :] = Cz[:, : n // 2] = 0
    A += Bu @ rng.standard_normal((3, 3)) @ C / n
    plant = of.Plant(A, C, dt=0, Bu=Bu, Bd=Bd, Cz=Cz)
    _, seconds = timed(lambda: of.decouple(plant, feedback))
    figure(f"Decoupling by {feedback} feedback, n = {n}", f"{seconds:.3g} s", "")
