import math

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from support.plants.matrices import plant_matrices


def random_plant(seed, n=4):
    draw, names = np.random.default_rng(seed).standard_normal, "A C Bu Du Bw Dw Bd Dd Cz Dzw Dzd"
    return plant_matrices(draw, names, x=n, y=2, z=1, u=2, w=3, d=1)


def joint_covariance(plant):
    noise = np.vstack([plant.Bw, plant.Dw, plant.Dzw])
    return noise @ noise.T


def exact(plant, h):
    """exp(A h), its integral and the joint noise covariance, from the modes in 60 digits."""
    with mpmath.workdps(60):
        modes, V = mpmath.eig(mpmath.matrix(plant.A.tolist()))
        inverse = V**-1

        def integral(rate):
            return mpmath.expm1(rate * h) / rate

        def real(matrix):
            return np.array(matrix.apply(mpmath.re).tolist(), dtype=float)

        B = inverse * mpmath.matrix(plant.Bw.tolist())
        W = B * B.T
        for i, j in np.ndindex(plant.A.shape):
            W[i, j] *= integral(modes[i] + modes[j])
        transition = real(V * mpmath.diag([mpmath.exp(mode * h) for mode in modes]) * inverse)
        held = real(V * mpmath.diag([integral(mode) for mode in modes]) * inverse)
        process = real(V * W * V.T)
    direct = np.vstack([plant.Dw, plant.Dzw])
    cross = held @ plant.Bw @ direct.T / h
    return transition, held, np.block([[process, cross], [cross.T, direct @ direct.T / h]])


def assert_exact(plant, h, tolerance):
    sampled = plant.discretize(h)
    transition, held, covariance = exact(plant, h)
    pairs = [(sampled.A, transition), (sampled.Bu, held @ plant.Bu), (sampled.Bd, held @ plant.Bd)]
    for found, wanted in pairs:
        assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max(initial=0))
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert (np.abs(joint_covariance(sampled) - covariance) <= tolerance * scale).all()


@pytest.mark.parametrize("h", [1e-7, 0.05, 3.0])
def test_matches_the_integrals_with_correlated_noise(h):
    plant = of.Plant(dt=0, **random_plant(0))
    assert_exact(plant, h, 1e-13)
    sampled = plant.discretize(h)
    assert sampled.dt == h
    for name in ("C", "Du", "Dd", "Cz", "Dzu", "Dzd", "E"):
        assert np.array_equal(getattr(sampled, name), getattr(plant, name))


@pytest.mark.parametrize("speed", [40, 1e3, 1e6, 1e12])
def test_a_fast_mode_costs_the_slow_ones_no_digits(speed):
    h = 0.5
    A = [[0.5, 1, 0], [0, -2, speed], [0, 0, -speed / h]]
    assert_exact(of.Plant(dt=0, **random_plant(1, 3) | {"A": A}), h, 1e-13)


def test_a_fast_mode_hidden_by_a_rotation():
    h, rotation = 0.1, np.linalg.qr(random_plant(2)["A"])[0]
    A = rotation @ np.diag([0.3, -1, -7, -1000 / h]) @ rotation.T
    assert_exact(of.Plant(dt=0, **random_plant(2) | {"A": A}), h, 1e-12)


def test_a_decayed_mode_keeps_its_relative_accuracy():
    assert of.Plant(-100, 1, dt=0).discretize(1).A[0, 0] == pytest.approx(
        math.exp(-100), rel=1e-12, abs=0
    )


@pytest.mark.parametrize(("n", "h"), [(2, 0.1), (25, 1e-2), (25, 50.0)])
def test_a_chain_of_integrators_is_right_in_every_entry(n, h):
    sampled = of.Plant(np.eye(n, k=-1), np.eye(1, n), dt=0, Bw=np.eye(n, 1)).discretize(h)
    terms = np.array([h**k / math.factorial(k) for k in range(n)])
    assert_allclose(sampled.A[:, 0], terms, rtol=1e-12)
    hilbert = scipy.linalg.hilbert(n)
    assert_allclose(sampled.Bw @ sampled.Bw.T, h * np.outer(terms, terms) * hilbert, rtol=1e-11)


@pytest.mark.parametrize("n", [5, 25])
def test_weak_couplings_that_shorten_a_chain_cost_its_far_end_no_digits(n):
    h, A = 0.01, np.eye(n, k=-1) + 1e-200
    sampled = of.Plant(A, np.eye(1, n), dt=0, Bw=np.eye(n, 1)).discretize(h)
    terms = np.array([h**k / math.factorial(k) for k in range(n)])
    assert_allclose(sampled.A[:, 0], terms, rtol=1e-12)
    variances = h * terms**2 / (2 * np.arange(n) + 1)
    assert_allclose(np.square(sampled.Bw).sum(axis=1), variances, rtol=1e-11)


