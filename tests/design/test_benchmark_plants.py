"""`design` on the public benchmark plants."""

import warnings

import numpy as np
import pytest

import obsfilt as of
from support.coordinates import changed, in_other_units
from support.data import shared_names, shared_path
from support.frequency import error_response, precise_leak
from support.kalman import scipy_covariances

WITH_E = {"heat_flow_fem.npz", "rail_1357.npz", "constrained_masses.npz"}


def model(name):
    with np.load(shared_path("plants", name)) as file:
        return dict(file)


def with_unit_noise(m):
    """A model with noise of its own on each input and sensor."""
    Bw = np.pad(m["B"], ((0, 0), (0, len(m["C"]))))
    Dw = np.hstack([m["D"], np.eye(len(m["C"]))])
    return of.Plant(m["A"], m["C"], E=m.get("E"), Bw=Bw, Dw=Dw, dt=m["dt"])


@pytest.mark.parametrize("name", sorted(set(shared_names("plants", "*.npz")) - WITH_E))
def test_each_plant_has_scipys_norm_in_any_units(name):
    plant = with_unit_noise(model(name))
    h2 = np.sqrt(np.trace(scipy_covariances(plant)[1]))
    assert of.design(plant).certificate.h2 == pytest.approx(h2, rel=1e-5)
    rescaled = in_other_units(plant, np.random.default_rng(0))
    assert of.design(rescaled).certificate.h2 == pytest.approx(h2, rel=1e-5)


def test_a_finite_element_plant_has_the_norm_of_its_explicit_form():
    plant = with_unit_noise(model("heat_flow_fem.npz"))
    A, Bw = np.linalg.solve(plant.E, plant.A), np.linalg.solve(plant.E, plant.Bw)
    covariance = scipy_covariances(changed(plant, E=None, A=A, Bw=Bw))[1]
    assert of.design(plant).certificate.h2 ** 2 == pytest.approx(np.trace(covariance), rel=1e-7)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("name", shared_names("plants", "compleib_*.npz"))
def test_compleib_plants_are_designed_unless_they_need_a_derivative(name, objective):
    m = model(name)
    plant = of.Plant(
        m["A"], m["C"], Bu=m["B"], Bw=m["B1"], Dw=m["D21"], Cz=m["C1"], Dzu=m["D12"], dt=m["dt"]
    )
    if not (plant.dt or plant.Dw.any() or (plant.C @ plant.Bw).any()):
        # The noise shows only in the second derivative of y.
        with pytest.raises(of.InfeasibleError, match="discretize"):
            of.design(plant, objective)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", of.NotAttainedWarning)
        observer = of.design(plant, objective)
    frequencies = np.geomspace(1e-2, 3 if plant.dt else 1e3, 200)
    points = np.exp(1j * frequencies) if plant.dt else 1j * frequencies
    gains = np.linalg.norm(error_response(plant, observer, points), 2, axis=(1, 2))
    assert gains.max() <= observer.certificate.hinf * (1 + 1e-5) + 1e-9
    silent = of.Observer(observer.A, 0 * observer.By, observer.C, Bu=0 * observer.Bu, dt=plant.dt)
    leak, z = (np.abs(error_response(plant, o, points, "u")).max() for o in (observer, silent))
    assert leak < 1e-6 * z
    assert precise_leak(plant, observer, points) < max(10 * observer.certificate.leak, 1e-12) * z


def stiff_plant(name, sensor_noise, unknown, h):
    """Noise drives each input, and one of them may be unknown as well."""
    m = model(name)
    Bw = np.pad(m["B"], ((0, 0), (0, len(m["C"]))))
    Dw = np.hstack([m["D"], sensor_noise * np.eye(len(m["C"]))])
    plant = of.Plant(m["A"], m["C"], Bw=Bw, Dw=Dw, Bd=m["B"][:, unknown], dt=0)
    return plant.discretize(h) if h else plant


@pytest.mark.parametrize(
    ("name", "sensor_noise", "unknown", "h"),
    [
        ("drum_boiler.npz", 1, [], 0),
        ("drum_boiler.npz", 1e-3, [], 0.01),
        ("drum_boiler.npz", 1, [1], 0),
        ("drum_boiler.npz", 0.1, [1], 0),
        ("drum_boiler.npz", 1e-3, [1], 0),
        ("drum_boiler.npz", 1, [0], 0.01),
        ("drum_boiler.npz", 0.1, [0], 0.1),
        ("drum_boiler.npz", 1, [2], 0.01),
        ("b767_flutter.npz", 1e-3, [], 0),
        ("b767_flutter.npz", 1, [], 0.01),
        ("b767_flutter.npz", 1, [0], 0),
        ("b767_flutter.npz", 0.1, [1], 0.1),
    ],
)
def test_the_least_level_of_a_stiff_plant(name, sensor_noise, unknown, h):
    plant = stiff_plant(name, sensor_noise, unknown, h)
    observer = of.design(plant, "hinf")
    frequencies = np.geomspace(1e-4, np.pi if h else 1e3, 60)
    points = np.exp(1j * frequencies) if h else 1j * frequencies
    gains = np.linalg.norm(error_response(plant, observer, points), 2, axis=(1, 2))
    # The error of an optimal filter reaches its level over a wide band.
    assert gains.max() == pytest.approx(observer.gamma, rel=1e-3)
    assert gains.max() <= observer.gamma * (1 + 1e-5)
    rescaled = in_other_units(plant, np.random.default_rng(0))
    assert of.design(rescaled, "hinf").gamma == pytest.approx(observer.gamma, rel=1e-4)


def test_the_least_level_for_the_sensed_signal_is_that_of_the_sensor():
    """y itself has the level 1, and where d may be anything no estimate does better."""
    m = model("b767_flutter.npz")
    Bw = np.pad(m["B"][:, 1:], ((0, 0), (0, 2)))
    plant = of.Plant(m["A"], m["C"], Bw=Bw, Dw=np.eye(2, 3, 1), Bd=m["B"][:, 0], Cz=m["C"], dt=0)
    assert of.design(plant, "hinf").gamma == pytest.approx(1, rel=1e-4)
