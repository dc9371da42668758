"""What `save` writes, `load` gives back or refuses."""

import io
import json
import os
import pickle
import stat
import struct
import tracemalloc
import warnings
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import obsfilt as of
from support import saved
from support.data import ROOT
from support.saved import SUFFIXES, assert_same

MODELS = saved.models()
each_format = pytest.mark.parametrize("suffix", SUFFIXES)


def round_trip(model, folder, suffix):
    of.save(model, folder / f"model{suffix}")
    return of.load(folder / f"model{suffix}")


def edited(model, folder, **changes):
    """The path of the model's JSON file, with entries changed, or removed by None."""
    path = folder / "model.json"
    of.save(model, path)
    entries = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in entries.items() if value is not None}))
    return path


@each_format
@pytest.mark.parametrize("name", MODELS)
def test_each_kind_comes_back_exactly(name, suffix, tmp_path):
    loaded = round_trip(MODELS[name], tmp_path, suffix)
    assert_same(loaded, MODELS[name])
    assert_same(pickle.loads(pickle.dumps(loaded)), MODELS[name])


@each_format
@pytest.mark.parametrize("name", MODELS)
def test_the_files_of_format_version_1_still_open(name, suffix):
    assert_same(of.load(ROOT / "tests" / "data" / "saved" / f"{name}{suffix}"), MODELS[name])


@each_format
@pytest.mark.parametrize(("name", "model"), saved.models_of_version_2().items())
def test_the_files_of_format_version_2_open_and_come_back(name, model, suffix, tmp_path):
    folder = ROOT / "tests" / "data" / "saved" / "version_2"
    assert_same(of.load(folder / f"{name}{suffix}"), model)
    assert_same(pickle.loads(pickle.dumps(round_trip(model, tmp_path, suffix))), model)
    with pytest.raises(of.InputError, match="version 3, from a newer"):
        of.load(edited(model, tmp_path, format_version=3))


@st.composite
def plants(draw):
    rows, x, y, z, u, w, d = (draw(st.integers(0, 2)) for _ in range(7))
    shapes = {"A": (rows, x), "E": (rows, x), "C": (y, x), "Cz": (z, x), "Dzd": (z, d)}
    shapes |= {"Bu": (rows, u), "Dw": (y, w)}
    finite = st.floats(allow_nan=False, allow_infinity=False)
    matrices = {name: draw(arrays(float, shape, elements=finite)) for name, shape in shapes.items()}
    label = st.text(st.characters(min_codepoint=32, exclude_categories=["Cs"]), min_size=1).filter(
        str.strip
    )
    names = {"y": draw(st.lists(label, min_size=y, max_size=y, unique=True))}
    return of.Plant(**matrices, dt=draw(st.floats(0, 1e300)), names=names)


@each_format
@given(plant=plants())
def test_any_numbers_names_and_empty_shapes_come_back(plant, suffix, tmp_path_factory):
    assert_same(round_trip(plant, tmp_path_factory.getbasetemp(), suffix), plant)


@each_format
def test_a_sparse_plant_stays_sparse_and_a_constant_stack_small(suffix, tmp_path):
    A = scipy.sparse.diags_array([saved.numbers(1500), saved.numbers(1499)], offsets=[0, 1])
    plant = of.Plant(A, np.eye(1, 1500), dt=0)
    assert_same(round_trip(plant, tmp_path, suffix), plant)
    assert round_trip(of.TimeVaryingPlant(0.5, 1, steps=10**10), tmp_path, suffix).steps == 10**10


def test_other_programs_can_read_the_files(tmp_path):
    for suffix in SUFFIXES:
        of.save(MODELS["observer"], tmp_path / f"model{suffix}")
    strict = json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    with np.load(tmp_path / "model.npz", allow_pickle=False) as archive:
        matlab = scipy.io.loadmat(tmp_path / "model.mat", squeeze_me=True)
        for entries in (strict, archive, matlab):
            assert (entries["kind"], entries["format_version"]) == ("Observer", 1)
            assert np.array_equal(entries["A"], MODELS["observer"].A)


@each_format
def test_designed_observers_keep_their_details(suffix, tmp_path):
    plant = of.Plant(0.5, 1, dt=1, Bw=[[1, 0]], Dw=[[0, 1]], names={"y": "flow"})
    batch = of.design(of.PlantBatch(2, [[[1]], [[0]]], dt=1, Bw=[[1, 0]], Dw=[[0, 1]]))
    for model in (of.design(plant), of.design(plant, "hinf"), batch, batch[:0]):
        assert_same(round_trip(model, tmp_path, suffix), model)
    family = round_trip(of.functional_filter(plant, gamma=2), tmp_path, suffix).family
    assert family.at(np.eye(*family.shape)).certificate.hinf <= 2 * (1 + 1e-6)


