import csv

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.optimize
import scipy.signal
from hypothesis import example, given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._numerics.norms import frequency_response, peak_gain
from obsfilt.linalg import h2_norm, hinf_norm
from support.data import own_data, shared_path
from support.plants.equations import stable_system
from support.plants.matrices import rotation

seeds = st.integers(0, 2**32 - 1)
both_norms = pytest.mark.parametrize("norm", [h2_norm, hinf_norm])
both_times = pytest.mark.parametrize("dt", [0, 1])


def response(A, B, C, D, frequency, dt):
    point = np.exp(1j * frequency) if dt else 1j * frequency
    return C @ np.linalg.solve(np.multiply.outer(point, np.eye(len(A))) - A, B + 0j) + D


def peak_on_a_grid(A, B, C, D, dt):
    def gain(frequency):
        return np.linalg.norm(response(A, B, C, D, frequency, dt), 2, axis=(-2, -1))

    grid = np.linspace(0, np.pi, 2000) if dt else np.r_[0, np.geomspace(1e-3, 1e2, 3000), 1e9]
    k = np.argmax(gain(grid))
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    top = scipy.optimize.minimize_scalar(
        lambda w: -gain(w), bounds=bounds, options={"xatol": 1e-12}
    )
    return max(gain(grid[k]), -top.fun)


@pytest.mark.parametrize(
    "trap", [t for t in own_data("traps") if t["call"].endswith("_norm")], ids=lambda t: t["name"]
)
def test_traps(trap):
    value = getattr(of.linalg, trap["call"])(**trap["args"])
    assert value == pytest.approx(trap["expect"]["value"], rel=trap["expect"]["rtol"])


