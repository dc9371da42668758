import numpy as np
import pytest

import obsfilt as of
from obsfilt._filtering.kalman import RunningFilter
from support.varying import in_coordinates, varying

LOST = r"at step \d+ rounding has grown .* unstable zero or mode .* variance in P0"
# In innovation form, with a zero at A - Bw C = -1.6.
UNSTABLE_ZERO = {"A": 0.5, "C": 1, "Bw": 2.1, "Dw": 1}


def record(plant, steps, x0=0.0, feedback=0.0):
    rng = np.random.default_rng(0)
    x, u = np.full((steps + 1, len(plant.A)), x0), np.empty((steps, plant.Bu.shape[1]))
    w = rng.standard_normal((steps, plant.Bw.shape[1]))
    for k in range(steps):
        u[k] = rng.standard_normal() - feedback * x[k, 0]
        x[k + 1] = plant.A @ x[k] + plant.Bu @ u[k] + plant.Bw @ w[k]
    return x[:-1], x[:-1] @ plant.C.T + w @ plant.Dw.T, u


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("state", "sensor"), [(1, 1), (1e9, 1e-9), (1e-9, 1e9)])
def test_inverting_an_unstable_zero_is_accurate_until_it_is_refused(state, sensor, smooth):
    plant = of.Plant(0.5, sensor / state, Bw=2.1 * state, Dw=sensor, dt=1)
    x, y, _ = record(plant, 50)
    early = of.kalman_filter(plant, y[:38], P0=0, smooth=smooth)
    np.testing.assert_allclose(early.estimate / state, x[:38] / state, atol=1e-6)
    with pytest.raises(of.AccuracyError, match=LOST):
        of.kalman_filter(plant, y, P0=0, smooth=smooth)


def test_a_record_with_few_digits_does_not_hide_the_growth():
    plant = of.Plant(**UNSTABLE_ZERO, dt=1)
    with pytest.raises(of.AccuracyError, match=LOST):
        of.kalman_filter(plant, record(plant, 50)[1].round(3), P0=0)


def test_pieces_and_many_records_are_refused_too():
    plant = of.Plant(**UNSTABLE_ZERO, dt=1)
    y, running = record(plant, 50)[1], RunningFilter(plant, P0=0)
    running.advance(y[:30])
    with pytest.raises(of.AccuracyError, match=LOST):
        running.advance(y[30:])
    with pytest.raises(of.AccuracyError, match=LOST):
        of.kalman_filter(plant, np.stack([0 * y] * 40 + [y]), P0=0, threads=2)


def test_an_unstable_mode_without_noise_under_feedback():
    plant = of.Plant(1.3, 1, Bu=1, Dw=1, dt=1)
    x, y, u = record(plant, 300, feedback=0.9)
    with pytest.raises(of.AccuracyError, match=LOST):
        of.kalman_filter(plant, y, u, P0=0)
    assert np.abs(of.kalman_filter(plant, y, u, P0=1e-6).estimate - x).max() < 4


def test_growth_that_a_sensor_without_noise_meets_is_not_blamed_on_the_record():
    plant = of.Plant(np.diag([1.3, 0.5]), [[1, 1]], Bu=[1, 0], dt=1)
    x, y, u = record(plant, 300, feedback=0.9)
    np.testing.assert_allclose(of.kalman_filter(plant, y, u, P0=0).estimate, x, atol=1e-12)
    y[5:150] = np.nan
    u = np.nextafter(u, np.inf)  # Otherwise the filter repeats the record's rounding bit for bit.
    with pytest.raises(of.AccuracyError, match=LOST):
        of.kalman_filter(plant, y, u, P0=0)


@pytest.mark.parametrize(
    ("changes", "P0"), [({}, 1e-6), ({}, None), ({"Bw": [[2.1, 0]], "Dw": [[1, 1e-6]]}, 0)]
)
def test_the_advice_mends_it(changes, P0):
    plant = of.Plant(**UNSTABLE_ZERO | changes, dt=1)
    x, y, _ = record(plant, 2000)
    result = of.kalman_filter(plant, y, P0=P0)
    assert np.mean((result.estimate - x) ** 2) == pytest.approx(1 - 1 / 1.6**2, rel=0.1)
    assert result.covariance[-1, 0, 0] == pytest.approx(1 - 1 / 1.6**2)


@pytest.mark.parametrize("Bw", [0, 1.1])
def test_a_state_that_really_grows_is_no_alarm(Bw):
    plant = of.Plant(1.3, 1, Bw=Bw, Dw=1, dt=1)
    x, y, _ = record(plant, 1000, x0=1.0)
    np.testing.assert_allclose(of.kalman_filter(plant, y, x0=1, P0=0).estimate, x, rtol=1e-11)


