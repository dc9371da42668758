"""The files that large models come in, and the stray variables in them."""

import gzip
import struct
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import obsfilt as of

A = np.array([[-2.0, 1, 0, 0], [0.5, -3, 0, 0], [0, 0, -1, 4], [7, 0, 0, -5]])
E = np.array([[2.0, 1, 0, 0], [1, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
B, C = np.arange(8.0).reshape(4, 2), np.array([[0.0, 1, 0, 3]])
MATRICES = {"A": sp.coo_array(A), "E": sp.coo_array(E), "B": B, "C": C}


def assert_loads(path, **overrides):
    plant = of.load(path, **{"dt": 0, "known": "all"} | overrides)
    for found, expected in zip((plant.A, plant.E, plant.Bu, plant.C), (A, E, B, C), strict=True):
        assert_array_equal(found, expected)
    return plant


def write_market(folder, pattern):
    for key, matrix in MATRICES.items():
        name = pattern.format(key).replace("suite_A", "suite")
        with (gzip.open if name.endswith(".gz") else open)(folder / name, "wb") as stream:
            scipy.io.mmwrite(stream, matrix, symmetry="symmetric" if key == "E" else "general")


@pytest.mark.parametrize(
    "pattern", ["{}.mtx", "rail.{}", "rail_c60_{}.mtx.gz", "{}_rail.mtx", "suite_{}.mtx"]
)
def test_a_matrix_market_set_is_named_by_its_folder_or_any_file(tmp_path, pattern):
    write_market(tmp_path, pattern)
    of.save(of.Plant(1, 1, dt=1), tmp_path / "small.npz")
    assert_loads(tmp_path)
    for key in "AC":
        assert_loads(tmp_path / pattern.format(key).replace("suite_A", "suite"))


def test_sets_in_one_folder_are_kept_apart(tmp_path):
    write_market(tmp_path, "rail.{}")
    scipy.io.mmwrite(tmp_path / "other_A.mtx", -np.eye(2))
    scipy.io.mmwrite(tmp_path / "other_C.mtx", np.eye(2))
    assert_loads(tmp_path / "rail")
    assert of.load(tmp_path / "other", dt=0).A.shape == (2, 2)
    with pytest.raises(of.InputError, match=r"several plants.*other_A\.mtx, rail\.A"):
        of.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        of.load(tmp_path / "absent_A.mtx")


def test_a_mass_matrix_called_m_is_not_ignored_in_silence(tmp_path):
    write_market(tmp_path, "{}.mtx")
    (tmp_path / "E.mtx").rename(tmp_path / "M.mtx")
    with pytest.warns(UserWarning, match="mass matrix"):
        of.load(tmp_path, dt=0, known="all")
    assert_loads(tmp_path, E="M")
    assert_loads(tmp_path, E=tmp_path / "M.mtx")


def load_market(folder, text):
    (folder / "A.mtx").write_bytes(text if isinstance(text, bytes) else text.encode())
    return of.load(folder / "A.mtx", dt=0, C=[1, 0]).A


HEAD = "%%MatrixMarket matrix "
PLAIN = HEAD + "coordinate real general\n% a note\n2 2 2\n1 2 1.5\n2 1 -1.5\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        PLAIN.upper().replace("1.5", "0.15D+01").replace(" ", "\t "),
        HEAD + "coordinate real skew-symmetric\n2 2 1\n2 1 -1.5",
        HEAD + "array real general\n2 2\n0\n-1.5\n1.5\n0\n",
        HEAD + "array real skew-symmetric\n2 2\n-1.5\n",
    ],
    ids=range(6),
)
def test_matrix_market_as_programs_write_it(tmp_path, text):
    assert_array_equal(load_market(tmp_path, text), [[0, 1.5], [-1.5, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN[:-9], "6 numbers, but there are only 3"),
        (PLAIN + "1 1 1", "there are more"),
        (PLAIN.replace("1 2 1.5", "0 1 1.5"), "count from 1"),
        (PLAIN.replace(".", ","), "'1,5' is not a number"),
        (PLAIN.replace("general", "symmetric"), "both sides"),
        (PLAIN.replace("real", "complex"), "complex"),
        (PLAIN.replace("2 2 2", "2 2"), "rows, columns and entries"),
        (HEAD + "array real general\n2000000000 2000000000\n", "memory"),
        ("1 2\n3 4", "must begin with"),
    ],
    ids=range(9),
)
def test_a_fault_in_a_matrix_market_file_is_named(tmp_path, text, message):
    with pytest.raises(of.InputError, match=rf"A\.mtx.*{message}"):
        load_market(tmp_path, text)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_the_archives_of_scipy_sparse_make_a_set(tmp_path, layout):
    for key, matrix in (("A", A), ("E", E), ("C", C)):
        sparse = sp.csr_array(matrix)
        sparse = sparse.tobsr((1, 2)) if layout == "bsr" else sparse.asformat(layout)
        sp.save_npz(tmp_path / f"{key}.npz", sparse)
    np.save(tmp_path / "B.npy", B)
    assert_loads(tmp_path)
    assert_loads(tmp_path / "A.npz")


def test_the_indices_of_such_an_archive_are_checked(tmp_path):
    parts = {"format": b"csr", "shape": (2, 2), "data": [1.0, 2.0], "indices": [0, 1]}
    for wrong in ({"indptr": [0, 1, 9]}, {"indptr": [0, 1, 2], "indices": [0, 7]}, {}):
        np.savez(tmp_path / "A.npz", **parts | wrong)
        with pytest.raises(of.InputError, match=r"damaged|outside"):
            of.load(tmp_path / "A.npz", dt=0, C=[1, 0])


def test_matlabs_format_4(tmp_path):
    path = tmp_path / "plant.mat"
    extras = {"y_names": "level", "poles": np.array([1j]), "C": C.astype(np.int16)}
    scipy.io.savemat(path, MATRICES | extras, format="4")
    assert assert_loads(path).names["y"] == ("level",)
    whole = path.read_bytes()
    for length in range(1, 200, 7):
        path.write_bytes(whole[:length])
        with pytest.raises(of.InputError):
            of.load(path, dt=0, known="all")
    big_endian = (struct.pack(">5I2sd", 1000, 1, 1, 0, 2, key, 3) for key in (b"A", b"C"))
    path.write_bytes(b"".join(big_endian))
    assert of.load(path, dt=0).A == 3


def write_73(path, variables):
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, entry in value.items():
                put(node, key, entry)
        elif sp.issparse(value):
            node, kind, value = group.create_group(name), "double", sp.csc_array(value)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype(np.uint64)
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype(np.uint64), value.data
        elif isinstance(value, list):
            cells = [put(group.file.require_group("#refs#"), text, text).ref for text in value]
            node, kind = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[*map(ord, value)]]).T), "char"
        else:
            stored = value.T if value.size else np.uint64(value.shape)
            node, kind = group.create_dataset(name, data=stored), "double"
            if not value.size:
                node.attrs["MATLAB_empty"] = np.uint8(1)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_matlabs_format_73(tmp_path):
    path = tmp_path / "plant.mat"
    extras = {"D": sp.csc_array((1, 2)), "Bd": np.zeros((0, 0)), "input_names": ["left", "right"]}
    for variables in (MATRICES | extras, {"model": MATRICES | extras, "note": "steel"}):
        write_73(path, variables)
        assert assert_loads(path).names["u"] == ("left", "right")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(of.InputError, match="damaged"):
        of.load(path)


def test_format_73_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(ImportError, match=r"\[hdf5\].*-v7"):
        of.load(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "strays",
    [{"S": np.eye(3)[:, :1]}, {"G": np.array([1j])}, {"Q": np.eye(3), "G": np.eye(3)}, {"bw": 5.0}],
    ids=lambda strays: "".join(strays),
)
def test_a_stray_variable_is_refused_with_the_flag_that_drops_it(tmp_path, strays):
    scipy.io.savemat(tmp_path / "a.mat", MATRICES | strays)
    keys = [name.capitalize() for name in strays]
    flags = " ".join(f"--set {key}=None" for key in keys)
    with pytest.raises(of.InputError, match=rf"give {flags} \(in Python"):
        assert_loads(tmp_path / "a.mat")
    assert_loads(tmp_path / "a.mat", **dict.fromkeys(keys))