def test_published_plants():
    with shared_path("plants", "peers.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if not row["E"]]
    assert len(rows) > 20
    for row in rows:
        path = shared_path("plants", row["file"])
        data = np.load(path) if path.suffix == ".npz" else scipy.io.loadmat(path)
        system = data["A"], data["B"], data["C"], data.get("D")
        for norm, column in ((h2_norm, "h2"), (hinf_norm, "hinf")):
            expected = pytest.approx(float(row[column] or "inf"), rel=1e-7)
            assert norm(*system, dt=float(row["dt"])) == expected, row["file"]


@both_times
@given(seed=seeds)
def test_h2_is_the_trace_over_the_gramian(dt, seed):
    A, B, C, D = stable_system(np.random.default_rng(seed), dt)
    if dt:
        gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    expected = np.sqrt(np.trace(C @ gramian @ C.T + dt * D @ D.T))
    assert h2_norm(A, B, C, dt * D, dt=dt) == pytest.approx(expected, rel=1e-9)


@both_times
@given(seed=seeds)
def test_hinf_is_the_peak_of_the_response(dt, seed):
    system = stable_system(np.random.default_rng(seed), dt)
    gain, frequency = peak_gain(*system, discrete=bool(dt))
    assert gain == pytest.approx(peak_on_a_grid(*system, dt), rel=1e-8)
    at_peak = response(*system, min(frequency, 1e12), dt)
    assert np.linalg.norm(at_peak, 2) == pytest.approx(gain, rel=1e-9)
    computed = frequency_response(*system, [0.3, frequency], discrete=bool(dt))
    np.testing.assert_allclose(computed, [response(*system, 0.3, dt), at_peak], atol=1e-9 * gain)


@both_norms
@both_times
@given(seed=seeds)
def test_units_change_nothing(norm, dt, seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = stable_system(rng, dt)
    D = D * (dt or norm is hinf_norm)
    states, (w, z) = 10 ** rng.uniform(-12, 12, (len(A), 1)), 10 ** rng.uniform(-60, 60, 2)
    rate = 1 if dt else 10 ** rng.uniform(-12, 12)
    scaled = rate * states * A / states.T, rate * w * states * B, z * C / states.T, w * z * D
    factor = w * z * (np.sqrt(rate) if norm is h2_norm else 1)
    assert norm(*scaled, dt=dt) / factor == pytest.approx(norm(A, B, C, D, dt=dt), rel=1e-8)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("frequency", [1e-6, 1, 2e5])
def test_lightly_damped_resonator(damping, frequency):
    system = [[0, 1], [-(frequency**2), -2 * damping * frequency]], [0, frequency**2], [1, 0]
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert hinf_norm(*system, dt=0) == pytest.approx(peak, rel=1e-8)
    assert h2_norm(*system, dt=0) == pytest.approx(np.sqrt(frequency / (4 * damping)), rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_highest_of_many_nearly_equal_peaks(seed):
    """Each channel has a resonance of its own, and too many for all of them to be tried first."""
    rng, count = np.random.default_rng(seed), 12
    heights = 1 + 1e-7 * rng.permutation(count)
    parts = [
        ([[0, w], [-w, -2 * z * w]], [[0], [2 * z * w * height * np.sqrt(1 - z**2)]], [[1, 0]])
        for w, z, height in zip(
            rng.uniform(1, 3, count), rng.uniform(0.1, 0.5, count), heights, strict=True
        )
    ]
    A, B, C = (scipy.linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    Q = rotation(rng, 2 * count)
    assert hinf_norm(Q @ A @ Q.T, Q @ B, C @ Q.T, dt=0) == pytest.approx(heights.max(), rel=2e-9)


def test_a_slow_peak_beside_a_fast_one():
    def band_pass(low, high, height):
        return scipy.signal.tf2ss([height * (low + high), 0], np.poly([-low, -high]))

    parts = band_pass(1e-9, 3e-9, 1.001), band_pass(1e8, 3e8, 1)
    system = [scipy.linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True)]
    assert hinf_norm(*system, dt=0) == pytest.approx(1.001, rel=1e-9)


def test_no_gain_at_either_end_or_at_a_pole():
    assert hinf_norm([[0, 0], [1, 0]], [1, 0], [0, -1], 1, dt=1) == pytest.approx(2, rel=1e-9)


def test_all_pass():
    denominator = np.poly([0.9, -0.5, 0.3 + 0.9j, 0.3 - 0.9j])
    system = scipy.signal.tf2ss(denominator[::-1], denominator)
    assert hinf_norm(*system, dt=1) == pytest.approx(1, rel=1e-9)
    assert h2_norm(*system, dt=1) == pytest.approx(1, rel=1e-12)


@both_norms
def test_a_small_difference_of_two_systems_keeps_its_digits(norm):
    A, B, C, _ = stable_system(np.random.default_rng(5), 1)
    difference = scipy.linalg.block_diag(A, A), np.vstack([B, B]), np.hstack([C, -C * (1 + 1e-10)])
    assert norm(*difference, dt=1) / 1e-10 == pytest.approx(norm(A, B, C, dt=1), rel=1e-3)


@both_norms
@both_times
@given(seed=seeds)
@example(seed=1_044_120_707)
def test_a_pole_on_the_boundary_is_unstable_in_any_coordinates(norm, dt, seed):
    rng = np.random.default_rng(seed)
    oscillator = [[0.6, 0.8], [-0.8, 0.6]] if dt else [[0, 2], [-2, 0]]
    T = rng.standard_normal((3, 3))
    A = T @ scipy.linalg.block_diag(oscillator, -0.5) @ np.linalg.inv(T)
    assert norm(A, np.ones(3), np.ones(3), dt=dt) == np.inf


@both_norms
def test_a_hidden_unstable_mode_counts(norm):
    assert norm(np.diag([0.5, 2]), [1, 0], [1, 0], dt=1) == np.inf


def test_continuous_feedthrough_has_no_h2_norm():
    assert h2_norm(-1, 1, 1, 1e-30, dt=0) == np.inf


@both_norms
@both_times
def test_empty_and_zero_systems(norm, dt):
    A = -0.5 * np.eye(2)
    assert norm(A, np.zeros((2, 0)), np.ones((1, 2)), dt=dt) == 0
    assert norm(A, np.ones((2, 1)), np.zeros((0, 2)), dt=dt) == 0
    assert norm(A, [1, 0], [0, 1], dt=dt) == 0
    static = np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), [[3, 4]]
    assert norm(*static, dt=dt) == (np.inf if norm is h2_norm and not dt else 5)


@both_norms
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2]]}, "A must be square"),
        ({"B": [[1], [2]]}, "B is 2 by 1"),
        ({"C": np.nan}, "C is NaN"),
        ({"D": 1j}, "D is complex"),
        ({"dt": -1}, "dt must be"),
    ],
)
def test_bad_input_is_named(norm, arguments, message):
    with pytest.raises(of.InputError, match=message):
        norm(**({"A": 0.5, "B": 1, "C": 1, "dt": 1} | arguments))
