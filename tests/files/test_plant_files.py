"""Plant files that obsfilt did not write."""

import json
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of
from support.data import ROOT, shared_path

A = [[0.5, 1.0], [0.0, 0.25]]
B = [[1.0, 0.0], [2.0, 3.0]]
C = [[1.0, 0.0]]
KEYWORDS = {
    "dt": 0.1,
    "A": A,
    "C": C,
    "Bu": [[1.0], [2.0]],
    "Q": [[4.0, 0.0], [0.0, 9.0]],
    "R": [[0.25]],
}
TEXT = json.dumps(KEYWORDS, indent=1)
SYSTEM = {"A": A, "B": B, "C": C, "D": [[0.0, 0.5]]}


@pytest.fixture
def load(tmp_path):
    def write_and_load(contents, suffix=".json", **overrides):
        path = tmp_path / f"plant{suffix}"
        if isinstance(contents, str | bytes):
            path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        elif suffix == ".mat":
            scipy.io.savemat(path, contents)
        elif suffix == ".npz":
            np.savez(path, **contents)
        else:
            path.write_text(json.dumps(contents))
        return of.load(path, **overrides)

    return write_and_load


def assert_is_the_plant(plant):
    assert plant.dt == 0.1
    for name in ("A", "C", "Bu"):
        assert_array_equal(getattr(plant, name), KEYWORDS[name])
    noise = np.vstack([plant.Bw, plant.Dw])
    assert_allclose(noise @ noise.T, np.diag([4, 9, 0.25]))


def test_the_example_loads():
    plant = of.load(ROOT / "examples" / "nile.plant.json")
    assert_allclose([plant.Bw @ plant.Bw.T, plant.Dw @ plant.Dw.T], [[[1469.1]], [[15099]]])


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat", ".JSON"])
@pytest.mark.parametrize("rename", [str, str.lower, str.upper])
def test_keys_may_be_in_any_case(load, suffix, rename):
    assert_is_the_plant(load({rename(key): value for key, value in KEYWORDS.items()}, suffix))


@pytest.mark.parametrize(
    "contents",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r"),
        "// a cart\n" + TEXT.replace('"A"', '/* dynamics */ "A"'),
        "```json\n" + TEXT[:-2] + ",\n}\n```",
        KEYWORDS | {"about": "see http://localhost/a, ]", "E": None, "Bd": []},
        KEYWORDS | {"C": [1, 0], "Bu": [1, 2], "Q": [4, 9], "R": 0.25},
        {"plant": KEYWORDS},
    ],
)
def test_json_as_people_type_it(load, contents):
    assert_is_the_plant(load(contents))


def test_a_matlab_workspace(load):
    workspace = {key: value for key, value in KEYWORDS.items() if key != "dt"} | {
        "Ts": 0.1,
        "A": scipy.sparse.csc_array(A),
        "C": np.array(C, dtype=bool),
        "Bu": np.array([[1], [2]], dtype=np.int16),
        "Q": scipy.sparse.csc_array(np.diag([4, 9])),
        "E": np.zeros((0, 0)),
        "poles": np.array([1j]),
        "notes": np.array(["a", [1, 2]], dtype=object),
        "y_names": np.array(["level"], dtype=object),
        "x_names": ["level", "rate"],
    }
    for contents in (workspace, {"model": workspace, "other": 3}):
        plant = load(contents, ".mat")
        assert_is_the_plant(plant)
        assert (plant.names["y"], plant.names["z"]) == (("level",), ("level", "rate"))


def test_a_big_endian_matlab_file(load):
    def variable(name, value):
        head = struct.pack(">4I4I2H4s", 6, 8, 6, 0, 5, 8, 1, 1, len(name), 1, name.encode())
        return struct.pack(">2I", 14, len(head) + 16) + head + struct.pack(">2Id", 9, 8, value)

    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    plant = load(header + variable("A", 0.5) + variable("C", 3) + variable("dt", 2), ".mat")
    assert (plant.A, plant.C, plant.dt) == (0.5, 3, 2)


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
def test_overrides_complete_a_plain_system(load, suffix):
    plant = load(SYSTEM, suffix, dt=0, known=[0], noise=[1], Q=4, R=9)
    assert_array_equal(plant.Bu, [[1], [2]])
    assert_allclose(plant.Bw @ plant.Bw.T, [[0, 0], [0, 36]])
    assert_allclose(plant.Dw @ plant.Dw.T, [[10]])


def test_a_typed_file_may_state_its_roles(load):
    roles = {"dt": 1, "D": 0, "input_names": ["a", "b"], "known": "a", "unknown": ["b"]}
    plant = load(SYSTEM | roles | {"names": {"y": ["level"]}})
    assert plant.names == {"y": ("level",), "u": ("a",), "d": ("b",)}
    assert_array_equal(plant.Bd, [[0], [3]])


def test_overrides_may_name_variables(load):
    plant = load({"A": A, "B": B, "B1": [[5], [6]]}, ".npz", dt=1, known="all", Bw="B1", C="B.T")
    assert_array_equal(plant.C, np.transpose(B))
    assert_array_equal(plant.Bw, [[5], [6]])
    assert load({"A": A, "B": B, "C": C}, dt=1, Bw="B", R=1).Bu.shape == (2, 0)
    noise = load({"A": A, "B": B, "C": C}, dt=1, known="all", G="B", Q=2, R=1).Bw
    assert_allclose(noise @ noise.T, 2 * np.dot(B, np.transpose(B)))


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
def test_overrides_replace_the_keys_of_a_saved_plant(tmp_path, suffix):
    path = tmp_path / f"plant{suffix}"
    of.save(of.Plant(A, C, dt=1, Bu=[1, 2], Bw=B, Dw=[1, 1], names={"x": ["a", "b"]}), path)
    assert_is_the_plant(of.load(path, dt=0.1, Q=[4, 9], R=0.25))
    assert of.load(path, Cz=[[1, 1]]).names == {"x": ("a", "b")}
    assert of.load(path, Bd=[1, 0]).Dd.shape == (1, 1)
    assert of.load(path, Bu=None).Bu.shape == (2, 0)


