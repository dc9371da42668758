import numpy as np
import pytest
import scipy.io
import scipy.sparse

import obsfilt as of
from support.plants.large import reduction_error

FLAGS = "--dt 0 --known 0 --noise 1 --R 1e-4"


@pytest.fixture
def rod(obsfilt):
    A = scipy.sparse.diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(3100, 3100))
    for key, matrix in {"A": A, "B": np.eye(3100, 2), "C": np.eye(1, 3100, 2)}.items():
        scipy.io.mmwrite(f"rod_{key}.mtx", scipy.sparse.coo_array(matrix))
    return of.load("rod", dt=0, known=0, noise=1, R=1e-4, Cz="C")


def test_a_large_set_is_reduced_and_then_designed_for(obsfilt, rod):
    assert "obsfilt reduce" in obsfilt(f"design rod_A.mtx {FLAGS} -o a.json").err
    facts = obsfilt(f"reduce rod_A.mtx {FLAGS} --set Cz=./rod_C.mtx --tol 1e-4 -o small.json").facts
    assert "x: 3100" in facts["plant"]
    assert reduction_error(rod, of.load("small.json"), [0, 1, 10]) <= 1e-4
    assert obsfilt("design small.json -o a.json").facts["stable"] == "yes"


def test_discretize_applies_to_the_small_plant(obsfilt, rod):
    assert obsfilt(f"reduce rod {FLAGS} --set Cz=C --discretize 0.1 -o small.npz").code == 0
    assert np.array_equal(of.load("small.npz").A, of.reduce_model(rod).discretize(0.1).A)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o a.json --tol 2", "tol is relative"),
        ("-o a.csv", "must end in"),
        ("-o nile.plant.json", "would overwrite"),
        ("-o a.json --discretize 1", "continuous"),
    ],
)
def test_a_mistake_is_named(obsfilt, flags, message):
    outcome = obsfilt(f"reduce nile.plant.json {flags}")
    assert outcome.code == 2
    assert message in outcome.err
