"""`check`, `design`, `montecarlo`, and how every command meets the shell."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import obsfilt as of
from support.data import ROOT, shared_path
from support.saved import assert_same

BLIND = {"dt": 1, "A": [[2, 0], [0, 0.5]], "C": [[0, 1]], "Q": 1, "R": 1}


@pytest.mark.parametrize("command", ["", "check", "design", "run", "filter", "fit", "montecarlo"])
def test_help(obsfilt, command):
    outcome = obsfilt(f"{command} --help")
    assert (outcome.code, outcome.out.split()[:2]) == (0, ["usage:", "obsfilt"])


def test_version(obsfilt):
    assert obsfilt("--version").out == f"obsfilt {of.__version__}\n"


def test_design_reports_the_certificate_of_what_it_saves(obsfilt):
    assert obsfilt("design nile.plant.json -o a.json").facts["H2 norm"] == "63.49928"
    line = "design nile.plant.json -o a.mat --objective hinf --gamma 200 --no-feedthrough"
    facts, observer = obsfilt(line).facts, of.load("a.mat")
    assert (observer.gamma, observer.Dy) == (200, 0)
    assert float(facts["H-infinity norm"]) == pytest.approx(observer.certificate.hinf, rel=1e-6)


def test_check_tells_by_its_exit_code_whether_z_is_estimable(obsfilt):
    Path("blind.json").write_text(json.dumps(BLIND))
    assert obsfilt("check blind.json --set Cz=0,1").code == 0
    outcome = obsfilt("check blind.json")
    assert (outcome.code, outcome.out) == (3, f"{of.analyze(of.load('blind.json'))}\n")


def test_flags_complete_a_published_file(obsfilt):
    path = shared_path("plants", "building.mat")
    assert "--dt" in obsfilt("design -o a.npz", path).err
    assert "no role" in obsfilt("design -o a.npz --dt 0", path).err
    outcome = obsfilt("design -o a.npz --dt 0 --noise 0 --Q 4 --R 1e-6 --discretize 0.1", path)
    expected = of.design(of.load(path, dt=0, noise=[0], Q=4, R=1e-6).discretize(0.1))
    assert (outcome.code, outcome.err) == (0, "")
    assert np.array_equal(of.load("a.npz").A, expected.A)


def test_a_low_rank_filter_is_saved_with_its_gain_and_sparse_plant(obsfilt):
    A = scipy.sparse.diags_array(-np.linspace(1, 2, 1200))
    scipy.io.savemat("rod.mat", {"A": A, "B": np.ones((1200, 1)), "C": np.ones((1, 1200))})
    facts = obsfilt("design rod.mat -o a.npz --dt 0 --noise all --R 1e6 --low-rank").facts
    expected = of.low_rank_filter(of.load("rod.mat", dt=0, noise="all", R=1e6))
    assert_same(of.load("a.npz"), expected)
    assert facts["stable"] == "yes"
    assert float(facts["H2 norm"]) == pytest.approx(expected.certificate.h2, rel=1e-6)


def test_a_batch_is_saved_even_if_some_plants_fail(obsfilt):
    of.save(of.PlantBatch(2, [[[1]], [[0]]], dt=1, Bw=[[1, 0]], Dw=[[0, 1]]), "batch.npz")
    outcome = obsfilt("design batch.npz -o observers.json")
    assert (outcome.code, of.load("observers.json").ok.tolist()) == (3, [True, False])
    assert "plant 1" in outcome.err


def test_monte_carlo_agrees_with_the_certificate_and_repeats(obsfilt):
    obsfilt("design nile.plant.json -o a.json")
    line = "montecarlo nile.plant.json a.json --trials 2e3 --steps 100"
    facts = obsfilt(f"{line} --seed 1 --plot spread.svg").facts
    assert facts["certified H2 norm"] == "63.49928"
    assert float(facts["RMS error, later half"]) == pytest.approx(63.5, rel=0.02)
    assert "certificate" in Path("spread.svg").read_text()
    fresh = obsfilt(line).facts
    assert obsfilt(f"{line} --seed {fresh['seed']} --threads 1").facts == fresh


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "COMMAND"),
        ("design nile.plant.json", 2, "-o"),
        ("design nile.plant.json -o a.json --delay 1.5", 2, "not a whole number"),
        ("design nile.plant.json -o a.json --set Cz", 2, "KEY=VALUE"),
        ("design nile.plant.json -o a.json --set Czz=1", 2, "did you mean 'Cz'"),
        ("design nile.plant.json -o a.json --R=-1", 2, "not positive semidefinite"),
        ("design nile.plant.json -o a.txt", 2, ".json, .npz or .mat"),
        ("design nile.plant.json -o nile.plant.json", 2, "would overwrite"),
        ("design nile.plant.json -o a.json --objective hinf --gamma 1", 3, "gamma"),
        ("design blind.json -o a.json", 3, "mode at 2"),
        ("design nile.plant.json -o a.json --low-rank --delay 1", 2, "no other design option"),
        ("montecarlo nile.plant.json unstable.json --trials 1 --steps 5000", 4, "overflow"),
        ("montecarlo nile.plant.json unstable.json --trials 1e15 --steps 5", 2, "limit"),
        ("montecarlo blind.json unstable.json --trials 1 --steps 5", 2, "z has length"),
    ],
)
def test_a_failure_has_its_exit_code_and_writes_nothing(obsfilt, line, code, message):
    Path("blind.json").write_text(json.dumps(BLIND))
    of.save(of.Observer(2, 1, 1, dt=1), "unstable.json")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = obsfilt(line)
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err.splitlines()[-1]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_missing_extra_says_what_to_install(obsfilt, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    outcome = obsfilt("filter nile.plant.json nile.csv --plot a.png")
    assert (outcome.code, outcome.out) == (5, "")
    assert "pip install matplotlib" in outcome.err


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt, 130), (OSError(28, "No space left on device"), 5)]
)
def test_an_interrupted_write_leaves_nothing(obsfilt, monkeypatch, error, code):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    assert obsfilt("filter nile.plant.json nile.csv -o out.csv").code == code
    assert len(list(Path().iterdir())) == 2


def test_a_closed_pipe_ends_the_process_quietly(obsfilt):
    Path("long.csv").write_text("flow\n" + "1.5\n2.5\n" * 50_000)
    command = [sys.executable, "-m", "obsfilt", "filter", "nile.plant.json", "long.csv", "--y=flow"]
    environment = os.environ | {"PYTHONPATH": str(Path(of.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        assert process.stdout.readline().strip() == b"z0"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_the_commands_of_the_manual_run(obsfilt):
    Path("examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs" / "command-line.md").read_text()
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", page, flags=re.M | re.S)).splitlines()
    assert lines
    for line in lines:
        outcome = obsfilt("", *shlex.split(line, comments=True)[1:])
        assert outcome.code == 0, outcome.err
