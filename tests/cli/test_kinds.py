"""`obsfilt design --kind`, the words of its refusals, and its agreement with `check`."""

import re

import numpy as np
import pytest

import obsfilt as of
from support.saved import assert_same

NOISE = {"Bw": np.eye(2, 3), "Dw": [0, 0, 1]}
MASS = {"A": [[0, 1], [0, 0]], "C": [1, 0], "dt": 0}
STEPS = {"A": [[0.5, 1], [0, 1.2]], "C": [1, 0]}
PLANTS = {
    "mass": of.Plant(**MASS, **NOISE),
    "exact": of.Plant(**MASS, Bw=[0, 1]),
    "direct": of.Plant(**MASS, **NOISE, Dzw=np.eye(2, 3)),
    "pushed": of.Plant(**MASS, **NOISE, Bd=[0, 1]),
    "steps": of.Plant(**STEPS, **NOISE, dt=1),
    "late": of.Plant(**STEPS, **NOISE, Bd=[0, 1], dt=1),
    "blind": of.Plant(np.diag([0.5, 2]), [1, 0], **NOISE, dt=1),
    "varying": of.TimeVaryingPlant(**STEPS, **NOISE, steps=5),
}
PYTHON = re.compile(r"\w_\w|\w=\w|\w\w\(|\bNone\b|\"|(use|or|;) design\b(?! with| a )")


@pytest.fixture(autouse=True)
def plant_files(obsfilt, request):
    for name in PLANTS.keys() & set(getattr(request.node, "callspec", request).params.values()):
        of.save(PLANTS[name], f"{name}.json")


@pytest.mark.parametrize(
    ("name", "flags", "call"),
    [
        (
            "mass",
            "unknown-input --poles -1+2j,-1-2i",
            lambda p: of.unknown_input_observer(p, poles=[-1 + 2j, -1 - 2j]),
        ),
        (
            "mass",
            "unknown-input --least-order --decay 3",
            lambda p: of.unknown_input_observer(p, least_order=True, region=lambda s: s.real < -3),
        ),
        (
            "steps",
            "unknown-input --radius 0.2 --no-feedthrough",
            lambda p: of.unknown_input_observer(
                p, region=lambda z: abs(z) < 0.2, feedthrough=False
            ),
        ),
        ("late", "differentiating", lambda p: of.differentiating_observer(p).to_observer()),
        ("steps", "singular --objective hinf", lambda p: of.singular_observer(p, "hinf")),
        ("steps", "functional", of.functional_filter),
        ("steps", "reduced --T -1,1", lambda p: of.reduced_order_filter(p, [[-1, 1]])),
        (
            "steps",
            "reduced --order 1 --objective h2",
            lambda p: of.reduced_order_filter(p, None, "h2", order=1),
        ),
        (
            "varying",
            "varying --initial-weight 2",
            lambda p: of.time_varying_filter(p, initial_weight=2),
        ),
        (
            "mass",
            "sampled --period 0.1 --weight 2",
            lambda p: of.sampled_data_observer(p, 0.1, weight=2),
        ),
        ("mass", "sampled --discretize 0.1", lambda p: of.sampled_data_observer(p, 0.1)),
    ],
)
def test_each_kind_saves_what_its_call_gives(obsfilt, name, flags, call):
    outcome = obsfilt(f"design {name}.json -o a.npz --kind {flags}")
    assert outcome.code == 0, outcome.err
    saved, expected = of.load("a.npz"), call(PLANTS[name])
    assert type(saved) is type(expected)
    for matrix in ("A", "By"):
        assert_same(getattr(saved, matrix), getattr(expected, matrix))