def test_a_random_walk_needs_no_further_noise():
    sampled = of.Plant(0, 1, dt=0, Bw=[[3, 0]], Dw=[[0, 2]]).discretize(4)
    assert_allclose(np.vstack([sampled.Bw, sampled.Dw]), [[6, 0], [0, 1]])


def test_noise_stays_out_of_the_modes_that_it_does_not_reach():
    rotation = np.linalg.qr(random_plant(3)["A"])[0]
    A = rotation @ np.triu(random_plant(4)["A"]) @ rotation.T
    sampled = of.Plant(A, np.ones((1, 4)), dt=0, Bw=rotation[:, [1]]).discretize(0.7)
    assert np.abs(rotation[:, 2:].T @ sampled.Bw).max() < 1e-14
    assert sampled.Bw.shape[1] <= 3


@pytest.mark.parametrize("n", [0, 1, 3])
def test_absent_signals_stay_absent(n):
    sampled = of.Plant(-np.eye(n), np.zeros((0, n)), dt=0).discretize(2)
    assert_allclose(sampled.A, math.exp(-2) * np.eye(n))
    assert sampled.Bw.shape == sampled.Bu.shape == (n, 0)


@given(st.integers(0, 1000), st.integers(-9, 9))
def test_units_of_states_and_time_do_not_matter(seed, exponent):
    given_, rate = random_plant(seed), 10.0**exponent
    units = 10 ** np.random.default_rng(seed).uniform(-8, 8, (4, 1))
    plain = of.Plant(given_["A"], given_["C"], dt=0, Bw=given_["Bw"]).discretize(0.4)
    A, Bw = rate * units * given_["A"] / units.T, np.sqrt(rate) * units * given_["Bw"]
    scaled = of.Plant(A, given_["C"], dt=0, Bw=Bw).discretize(0.4 / rate)
    assert_allclose(scaled.A / units * units.T, plain.A, atol=1e-12)
    assert_allclose(scaled.Bw @ scaled.Bw.T / units / units.T, plain.Bw @ plain.Bw.T, atol=1e-12)


def test_an_invertible_e_is_removed():
    matrices = random_plant(5)
    E = np.diag([1e-9, 1, 1e6, 1]) @ random_plant(6)["A"]
    mixed = {name: E @ matrices[name] for name in ("A", "Bu", "Bw", "Bd")}
    sampled = of.Plant(dt=0, E=E, **matrices | mixed).discretize(0.3)
    plain = of.Plant(dt=0, **matrices).discretize(0.3)
    assert np.array_equal(sampled.E, np.eye(4))
    assert_allclose(sampled.A, plain.A, atol=1e-12)
    assert_allclose(joint_covariance(sampled), joint_covariance(plain), atol=1e-11)


def responses(plant, point):
    """The transfer matrix from (u, d) to (y, z), and the spectrum that w gives them."""
    outputs = np.vstack([plant.C, plant.Cz]) @ np.linalg.inv(point * plant.E - plant.A)
    held = outputs @ np.hstack([plant.Bu, plant.Bd])
    noise = outputs @ plant.Bw + np.vstack([plant.Dw, plant.Dzw])
    held += np.block([[plant.Du, plant.Dd], [plant.Dzu, plant.Dzd]])
    return np.hstack([held, noise @ noise.conj().T])


