"""Plain float64 matrices go straight to the core, and must fare as any other form of them does."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from support.plants.matrices import plant_matrices

NAMES = ("A", "C", "Bu", "Du", "Bw", "Dw", "Bd", "Dd", "Cz", "Dzu", "Dzw", "Dzd", "E")
OBSERVER = {"A": "ss", "By": "sy", "C": "zs", "Bu": "su", "Dy": "zy", "Du": "zu"}
OBSERVER |= {"initial_map": "sx"}


def outcome(build, matrices):
    try:
        model = build(dt=1, **matrices)
    except of.InputError as error:
        return str(error)
    arrays = {name: M for name, M in vars(model).items() if isinstance(M, np.ndarray)}
    assert not any(M.flags.writeable for M in arrays.values())
    return {name: (M.shape, M.tolist()) for name, M in arrays.items()}


def assert_like_converted(build, matrices, rng):
    """With some of the matrices spoilt or in odd orders."""
    matrices = dict(matrices)
    for name, M in matrices.items():
        spoilt = [M[1:], M[:, 1:], np.where(M.max() == M, np.nan, M), M - np.triu(M) * 9]
        sound = [M, np.asfortranarray(M), M[::-1, ::-1].copy()[::-1, ::-1]]
        matrices[name] = spoilt[rng.integers(4)] if rng.random() < 0.1 else sound[rng.integers(3)]
    swapped = {name: M.astype(M.dtype.newbyteorder()) for name, M in matrices.items()}
    assert outcome(build, matrices) == outcome(build, swapped)


def some_of(matrices, rng, required):
    return {name: M for name, M in matrices.items() if name in required or rng.random() < 0.5}


@pytest.mark.parametrize("seed", range(4))
def test_plain_matrices_give_the_models_and_the_messages_of_converted_ones(seed):
    rng = np.random.default_rng(seed)
    draw = rng.standard_normal
    for _ in range(40):
        sizes = dict(zip("xyzuwds", rng.integers(1, 4, 7).tolist(), strict=True))
        n, ny, nw = sizes["x"], sizes["y"], sizes["w"]
        plant = plant_matrices(draw, " ".join(NAMES[:-1]), **{s: sizes[s] for s in "xyzuwd"})
        assert_like_converted(of.Plant, some_of(plant | {"E": draw((n, n))}, rng, "AC"), rng)
        observer = {name: draw((sizes[r], sizes[c])) for name, (r, c) in OBSERVER.items()}
        assert_like_converted(of.Observer, some_of(observer, rng, ("A", "By", "C")), rng)
        F, H = draw((nw, nw)), draw((ny, nw))
        noise = {"Q": F @ F.T, "R": H @ H.T, "S": F @ H.T, "G": np.eye(n, nw)}
        noise |= {name: plant[name] for name in ("A", "C", "Bu")}
        assert_like_converted(of.Plant.from_covariances, some_of(noise, rng, "ACQR"), rng)


def test_a_plant_keeps_copies_and_cannot_change_the_defaults_that_it_shares():
    A = np.eye(2) / 2
    plant = of.Plant(A, np.ones((1, 2)), dt=1, Bw=np.ones((2, 1)))
    A[0, 0] = 7
    assert plant.A[0, 0] == 0.5
    for default in (plant.E, plant.Dw):
        with pytest.raises(ValueError, match="WRITEABLE"):
            default.flags.writeable = True
    assert_array_equal(pickle.loads(pickle.dumps(plant)).Cz, np.eye(2))


def test_defaults_outlive_the_store_that_shares_them():
    plants = [of.Plant(np.eye(1), np.ones((ny, 1)), dt=1, Bw=np.eye(1)) for ny in range(300)]
    for ny, plant in enumerate(plants):
        assert_array_equal(plant.Dw, np.zeros((ny, 1)))
        assert plant.E == 1


def process_factor(Q):
    n = len(Q)
    return of.Plant.from_covariances(np.eye(n), np.zeros((0, n)), Q, np.eye(0), dt=1).Bw


@given(st.integers(0, 1000), st.integers(2, 28))
def test_the_noise_lies_along_the_principal_axes_with_the_signs_that_seeds_rest_on(seed, n):
    rng = np.random.default_rng(seed)
    F = 10 ** rng.uniform(-6, 6, (n, 1)) * rng.standard_normal((n, n + 2))
    Q = F @ F.T
    deviations = np.sqrt(np.diag(Q))[:, None]
    values, axes = np.linalg.eigh(Q / deviations / deviations.T)
    assert_allclose(process_factor(Q) / deviations, (axes * np.sqrt(values))[:, ::-1], atol=1e-9)


@pytest.mark.parametrize(
    ("Q", "rank"),
    [
        (np.diag([4.0, 0, 1e-30]), 2),
        (np.ones((3, 3)), 1),
        (np.eye(5) + 1, 5),
        (np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(3)), 6),
        (scipy.linalg.block_diag([[2, 1], [1, 2]], 0, scipy.linalg.hilbert(4)), 6),
        (np.array([[1, 1e-17], [1e-17, -1e-17]]), 1),
    ],
)
def test_singular_covariances_and_repeated_axes(Q, rank):
    F = process_factor(Q)
    assert F.shape[1] == rank
    assert_allclose(F @ F.T, Q, atol=1e-14)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [[1, 0], [0, -2]]}, r"Q\[1, 1\] is -2"),
        ({"Q": [[1, 0.5], [0.4, 1]]}, r"not symmetric: Q\[0, 1\] is 0.5 but Q\[1, 0\] is 0.4"),
        ({"Q": [[1, 2], [2, 1]]}, "it has the eigenvalue -1"),
        ({"S": [[2], [0]]}, "S is too large for Q and R"),
        ({"Dzw": [[1, 0, 0], [0, 0, 0]]}, "Dzw cannot be given with Q and R"),
    ],
)
def test_what_is_no_covariance_is_refused(changes, message):
    given_ = {"A": np.eye(2), "C": [[1, 0]], "Q": np.eye(2), "R": [[1]]} | changes
    with pytest.raises(of.InputError, match=message):
        of.Plant.from_covariances(dt=1, **{k: np.array(M, float) for k, M in given_.items()})


def assert_padded(batch, plants):
    """Each member has the bits of its plant, and then zeros for the noise that it lacks."""
    assert batch.Bw.shape[2] == max(plant.Bw.shape[1] for plant in plants)
    for member, plant in zip(batch, plants, strict=True):
        assert (member.dt, member.names) == (plant.dt, plant.names)
        for name in NAMES:
            found, wanted = getattr(member, name), getattr(plant, name)
            assert_array_equal(found[:, : wanted.shape[1]], wanted)
            assert not found[:, wanted.shape[1] :].any()


@pytest.mark.parametrize("stacked", ["A", "Q", "R", "S", "G", "AQRSG"])
def test_a_batch_from_covariances_holds_the_plants_from_each(stacked):
    rng, count = np.random.default_rng(0), 40
    F = rng.standard_normal((count, 2, 2))
    given_ = {"A": rng.standard_normal((count, 3, 3)), "G": rng.standard_normal((count, 3, 2))}
    given_ |= {"Q": F @ F.mT + np.eye(2), "R": rng.uniform(1, 2, (count, 1, 1))}
    given_["S"] = np.linspace(0, 0.5, count)[:, None, None] * np.ones((2, 1))
    if stacked == "Q":
        given_["Q"][::3] = 1
    shared = {k: M[0] for k, M in given_.items() if k not in stacked}
    shared |= {"C": [1, 0, 0], "Bu": [0, 0, 1], "dt": 0.5, "names": {"y": "level"}}
    batch = of.PlantBatch.from_covariances(**given_ | shared, threads=2)
    members = [{k: M[i] for k, M in given_.items()} | shared for i in range(count)]
    assert_padded(batch, [of.Plant.from_covariances(**member) for member in members])
    assert (batch.Bw.strides[0] == 0) == (stacked == "A")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": (20.5 - np.arange(50.0))[:, None, None]}, r"Q\[21\] is not positive semidefinite"),
        ({"S": np.arange(50.0)[:, None, None]}, r"S\[2\] is too large for Q and R"),
        ({"Q": np.ones((3, 1, 1)), "Bu": np.ones((2, 1, 1))}, "length 2, but Q has 3"),
        ({}, "needs a 3-D matrix"),
    ],
)
def test_a_batch_names_the_first_covariance_at_fault(changes, message):
    with pytest.raises(of.InputError, match=message):
        of.PlantBatch.from_covariances(**{"A": 1, "C": 1, "Q": 1, "R": 1} | changes, dt=1)


@pytest.mark.parametrize("stacked", ["A", "C", "Bw", "Dw", "E"])
def test_a_sampled_batch_holds_the_sampled_plants(stacked):
    rng, count = np.random.default_rng(1), 40
    shared = plant_matrices(rng.standard_normal, " ".join(NAMES[:-1]), x=3, y=2, z=1, u=1, w=2, d=1)
    stack = rng.standard_normal((count, *shared.get(stacked, shared["A"]).shape))
    stack[::3, 1:] = 0
    stack[1] = np.eye(*stack.shape[1:])
    batch = of.PlantBatch(dt=0, names={"z": "level"}, **shared | {stacked: stack})
    sampled = batch.discretize(0.3, threads=2)
    assert_padded(sampled, [plant.discretize(0.3) for plant in batch])
    assert (sampled.A.strides[0] == 0) == (stacked in ("C", "Dw"))
    assert len(batch[:0].discretize(0.3)) == 0


def test_a_batch_names_the_first_plant_that_cannot_be_sampled():
    batch = of.PlantBatch(np.arange(100.0)[:, None, None], 1, dt=0)
    with pytest.raises(of.InputError, match=r"plant 36: within 20 units .* mode at 36 grows"):
        batch.discretize(20, threads=2)
    with pytest.raises(of.InputError, match=r"needs a continuous plant \(dt = 0\)"):
        batch.discretize(1).discretize(1)