@pytest.mark.parametrize(
    ("name", "flags", "code", "words"),
    [
        ("steps", "--poles 0,0", 2, "--poles is not an option of --kind optimal, but of"),
        ("steps", "--kind singular --delay 0", 2, "--delay is not an option"),
        ("steps", "--gamma 3", 2, "--objective hinf or mixed"),
        ("steps", "--objective mixed", 2, "--objective mixed needs --gamma"),
        ("steps", "--objective hinf --gamma 1 --no-feedthrough", 3, "leaving out --gamma"),
        ("late", "--delay 0 --no-feedthrough", 3, "leave out --delay"),
        ("mass", "--delay 1", 2, "--discretize H"),
        ("exact", "", 3, "--discretize H"),
        ("direct", "", 3, "--objective hinf"),
        ("steps", "--low-rank", 2, "--low-rank takes a continuous plant"),
        ("steps", "--kind singular --low-rank", 2, "no other design option"),
        ("mass", "--kind unknown-input --poles -1", 2, "--poles has 1 entries"),
        ("mass", "--kind unknown-input --decay -1", 2, "--decay must"),
        ("pushed", "--kind unknown-input", 3, "--kind differentiating"),
        ("late", "--kind unknown-input", 3, "--kind optimal, with a delay"),
        ("blind", "--kind unknown-input", 3, "--known-start"),
        ("late", "--kind singular", 3, "obsfilt check"),
        ("exact", "--kind singular --set E=[[1,0],[0,0]]", 2, "--kind functional"),
        ("mass", "--kind functional", 2, "--discretize H"),
        ("steps", "--kind functional --objective h2", 2, "only the objective hinf"),
        ("late", "--kind functional", 3, "--kind optimal"),
        ("steps", "--kind reduced", 2, "--T MATRIX, or --order N"),
        ("steps", "--kind reduced --T 0,1", 3, "--kind optimal"),
        ("steps", "--kind reduced --order 3", 2, "--order is 3"),
        ("mass", "--kind reduced --order 1", 2, "--discretize H"),
        ("late", "--kind reduced --order 1", 2, "--kind optimal"),
        ("steps", "--kind varying --initial-weight 1", 2, "--kind reduced"),
        ("varying", "--kind varying --initial-weight 1 --gamma 0.1", 3, "leave out --gamma"),
        ("mass", "--kind sampled", 2, "--period H"),
        ("steps", "--kind sampled --period 1", 2, "--kind sampled needs a continuous plant"),
        ("pushed", "--kind sampled --period 1", 2, "--discretize H"),
        ("mass", "--kind sampled --period 1 --observed 1", 2, "--observed"),
    ],
)
def test_a_refusal_names_flags(obsfilt, name, flags, code, words):
    outcome = obsfilt(f"design {name}.json -o a.json {flags}")
    assert (outcome.code, outcome.out) == (code, "")
    assert words in outcome.err
    assert not PYTHON.search(outcome.err), outcome.err


@pytest.mark.parametrize("name", sorted(PLANTS.keys() - {"varying"}))
def test_check_ends_as_design_does(obsfilt, name):
    checked = obsfilt(f"check {name}.json")
    assert checked.code == obsfilt(f"design {name}.json -o a.json").code
    assert not PYTHON.search(checked.out), checked.out
    assert ("but no optimal observer exists" in checked.out) == (name in ("exact", "direct"))


@pytest.mark.parametrize("name", ["exact"])
def test_a_plant_without_an_optimum_is_still_estimable(obsfilt, name):
    assert of.analyze(PLANTS[name]).estimable
    assert "--kind unknown-input" in " ".join(obsfilt(f"check {name}.json").out.split())
    assert obsfilt(f"design {name}.json -o a.json --kind unknown-input").facts["stable"] == "yes"


@pytest.mark.parametrize("name", ["steps"])
def test_the_least_level_is_shown_beside_the_kalman_filter(obsfilt, name):
    facts = obsfilt(f"design {name}.json -o a.json --objective hinf --delay 1").facts
    kalman = of.design(PLANTS[name], delay=1).certificate
    assert float(facts["Kalman filter's RMS error"]) == pytest.approx(kalman.h2, rel=1e-6)
    assert float(facts["RMS error"]) == pytest.approx(of.load("a.json").certificate.h2, rel=1e-6)
    assert float(facts["gamma"]) < float(facts["Kalman filter's H-infinity norm"])
