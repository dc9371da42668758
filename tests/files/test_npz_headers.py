"""The headers of an archive's arrays are read without touching the warning filters."""

import io
import re
import warnings
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy
from numpy.testing import assert_array_equal

import obsfilt as of
from support.data import ROOT

A = np.array([[1, 2], [3, 4]])


def load(folder, member):
    path = folder / "plant.npz"
    np.savez(path, C=[[1, 0]], dt=1)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("A.npy", member)
    return of.load(path)


def with_header(header):
    return npy.magic(1, 0) + len(header).to_bytes(2, "little") + header + A.astype("<f8").tobytes()


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "F"), (">f4", "C"), ("u1", "F")])
def test_what_numpy_writes_is_read(tmp_path, version, dtype, order):
    member = io.BytesIO()
    npy.write_array(member, A.astype(dtype, order=order), version)
    assert_array_equal(load(tmp_path, member.getvalue()).A, A)


def test_a_large_compressed_array_is_read(tmp_path):
    large = np.random.default_rng(0).standard_normal((200, 200))
    np.savez_compressed(tmp_path / "plant.npz", A=large, C=large[:1], dt=1)
    assert_array_equal(of.load(tmp_path / "plant.npz").A, large)


@pytest.mark.parametrize(
    "header",
    [
        b"{'descr': '<f8', 'fortran_order': False, 'shape': (2L, 2L), }\n",
        b'{"shape":(2,2,),"fortran_order":False,"descr":"<f8"}',
    ],
)
def test_the_headers_of_other_writers_are_read(tmp_path, header):
    assert_array_equal(load(tmp_path, with_header(header)).A, A)


@pytest.mark.parametrize(
    "header",
    [
        rb"{'descr': '\d8', 'fortran_order': False, 'shape': (2, 2), }",
        b"{'descr': '<a8', 'fortran_order': False, 'shape': (2, 2), }",
        b"{'descr': '<f8', 'fortran_order': False, 'shape': (2if 2), }",
        b"{'descr': '<f8', 'fortran_order': False, 'shape': (-2, -2), }",
    ],
)
def test_a_damaged_header_is_refused_without_a_warning(tmp_path, header):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        with pytest.raises(of.InputError, match="header of A"):
            load(tmp_path, with_header(header))
    assert given == []


def test_only_the_command_line_changes_the_warning_filters():
    """They belong to the whole process, so another thread could restore them out of turn."""
    calls = re.compile(r"^(?! *(>>>|\.\.\.)).*(catch_warnings|simplefilter|filterwarnings)\(", re.M)
    sources = (ROOT / "python" / "obsfilt").rglob("*.py")
    changing = {path for path in sources if calls.search(path.read_text())}
    assert {path.parent.name for path in changing} == {"_cli"}
