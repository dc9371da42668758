"""A plant whose matrices are in a file each: Matrix Market, `scipy.sparse.save_npz` or .npy.

The files of one set differ only in the word that names the matrix, as in A.mtx, rail.A, rail_A.npz
or A_rail.mtx.gz. A file without that word is A, as rail.mtx is beside rail_B.mtx.
"""

import gzip
import os
import re
import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from obsfilt._base.errors import InputError
from obsfilt._base.wording import catalogue
from obsfilt._files import market_format, npz_format
from obsfilt._files.entries import Contents, damaged
from obsfilt._files.plant_files import MATRICES

_ENDING = re.compile(r"(\.(mtx|mm)(\.gz)?|\.np[yz])$", re.IGNORECASE)
_KEYS = {key.casefold() for key in (*MATRICES, "M", "K")}


def is_matrix_file(path: Path) -> bool:
    """Whether it holds one matrix: by its ending, or where that says nothing, by its contents."""
    if path.suffix.lower() == ".npz":
        return path.is_file() and npz_format.is_lone_matrix(path)
    if _ENDING.search(path.name):
        return True
    if not path.is_file() or Path(_stem(path)).suffix[1:].casefold() not in _KEYS:
        return False
    try:
        with _opened(path) as stream:
            return b"matrixmarket" in stream.read(128).replace(b"\0", b"").lower()
    except (OSError, EOFError, zlib.error):
        return False


def find_set(path: Path) -> dict[str, Path] | None:
    """The file of each matrix, where `path` is one of them, their folder, or their stem."""
    if path.is_dir():
        return _only_set(path)
    if is_matrix_file(path):
        path.stat()  # a file that is missing is reported as such
        return _members(path)
    if not path.exists() and path.parent.is_dir():
        return _named_set(path.parent, rf"{re.escape(path.name)}[._-]", "") or None
    return None


def read_set(files: Mapping[str, Path]) -> Contents:
    return {name: partial(read_matrix_file, file, name) for name, file in files.items()}


def with_files_read(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides of `load`, where the name of a matrix's file is replaced by the matrix."""
    read = dict(overrides)
    for key, value in overrides.items():
        if key in MATRICES and isinstance(value, str | os.PathLike):
            file = Path(os.path.expanduser(value))
            if _ENDING.search(file.name) or is_matrix_file(file):
                read[key] = read_matrix_file(file, key)
    return read


def read_matrix_file(path: Path, name: str) -> Any:
    try:
        with _opened(path) as stream:
            if path.suffix.lower() == ".npz":
                return npz_format.read_lone_matrix(stream, name)
            if path.suffix.lower() == ".npy":
                return npz_format.read_lone_array(stream, name)
            return market_format.read_matrix(stream, name)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"in {path.name}, {damaged(error)}") from None
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def _opened(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():
        raise InputError("there is no ordinary file")
    return cast(BinaryIO, gzip.open(path)) if path.suffix.lower() == ".gz" else open(path, "rb")


def _stem(path: Path) -> str:
    return _ENDING.sub("", path.name).removesuffix(".gz")


def _matrix_files(folder: Path, pattern: str) -> list[tuple[Path, re.Match[str]]]:
    matches = ((file, re.fullmatch(pattern, _stem(file))) for file in sorted(folder.iterdir()))
    return [(file, match) for file, match in matches if match and is_matrix_file(file)]


def _members(member: Path) -> dict[str, Path]:
    stem = _stem(member)
    words = list(re.finditer(r"[^._-]+", stem))
    for word in words[-1:] + words[:1]:
        if word[0].casefold() in _KEYS:
            before, after = stem[: word.start()], stem[word.end() :]
            return _named_set(member.parent, re.escape(before), re.escape(after), member)
    files = _named_set(member.parent, rf"{re.escape(stem)}[._-]", "", member)
    return files or {"A": member}


def _named_set(
    folder: Path, before: str, after: str, member: Path | None = None
) -> dict[str, Path]:
    """The files named `before`, a word and `after`. Of two for one matrix, that like `member`."""
    found: dict[str, list[Path]] = {}
    for file, match in _matrix_files(folder, rf"{before}([A-Za-z][A-Za-z0-9]*){after}"):
        found.setdefault(match[1], []).append(file)
    if found and before and not found.keys() & {"A", "a"}:
        bare = _matrix_files(folder, re.sub(r"(\[\._-\]|\\?[._-])$", "", before) + after)
        found |= {"A": [file for file, _ in bare]} if bare else {}
    files = {}
    for name, candidates in found.items():
        alike = [file for file in candidates if member and file.suffix == member.suffix]
        if len(chosen := alike or candidates) > 1:
            raise InputError(
                f"both {chosen[0].name} and {chosen[1].name} could be {name}; keep one"
            )
        files[name] = chosen[0]
    return files


def _only_set(folder: Path) -> dict[str, Path]:
    sets = [_members(file) for file, _ in _matrix_files(folder, r".*")]
    by_a = {A: files for files in sets if len(files) > 1 and (A := files.get("A", files.get("a")))}
    if len(by_a) > 1:
        names = catalogue(file.name for file in by_a)
        raise InputError(f"this folder holds several plants; name one by its file: {names}")
    if not by_a:
        raise InputError(
            "this is a folder, and has no set of matrices such as A.mtx, B.mtx and C.mtx; name the "
            "plant's file"
        )
    return by_a.popitem()[1]
