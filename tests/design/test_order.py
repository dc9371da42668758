"""`design` keeps no state that its estimate does not need."""

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_lyapunov

import obsfilt as of
from support.frequency import norms_on_grid
from support.physical.cases import Case
from support.physical.design_checks import check_design
from support.physical.outcomes import RIGHT


def constrained_masses(step, implicit):
    """Four masses on springs, the outer two joined by a rod whose force is the ninth variable."""
    masses = np.diag([2.0, 1.0, 3.0, 1.5])
    springs = 40 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    rod = np.array([[1.0, 0, 0, -1]])
    rates = np.block(
        [
            [np.zeros((4, 4)), np.eye(4), np.zeros((4, 1))],
            [-springs, -0.05 * springs, rod.T],
            [rod, np.zeros((1, 5))],
        ]
    )
    inertia = block_diag(np.eye(4), masses, 0)
    E, A = (inertia - step * rates, inertia) if implicit else (inertia, inertia + step * rates)
    Bw = np.sqrt(step) * np.eye(9, 6, k=-4) * [1, 1, 1, 1, 0, 0]
    return of.Plant(A, np.eye(9)[[1, 3]], E=E, Bw=Bw, Dw=0.01 * np.eye(2, 6, k=4), dt=step)


def needed_states(observer):
    """The Hankel singular values above rounding, from the readings and the start."""
    drive = np.hstack([observer.By, observer.Bu, observer.initial_map])
    reached = solve_discrete_lyapunov(observer.A, drive @ drive.T, "bilinear")
    seen = solve_discrete_lyapunov(observer.A.T, observer.C.T @ observer.C, "bilinear")
    values = np.sqrt(np.abs(np.linalg.eigvals(reached @ seen)))
    return np.sum(values > 1e-7 * values.max())


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("step", [0.02, 0.001])
def test_constrained_mechanics_needs_no_more_states_than_it_has_variables(step, implicit):
    plant = constrained_masses(step, implicit)
    observer = of.design(plant)
    assert observer.order <= 9
    assert observer.certificate.leak < 1e-9
    assert observer.certificate.h2 == pytest.approx(norms_on_grid(plant, observer, 20_000)[0])


@pytest.mark.parametrize("delay", [3, 5])
def test_a_smoother_of_constrained_mechanics_is_minimal(delay):
    observer = of.design(constrained_masses(0.02, False), delay=delay)
    assert observer.order == needed_states(observer)


def test_the_state_of_a_regular_observer_is_the_predicted_x():
    plant = of.Plant.from_covariances(np.diag([0.9, 0.5]), [[1, 0]], np.eye(2), 1, Cz=[1, 0], dt=1)
    assert np.array_equal(of.design(plant).initial_map, np.eye(2))


def test_dropping_states_keeps_the_small_entries_of_a_stiff_smoother():
    assert [outcome.kind for outcome in check_design(Case(3533))] == [RIGHT, RIGHT]
