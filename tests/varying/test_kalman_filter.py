import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._filtering.kalman import RunningFilter
from support.varying import (
    assert_same_result,
    condition,
    draw_record,
    in_coordinates,
    random_matrices,
    varying,
)

seeds = st.integers(0, 2**32 - 1)


def check(plant, y, u, *, x0=None, factor=None, tol=1e-9):
    P0 = None if factor is None else factor @ factor.T
    for smooth, expected in enumerate(condition(plant, y, u, x0, factor)):
        assert_same_result(
            of.kalman_filter(plant, y, u, x0=x0, P0=P0, smooth=smooth), expected, tol
        )


@pytest.mark.parametrize("start", ["known", "exact", "singular", "diffuse"])
@pytest.mark.parametrize(
    "sizes",
    [
        (1, 1, 1, 2, 0),
        (3, 2, 2, 4, 1),
        (5, 1, 2, 3, 2),
        (2, 5, 1, 6, 0),
        (3, 0, 2, 2, 1),
        (3, 2, 0, 3, 0),
        (0, 2, 1, 3, 1),
    ],
)
def test_agrees_with_conditioning_the_joint_density(sizes, start):
    rng = np.random.default_rng(sizes)
    plant, n = varying(random_matrices(rng, *sizes, steps=8), 8), sizes[0]
    ranks = {"known": n, "exact": 0, "singular": n // 2}
    factor = rng.standard_normal((n, ranks[start])) if start in ranks else None
    check(plant, *draw_record(rng, plant, gaps=0.3), x0=rng.standard_normal(n), factor=factor)


@given(seeds, st.integers(0, 2), st.booleans())
def test_fewer_noises_than_sensors(seed, noises, diffuse):
    rng = np.random.default_rng(seed)
    plant = varying(random_matrices(rng, 3, 3, 2, noises, 1, steps=6), 6)
    check(plant, *draw_record(rng, plant, 0.3), factor=None if diffuse else np.eye(3), tol=1e-6)


@given(seeds, st.booleans())
def test_sparse_integer_plants_with_every_kind_of_degeneracy(seed, diffuse):
    rng = np.random.default_rng(seed)
    shapes = {name: M.shape for name, M in random_matrices(rng, 4, 2, 3, 2).items()}
    plant = varying({k: rng.choice([0, 0, 0, 0, 1, -1, 0.5], s) for k, s in shapes.items()}, 8)
    check(plant, *draw_record(rng, plant, 0.3), factor=None if diffuse else np.eye(4), tol=1e-8)


def test_some_states_diffuse_and_the_rest_known():
    rng = np.random.default_rng(1)
    plant = varying(random_matrices(rng, 3, 1, 2, 3), 6)
    y, u = draw_record(rng, plant)
    factor = np.array([[1.0, 0], [0, 0], [0.5, 2]])
    P0 = factor @ factor.T + np.diag([0, np.inf, 0])
    for smooth, expected in enumerate(condition(plant, y, u, None, factor, np.eye(3)[:, [1]])):
        assert_same_result(of.kalman_filter(plant, y, P0=P0, smooth=smooth), expected)


@given(seeds, st.booleans(), st.booleans())
def test_units_change_nothing(seed, diffuse, smooth):
    rng = np.random.default_rng(seed)
    matrices = random_matrices(rng, 4, 2, 2, 3, 1)
    matrices["Dw"][0] = 0
    y, u = draw_record(rng, varying(matrices, 12), 0.2)
    states, sensors = 10.0 ** rng.integers(-9, 10, 4), 10.0 ** rng.integers(-9, 10, 2)
    scaled = in_coordinates(matrices, np.diag(states))
    scaled |= {name: sensors[:, None] * scaled[name] for name in ("C", "Du", "Dw")}
    priors = (None, None) if diffuse else (1.0, np.diag(states**2))
    plain = of.kalman_filter(of.Plant(**matrices, dt=1), y, u, P0=priors[0], smooth=smooth)
    other = of.kalman_filter(of.Plant(**scaled, dt=1), y * sensors, u, P0=priors[1], smooth=smooth)
    known = np.isfinite(plain.covariance).all(axis=(1, 2))
    assert (np.isfinite(other.covariance).all(axis=(1, 2)) == known).all()
    np.testing.assert_allclose(other.estimate[known], plain.estimate[known], 1e-6, 1e-6)
    np.testing.assert_allclose(other.covariance[known], plain.covariance[known], 1e-6, 1e-6)
    shift = diffuse * np.log(states).sum() - (np.isfinite(y) * np.log(sensors)).sum()
    assert other.log_likelihood == pytest.approx(plain.log_likelihood + shift, abs=1e-6)


@pytest.mark.parametrize("hidden_mode", [0.0, 0.05, 0.6, -1.0, 1.0, 1.02])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_hidden_mode_in_mixed_coordinates_takes_no_reading(hidden_mode, smooth):
    rng = np.random.default_rng(2)
    seen = {"A": [[1, 1], [0, 1]], "C": [[1, 0]], "Bw": [[0.3, 0, 0], [0, 0.02, 0]]}
    seen |= {"Dw": [[0, 0, 1]], "Cz": np.eye(2)}
    whole = {
        "A": np.block([[np.array(seen["A"]), np.zeros((2, 1))], [0.3, -0.2, hidden_mode]]),
        "C": np.eye(1, 3),
        "Bw": np.vstack([seen["Bw"], [1, 1, 0]]),
        "Dw": seen["Dw"],
        "Cz": np.eye(2, 3),
    }
    y, _ = draw_record(rng, varying(seen, 300), 0.2)
    expected = of.kalman_filter(varying(seen, 300), y, smooth=smooth)
    for _ in range(5):
        mixed = in_coordinates(whole, np.linalg.qr(rng.standard_normal((3, 3)))[0])
        assert_same_result(of.kalman_filter(varying(mixed, 300), y, smooth=smooth), expected, 1e-7)


@pytest.mark.parametrize("P0", [1.0, None])
@pytest.mark.parametrize("mixed", [False, True])
def test_an_unstable_mode_that_neither_y_nor_z_sees_does_no_harm(P0, mixed):
    rng = np.random.default_rng(10)
    whole = random_matrices(rng, 4, 1, 2, 4, 1)
    whole["A"][:3, 3] = whole["C"][:, 3] = whole["Cz"][:, 3] = 0
    whole["A"][3, 3] = 1.5
    seen = whole | {name: whole[name][:3] for name in ("Bu", "Bw")} | {"A": whole["A"][:3, :3]}
    seen |= {name: whole[name][:, :3] for name in ("C", "Cz")}
    W = np.linalg.qr(rng.standard_normal((4, 4)))[0] if mixed else np.eye(4)
    y, u, x0 = *rng.standard_normal((2, 2000)), rng.standard_normal(4)
    for smooth in (False, True):
        options = {"P0": P0, "smooth": smooth}
        result = of.kalman_filter(
            of.Plant(**in_coordinates(whole, W), dt=1), y, u, x0=W @ x0, **options
        )
        assert_same_result(
            result, of.kalman_filter(of.Plant(**seen, dt=1), y, u, x0=x0[:3], **options)
        )


def test_the_rounding_of_a_rotation_by_pi_reveals_no_state():
    y = np.random.default_rng(11).standard_normal(20)
    results = [
        of.kalman_filter(of.Plant.from_covariances(A, [[1, 0]], np.eye(2), 1, dt=1), y)
        for A in ([[-1, np.sin(np.pi)], [-np.sin(np.pi), -1]], -np.eye(2))
    ]
    assert_same_result(*results)


def test_a_predicted_zero_is_no_contradiction_in_mixed_coordinates():
    W = np.array([[1.0, 0.3], [-0.7, 1.1]])
    plant = of.Plant(**in_coordinates({"A": np.eye(2, k=1), "C": [[1, 0]]}, W), dt=1)
    assert np.isfinite(of.kalman_filter(plant, [0.7, -1.3, 0, 0, 0], P0=1).log_likelihood)


@pytest.mark.parametrize(
    "exact_part", [[[1.0]], [[1.3]], [[1, 1], [0, 1]], [[0.8, 0.7], [-0.7, 0.8]]], ids=str
)
@pytest.mark.parametrize("smooth", [False, True])
def test_rounding_does_not_build_up_in_what_is_known_exactly(exact_part, smooth):
    rng, known, steps = np.random.default_rng(12), len(exact_part), 3000
    noisy = {"A": [[0.7]], "C": [[1.0]], "Bw": [[1.0, 0]], "Dw": [[0, 1.0]], "Cz": [[1.0]]}
    y = rng.standard_normal((steps, 1))
    expected = of.kalman_filter(varying(noisy, steps), y, P0=1, smooth=smooth)
    whole = {
        "A": scipy.linalg.block_diag(0.7, exact_part),
        "C": np.eye(2, 1 + known),
        "Bw": np.eye(1 + known, 2) * [1, 0],
        "Dw": [[0, 1], [0, 0]],
        "Cz": np.eye(1, 1 + known),
    }
    for _ in range(4):
        W = np.linalg.qr(rng.standard_normal((1 + known, 1 + known)))[0]
        plant = varying(in_coordinates(whole, W), steps)
        result = of.kalman_filter(plant, np.hstack([y, 0 * y]), P0=1, smooth=smooth)
        np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-10)
        np.testing.assert_allclose(result.covariance, expected.covariance, atol=1e-10)


