"""`design` as a user calls it, beside Drake's filter for a regular plant of the same size."""

from functools import partial

import numpy as np
import pytest

import obsfilt as of
from support.plants.regular import noisy_matrices

SENSORS = {4: 2, 16: 4, 64: 8, 400: 8}
STRUCTURES = ["an unknown input", "an exact sensor", "a singular E", "delay=2"]


def regular_matrices(n, *batch):
    return noisy_matrices(np.random.default_rng(n), n, SENSORS[n], 1.05, *batch) | {"dt": 1}


def covariances(matrices):
    return [matrices[name] @ matrices[name].swapaxes(-1, -2) for name in ("Bw", "Dw")]


def drake_filter(A, C, Q, R):
    from pydrake.systems.estimators import DiscreteTimeSteadyStateKalmanFilter

    return DiscreteTimeSteadyStateKalmanFilter(A, C, Q, R)


def drake_on(matrices):
    arrays = matrices["A"], matrices["C"], *covariances(matrices)
    return partial(drake_filter, *map(np.asfortranarray, arrays))


def structured_design(structure, n):
    matrices = regular_matrices(n)
    if structure == "an unknown input":
        matrices["Bd"] = np.random.default_rng(0).standard_normal((n, 1))
    elif structure == "an exact sensor":
        matrices["Dw"] = matrices["Dw"] * (np.arange(SENSORS[n]) > 0)[:, None]
    elif structure == "a singular E":
        matrices["E"] = np.diag(np.arange(n) > 0).astype(float)
    return partial(of.design, of.Plant(**matrices), delay=2 if structure == "delay=2" else None)


def is_certified(observer, _):
    """The peer cannot take the plant, so there is no answer to compare with."""
    assert observer.certificate.stable
    assert observer.certificate.leak < 1e-8


@pytest.mark.parametrize(("n", "target"), [(4, 1), (16, 3), (64, 5)])
def test_from_matrices_to_the_gain(race, n, target):
    matrices = regular_matrices(n)
    arrays = matrices["A"], matrices["C"], *covariances(matrices)
    race(
        f"From A, C, Q, R to the Kalman gain, n = {n}",
        lambda: of.design(of.Plant.from_covariances(*arrays, dt=1)).gains.predictor,
        {"Drake": drake_on(matrices)},
        agree=lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-8),
        target=target,
    )


@pytest.mark.parametrize(("n", "target"), [(4, 0.2), (16, 0.5), (64, 1.5)])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_structured_design(race, structure, n, target):
    race(
        f"`design` with {structure}, n = {n}",
        structured_design(structure, n),
        {"Drake, regular plant": drake_on(regular_matrices(n))},
        agree=is_certified,
        target=target,
    )


def batch_with_d(n, count):
    unknown = np.random.default_rng(0).standard_normal((count, n, 1))
    return of.PlantBatch(**regular_matrices(n, count), Bd=unknown)


@pytest.mark.parametrize(("n", "target"), [(4, 0.5), (16, 1)])
def test_batch_with_an_unknown_input(race, n, target):
    count = 100
    plants = batch_with_d(n, count)
    names = ("A", "C", "Bw", "Dw")
    calls = [drake_on({name: getattr(plants[i], name) for name in names}) for i in range(count)]

    def all_designed(observers, _):
        assert observers.ok.all()

    race(
        f"A batch of {count} plants with an unknown input, n = {n}",
        lambda: of.design(plants, threads=1),
        {"Drake, regular plants": lambda: [call() for call in calls]},
        agree=all_designed,
        target=target,
    )


def test_structured_batch_on_two_threads(race):
    plants = batch_with_d(4, 2000)
    race(
        "A batch of 2,000 plants with an unknown input, n = 4, two threads",
        lambda: of.design(plants, threads=2),
        {"one thread": lambda: of.design(plants, threads=1)},
        agree=lambda two, one: np.testing.assert_array_equal(two.By, one.By),
        target=1.7,
        wall=True,
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_large_design_in_riccati_solves(timed, figure, structure):
    matrices = regular_matrices(400)
    equation = matrices["A"].T, matrices["C"].T, *covariances(matrices)
    solve = timed(partial(of.linalg.solve_discrete_are, *equation))[1]
    cost = timed(structured_design(structure, 400))[1] / solve
    figure(f"`design` with {structure}, n = 400, in Riccati solves", f"{cost:.1f}", "4 at most")