def test_the_certificate_is_measured_anew(tmp_path):
    observer = MODELS["observer"]
    assert observer.certificate.stable
    assert round_trip(observer, tmp_path, ".json").certificate.h2 == observer.certificate.h2
    assert not of.load(edited(observer, tmp_path, A=[[2, 0], [0, 0]])).certificate.stable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version 2, from a newer obsfilt"),
        ({"format_version": "one"}, "format_version must be a whole number"),
        ({"kind": "Particle"}, "kind 'Particle'"),
        ({"kind": None}, "damaged"),
        ({"Dy": None}, "damaged.*no Dy"),
        ({"plant_Bw": None}, "damaged.*no plant_Bw"),
        ({"plant_dt": 2}, "dt = 2"),
        ({"gamma": -1}, "gamma must be"),
        ({"A": {"shape": [2, 2]}}, "no values"),
        ({"A": {"shape": [2, 2], "row": [2], "column": [0], "value": [1]}}, "outside its shape"),
    ],
)
def test_a_wrong_entry_is_named(changes, message, tmp_path):
    with pytest.raises(of.InputError, match=f"model.json: .*{message}"):
        of.load(edited(MODELS["observer"], tmp_path, **changes))


def test_only_a_plant_takes_overrides(tmp_path):
    with pytest.raises(of.InputError, match="only for a Plant"):
        of.load(edited(MODELS["observer"], tmp_path), dt=2)


@each_format
def test_a_cut_file_is_always_refused(suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    of.save(MODELS["observer"], path)
    data = path.read_bytes().rstrip()
    ends, end = list(range(0, len(data), 41)), 128
    while suffix == ".mat" and end < len(data):
        ends.append(end)
        end += 8 + struct.unpack_from("I", data, end + 4)[0]
    for end in ends:
        path.write_bytes(data[:end])
        with pytest.raises(of.InputError):
            of.load(path)


def outcome(path, **overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return of.load(path, **overrides)
        except of.InputError:
            return None


def flipped(data, count):
    rng = np.random.default_rng(0)
    for place, bit in zip(
        rng.integers(len(data), size=count), rng.integers(8, size=count), strict=True
    ):
        yield data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_flipped_bit_never_changes_a_number(suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    of.save(MODELS["plant"], path)
    for data in flipped(path.read_bytes(), 200):
        path.write_bytes(data)
        if (loaded := outcome(path)) is not None:
            assert_same(loaded, MODELS["plant"])


def test_a_damaged_matlab_file_without_checksums_does_not_crash(tmp_path, monkeypatch):
    monkeypatch.setattr("obsfilt._base.limits._available_memory", lambda: 1e8)
    path = tmp_path / "model.mat"
    inner = {"A": scipy.sparse.csc_array([[0.5, 1], [0, 0.25]]), "C": [[1, 0]]}
    scipy.io.savemat(path, {"model": inner, "x_names": np.array(["a", "b"], dtype=object)})
    refused = 0
    for data in flipped(path.read_bytes(), 400):
        path.write_bytes(data)
        refused += outcome(path, dt=1) is None
    assert 0 < refused < 400


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_not_run(tmp_path):
    np.savez(tmp_path / "plant.npz", A=np.array(Touch(tmp_path / "ran")), C=1, dt=1)
    with pytest.raises(of.InputError, match="A is a pickled object"):
        of.load(tmp_path / "plant.npz")
    assert not (tmp_path / "ran").exists()


def oversized(suffix):
    """A small file whose A claims a billion rows and columns."""
    size = 10**9
    if suffix == ".json":
        empty = {"shape": [2 * size] * 2, "row": [], "column": [], "value": []}
        return json.dumps({"A": empty, "C": 1, "dt": 1}).encode()
    if suffix == ".mat":
        head = struct.pack("<2I4I4I2H4s", 14, 4 * size, 6, 8, 6, 0, 5, 8, size, size, 1, 1, b"A")
        body = zlib.compress(head)
        return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(body)) + body
    stream, header = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (size, size)}
    with zipfile.ZipFile(stream, "w") as archive, archive.open("A.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    return stream.getvalue()


@each_format
def test_oversized_contents_are_refused_before_allocating(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr("obsfilt._base.limits._available_memory", lambda: 2e9)
    (tmp_path / f"plant{suffix}").write_bytes(oversized(suffix))
    tracemalloc.start()
    try:
        with pytest.raises(of.InputError, match=r"A, of shape .* GB of memory"):
            of.load(tmp_path / f"plant{suffix}")
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@each_format
def test_a_failed_write_leaves_the_old_file(suffix, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / f"model{suffix}"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        of.save(MODELS["plant"], path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")
def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    of.save(MODELS["plant"], link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert_same(of.load(target), MODELS["plant"])


def test_wrong_arguments_are_named(tmp_path):
    with pytest.raises(of.InputError, match="model first"):
        of.save("a.json", MODELS["plant"])
    with pytest.raises(of.InputError, match="not dict"):
        of.save({}, tmp_path / "a.json")
    with pytest.raises(of.InputError, match="path must be"):
        of.load(3)
    with pytest.raises(FileNotFoundError, match=r"nowhere.a\.json"):
        of.save(MODELS["plant"], tmp_path / "nowhere" / "a.json")