@pytest.mark.parametrize(
    "matrices",
    [
        {"A": 0.3, "C": [[1], [1]], "Bw": -1.7, "Dw": [[0.9], [0]]},
        {"A": 0.9, "C": [[-1], [0]], "Bw": 1, "Dw": [[0.3], [1]]},
        {"A": [[-0.9, -0.9], [0, 0]], "C": [[0, 0], [0.7, -1]], "Bw": [0, -1], "Dw": [1, 0]},
    ],
)
def test_a_redundant_sensor_steadies_a_filter_that_inverts_an_unstable_zero(matrices):
    plant = varying(matrices, 500)
    run = of.simulate(plant, 500, seed=13)
    y = run.y
    estimates = [of.kalman_filter(plant, y, P0=1, smooth=smooth).estimate for smooth in (0, 1)]
    for estimate in (*estimates, of.time_varying_filter(plant, initial_weight=1).run(y)):
        np.testing.assert_allclose(estimate[1:], run.z[1:], atol=1e-9)


def test_a_sensor_of_pure_noise_that_two_others_determine():
    matrices = {"A": [[0, -1], [1, 0]], "Bw": [[0, 0.5], [0.5, 1]], "Cz": [[1, 0]]}
    matrices |= {"C": [[0, 1], [0, 0.5], [0, 0]], "Dw": [[-1, 0], [1, 0], [1, 0]]}
    rng = np.random.default_rng(14)
    y, u = draw_record(rng, varying(matrices, 8))
    expected = condition(varying(matrices, 8), y, u)[0]
    for _ in range(10):
        mixed = in_coordinates(matrices, np.linalg.qr(rng.standard_normal((2, 2)))[0])
        assert_same_result(of.kalman_filter(varying(mixed, 8), y), expected)


