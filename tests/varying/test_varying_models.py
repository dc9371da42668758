import pickle

import numpy as np
import pytest

import obsfilt as of
from support.varying import NAMES, random_matrices


def test_every_matrix_reads_back_by_step():
    plant = of.TimeVaryingPlant(np.ones((5, 2, 2)), [1, 0], Bw=[1, 2])
    shapes = {name: getattr(plant, name).shape for name in ("A", "C", "Bu", "Dw", "Cz", "Dzw")}
    assert list(shapes.values()) == [
        (5, 2, 2),
        (5, 1, 2),
        (5, 2, 0),
        (5, 1, 1),
        (5, 2, 2),
        (5, 2, 1),
    ]
    np.testing.assert_array_equal(plant.Cz[4], np.eye(2))
    assert repr(plant) == "<TimeVaryingPlant, steps=5; x: 2, y: 1, z: 2, u: 0, w: 1>"


def test_a_constant_matrix_is_stored_once_even_after_pickling_or_reuse():
    plant = of.TimeVaryingPlant(
        **random_matrices(np.random.default_rng(0), 3, 2, 2, 4, 1), steps=10**9
    )
    for copy in (pickle.loads(pickle.dumps(plant)), of.TimeVaryingPlant(**vars(plant))):
        for name in NAMES:
            stack = getattr(copy, name)
            assert (len(stack), stack.strides[0]) == (10**9, 0)
            np.testing.assert_array_equal(stack[-1], getattr(plant, name)[0])


def test_the_models_own_their_matrices_and_cannot_be_changed():
    A = np.ones((3, 1, 1))
    for model in (of.TimeVaryingPlant(A, 1), of.TimeVaryingObserver(A, 1, 1)):
        assert not np.shares_memory(model.A, A)
        with pytest.raises(ValueError, match="read-only"):
            pickle.loads(pickle.dumps(model)).A[0] = 2
        with pytest.raises(AttributeError, match="immutable"):
            model.A = A


def test_an_observer_runs_its_recursion_from_the_mapped_start():
    gains = np.array([1.0, 2, 3])[:, None, None]
    observer = of.TimeVaryingObserver(0.5, gains, 1, Dy=10, T=gains * [[1, -1]])
    observer = pickle.loads(pickle.dumps(observer))
    np.testing.assert_array_equal(observer.T[:, 0, 0], [1, 2, 3, 3])
    np.testing.assert_allclose(observer.run([1, 1, 1], x0=[5, 1])[:, 0], [14, 13, 13.5])
    with pytest.raises(of.InputError, match="4 rows, but the observer has only 3 steps"):
        observer.run(np.ones(4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"C": np.ones((4, 1, 2))}, "C is a stack of length 4, but A has 5"),
        ({"steps": 6}, "A is a stack of length 5, but steps is 6"),
        ({"A": np.eye(2)}, "steps must be given"),
        ({"A": np.eye(2), "steps": 0}, "steps must be at least 1"),
        ({"A": np.ones((0, 2, 2))}, "at least one step"),
        ({"A": np.ones((5, 2, 3))}, "A must be square"),
        ({"A": np.ones((5, 1, 2, 2))}, "a matrix or a stack of matrices"),
        ({"Bw": np.ones((5, 3, 1))}, "Bw is 3 by 1, but must have 2 rows"),
        ({"Dw": np.array([1, 1, 1, np.nan, 1])[:, None, None]}, r"Dw\[3, 0, 0\] is NaN"),
    ],
)
def test_bad_stacks_are_named(changes, message):
    with pytest.raises(of.InputError, match=message):
        of.TimeVaryingPlant(**{"A": np.ones((5, 2, 2)), "C": [[1, 0]]} | changes)


def driven_plant():
    names = {"x": ["level"], "d": ["inflow"]}
    R, Bd = np.arange(1.0, 4).reshape(3, 1, 1), [[[1]], [[2]], [[3]]]
    return of.TimeVaryingPlant.from_covariances(1, 1, 0, R, Bd=Bd, names=names)


def test_a_plant_from_covariances_that_vary():
    rng = np.random.default_rng(1)
    joint = np.array([np.cov(rng.standard_normal((3, 9))) for _ in range(4)])
    Q, S, R, G = joint[:, :1, :1], joint[:, :1, 1:], joint[:, 1:, 1:], np.array([[1.0], [2.0]])
    plant = of.TimeVaryingPlant.from_covariances(np.eye(2), np.eye(2), Q, R, S, G=G)
    noise = np.concatenate([plant.Bw, plant.Dw], axis=1)
    np.testing.assert_allclose(noise @ noise.mT, np.block([[G @ Q @ G.T, G @ S], [S.mT @ G.T, R]]))
    assert of.TimeVaryingPlant.from_covariances(1, 1, 1, 1, Bu=np.ones((5, 1, 1))).steps == 5
    with pytest.raises(of.InputError, match=r"R\[1\] is not positive semidefinite"):
        of.TimeVaryingPlant.from_covariances(1, 1, 1, [[[1]], [[-1]]])


@pytest.mark.parametrize("suffix", ["npz", "json", "mat"])
def test_unknown_inputs_and_names_are_saved(tmp_path, suffix):
    of.save(driven_plant(), tmp_path / f"plant.{suffix}")
    for plant in (
        of.load(tmp_path / f"plant.{suffix}"),
        pickle.loads(pickle.dumps(driven_plant())),
    ):
        assert plant.names == {"x": ("level",), "z": ("level",), "d": ("inflow",)}
        np.testing.assert_array_equal(plant.Bd[:, 0, 0], [1, 2, 3])


def test_unknown_inputs_are_simulated_or_refused_but_never_ignored():
    plant = driven_plant()
    np.testing.assert_allclose(of.simulate(plant, 3, d=[1, 1, 1]).x[:, 0], [0, 1, 3])
    with pytest.raises(of.InputError, match="no plants with unknown inputs d"):
        of.time_varying_filter(plant, initial_weight=1)
    blind = of.Observer(1, 0, 1, dt=1, initial_map=1)
    assert of.certify(plant, blind).leak > 0.1
    study = of.monte_carlo(plant, blind, trials=2, steps=3, d=[1, 1, 1], seed=0)
    np.testing.assert_allclose(study.mse, (0 + 1 + 9) / 3)
