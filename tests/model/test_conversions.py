"""Gaps and precision survive the way from the user's containers to arrays."""

from collections import deque

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose

import obsfilt as of

CONSTANT = of.Plant(1, [[1], [1]], Dw=np.eye(2), dt=1)
RECORDS = np.array([[[1, 2], [-9999, 3]], [[4, -9999], [5, 6]]])


def masked(record):
    return np.ma.masked_equal(record, -9999)


def nullable(record):
    return pd.DataFrame(record, dtype="Int64").replace(-9999, pd.NA)


FORMS = {
    "masked": masked,
    "masked rows": lambda record: list(masked(record)),
    "masked objects": lambda record: masked(record).astype(object),
    "nullable": nullable,
    "nullable rows": lambda record: [row for _, row in nullable(record).iterrows()],
    "nullable values": lambda record: nullable(record).to_numpy().tolist(),
}


@pytest.mark.parametrize("container", [list, tuple, deque])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_constant_is_the_mean_of_the_readings_that_are_present(form, container):
    records = container(map(form, RECORDS))
    assert_allclose(of.kalman_filter(CONSTANT, records).estimate[:, -1, 0], [2, 5])
    assert_allclose(of.kalman_filter(CONSTANT, records[1]).estimate[-1], 5)
    mixed = [np.ones((2, 2)), records[1]]
    assert_allclose(of.kalman_filter(CONSTANT, mixed).estimate[:, -1, 0], [1, 5])


def test_a_masked_value_is_refused_where_no_gap_is_taken():
    with pytest.raises(of.InputError, match="row 1, column 0 of record 0"):
        of.Observer(0.5, [1, 1], 1, dt=1).run(list(map(masked, RECORDS)))
    for A in (masked(RECORDS[0] * 1.0), list(masked(RECORDS[0] * 1.0))):
        with pytest.raises(of.InputError, match=r"A\[1, 0\] is NaN"):
            of.Plant(A, [[1, 0]], dt=1)


@pytest.mark.parametrize("h", [0.01, 0.02, 0.05, 0.1, 0.2, 1 / 30])
def test_a_covariance_need_only_be_semidefinite_to_its_own_precision(h):
    A, C, push = np.array([[1, h], [0, 1]]), np.array([[1.0, 0]]), np.array([h * h / 2, h])
    Q = np.outer(push, push)
    single = Q.astype(np.float32)
    plant = of.Plant.from_covariances(A, C, single, 1, dt=h)
    right = scipy.linalg.solve_discrete_are(A.T, C.T, Q, 1)
    assert_allclose(of.design(plant).gains.predicted_covariance, right, rtol=1e-5)
    batch = of.PlantBatch.from_covariances(A, C, np.stack([single] * 2), 1, dt=h)
    correlated = of.Plant.from_covariances(A, C, single, 1, push.astype(np.float32), dt=h)
    for Bw in (batch.Bw[1], correlated.Bw):
        assert_allclose(Bw @ Bw.T, Q, rtol=1e-6)
    start = of.kalman_filter(plant, [np.nan], P0=single.tolist())
    assert_allclose(start.covariance[0], Q, rtol=1e-6)


@pytest.mark.parametrize(
    "Q",
    [
        np.float32([[1, 1.0001], [1.0001, 1]]),
        np.float32([[1e8, 0], [0, -1]]),
        np.float64([[1, 1 + 1e-6], [1 + 1e-6, 1]]),
    ],
)
def test_what_its_precision_does_not_explain_is_refused(Q):
    with pytest.raises(of.InputError, match="not positive semidefinite"):
        of.Plant.from_covariances(np.eye(2), [[1, 0]], Q, 1, dt=1)


@pytest.mark.parametrize("orientation", ["row", "column"])
def test_a_number_or_a_diagonal_is_a_covariance_in_a_mat_file_too(tmp_path, orientation):
    path = tmp_path / "plant.mat"
    entries = {"A": np.eye(2), "C": np.eye(2), "Q": 0.1, "R": [1, 4], "other": 9.0, "dt": 1.0}
    scipy.io.savemat(path, entries, oned_as=orientation)
    for plant, R in ((of.load(path), [1, 4]), (of.load(path, R="other"), [9, 9])):
        assert_allclose(plant.Bw @ plant.Bw.T, 0.1 * np.eye(2))
        assert_allclose(plant.Dw @ plant.Dw.T, np.diag(R))
