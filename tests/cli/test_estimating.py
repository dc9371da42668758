"""`obsfilt run` and `obsfilt filter`."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from obsfilt._files import text
from support.data import shared_path

TANK = of.Plant.from_covariances(
    [[0.9, 0.1], [0, 0.8]], np.eye(2), np.eye(2), np.eye(2), dt=0.5, Bu=[0, 1]
)


@pytest.fixture
def tank(obsfilt):
    """Writes tank.json, its filter and a record; gives y and u."""
    of.save(TANK, "tank.json")
    of.save(of.design(TANK), "observer.json")
    data = np.random.default_rng(0).normal(size=(1500, 3))
    frame = pd.DataFrame(data, columns=["a", "b", "pump"])
    frame.insert(0, "t", 0.5 * np.arange(len(frame)))
    frame.to_csv("tank.csv", index=False)
    return data[:, :2], data[:, 2:]


@pytest.mark.parametrize(
    ("name", "columns", "design", "references"),
    [
        ("nile", "--y flow", "", ["level"]),
        ("robot", "--y position --u speed", "", ["position"]),
        (
            "tclab",
            "--y rise1,rise2 --u heater1,heater2",
            "",
            ["block1", "block2", "sensor1", "sensor2"],
        ),
        ("tclab_hidden", "--y rise1,rise2 --u heater2", "", ["heater1"]),
        ("bridge", "--y west,middle,east", "", ["ground"]),
        ("bridge", "--y west,middle,east", "--delay 10", ["ground_delay10"]),
    ],
)
def test_design_then_run_gives_the_reference(obsfilt, name, columns, design, references):
    plant, record, reference = (
        shared_path("records", f"{name}.{end}") for end in ("plant.json", "csv", "reference.csv")
    )
    assert obsfilt(f"design -o observer.json {design}", plant).code == 0
    outcome = obsfilt(f"run observer.json {columns}", record)
    expected = pd.read_csv(reference)[references].dropna().to_numpy()
    assert outcome.err == ""
    assert_allclose(outcome.table.iloc[:, 1:], expected, rtol=0, atol=1e-6 * np.abs(expected).max())


def test_the_nile_from_a_diffuse_start_and_smoothed(obsfilt):
    """The levels that Durbin and Koopman's local level model gives."""
    filtered = obsfilt("filter nile.plant.json nile.csv --y flow").table
    assert list(filtered.columns) == ["year", "z0"]
    assert_array_equal(filtered.year, np.arange(1871, 1971))
    assert_allclose(filtered.z0[[0, 1, 99]], [1120, 1140.92784, 798.37029], rtol=1e-8)
    smoothed = obsfilt("filter nile.plant.json nile.csv --y flow --smooth").table
    assert_allclose(smoothed.z0[[0, 99]], [1111.668, 798.37029], rtol=1e-6)


@pytest.mark.parametrize("delay", [0, 3, 1200])
def test_blocks_give_the_bits_and_times_of_one_call(obsfilt, tank, monkeypatch, delay):
    monkeypatch.setattr(text, "CHUNK_BYTES", 999)
    observer = of.Observer(TANK.A, np.eye(2), np.eye(2), dt=0.5, Bu=[1, 2], delay=delay)
    of.save(observer, "late.npz")
    table = obsfilt("run late.npz tank.csv --y a,b --u pump --x0 1,2").table
    assert list(table.columns) == ["t", "z0", "z1"]
    assert_array_equal(table.t, 0.5 * np.arange(1500 - delay))
    assert_array_equal(table[["z0", "z1"]], observer.run(*tank, x0=[1, 2]))


@pytest.mark.parametrize("smooth", [False, True])
def test_filter_takes_gaps_and_holds_u_through_a_missing_sample(obsfilt, tank, monkeypatch, smooth):
    monkeypatch.setattr(text, "CHUNK_BYTES", 999)
    y, u = tank
    frame = pd.read_csv("tank.csv", dtype=object)
    frame.loc[5, "a"] = frame.loc[1200:1250] = y[5, 0] = y[1200:1251] = np.nan
    u[1200:1251] = u[1199]
    Path("gaps.csv").write_text(frame.to_csv(index=False) + ",,,\n,,,\n")
    outcome = obsfilt("filter tank.json gaps.csv --y a,b --u pump --P0 1,2" + " --smooth" * smooth)
    expected = of.kalman_filter(TANK, y, u, P0=np.diag([1, 2]), smooth=smooth).estimate
    assert_array_equal(outcome.table[["z0", "z1"]], expected)
    assert outcome.err.startswith("obsfilt: warning: row 1202 is a missing sample")
    assert outcome.err.count("\n") == 1


def test_other_kinds_of_observer_run(obsfilt, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 999)
    y = np.random.default_rng(1).normal(size=1300)
    np.savetxt("y.csv", y, header="y", comments="")
    plant = of.Plant(-1, 1, dt=0, Bw=[[1, 0]], Dw=[[0, 1]])
    varying = of.TimeVaryingObserver(np.linspace(0, 1, 1300)[:, None, None], 1, 1)
    continuous = of.design(plant)
    for observer, flags, expected in (
        (varying, "", varying.run(y)),
        (continuous, "--discretize 0.1", continuous.discretize(0.1).run(y)),
        (sampled := of.sampled_data_observer(plant, 0.1), "", sampled.run(y)),
    ):
        of.save(observer, "observer.mat")
        assert_allclose(obsfilt(f"run observer.mat y.csv {flags}").table, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "flags", "y", "u"),
    [
        ("t,a,b,pump", "--y a,b", "a, b", "pump"),
        ("t,a,b,pump", "--u a", "b, pump", "a"),
        ("t,u,y2,y1", "", "y1, y2", "u"),
        ("t,y[0],y[1],u[0]", "", "y[0], y[1]", "u[0]"),
    ],
)
def test_columns_that_no_flag_names_are_announced(obsfilt, tank, header, flags, y, u):
    Path("named.csv").write_text(f"{header}\n0,1,2,3\n0.5,4,5,6\n")
    outcome = obsfilt(f"run observer.json named.csv {flags}")
    for signal, listed in (("y", y), ("u", u)):
        assert (f"taking {listed} as {signal};" in outcome.err) == (f"--{signal}" not in flags)
    assert outcome.out == obsfilt("run observer.json named.csv --y", y, "--u", u).out


