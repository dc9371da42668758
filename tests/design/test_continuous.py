"""`design` for continuous plants with unknown inputs, exact sensors and algebraic equations."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import changed, hidden, in_other_units
from support.frequency import error_response, norms_on_grid
from support.plants.chains import tied_masses
from support.plants.singular import plant_with_d

POINTS = [0.3j, 1 + 2j]


def with_d_as_noise(plant, strength):
    """The H2 norm of SciPy's Kalman filter when d is white noise of this strength."""
    B, D = np.hstack([plant.Bw, strength * plant.Bd]), np.hstack([plant.Dw, strength * plant.Dd])
    P = scipy.linalg.solve_continuous_are(plant.A.T, plant.C.T, B @ B.T, D @ D.T, s=B @ D.T)
    return np.sqrt(np.trace(plant.Cz @ P @ plant.Cz.T))


@pytest.mark.parametrize("seed", range(5))
def test_an_unknown_input_is_the_limit_of_ever_stronger_noise(seed):
    rng = np.random.default_rng(seed)
    plant = plant_with_d(rng)
    observer = of.design(plant)
    # The Kalman filter's norm nears its limit like 1 / strength.
    limit = 2 * with_d_as_noise(plant, 2e4) - with_d_as_noise(plant, 1e4)
    assert observer.certificate.h2 == pytest.approx(limit, rel=1e-5)
    for signal in "ud":
        assert np.abs(error_response(plant, observer, POINTS, signal)).max() < 1e-10


@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1, 1e6]))
def test_coordinates_and_the_unit_of_time_change_nothing(seed, speed):
    rng = np.random.default_rng(seed)
    plant = plant_with_d(rng)
    h2 = of.design(plant).certificate.h2
    faster = {name: speed * getattr(plant, name) for name in ("A", "Bu", "Bw", "Bd")}
    other = in_other_units(hidden(changed(plant, **faster), rng), rng)
    assert of.design(other).certificate.h2 == pytest.approx(h2 * speed**0.5, rel=1e-7)


@pytest.mark.parametrize("length", [2, 3, 4, 5])
def test_rounding_on_a_chain_of_integrators_does_not_make_it_detectable(length):
    rng = np.random.default_rng(length)
    chain = np.eye(length + 1, k=1) + 1e-16 * rng.standard_normal((length + 1, length + 1))
    plant = of.Plant(chain, np.eye(length + 1)[-1:], Bw=np.ones((length + 1, 1)), dt=0)
    with pytest.raises(of.InfeasibleError, match="mode at 0"):
        of.design(plant)


def test_a_state_that_d_drives_has_a_finite_gain_but_no_variance():
    plant = of.Plant(-1, 1, Bd=1, Dw=0.5, dt=0)
    assert of.design(plant, "hinf").certificate.hinf == pytest.approx(0.5)
    with pytest.raises(of.InfeasibleError, match="discretize"):
        of.design(plant)
    with pytest.raises(of.InfeasibleError, match="feedthrough"):
        of.design(plant, "hinf", feedthrough=False)


@pytest.mark.parametrize("cause", [{"Bd": [0, 1], "Dw": 1}, {"Bw": [0, 1]}], ids=["d", "w"])
def test_a_velocity_that_needs_a_derivative_points_to_the_ways_out(cause):
    plant = of.Plant([[0, 1], [0, 0]], [[1, 0]], dt=0, **cause)
    with pytest.raises(of.InfeasibleError, match=r"discretize.*differentiating_observer"):
        of.design(plant)


def test_an_exact_sensor_on_a_noisy_state_gives_the_reduced_order_kalman_filter():
    # y = x1 exactly, so its derivative measures x2 through the noise on x1.
    plant = of.Plant([[-2, 1], [0, 0]], [[1, 0]], Bu=[1, 1], Bw=np.diag([0.5, 3]), dt=0)
    plant = hidden(plant, np.random.default_rng(0))
    observer = of.design(plant)
    assert observer.order == 1
    assert observer.certificate.h2**2 == pytest.approx(0.5 * 3)
    assert np.abs(error_response(plant, observer, POINTS, "u")).max() < 1e-12
    assert np.allclose(observer.C @ observer.initial_map + observer.Dy @ plant.C, plant.Cz)
    with pytest.raises(of.InfeasibleError, match="feedthrough"):
        of.design(plant, feedthrough=False)


def test_a_plant_without_noise_gets_an_observer_rather_than_a_differentiator():
    plant = of.Plant(np.eye(3, k=1), np.eye(1, 3), Bu=np.eye(3, 1, -2), dt=0)
    observer = of.design(plant)
    assert observer.certificate.h2 == 0
    assert (np.linalg.eigvals(observer.A).real < 0).all()
    assert np.abs(error_response(plant, observer, POINTS, "u")).max() < 1e-12


def test_an_algebraic_equation_of_index_one_is_the_same_as_solving_it():
    rng = np.random.default_rng(0)
    plant = plant_with_d(rng)
    # A fifth variable copies the last state, and takes its place in the dynamics.
    A = np.block([[plant.A * [1, 1, 1, 0], plant.A[:, 3:]], [np.array([[0, 0, 0, 1, -1]])]])
    rows = {name: np.pad(getattr(plant, name), ((0, 1), (0, 0))) for name in ("Bu", "Bw", "Bd")}
    columns = {name: np.pad(getattr(plant, name), ((0, 0), (0, 1))) for name in ("C", "Cz")}
    descriptor = hidden(changed(plant, A=A, E=np.diag([1, 1, 1, 1, 0]), **rows, **columns), rng)
    observer = of.design(descriptor, feedthrough=False)
    assert observer.certificate.h2 == pytest.approx(of.design(plant).certificate.h2)
    assert norms_on_grid(descriptor, observer)[0] == pytest.approx(observer.certificate.h2)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_constrained_mechanism_of_index_three_is_the_same_as_its_one_mass(objective):
    plant = hidden(tied_masses(Cz=np.eye(2, 5, 1), Bu=[0, 0, 0, 1, 0]), np.random.default_rng(0))
    one_mass = of.Plant(
        [[0, 1], [-4 / 3, -1 / 3]], [[1, 0]], Bw=[[0, 0], [1 / 3, 0]], Dw=[[0, 1]], dt=0
    )
    observer = of.design(plant, objective)
    assert getattr(observer.certificate, objective) == pytest.approx(
        getattr(of.design(one_mass, objective).certificate, objective),
        rel=1e-9 if objective == "h2" else 1e-4,
    )
    assert np.abs(error_response(plant, observer, POINTS, "u")).max() < 1e-9


def test_a_constraint_that_u_moves_needs_a_derivative_for_the_velocity_only():
    driven = {"Bu": [0, 0, 0, 0, 1]}
    position = tied_masses(Cz=np.eye(1, 5, 1), **driven)
    assert np.abs(error_response(position, of.design(position), POINTS, "u")).max() < 1e-12
    with pytest.raises(of.InfeasibleError, match="differentiate"):
        of.design(tied_masses(Cz=np.eye(1, 5, 3), **driven))
