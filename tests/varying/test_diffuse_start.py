"""Starts that the first readings determine only weakly, or never."""

import mpmath
import numpy as np
import pytest
import scipy.linalg

import obsfilt as of
from obsfilt._filtering.kalman import RunningFilter
from support.known_faults import fails_without_fma
from support.varying import (
    assert_same_result,
    condition,
    draw_record,
    in_coordinates,
    random_matrices,
    varying,
)

MIXING = np.array([[1.0, 0.3], [-0.7, 1.1]])


def rotations(angles):
    return [[[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]] for w in angles]


def seasonal(period, harmonics, rows, slope=True, level_noise=0.0, wave_noise=0.0):
    """A plant, a record, and x(0), its deviations and the likelihood by least squares."""
    rates = 2 * np.pi * np.arange(1, harmonics + 1) / period
    A = scipy.linalg.block_diag([[1, 1], [0, 1]] if slope else 1, *rotations(rates))
    C = [1] + [0] * slope + [1, 0] * harmonics
    Q = np.diag([level_noise] + [0] * slope + [wave_noise] * 2 * harmonics)
    k, rng = np.arange(rows), np.random.default_rng(harmonics)
    waves = [f(w * k) for w in rates for f in (np.cos, np.sin)]
    X = np.column_stack([k**0] + [k] * slope + waves)
    start = np.r_[20, [3 / period] * slope, 3 * rng.standard_normal(2 * harmonics)]
    y, white, log_determinant = X @ start, rng.standard_normal(rows), 0.0
    if level_noise or wave_noise:
        shared = sum(np.cos(w * np.subtract.outer(k, k)) for w in rates)
        growth = np.minimum.outer(k, k) * (level_noise + wave_noise * shared)
        root = np.linalg.cholesky(np.eye(rows) + growth)
        y, X = y + root @ white, scipy.linalg.solve_triangular(root, X, lower=True)
        log_determinant = 2 * np.log(root.diagonal()).sum()
    else:
        y = y + white
    error, squares = np.linalg.lstsq(X, white)[:2]
    terms = rows * np.log(2 * np.pi) + np.linalg.slogdet(X.T @ X)[1] + log_determinant + squares[0]
    deviation = np.sqrt(np.linalg.inv(X.T @ X).diagonal())
    return of.Plant.from_covariances(A, C, Q, 1, dt=1), y, start + error, deviation, -terms / 2


def check_least_squares(plant, y, start, deviation, likelihood, P0=None):
    result = of.kalman_filter(plant, y, P0=P0, smooth=True)
    np.testing.assert_allclose((result.estimate[0] - start) / deviation, 0, atol=1e-6)
    np.testing.assert_allclose(np.sqrt(result.covariance[0].diagonal()), deviation, rtol=1e-7)
    prior = 0 if P0 is None else len(start) * np.log(P0) / 2
    assert result.log_likelihood + prior == pytest.approx(likelihood, abs=1e-6)
    assert np.isfinite(result.covariance).all()
    return result


@pytest.mark.parametrize(
    ("period", "harmonics"),
    [(period, count) for period in (24, 52.18, 168, 365.25) for count in (1, 4, 7, 10)]
    + [(1461, 10), (8766, 2)]
    + [fails_without_fma(8766, 10, reason="the log-likelihood is 4e-4 off")],
)
def test_a_trend_and_harmonics_agree_with_least_squares(period, harmonics):
    check_least_squares(*seasonal(period, harmonics, int(1.2 * period) + 20))


@pytest.mark.parametrize("P0", [None, 1e20])
@pytest.mark.parametrize(("harmonics", "slope"), [(4, True), (6, False)])
def test_yearly_harmonics_that_drift_agree_with_least_squares(harmonics, slope, P0):
    plant, y, *right = seasonal(365.25, harmonics, 800, slope, 1e-3, 1e-5)
    smoothed = check_least_squares(plant, y, *right, P0)
    filtered = of.kalman_filter(plant, y, P0=P0)
    np.testing.assert_allclose(filtered.estimate[-1], smoothed.estimate[-1], atol=1e-7)
    np.testing.assert_allclose(filtered.covariance[-1], smoothed.covariance[-1], atol=1e-9)