def test_a_hidden_state_that_decays_into_rounding_is_never_taken_as_read():
    matrices = {"A": [[0, 1, 0], [0.5, 0, 0], [0, 1, 0.5]], "Bw": [[0.5, 1], [-1, 0.5], [0, 0]]}
    matrices |= {"C": [[1, -1, 0], [-1, 0, 0], [0, 0.5, 0]], "Dw": [[0.5, -1], [0, 0.5], [0, 0]]}
    matrices["Cz"] = [[0, 0, 1]]
    rng = np.random.default_rng(15)
    for _ in range(300):
        y, _ = draw_record(rng, varying(matrices, 50), gaps=0.15)
        mixed = in_coordinates(matrices, np.linalg.qr(rng.standard_normal((3, 3)))[0])
        assert of.kalman_filter(varying(mixed, 50), y, P0=1, smooth=True).covariance[0] > 0.99


def test_a_fast_mode_stays_diffuse_through_a_long_leading_gap():
    rng = np.random.default_rng(3)
    matrices = random_matrices(rng, 3, 1, 3, 4) | {"A": np.diag([1.0, 0.5, 0.2])}
    matrices = in_coordinates(matrices, rng.standard_normal((3, 3)))
    y, _ = draw_record(rng, varying(matrices, 10))
    late = of.kalman_filter(varying(matrices, 70), np.vstack([np.full((60, 1), np.nan), y]))
    prompt = of.kalman_filter(varying(matrices, 10), y)
    assert np.isinf(late.covariance[:62, 0, 0]).all()
    np.testing.assert_allclose(late.estimate[62:], prompt.estimate[2:], 1e-7)


def test_an_undetermined_entry_has_infinite_variance_and_rests_on_x0():
    plant = of.Plant.from_covariances([[1, 1], [0, 1]], [[1, 0]], np.eye(2), 4, dt=1)
    result = of.kalman_filter(plant, [3.0, 5.0], x0=[0, 7])
    np.testing.assert_allclose(result.estimate, [[3, 7], [5, 2]])
    np.testing.assert_allclose(result.covariance, [[[4, 0], [0, np.inf]], [[4, 4], [4, 10]]])