def test_the_models_names_find_the_columns(obsfilt, tank):
    of.save(of.design(of.load("tank.json", names={"y": ["B", "A"], "u": "Pump"})), "named.json")
    explicit = obsfilt("run observer.json tank.csv --y b,a --u pump")
    assert obsfilt("run named.json tank.csv").out == explicit.out != ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run observer.json tank.csv", "2 measurements (--y) and 1 known input (--u)"),
        ("run observer.json tank.csv --y a --u pump", "--y names 1 column, but the model has 2"),
        ("run observer.json tank.csv --y a,b --u pmup", "did you mean 'pump'"),
        ("run observer.json gap.csv --y a,b --u pump", "gap.csv: row 3, column 'b'"),
        ("run observer.json gap.csv --y a,b --u pump", "use obsfilt filter"),
        ("filter tank.json gap.csv --y a,pump --u b", "row 3, column 'b': the value is missing"),
        ("filter tank.json tank.csv --y a,b --dt 0", "--discretize H"),
        ("run observer.json tank.csv --y a,b --x0 1,2,3", "x0 must be a vector of length 2"),
        ("run tank.json tank.csv", "make one with obsfilt design"),
        ("filter observer.json tank.csv", "holds the kind Observer"),
        ("run tank.csv observer.json", "must end in .json"),
        ("run observer.json nowhere.csv", "nowhere.csv: No such file"),
        ("run observer.json tank.csv --y a,b -o tank.csv", "would overwrite"),
        ("run observer.json tank.csv --y a,b -o ./observer.json", "would overwrite"),
        ("run observer.json tank.csv --y a,b -o a.svg --plot a.svg", "would overwrite"),
        ("run observer.json tank.csv --y a,b -o nowhere/out.csv", "no folder nowhere"),
        ("run observer.json tank.csv --y a,b -o out.xlsx", "should end in .csv"),
        ("run observer.json tank.csv --y a,b --plot out.doc", "ends in .png"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(obsfilt, tank, line, message):
    Path("gap.csv").write_text("t,a,b,pump\n0,1,2,3\n0.5,4,,6\n")
    outcome = obsfilt(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]


def test_a_late_fault_leaves_the_old_output(obsfilt, tank, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 999)
    Path("out.csv").write_text("old")
    Path("bad.csv").write_text(Path("tank.csv").read_text() + "750,1,oops,3\n")
    before = sorted(Path().iterdir())
    outcome = obsfilt("run observer.json bad.csv --y a,b --u pump -o out.csv --plot out.png")
    assert "row 1502, column 'b': 'oops'" in outcome.err
    assert (Path("out.csv").read_text(), sorted(Path().iterdir())) == ("old", before)
    assert obsfilt("run observer.json tank.csv --y a,b --u pump -o out.csv").out == ""
    assert len(pd.read_csv("out.csv")) == 1500


def test_carried_text_stays_text(obsfilt):
    times = ["=1+1", "@SUM(A1)", "-2+3", "+cmd", 'a,"b"', "x;=1", "-1.5"]
    pd.DataFrame({"=when": times, "flow": 1}).to_csv("odd.csv", index=False)
    outcome = obsfilt("filter nile.plant.json odd.csv --y flow --time =when")
    assert list(outcome.table["'=when"]) == [*("'" + t for t in times[:4]), *times[4:]]
    assert '"x;=1"' in outcome.out


def test_a_german_record_from_standard_input(obsfilt, monkeypatch):
    data = "Pegel\r\nZeit;Durchfluß\r\n0,5;1,5\r\n1,5;1,5\r\n".encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert obsfilt("filter nile.plant.json -").out == "Zeit,z0\n0.5,1.5\n1.5,1.5\n"


def test_a_wrong_step_is_a_plain_warning(obsfilt):
    outcome = obsfilt("filter nile.plant.json nile.csv --y flow --dt 2")
    assert outcome.code == 0
    assert outcome.err == (
        "obsfilt: warning: column 'year' advances by 1 a row, but the model has dt = 2\n"
    )
    assert list(obsfilt("filter nile.plant.json nile.csv --y flow --time ''").table) == ["z0"]


def test_a_sensor_without_any_value_is_reported(obsfilt, tank):
    Path("dead.csv").write_text("a,b,pump\n1,,0\n2,,0\n")
    outcome = obsfilt("filter tank.json dead.csv --y a,b --u pump --P0 1")
    assert (outcome.code, outcome.err) == (0, "obsfilt: warning: column 'b' has no values\n")


def test_plots_are_written(obsfilt, tank, monkeypatch):
    monkeypatch.setattr("obsfilt._cli.chart._MOST_POINTS", 200)
    assert obsfilt("run observer.json tank.csv --y a,b --u pump --plot a.svg").code == 0
    assert all(words in Path("a.svg").read_text() for words in ("one sample in 8", "deviations"))
    Path("days.csv").write_text("date,flow\n2024-01-30,1\n,\n2024-02-01,2\n")
    assert obsfilt("filter nile.plant.json days.csv --y flow --plot a.PNG").err == ""
    assert Path("a.PNG").read_bytes().startswith(b"\x89PNG")