@pytest.mark.parametrize(("x0", "outlier"), [(0, 1e15), (1e15, 0), (0, 0)])
@pytest.mark.parametrize(("A", "Bw"), [(0.5, 1.4), (1.3, 1.1), (1.3, 0), (1, 0)])
def test_outliers_and_a_model_that_does_not_fit_are_no_alarm(A, Bw, x0, outlier):
    y = 1e3 * np.random.default_rng(1).standard_normal(500)
    y[100] += outlier
    expected = [x0]
    for reading in y[:-1]:
        expected.append((A - Bw) * expected[-1] + Bw * reading)
    result = of.kalman_filter(of.Plant(A, 1, Bw=Bw, Dw=1, dt=1), y, x0=x0, P0=0)
    np.testing.assert_allclose(result.estimate[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_hidden_state_stays_undetermined_while_a_redundant_sensor_damps_rounding(smooth):
    A = [[0.5, 1, 0.5, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    C = [[0.5, 0, 0, 0.5], [0, 1, 0, 0]]
    plant = of.Plant(A, C, Bw=[-1, 0.5, -1, 0.5], Dw=[[1], [0.5]], dt=1)
    result = of.kalman_filter(plant, record(plant, 300, x0=1.0)[1], smooth=smooth)
    assert np.isinf(result.covariance[:, [0, 2, 3], [0, 2, 3]]).all()


def hidden_and_known(W):
    """The second state is unstable, free of noise and unseen; z is the state before mixing."""
    matrices = {"A": np.diag([0.5, 1.3]), "C": [[1, 0]], "Bw": [[1, 0], [0, 0]], "Dw": [[0, 1]]}
    return in_coordinates(matrices | {"Cz": np.eye(2)}, W)


@pytest.mark.parametrize("W", [np.eye(2), np.array([[1.0, 0.3], [-0.7, 1.1]])])
def test_a_known_unstable_mode_that_no_sensor_sees_is_right_until_it_is_refused(W):
    y = np.random.default_rng(2).standard_normal((150, 1))

    def kalman(steps):
        return of.kalman_filter(varying(hidden_and_known(W), steps), y[:steps], P0=0).estimate

    def designed(steps):
        plant = varying(hidden_and_known(W), steps)
        return of.time_varying_filter(plant, initial_weight=np.inf, gamma=np.inf).run(y[:steps])

    for run in (kalman, designed):
        np.testing.assert_allclose(run(60)[:, 1], 0, atol=1e-7)
        if W[0, 1] == 0:
            np.testing.assert_array_equal(run(150)[:, 1], 0)
            continue
        with pytest.raises(of.AccuracyError, match=r"spoil the estimate of z\[1\].* unstable"):
            run(150)


@pytest.mark.parametrize("variance", [0, 1e-60])
def test_an_unseen_unstable_mode_that_u_holds_in_check_is_refused(variance):
    plant = of.Plant(
        np.diag([1.3, 0.5]), [[0, 1]], Bu=[1, 0], Bw=[[0, 0], [1, 0]], Dw=[[0, 1]], dt=1
    )
    _, y, u = record(plant, 150, feedback=0.9)
    with pytest.raises(of.AccuracyError, match=r"spoil the estimate of z\[0\]"):
        of.kalman_filter(plant, y, u, P0=np.diag([variance, 1]))


def test_the_rounding_of_inputs_that_cancel_is_no_contradiction():
    plant = of.Plant(0, 1, Bu=[[0.1, 0.2, -0.3]], dt=1)
    u = np.random.default_rng(3).standard_normal((20, 1)) * np.ones(3)
    assert of.kalman_filter(plant, np.zeros(20), u, P0=0).log_likelihood == 0


def test_a_derivative_of_exact_readings_that_is_zero_is_no_alarm():
    plant = of.Plant(np.eye(3, k=1), [1, 0, 0], dt=0).discretize(0.01)
    result = of.kalman_filter(plant, np.full(50, 5.3))
    np.testing.assert_allclose(result.estimate[2:] - [5.3, 0, 0], 0, atol=1e-9)


@pytest.mark.parametrize("P0", [None, 1])
@pytest.mark.parametrize("h", [1e-3, 0.1])
def test_a_long_record_without_any_noise_is_no_contradiction(h, P0):
    plant = of.Plant(np.eye(3, k=1), [1, 0, 0], dt=0).discretize(h)
    t = h * np.arange(20_000)
    result = of.kalman_filter(plant, 100 + 0.3 * t - 1e-3 * t**2, P0=P0)
    assert np.isfinite(result.log_likelihood)
    np.testing.assert_allclose(result.estimate[2:, 1], (0.3 - 2e-3 * t)[2:], atol=1e-6)