@pytest.mark.parametrize("P0", [1e12, 1e20, 1e40])
def test_a_vague_start_comes_to_the_diffuse_one(P0):
    plant = of.Plant.from_covariances(0.9, 1.3, 1, 0.7, dt=1)
    y = np.random.default_rng(4).standard_normal(10)
    for smooth in (False, True):
        vague, diffuse = (of.kalman_filter(plant, y, P0=P, smooth=smooth) for P in (P0, None))
        assert_same_result(vague, diffuse, likelihood=False)
    assert vague.log_likelihood == pytest.approx(diffuse.log_likelihood - np.log(P0) / 2)


def test_a_vague_start_does_not_hide_a_second_precise_sensor():
    plant = of.Plant.from_covariances(1, [[1], [1]], 1, 1e-4 * np.eye(2), dt=1)
    result = of.kalman_filter(plant, [[1.0, 1.02]], P0=1e18)
    np.testing.assert_allclose([result.estimate[0, 0], result.covariance[0, 0, 0]], [1.01, 5e-5])


def test_smoothing_without_process_noise_on_a_fast_plant():
    rng = np.random.default_rng(5)
    matrices = {"A": np.diag([0.95, 0.01]), "C": [[1, 1]], "Dw": [[1]], "Cz": np.eye(2)}
    plant = varying(in_coordinates(matrices, rng.standard_normal((2, 2))), 25)
    check(plant, *draw_record(rng, plant), factor=np.eye(2))


def test_the_settled_filter_is_the_stationary_one_and_resumes_after_a_gap():
    rng = np.random.default_rng(6)
    matrices = random_matrices(rng, 3, 2, 2, 5, 1)
    matrices["A"] /= 2
    y, u = draw_record(rng, varying(matrices, 400))
    y[150, 0] = y[250:340] = np.nan
    spelled_out = varying({k: np.tile(M, (400, 1, 1)) for k, M in matrices.items()}, 400)
    for smooth in (False, True):
        result = of.kalman_filter(of.Plant(**matrices, dt=1), y, u, smooth=smooth)
        assert_same_result(result, of.kalman_filter(spelled_out, y, u, smooth=smooth), 1e-12)


@pytest.mark.parametrize("same_gaps", [False, True])
@pytest.mark.parametrize("smooth", [False, True])
def test_many_records_give_the_bits_of_each_alone(same_gaps, smooth):
    rng = np.random.default_rng(7)
    plant = of.Plant(**random_matrices(rng, 3, 2, 2, 4, 1), dt=1)
    y, u, x0 = (rng.standard_normal(shape) for shape in ((70, 9, 2), (70, 9, 1), (70, 3)))
    y[np.broadcast_to(rng.random((1 if same_gaps else 70, 9, 2)) < 0.3, y.shape)] = np.nan
    for inputs in (u, u[0]):
        many = of.kalman_filter(plant, y, inputs, x0=x0, smooth=smooth, threads=3)
        for i in (0, 33, 69):
            own = np.broadcast_to(inputs, u.shape)[i]
            alone = of.kalman_filter(plant, y[i], own, x0=x0[i], smooth=smooth)
            for name, value in vars(alone).items():
                np.testing.assert_array_equal(getattr(many, name)[i], value)


@pytest.mark.parametrize("steps", [None, 300])
def test_pieces_give_the_bits_of_one_call(steps):
    rng = np.random.default_rng(8)
    matrices = random_matrices(rng, 4, 1, 2, 4, 1, steps=steps)
    plant = varying(matrices, steps) if steps else of.Plant(**matrices, dt=1)
    y, u = rng.standard_normal((2, 300, 1))
    y[[1, 200]] = np.nan
    whole, running = of.kalman_filter(plant, y, u), RunningFilter(plant)
    pieces = [
        running.advance(y[rows], u[rows]) for rows in np.split(np.arange(300), [2, 2, 3, 170])
    ]
    for name in ("estimate", "covariance", "innovations"):
        joined = np.concatenate([getattr(piece, name) for piece in pieces])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert sum(piece.log_likelihood for piece in pieces) == pytest.approx(whole.log_likelihood)


