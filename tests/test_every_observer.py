"""Walks the table of docs/observers.md: a cell works, or is refused and has a way round."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import obsfilt as of
from obsfilt._cli import main
from support.data import ROOT

PAGE = (ROOT / "docs" / "observers.md").read_text()
HEADER, _, *ROWS = (
    [cell.strip().replace("`", "") for cell in line.strip("|").split("|")]
    for line in PAGE.partition("\n## ")[0].splitlines()
    if line.startswith("|")
)
CELLS = {(row[0], use): cell for row in ROWS for use, cell in zip(HEADER[1:], row[1:], strict=True)}

STEPS, H = 30, 0.1
NAMES = {"y": ["level", "flow"], "u": ["valve"], "z": ["leak", "store"]}
A = np.array([[0.5, 0.3, 0], [0, 0.6, 0.2], [0.1, 0, 0.4]])
MATRICES = {
    "C": np.eye(2, 3),
    "Bu": [1, 0, 1],
    "Bw": np.eye(3, 5),
    "Dw": np.eye(2, 5, 3) / 2,
    "Cz": [[0, 0, 1], [1, 1, 0]],
    "names": NAMES,
}
PLANT = of.Plant(A, **MATRICES, dt=H)
LOADED = of.Plant(A, **MATRICES, Bd=[1, 0, 0], dt=H)
EXACT = of.Plant(A, **MATRICES | {"Dw": [[0] * 5, [0, 0, 0, 0, 1]]}, dt=H)
CONTINUOUS = of.Plant(10 * (A - np.eye(3)), **MATRICES, dt=0)
SPARSE = of.Plant(scipy.sparse.csr_array(CONTINUOUS.A), **MATRICES, dt=0)
BATCH = of.PlantBatch(np.linspace(0.99, 1, 400)[:, None, None] * A, **MATRICES, dt=H)
VARYING = of.TimeVaryingPlant(np.linspace(0.9, 1, STEPS)[:, None, None] * A, **MATRICES)


@dataclass(frozen=True)
class Design:
    plant: object
    call: Callable
    flags: str


DESIGNS = {
    "design": Design(PLANT, of.design, ""),
    "design with a delay": Design(PLANT, lambda p: of.design(p, delay=2), "--delay 2"),
    "design, continuous": Design(CONTINUOUS, of.design, ""),
    "design of a batch": Design(BATCH, of.design, ""),
    "singular_observer": Design(EXACT, of.singular_observer, "--kind singular"),
    "functional_filter": Design(
        PLANT, lambda p: of.functional_filter(p, gamma=5), "--kind functional --gamma 5"
    ),
    "reduced_order_filter": Design(
        PLANT, lambda p: of.reduced_order_filter(p, [[0, 0, 1]]), "--kind reduced --T 0,0,1"
    ),
    "time_varying_filter": Design(
        VARYING,
        lambda p: of.time_varying_filter(p, initial_weight=2),
        "--kind varying --initial-weight 2",
    ),
    "sampled_data_observer": Design(
        CONTINUOUS, lambda p: of.sampled_data_observer(p, H), f"--kind sampled --period {H}"
    ),
    "unknown_input_observer": Design(LOADED, of.unknown_input_observer, "--kind unknown-input"),
    "zero_sensitivity_observer": Design(
        PLANT,
        lambda p: of.zero_sensitivity_observer(p, dA=[np.diag([1, 0, 0])]),
        "--kind zero-sensitivity",
    ),
    "differentiating_observer": Design(
        LOADED, of.differentiating_observer, "--kind differentiating"
    ),
    "low_rank_filter": Design(SPARSE, of.low_rank_filter, "--low-rank"),
}
WAYS_ROUND = {
    "note 1": lambda plant, observer: (plant.discretize(H), observer.discretize(H)),
    "note 2": lambda plants, observers: (plants[0], observers[0]),
    "note 3": None,
    "note 4": lambda plant, observer: (plant, observer.to_observer()),
}
Y, U = np.split(np.random.default_rng(0).standard_normal((STEPS, 3)), [2], axis=1)


@cache
def designed(name):
    return DESIGNS[name].call(DESIGNS[name].plant)


def command(line):
    if main(line.split()) == 2:
        raise of.InputError(f"obsfilt {line} is refused")


def assert_same_matrices(actual, expected):
    assert type(actual) is type(expected)
    for name, value in vars(expected).items():
        if isinstance(value, np.ndarray) and not name.startswith("_"):
            assert_allclose(getattr(actual, name), value, rtol=1e-12, err_msg=name)


def saves(plant, observer, design):
    for path in ("a.json", "a.mat"):
        of.save(observer, path)
        assert_same_matrices(loaded := of.load(path), observer)
        assert getattr(loaded, "names", None) == getattr(observer, "names", None)
        if not isinstance(observer, of.ObserverBatch | of.DifferentiatingObserver):
            assert loaded.certificate.h2 == pytest.approx(observer.certificate.h2, rel=1e-9)


def certifies(plant, observer, design):
    certificate = of.certify(plant, observer)
    assert certificate.stable
    assert certificate.leak < 1e-5
    assert 0 < certificate.h2 == pytest.approx(observer.certificate.h2, rel=1e-6)
    assert "leak" in str(certificate)
    assert "leak" in repr(certificate)


def runs(plant, observer, design):
    estimates = observer.run(Y, U)
    assert estimates.shape == (STEPS - getattr(observer, "delay", 0), 2)
    assert_allclose(observer.run(2 * Y, 2 * U), 2 * estimates)


def meets_trials(plant, observer, design):
    options = {"trials": len(BATCH), "steps": STEPS, "seed": 1}
    if isinstance(observer, of.SampledDataObserver):
        options["offsets"] = H * np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    result, _ = of.monte_carlo(plant, [observer, observer], **options)
    h2 = observer.h2.mean() if plant is BATCH else of.certify(plant, observer).h2
    assert np.sqrt(result.variance[10:].sum(axis=-1).mean()) == pytest.approx(h2, rel=0.05)
    assert len(of.plot.spread(result, ax=Figure().subplots()).lines) == 2


def plots(plant, observer, design):
    ax = of.plot.estimates(Y[:20], observer, ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1][:2] == NAMES["z"]
    assert len(ax.collections) == 2
    if isinstance(observer, of.Observer):
        gains = of.plot.error_gain(observer, ax=ax.figure.subplots()).lines[0].get_ydata()
        assert gains.max() == pytest.approx(observer.certificate.hinf, rel=1e-3)
    else:
        with pytest.raises(of.InputError, match="no frequency response"):
            of.plot.error_gain(observer, ax=ax)
        result = of.monte_carlo(plant, observer, trials=2, steps=STEPS)
        assert len(of.plot.spread(result, observer, ax=ax.figure.subplots()).lines) == 3


def has_names(plant, observer, design):
    assert observer.names == {signal: tuple(names) for signal, names in NAMES.items()}
    if plant is not BATCH and getattr(observer, "dt", H):
        swapped = pd.DataFrame(Y[:, ::-1], columns=NAMES["y"][::-1])
        assert_allclose(observer.run(swapped, U), observer.run(Y, U))


def is_designed_from_the_shell(plant, observer, design):
    of.save(plant, "plant.npz")
    command(f"design plant.npz -o a.npz {design.flags}")
    is_formula = isinstance(observer, of.DifferentiatingObserver)
    assert_same_matrices(of.load("a.npz"), observer.to_observer() if is_formula else observer)


def is_used_from_the_shell(plant, observer, design):
    of.save(plant, "plant.npz")
    of.save(observer, "a.npz")
    pd.DataFrame(np.c_[U, Y], columns=NAMES["u"] + NAMES["y"]).to_csv("record.csv", index=False)
    flags = "" if getattr(observer, "dt", H) else f"--discretize {H}"
    command(f"run a.npz record.csv --y level,flow --u valve -o z.csv --names {flags}")
    expected = (observer.discretize(H) if flags else observer).run(Y, U)
    assert_allclose(pd.read_csv("z.csv")[NAMES["z"]][: len(expected)], expected, atol=1e-12)
    line = f"montecarlo plant.npz a.npz --trials 4 --steps {STEPS} {flags}"
    assert main(line.split()) == 0


USES = {
    "save, load": saves,
    "certify": certifies,
    "run": runs,
    "monte_carlo": meets_trials,
    "plot": plots,
    "names": has_names,
    "obsfilt design": is_designed_from_the_shell,
    "obsfilt run, montecarlo": is_used_from_the_shell,
}


@pytest.mark.parametrize(("name", "use"), CELLS)
def test_a_cell(name, use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design, cell = DESIGNS[name], CELLS[name, use]
    pair = design.plant, designed(name)
    if cell != "yes":
        assert re.search(rf"^{cell.removeprefix('note ')}\. ", PAGE, flags=re.MULTILINE)
        with pytest.raises((of.InputError, AttributeError)):
            USES[use](*pair, design)
        if WAYS_ROUND[cell] is None:
            return
        pair = WAYS_ROUND[cell](*pair)
    USES[use](*pair, design)


def test_the_table_has_every_design():
    calls = {name for name in of.__all__ if name.endswith(("_observer", "_filter"))}
    assert calls - {"kalman_filter"} <= {row[0] for row in ROWS} == DESIGNS.keys()