def test_pieces_give_the_bits_of_one_call_while_the_start_is_weakly_seen():
    plant, y, *_ = seasonal(365.25, 4, 200)
    whole, running = of.kalman_filter(plant, y), RunningFilter(plant)
    pieces = [running.advance(piece) for piece in np.split(y, [7, 20, 45])]
    for name in ("estimate", "covariance", "innovations"):
        joined = np.concatenate([getattr(piece, name) for piece in pieces])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert sum(piece.log_likelihood for piece in pieces) == pytest.approx(whole.log_likelihood)


def battery():
    b = np.array([-1 / 18000, 1 / 2e3, 1 / 4e4, 0])  # Charge, two RC voltages, a sensor's bias.
    A = np.diag([0, -1 / 20, -1 / 800, 0]) - np.outer(b, [0, 0, 0, 1])
    Bw = np.c_[0.01 * b, [0, 0, 0, 1e-5], np.zeros(4)]
    return of.Plant(A, [0.7, -1, -1, 0.015], Bw=Bw, Dw=[0, 0, 1e-3], dt=0).discretize(0.1)


def clock():
    Q = np.diag([1e-26, 1e-35, 1e-48])
    return of.Plant.from_covariances(np.eye(3, k=1), [1, 0, 0], Q, 1e-18, dt=0).discretize(900)


def building():
    drift = np.eye(5) - np.eye(5, k=-1)
    K = 1e9 / 6e5 * drift.T @ drift
    acceleration = -np.hstack([K, 0.35 * np.eye(5) + 8.8e-4 * K])
    A, G = np.vstack([np.eye(5, 10, k=5), acceleration]), np.eye(10, 5, k=-5)
    plant = of.Plant.from_covariances(A, acceleration[4:], 1e-8 * np.eye(5), 1e-8, G=G, dt=0)
    return plant.discretize(1e-3)


def navigator():
    """Position, velocity, tilt and six biases of a strapdown navigator at rest, with GNSS."""
    earth, g, one = 7.292115e-5 * np.sqrt(0.5) * np.array([1, 0, -1]), 9.80665, np.eye(3)
    A = np.zeros((15, 15))
    A[0:3, 3:6], A[3:6, 9:12], A[6:9, 12:15] = one, one, -one
    A[3:6, 0:3], A[3:6, 6:9] = np.diag([-1, -1, 2]) * g / 6.371e6, np.cross(one, [0, 0, -g])
    A[3:6, 3:6], A[6:9, 6:9] = -2 * np.cross(one, earth), -np.cross(one, earth)
    A[9:, 9:] = -np.eye(6) / 3600
    Q = np.diag(np.repeat([0, 2e-3, 9e-5, 2e-4, 1e-6], 3) ** 2)
    R = np.diag([1.5, 1.5, 3, 0.03, 0.03, 0.06]) ** 2
    plant = of.Plant.from_covariances(A, np.eye(6, 15), Q, R, dt=0, Cz=np.eye(6, 15))
    return plant.discretize(1.0)


def textbook(plant, y, start):
    """The last estimate and its deviations, from P0 = start I and in 120 digits."""
    with mpmath.workdps(120):
        A, C, B, D, Cz = (
            np.vectorize(mpmath.mpf, otypes=[object])(M)
            for M in (plant.A, plant.C, plant.Bw, plant.Dw, plant.Cz)
        )
        x, P, Q, R = 0 * A[0], np.diag([mpmath.mpf(start)] * len(A)), B @ B.T, D @ D.T
        for k, readings in enumerate(y):
            if k:
                x, P = A @ x, A @ P @ A.T + Q
            for c, reading, noise in zip(C, readings, R.diagonal(), strict=True):
                seen = P @ c
                gain = seen / (c @ seen + noise)
                x, P = x + gain * (reading - c @ x), P - np.outer(gain, seen)
        return (Cz @ x).astype(float), np.sqrt((Cz @ P @ Cz.T).diagonal().astype(float))


@pytest.mark.parametrize(
    ("build", "steps", "P0", "tol"),
    [
        (battery, 500, None, 1e-6),
        (clock, 40, 1, 1e-9),
        (clock, 40, None, 1e-9),
        (building, 200, None, 1e-6),
        # Some of its biases show only below rounding, so any start that leaves them unseen will do.
        (navigator, 40, None, 0.1),
    ],
)
def test_physical_plants_agree_with_many_digits(build, steps, P0, tol):
    plant = build()
    y = of.simulate(plant, steps, seed=1).y
    estimate, deviation = textbook(plant, y, P0 or (1e12 if build is navigator else 1e50))
    result = of.kalman_filter(plant, y, P0=P0)
    np.testing.assert_allclose(np.sqrt(result.covariance[-1].diagonal()), deviation, rtol=tol)
    np.testing.assert_allclose((result.estimate[-1] - estimate) / deviation, 0, atol=10 * tol)


