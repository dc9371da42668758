"""`save` and `load`."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from obsfilt._base.checks import as_count, require_type
from obsfilt._base.errors import InputError, warn
from obsfilt._files import json_format, mat_format, matrix_sets, npz_format
from obsfilt._files.atomic import replacing
from obsfilt._files.entries import Contents, as_scalar, damaged
from obsfilt._files.kinds import KINDS, Stored, plain_observer
from obsfilt._files.plant_files import read_plant

_FORMATS = {".json": json_format, ".npz": npz_format, ".mat": mat_format}
_HEADER = ("format", "format_version", "kind")


def save(thing: object, path: str | os.PathLike[str]) -> None:
    """Write a plant, an observer or a controller to a file.

    `load` gives back the same numbers, bit for bit.

    Parameters
    ----------
    thing : object
        Any kind of plant or observer, a batch of them, or a `Controller`.
    path : str or path-like
        The extension chooses the format: .json, .npz or .mat.

    Raises
    ------
    InputError
        If the object or the extension is not supported.
    OSError
        If the write fails. An existing file of that name is left unchanged.

    Examples
    --------
    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=2, dt=1)
    >>> of.save(of.design(level), "observer.json")
    >>> round(of.load("observer.json").certificate.h2, 6)
    1.0
    """
    if isinstance(thing, str | os.PathLike):
        raise InputError("save takes the model first and the path second")
    require_type(thing, "thing", *(kind.model for kind in KINDS.values()))
    file = _as_path(path)
    writer = file_format(file)
    name = next(name for name, kind in KINDS.items() if isinstance(thing, kind.model))
    header = dict(zip(_HEADER, ("obsfilt", KINDS[name].version, name), strict=True))
    entries = {**header, **KINDS[name].entries(thing)}
    if writer is not json_format:
        # A damaged file can lose its last entries unnoticed, unless the very last is required.
        entries["kind"] = entries.pop("kind")
    with replacing(file) as stream:
        writer.write(stream, entries)


def load(path: str | os.PathLike[str], **overrides: Any) -> Any:
    """Read a saved model, or a plant from a file of named matrices.

    No code in a file is run. An observer's certificate is recomputed from the plant stored with it.

    Parameters
    ----------
    path : str or path-like
        A .json, .npz or .mat file. For a set with one matrix to a file (Matrix Market,
        `scipy.sparse.save_npz` or .npy), any of its files, their folder, or their common stem.
    **overrides
        For a plant, keys to add or replace: `dt`; the roles `known`, `noise` and `unknown` of the
        columns of a plain B; the covariances Q and R; or any matrix, by value, by the name of a
        variable in the file, or by the name of a file of its own. None drops a key.

    Returns
    -------
    object
        The model that was saved, or else a `Plant`.

    Raises
    ------
    InputError
        If the file is invalid, damaged, too large or from a later release.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> np.savez("cart.npz", A=[[0, 1], [0, 0]], B=[[0, 0], [1, 1]], C=[[1, 0]])
    >>> cart = of.load("cart.npz", dt=0, known=[0], noise=[1], Q=0.04, R=1e-4)
    >>> cart.Bu.ravel()
    array([0., 1.])
    """
    file = _as_path(path)
    with naming(file):
        overrides = matrix_sets.with_files_read(overrides)
        if (files := set_of_files(file)) is not None:
            return read_plant(matrix_sets.read_set(files), overrides, typed=False)
    reader = file_format(file)
    with open(file, "rb") as stream, naming(file):
        status = os.fstat(stream.fileno())
        if not stat.S_ISREG(status.st_mode) or not status.st_size:
            raise InputError("the file is empty")
        return _build(reader.read(stream), overrides, typed=reader is json_format)


def set_of_files(path: Path) -> dict[str, Path] | None:
    """The file of each matrix, if `path` names a plant that is kept so."""
    if path.suffix.lower() in _FORMATS and not (path.suffix.lower() == ".npz" and path.is_file()):
        return None
    return matrix_sets.find_set(path)


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"path must be the name of a file, not {path!r:.60}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def file_format(path: Path) -> ModuleType:
    """The module that reads and writes files with this one's extension."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"{path}: a model's file must end in .json, .npz or .mat. Write one with "
            "obsfilt.save, numpy.savez(path, A=A, C=C, ...) or MATLAB's "
            "save(path, 'A', 'C', ..., '-v7'). A plant is also read from a set such as "
            "A.mtx, B.mtx and C.mtx"
        )
    return _FORMATS[path.suffix.lower()]


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Puts a file's name in front of the complaints about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: its contents do not fit in memory") from None


def _build(contents: Contents, overrides: dict[str, Any], *, typed: bool) -> Any:
    kind = _saved_kind(contents)
    if kind is not None:
        contents = {name: read for name, read in contents.items() if name not in _HEADER}
    elif "By" not in contents:
        return read_plant(contents, overrides, typed=typed)
    # A saved plant in JSON may have been edited, and JSON's syntax exposes a file cut short.
    if kind == "Plant" and (overrides or typed):
        return read_plant(contents, overrides, typed=typed)
    if overrides:
        raise InputError(
            f"{', '.join(overrides)} can be set only for a Plant, "
            f"and this file holds the kind {kind or 'Observer'}"
        )
    stored = Stored(contents)
    model = plain_observer(stored) if kind is None else KINDS[kind].build(stored)
    # Reading a stray entry tells a damaged name from an added note.
    if unread := [name for name in stored.unread() if not isinstance(contents[name](), str)]:
        warn(f"these entries are no part of the model, and are ignored: {', '.join(unread)}")
    return model


def _saved_kind(contents: Contents) -> str | None:
    """The kind that `save` recorded, or None if the file comes from elsewhere."""
    header = {name: as_scalar(contents[name]()) for name in _HEADER if name in contents}
    is_ours = isinstance(header.get("format"), str) and header["format"] == "obsfilt"
    if not is_ours and not header.keys() >= {"format_version", "kind"}:
        return None
    version = as_count(header.get("format_version"), "format_version", least=1)
    named = [kind for name, kind in KINDS.items() if name == str(header.get("kind"))]
    newest = max(kind.version for kind in named or KINDS.values())
    if version > newest:
        raise InputError(
            f"it has format version {version}, from a newer obsfilt; this release reads that "
            f"kind up to version {newest}, so upgrade obsfilt"
        )
    if not isinstance(header.get("kind"), str):
        raise damaged("it does not say which kind of model it holds")
    if header["kind"] not in KINDS:
        raise InputError(
            f"it holds the kind {header['kind']!r:.60}, which may be from a newer obsfilt; "
            f"this release reads {', '.join(KINDS)}"
        )
    return header["kind"]