def test_an_invertible_e_is_solved_for():
    rng = np.random.default_rng(9)
    matrices, E = random_matrices(rng, 3, 1, 2, 3), rng.standard_normal((3, 3))
    y = rng.standard_normal(8)
    implicit = of.Plant(**matrices | {k: E @ matrices[k] for k in ("A", "Bw")}, E=E, dt=1)
    assert_same_result(*(of.kalman_filter(p, y) for p in (implicit, of.Plant(**matrices, dt=1))))


def test_no_rows_no_records_and_no_readings():
    plant = of.Plant.from_covariances(0.5, 1, 3, 1, dt=1)
    for smooth in (False, True):
        assert of.kalman_filter(plant, np.empty((0, 1)), smooth=smooth).covariance.shape == (
            0,
            1,
            1,
        )
        assert of.kalman_filter(plant, np.empty((0, 5, 1)), smooth=smooth).estimate.shape == (
            0,
            5,
            1,
        )
        blind = of.kalman_filter(plant, [np.nan] * 3, x0=8, P0=4, smooth=smooth)
        np.testing.assert_allclose(blind.estimate[:, 0], [8, 4, 2])
        np.testing.assert_allclose(blind.covariance, 4)
        assert blind.log_likelihood == 0


def test_the_result_pickles_and_prints():
    result = of.kalman_filter(of.Plant.from_covariances(1, 1, 1, 1, dt=1), [1, 2, 3])
    assert_same_result(pickle.loads(pickle.dumps(result)), result)
    assert "rows: 3" in repr(result)


def test_readings_that_contradict_the_model_are_reported():
    plant = of.Plant(1, [[1], [2]], Bw=1, dt=1)
    with pytest.warns(RuntimeWarning, match="column 1, row 2"):
        result = of.kalman_filter(plant, [[1, 2], [3, 6], [4, 9]])
    assert result.log_likelihood == -np.inf
    np.testing.assert_allclose(result.estimate[:, 0], [1, 3, 4])


def test_a_sensor_whose_rows_are_zero_is_a_gap():
    present = np.array([1.0, 0, 1])[:, None, None]
    plant = of.TimeVaryingPlant(1, present, Bw=[[1, 0]], Dw=present * [[0, 1]])
    marked, missing = (of.kalman_filter(plant, [1, gap, 3]) for gap in (99, np.nan))
    np.testing.assert_array_equal(marked.estimate, missing.estimate)
    assert marked.log_likelihood == missing.log_likelihood


@pytest.mark.parametrize("W", [np.eye(2), np.array([[1.0, 0.3], [-0.7, 1.1]])])
def test_an_unstable_mode_that_only_z_sees_is_refused_before_it_spoils_the_rest(W):
    matrices = {"A": np.diag([0.5, 1.5]), "C": [[1, 0]], "Bw": np.eye(2, 3), "Dw": [[0, 0, 1]]}
    with pytest.raises(of.AccuracyError, match=r"at step \d+ .* unstable (zero or )?mode"):
        of.kalman_filter(of.Plant(**in_coordinates(matrices, W), dt=1), np.ones(2000), P0=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": of.Plant(-1, 1, dt=0)}, "discretize"),
        ({"plant": of.Plant(0.5, 1, Bu=1, dt=1)}, "u is missing"),
        ({"plant": of.TimeVaryingPlant(0.5, 1, steps=2)}, "3 rows, but the plant has only 2"),
        ({"plant": "plant.json"}, "Plant or TimeVaryingPlant"),
        ({"y": [1, np.inf, 3]}, "inf in row 1"),
        ({"y": np.ones((3, 2))}, r"shape \(N, 1\)"),
        ({"x0": [1, 2, 3]}, "x0 must be a vector of length 2"),
        ({"P0": -1}, "P0 must be a number, zero or more"),
        ({"P0": np.eye(3)}, "P0 must have 2 rows"),
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not positive semidefinite"),
        ({"P0": [[1, 0], [0, np.nan]]}, r"P0\[1, 1\] is NaN"),
        ({"P0": [[np.inf, 1], [1, 1]]}, "no covariance with another"),
        ({"smooth": "no"}, "smooth must be True or False"),
    ],
)
def test_bad_input_is_named(changes, message):
    plant = of.Plant.from_covariances(np.eye(2), [[1, 0]], np.eye(2), 1, dt=1)
    with pytest.raises(of.InputError, match=message):
        of.kalman_filter(**{"plant": plant, "y": [1, 2, 3]} | changes)