@pytest.mark.parametrize("exact_sensor", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_vague_start_agrees_with_conditioning_the_joint_density(seed, exact_sensor):
    rng = np.random.default_rng(seed)
    matrices = random_matrices(rng, 4, 2, 3, 5, 1, steps=8)
    matrices["Dw"][:, 0] *= not exact_sensor
    plant, factor = varying(matrices, 8), np.diag([1e9, 1, 1e10, 1e8])
    y, u = draw_record(rng, plant, gaps=0.3)
    y[0] = np.nan
    for smooth, expected in enumerate(condition(plant, y, u, None, factor)):
        result = of.kalman_filter(plant, y, u, P0=factor**2, smooth=smooth)
        assert_same_result(result, expected, 1e-7)


@pytest.mark.parametrize("varies", [False, True])
def test_a_half_turn_in_a_varying_plant_takes_no_reading(varies):
    A = scipy.linalg.block_diag(1, *rotations([np.pi / 2, np.pi]))
    k = np.arange(12)
    sigma = 1 + 0.5 * (k % 3)
    y = np.array([12.1, 9.4, 7.7, 10.2, 13.0, 8.1, 8.8, 11.5, 10.9, 9.9, 6.2, 9.0])
    X = np.column_stack([k**0, np.cos(np.pi * k / 2), np.sin(np.pi * k / 2), (-1.0) ** k])
    X /= sigma[:, None]
    right, squares = np.linalg.lstsq(X, y / sigma)[:2]
    terms = 12 * np.log(2 * np.pi) + np.linalg.slogdet(X.T @ X)[1] + squares[0]
    if varies:
        A = np.stack(
            [scipy.linalg.block_diag(A[:3, :3], *rotations([np.pi * (2 * i + 1)])) for i in k]
        )
    plant = of.TimeVaryingPlant(A, [[1, 1, 0, 1, 0]], Dw=sigma[:, None, None])
    result = of.kalman_filter(plant, y, smooth=True)
    np.testing.assert_allclose(result.estimate[0, :4], right)
    assert result.log_likelihood == pytest.approx(-terms / 2 - np.log(sigma).sum())
    assert result.covariance[0, 4, 4] == np.inf


def test_a_quarter_turn_that_is_read_every_other_step_hides_a_state():
    y = np.array([1.0, np.nan, -1.2, np.nan, 0.8])
    result = of.kalman_filter(of.Plant(*rotations([np.pi / 2]), [[1, 0]], Dw=1, dt=1), y)
    np.testing.assert_allclose(result.covariance[-1].diagonal(), [1 / 3, np.inf])


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("W", [np.eye(2), MIXING], ids=["plain", "mixed"])
@pytest.mark.parametrize(("mode", "rows"), [(1.5, 4000), (1.002, 20_000), (1, 20_000), (-1, 999)])
def test_a_direction_that_is_never_determined_spoils_nothing(mode, rows, W, smooth):
    matrices = {"A": np.diag([0.5, mode]), "C": [[1, 0]], "Bw": np.eye(2, 3), "Dw": [[0, 0, 1]]}
    plant = of.Plant(**in_coordinates(matrices | {"Cz": np.eye(2)}, W), dt=1)
    y = np.random.default_rng(0).standard_normal(rows)
    result = of.kalman_filter(plant, y, smooth=smooth)
    seen = of.kalman_filter(of.Plant.from_covariances(0.5, 1, 1, 1, dt=1), y, smooth=smooth)
    np.testing.assert_allclose(result.estimate[:, 0], seen.estimate[:, 0], atol=1e-7)
    np.testing.assert_allclose(result.covariance[:, 0, 0], seen.covariance[:, 0, 0], rtol=1e-9)
    assert np.isinf(result.covariance[:, 1, 1]).all()


@pytest.mark.parametrize("gap", [60, 3000])
def test_an_unstable_mode_is_determined_after_a_long_leading_gap(gap):
    plant = of.Plant.from_covariances(1.5, 1, 1, 1, dt=1)
    y = np.random.default_rng(1).standard_normal(10)
    late = of.kalman_filter(plant, np.r_[np.full(gap, np.nan), y], smooth=True)
    prompt = of.kalman_filter(plant, y, smooth=True)
    np.testing.assert_allclose(late.estimate[gap:], prompt.estimate, atol=1e-9)
    assert late.log_likelihood == pytest.approx(prompt.log_likelihood - gap * np.log(1.5))
    # Backwards, x(k) = (x(k + 1) - w(k)) / 1.5.
    decay = 1.5 ** -np.arange(gap, 0, -1.0)
    np.testing.assert_allclose(late.estimate[:gap, 0], decay * prompt.estimate[0, 0], atol=1e-9)
    variance = decay**2 * prompt.covariance[0, 0, 0] + (1 - decay**2) / 1.25
    np.testing.assert_allclose(late.covariance[:gap, 0, 0], variance, rtol=1e-8)


def test_a_vague_start_keeps_the_noise_of_a_first_row_without_readings():
    Bw = np.diag([1e-13, 1e-16, 1e-20])
    plant = of.Plant(np.eye(3, k=1), [1, 0, 0], Bw=Bw, dt=0).discretize(4)
    y = of.simulate(plant, 20, seed=1).y.copy()
    y[0] = np.nan
    vague, diffuse = (of.kalman_filter(plant, y, P0=P0, smooth=True) for P0 in (1e10, None))
    np.testing.assert_allclose(vague.covariance[0], diffuse.covariance[0], rtol=1e-6)


@pytest.mark.parametrize("P0", [None, 0, 1e6, 1e16])
@pytest.mark.parametrize("noises", [2, 40])
def test_a_sparse_plant_agrees_with_its_dense_form(noises, P0):
    n, rng = 40, np.random.default_rng(noises)
    A, C = np.eye(n, k=-1), np.zeros((2, n))
    A[0, 0], A[1, 0], A[1, 1:], C[0, :2], C[1, 7] = 1, 0, -1, 1, 1
    Bw, Dw = np.eye(n, noises + 2, 2) / 3, np.eye(2, noises + 2) + np.eye(2, noises + 2, 1)
    matrices = {"A": A, "C": C, "Bw": Bw, "Dw": Dw, "Cz": np.eye(n)}
    dense = varying(matrices | {"A": np.tile(A, (90, 1, 1))}, 90)
    y, _ = draw_record(rng, dense, gaps=0.2)
    for smooth in (False, True):
        ours = of.kalman_filter(of.Plant(**matrices, dt=1), y, P0=P0, smooth=smooth)
        right = of.kalman_filter(dense, y, P0=P0, smooth=smooth)
        deviations = np.sqrt(np.einsum("kii->ki", right.covariance))
        assert (np.abs(ours.estimate - right.estimate) <= 1e-7 * deviations + 1e-12).all()
        np.testing.assert_allclose(np.sqrt(np.einsum("kii->ki", ours.covariance)), deviations, 1e-7)
        np.testing.assert_allclose(ours.covariance[-1], right.covariance[-1], atol=1e-9)
        assert ours.log_likelihood == pytest.approx(right.log_likelihood, abs=1e-6)


def test_integrals_that_no_sensor_sees_stay_undetermined():
    """A car's slip and yaw rate, their integrals, a side force, and a part that shares nothing."""
    A = np.zeros((6, 6))
    A[:2, :2], A[:2, 4] = [[-20.8126, -6.6695], [-0.5276, -20.9129]], [8.93e-5, 2.21e-5]
    A[2, 1], A[3, 0], A[3, 2] = 1, 1, 6.03
    C = np.vstack([np.eye(6)[1], A[0] + 6.03 * np.eye(6)[1], np.eye(6)[5]])
    Q, R = np.diag([1e-4, 1e-5, 0, 0, 0, 1e-6]), np.diag([1e-8, 3e-4, 1e-6])
    for h in np.geomspace(1e-4, 1e-1, 30):
        plant = of.Plant.from_covariances(A, C, Q, R, dt=0).discretize(h)
        covariance = of.kalman_filter(plant, np.zeros((10, 3))).covariance
        assert np.isinf(covariance[:, [2, 3], [2, 3]]).all()