@pytest.mark.parametrize(
    ("contents", "suffix", "message"),
    [
        (KEYWORDS | {"Bdd": [1, 1]}, ".mat", r"ignored: Bdd \(did you mean Bd\?\)"),
        (KEYWORDS | {"x0": [1, 1]}, ".json", "ignored: x0"),
        ({k.replace("R", "r"): v for k, v in KEYWORDS.items()}, ".npz", "r is taken as R"),
        ({k.replace("Bu", "B"): v for k, v in KEYWORDS.items()}, ".mat", "taken as known"),
    ],
)
def test_what_could_be_a_slip_gives_a_warning(load, contents, suffix, message):
    with pytest.warns(UserWarning, match=message):
        assert_is_the_plant(load(contents, suffix))


@pytest.mark.parametrize(
    ("contents", "suffix", "overrides", "message"),
    [
        (SYSTEM, ".mat", {"known": "all"}, "does not give dt.*--dt"),
        (SYSTEM | {"Ts": -1}, ".mat", {"known": "all"}, "does not give dt"),
        (SYSTEM, ".npz", {"dt": 0}, "no role is given for inputs 0, 1"),
        (SYSTEM, ".npz", {"dt": 0, "known": ["a"]}, "inputs have no names"),
        (SYSTEM, ".npz", {"dt": 0, "nosie": [0]}, "did you mean 'noise'"),
        (SYSTEM, ".npz", {"dt": 0, "Bw": "B1"}, "file has only A, B, C, D"),
        (SYSTEM | {"input_names": ["a"]}, ".json", {"dt": 0}, "2 entries, but 1 names"),
        (KEYWORDS | {"dt": 10**400}, ".json", {}, "dt must be"),
        (KEYWORDS, ".json", {"noise": [0]}, "there is no B"),
        (KEYWORDS | {"D": [[1]]}, ".json", {}, "D is given without B"),
        (KEYWORDS | {"Bw": B}, ".json", {}, "Bw and Q both"),
        (TEXT.replace("Bu", "Bv"), ".json", {}, "'Bv' is not a keyword.*did you mean Bu or"),
        (TEXT.replace("dt", "td"), ".json", {}, "did you mean dt"),
        (TEXT.replace('"C"', '"H"'), ".json", {}, "needs C.*if H stands for C"),
        (TEXT.replace('"R"', '"Q"'), ".json", {}, "'Q' appears 2 times"),
        (TEXT.replace("0.5", "NaN"), ".json", {}, r"A\[0, 0\] is NaN"),
        (TEXT.replace("0.5", '"0.5"'), ".json", {}, "holds text"),
        (TEXT.replace('"', "'"), ".json", {}, "not valid JSON.*line 2"),
        ("[" * 100_000, ".json", {}, "nested too deeply"),
        ("[1]", ".json", {}, "one object"),
        ("", ".json", {}, "empty"),
        (TEXT, ".npz", {}, "numpy.savez"),
        (TEXT, ".mat", {}, "-v7"),
        (TEXT, ".yaml", {}, r"must end in \.json, \.npz or \.mat"),
        (b"MATLAB 7.3 MAT-file".ljust(512), ".mat", {}, "7.3.*-v7"),
        ("# Created by Octave 9\n", ".mat", {}, "Octave.*-v7"),
        ({"A": [[1j]], "C": 1, "dt": 1}, ".mat", {}, "A is complex"),
        ({"one": KEYWORDS, "two": KEYWORDS}, ".mat", {}, r"several plants \(one, two\)"),
        (
            {"sys": scipy.io.matlab.MatlabObject(np.zeros(1, [("a", object)]), "ss")},
            ".mat",
            {},
            r"ssdata\(sys\)",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named(load, contents, suffix, overrides, message):
    with pytest.raises(of.InputError, match=message):
        load(contents, suffix, **overrides)


def test_an_observer_may_be_typed_too(load):
    observer = load({"dt": 1, "A": 0.5, "By": 0.5, "C": 1, "delay": 1})
    assert_array_equal(observer.run([2, 2, 2]), [[1], [1.5]])


@pytest.mark.parametrize("name", ["building", "pde", "mna1", "rail_5177"])
def test_a_published_file_agrees_with_scipys_reading(name):
    path = shared_path("plants", f"{name}.mat")
    published = {
        key: scipy.sparse.csr_array(M)
        for key, M in scipy.io.loadmat(path, variable_names=list("ABCE")).items()
        if len(key) == 1
    }
    outputs = {} if "C" in published else {"C": "B.T"}
    plant = of.load(path, dt=0, noise="all", R=1, **outputs)
    inputs = published["B"].shape[1]
    for ours, theirs in (
        (plant.A, published["A"]),
        (plant.Bw[:, :inputs], published["B"]),
        (plant.C, published.get("C", published["B"].T)),
        (plant.E, published.get("E", scipy.sparse.eye_array(*plant.A.shape))),
    ):
        assert not (scipy.sparse.csr_array(ours) - theirs).count_nonzero()
    assert_array_equal(plant.Dw[:, inputs:], np.eye(len(plant.C)))
