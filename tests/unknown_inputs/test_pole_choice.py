"""The free poles of an observer: insensitive where they are given, well chosen where not."""

import numpy as np
import pytest
import scipy.signal

import obsfilt as of


def integer_matrix(seed, states):
    return np.random.default_rng(seed).integers(-2, 3, (states, states)).astype(float)


@pytest.mark.filterwarnings("ignore:Convergence was not reached")
@pytest.mark.parametrize(
    "poles",
    [-np.linspace(1, 3, 8), [-1, -1, -2, -2, -2, -3, -3, -4], [-1, -2, -3, -4, -1 + 1j, -1 - 1j]],
    ids=["distinct", "repeated", "complex"],
)
@pytest.mark.parametrize(("seed", "sensors"), [(2, 4), (3, 3), (4, 5)])
def test_poles_are_as_insensitive_as_scipys(seed, sensors, poles):
    A, C = integer_matrix(seed, len(poles)), np.eye(sensors, len(poles))
    observer = of.unknown_input_observer(of.Plant(A, C, dt=0), poles=poles)
    gains = (
        np.linalg.solve(observer.initial_map, observer.By),
        scipy.signal.place_poles(A.T, C.T, poles, maxiter=10).gain_matrix.T,
    )
    ours, theirs = (np.linalg.cond(np.linalg.eig(A - gain @ C)[1]) for gain in gains)
    assert ours < 4 * theirs


def test_a_sector_that_a_moderate_gain_reaches():
    def sector(s):
        return s.real < -1.3 and abs(s.imag) <= -1.1 * s.real

    A = [[1, 1, 1, 1, 1], [1, 1, 1, 1, 0], [-11, -5, -13, -9, -5], [6, 2, 8, 6, 2]]
    plant = of.Plant([*A, [15, 7, 17, 9, 8]], [0, 2, 2, 1, 1], dt=0)
    observer = of.unknown_input_observer(plant, region=sector)
    assert all(map(sector, np.linalg.eigvals(observer.A)))
    assert np.abs(observer.By).max() < 2000


STEPS = np.arange(1, 9) / 9
RING = np.exp(2j * np.pi * (np.arange(8) - 3.5) / 8)
REGIONS = {
    "sector": (0, lambda s: s.real < -2 and abs(s.imag) < -0.2 * s.real, -2 - 4 * STEPS),
    "along the axis": (0, lambda s: s.real < -1 and abs(s.imag) < 0.03, -1 - 4 * STEPS),
    "strip": (0, lambda s: -2.2 < s.real < -2, -2.1 + 0.5j * (np.arange(8) - 3.5)),
    "disc": (0, lambda s: abs(s + 3) < 0.8, -3 + 0.6 * RING),
    "wedge": (1, lambda z: abs(z) < 0.8 and abs(z.imag) < 0.05 * z.real, 0.8 * STEPS),
}


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_region_needs_little_more_gain_than_poles_chosen_by_hand(name, seed):
    dt, region, poles = REGIONS[name]
    plant = of.Plant(integer_matrix(seed, 8) / (1 + 2 * dt), np.eye(1, 8), dt=dt)
    by_hand = scipy.signal.place_poles(plant.A.T, plant.C.T, poles).gain_matrix
    observer = of.unknown_input_observer(plant, region=region)
    assert all(map(region, np.linalg.eigvals(observer.A)))
    gain = np.linalg.solve(observer.initial_map, observer.By)
    assert np.abs(gain).max() < 30 * np.abs(by_hand).max()
