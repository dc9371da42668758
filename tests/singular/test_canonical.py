"""The canonical form (8) to (11): it is the same plant, and has the paper's properties."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import hidden, in_other_units
from support.data import own_data
from support.plants.singular import with_exact_chain

PAPER = own_data("takahashi")


def sizes(blocks):
    return [block.stop - block.start for block in blocks]


def assert_same_plant(plant, form, rng):
    """One step from random signals. With the zeros that the form holds, this proves them too."""
    x, u, w, d = (rng.standard_normal(M.shape[1]) for M in (plant.A, plant.Bu, plant.Bw, plant.Bd))
    following = plant.A @ x + plant.Bu @ u + plant.Bw @ w + plant.Bd @ d
    y = form.output_map @ (plant.C @ x + plant.Du @ u + plant.Dw @ w + plant.Dd @ d)
    z = plant.Cz @ x + plant.Dzu @ u + plant.Dzw @ w + plant.Dzd @ d
    signals = np.concatenate([form.state_map @ x, u, w, d + form.V @ x + form.U @ w])
    for names, expected in (
        ("A Bu Bw Bd", form.state_map @ following - form.By @ y),
        ("C Du Dw Dd", y),
        ("Cz Dzu Dzw Dzd", z),
    ):
        rows = np.hstack([getattr(form, name) for name in names.split()])
        terms = (np.abs(rows) @ np.abs(signals)).max(initial=0)
        np.testing.assert_allclose(rows @ signals, expected, atol=1e-9 * (1 + terms))


def test_the_papers_plant_has_the_form_8():
    plant = of.Plant(**PAPER["plant"])
    decomposition = pickle.loads(pickle.dumps(of.decompose(plant)))
    form = decomposition.canonical
    assert_same_plant(plant, form, np.random.default_rng(0))
    (x1, x2, x3, x4, x5), (y1, y2, y3, silent) = form.state_blocks, form.output_blocks
    assert sum(sizes([x2, x3, x4, x5])) == decomposition.exact.dim
    assert not any(M.any() for M in (form.A[x4, x1], form.A[x5, : x5.start], form.Bw[x4.start :]))
    assert not any(M.any() for M in (form.C[y2.start :, : x3.start], form.Dw[y2.start :]))
    square = form.C[y3, x5], form.C[y2, x3.start : x4.stop], form.Bd[x5]
    assert all(M.shape == (np.linalg.matrix_rank(M),) * 2 for M in square)
    assert np.linalg.matrix_rank(form.A[x4, x2]) == sizes([x2])[0] > 0
    noises = np.vstack([form.M, form.Dw[y1]])
    assert np.linalg.matrix_rank(noises) == len(noises) == len(decomposition.kernel.C)
    assert sizes([silent]) == [0]
    for name, block in (("A", form.A[x1, x1]), ("Bw", form.Bw[x1]), ("Cz", form.Cz[:, x1])):
        np.testing.assert_allclose(block, PAPER["kernel"][name], atol=1e-12)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1))
def test_coordinates_and_units_change_no_block(seed):
    rng = np.random.default_rng(seed)
    plant = with_exact_chain(rng)
    other = in_other_units(hidden(plant, rng), rng, 2)
    forms = [of.decompose(each).canonical for each in (plant, other)]
    assert forms[0].state_blocks == forms[1].state_blocks
    assert forms[0].output_blocks == forms[1].output_blocks
    assert_same_plant(plant, forms[0], rng)
    assert_same_plant(other, forms[1], rng)


@pytest.mark.parametrize(
    ("matrices", "states", "outputs"),
    [
        ({"C": [1, 0, 0], "Dw": 1}, [3, 0, 0, 0, 0], [1, 0, 0, 0]),
        ({"C": [1, 0, 0], "Dd": 1, "Bd": [1, 1, 1]}, [3, 0, 0, 0, 0], [1, 0, 0, 0]),
        ({"C": [1, 0, 0], "Bw": [0, 0, 1]}, [0, 1, 0, 1, 0, 1, 0], [0, 1, 0, 0]),
        ({"C": [1, 0, 0], "Bd": [0, 1, 1]}, [1, 1, 0, 1, 0], [0, 1, 0, 0]),
        ({"C": [[1, 0, 0], [2, 0, 0]], "Bd": [1, 1, 0]}, [2, 0, 0, 0, 1], [0, 0, 1, 1]),
        (
            {"C": np.eye(3)[[0, 2]], "Bw": [1, 0, 0], "Dw": [0, 1]},
            [0, 1, 0, 1, 0, 1, 0],
            [1, 1, 0, 0],
        ),
    ],
    ids=["regular", "d in y", "form 10", "d seen late", "repeated sensor", "output injection"],
)
def test_the_blocks_of_a_chain(matrices, states, outputs):
    plant = of.Plant(0.5 * np.eye(3) + np.eye(3, k=1), dt=1, **matrices)
    form = of.decompose(plant).canonical
    assert_same_plant(plant, form, np.random.default_rng(0))
    assert (sizes(form.state_blocks), sizes(form.output_blocks)) == (states, outputs)
