"""`discretize(h, averaged=True)`: Theorem 2.1 of Haddad, Huang and Bernstein."""

import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from support.coordinates import changed, transformed
from support.frequency import error_response
from support.plants.regular import stable_plant


def test_the_matrices_are_the_papers_integrals():
    plant, h = changed(stable_plant(0), Bd=np.ones(5), Dd=[1, 2], Dzd=None), 0.3
    sampled = plant.discretize(h, averaged=True)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    flows = np.array([scipy.linalg.expm(plant.A * s) for s in (*(nodes + 1) * h / 2, h)])
    means = plant.C @ np.linalg.solve(plant.A, flows - np.eye(5)) / h

    def responses(B, D):
        """Of x and of the mean of y, to an impulse at each node before the step's end."""
        return np.concatenate([flows @ B, means @ B + D / h], axis=1)[:-1]

    np.testing.assert_allclose(np.vstack([sampled.A, sampled.C]), np.vstack([flows[-1], means[-1]]))
    for B, D in (("Bu", "Du"), ("Bd", "Dd")):
        held = np.tensordot(weights * h / 2, responses(getattr(plant, B), getattr(plant, D)), 1)
        np.testing.assert_allclose(np.vstack([getattr(sampled, B), getattr(sampled, D)]), held)
    kicks, noise = responses(plant.Bw, plant.Dw), np.vstack([sampled.Bw, sampled.Dw])
    covariance = np.tensordot(weights * h / 2, kicks @ kicks.swapaxes(1, 2), 1)
    np.testing.assert_allclose(noise @ noise.T, covariance)
    np.testing.assert_array_equal(sampled.Cz, plant.Cz)


def test_its_predictor_is_the_sampled_data_observer_at_the_samples():
    plant, rng = stable_plant(1), np.random.default_rng(0)
    predictor = of.design(plant.discretize(0.2, averaged=True), feedthrough=False)
    means, u = rng.standard_normal((201, 2)), rng.standard_normal((200, 1))
    expected = of.sampled_data_observer(plant, 0.2).run(means[:-1], u)
    np.testing.assert_allclose(predictor.run(means[1:], u)[-20:], expected[-20:], atol=1e-6)


def test_an_algebraic_state_is_averaged_too():
    """0 = x0 + u - x1 is what the sensor reads."""
    noise = {"Bw": [[1, 0], [0, 0]], "Dw": [0, 0.5]}
    matrices = {"E": np.diag([2, 0]), "Bu": [1, 1], "Cz": [1, 0], **noise}
    plant = of.Plant([[-2, 0], [1, -1]], [0, 1], dt=0, **matrices)
    plant = transformed(plant, np.array([[1, 2], [0.5, -1]]), np.array([[1, 1], [3, -1]]))
    explicit = of.Plant(-1, 1, dt=0, Bu=0.5, Du=1, Bw=[0.5, 0], Dw=[0, 0.5])
    sampled, expected = (each.discretize(0.4, averaged=True) for each in (plant, explicit))
    observer = of.design(expected)
    assert np.abs(error_response(sampled, observer, [1j, 2], "u")).max() < 1e-12
    assert of.certify(sampled, observer).h2 == pytest.approx(observer.certificate.h2)


def test_the_option_must_be_a_flag():
    with pytest.raises(of.InputError, match="averaged must be True or False"):
        stable_plant(0).discretize(0.1, averaged="yes")