@pytest.mark.parametrize("mixing", ["none", "units", "rotation", "rotation and units"])
@pytest.mark.parametrize("rank", [0, 3])
def test_index_one_matches_the_plant_with_its_algebraic_states_eliminated(mixing, rank):
    plant, rng = of.Plant(dt=0, **random_plant(7, 5)), np.random.default_rng(8)
    inputs = np.hstack([plant.Bu, plant.Bd, plant.Bw])
    direct = np.block([[plant.Du, plant.Dd, plant.Dw], [plant.Dzu, plant.Dzd, plant.Dzw]])
    system = np.block([[plant.A, inputs], [np.vstack([plant.C, plant.Cz]), direct]])
    system -= system[:, rank:5] @ np.linalg.solve(system[rank:5, rank:5], system[rank:5])
    names = [("A", "Bu", "Bd", "Bw"), ("C", "Du", "Dd", "Dw"), ("Cz", "Dzu", "Dzd", "Dzw")]
    eliminated = {
        name: system[rows, columns]
        for row, rows in zip(names, (np.s_[:rank], np.s_[5:7], np.s_[7:]), strict=True)
        for name, columns in zip(
            row, (np.s_[:rank], np.s_[5:7], np.s_[7:8], np.s_[8:]), strict=True
        )
    }
    left = right = np.eye(5)
    if "rotation" in mixing:
        left, right = np.linalg.qr(rng.standard_normal((2, 5, 5)))[0]
    if "units" in mixing:
        left, right = 10 ** rng.uniform(-4, 4, (5, 1)) * left, right * 10 ** rng.uniform(-4, 4, 5)
    mixed = {name: left @ getattr(plant, name) for name in ("Bu", "Bd", "Bw")}
    mixed |= {"A": left @ plant.A @ right, "C": plant.C @ right, "Cz": plant.Cz @ right}
    E = left[:, :rank] @ right[:rank]
    sampled = of.Plant(dt=0, E=E, **random_plant(7, 5) | mixed).discretize(0.2)
    wanted = of.Plant(dt=0, **eliminated).discretize(0.2)
    assert_allclose(responses(sampled, 0.6 + 0.8j), responses(wanted, 0.6 + 0.8j), rtol=1e-8)


@pytest.mark.parametrize(
    ("plant", "h", "message"),
    [
        (of.Plant(1, 1, dt=0.5), 1, "continuous plant"),
        (of.Plant(1, 1, dt=0), 0, "h must be a positive"),
        (of.Plant(1, 1, dt=0), np.nan, "h must be a positive"),
        (of.Plant(3, 1, dt=0, Bw=1), 1000, "mode at 3 grows"),
        (of.Plant(np.eye(2), [1, 0], dt=0, E=np.eye(2, k=1)), 1, "index one"),
        (of.Plant(np.diag([1, 0]), [1, 0], dt=0, E=np.diag([1, 0])), 1, "index one"),
        (of.Plant([[1, 1]], [1, 0], dt=0, E=[[1, 0]]), 1, "E is 1 by 2"),
        (of.Observer(0.5, 1, 1, dt=1), 1, "continuous observer"),
    ],
)
def test_refusals(plant, h, message):
    with pytest.raises(of.InputError, match=message):
        plant.discretize(h)


@pytest.mark.parametrize("speed", [1, 1e4])
def test_an_observer_is_exact_for_signals_that_are_linear_between_samples(speed):
    rng, h = np.random.default_rng(9), 0.3
    A = np.triu(rng.standard_normal((3, 3)), 1) - np.diag([0, 1, speed])
    B, C, D = (rng.standard_normal(shape) for shape in ((3, 3), (2, 3), (2, 3)))
    observer = of.Observer(A, B[:, :2], C, dt=0, Bu=B[:, 2:], Dy=D[:, :2], Du=D[:, 2:])
    sampled = observer.discretize(h)
    signals = np.vstack([np.zeros(3), rng.standard_normal((30, 3))])
    wanted = scipy.signal.lsim((A, B, C, D), signals, h * np.arange(31))[1]
    inputs, direct = np.hstack([sampled.By, sampled.Bu]), np.hstack([sampled.Dy, sampled.Du])
    found = scipy.signal.dlsim((sampled.A, inputs, sampled.C, direct, sampled.dt), signals)[1]
    assert_allclose(found, wanted, atol=1e-10)


def test_a_static_observer_keeps_its_gain():
    observer = of.Observer(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), dt=0, Dy=3)
    assert observer.discretize(2).Dy == 3


@pytest.mark.parametrize("algebraic", [False, True])
def test_uncoupled_parts_stay_exactly_uncoupled(algebraic):
    rng = np.random.default_rng(0)
    part = np.array([0, 1, 0, 1, 1, 0])
    within = part[:, None] == part
    A, Bw, E = within * rng.standard_normal((3, 6, 6))
    E[:2] = 0
    plant = of.Plant(A, np.eye(6), dt=0, Bw=Bw, E=E if algebraic else None).discretize(0.1)
    first, second = (plant.A[:, part == k].any(axis=1) for k in (0, 1))
    assert not (first & second).any()
    assert not (plant.Bw[first].any(axis=0) & plant.Bw[second].any(axis=0)).any()


def test_the_mean_of_its_noise_fixes_a_random_walk_exactly():
    plant = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[0, 3]).discretize(0.1)
    assert np.count_nonzero(plant.Bw[1]) == 1
