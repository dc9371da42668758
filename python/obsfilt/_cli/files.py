"""The files that the commands read and write."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from obsfilt._base.errors import InputError, import_extra, warn
from obsfilt._files.atomic import replacing
from obsfilt._files.models import load, set_of_files
from obsfilt._model.assembly import require_keywords
from obsfilt._model.base import period_of
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant

_PLANT_FLAGS = ("dt", "known", "noise", "unknown", "Q", "R")
_NOT_CSV = (".json", ".npz", ".mat", ".xlsx", ".xls", ".png", ".svg", ".pdf")


def load_model(path: str, role: str, kinds: Sequence[type], **overrides: Any) -> Any:
    """The model in a file, which must be of one of the kinds that a command takes as its `role`."""
    model = load(path, **overrides)
    if not isinstance(model, tuple(kinds)):
        held = type(model).__name__
        advice = "; make one with obsfilt design" if "Plant" in held and role == "OBSERVER" else ""
        raise InputError(
            f"{path} holds the kind {held}, but {role} must be "
            f"{' or '.join(kind.__name__ for kind in kinds)}{advice}"
        )
    return model


def load_plant(options: Namespace, *other_kinds: type, discrete: bool = False) -> Any:
    """The plant that the file and the flags describe together."""
    flags = {key: getattr(options, key) for key in _PLANT_FLAGS}
    overrides = dict(options.set) | {
        key: value for key, value in flags.items() if value is not None
    }
    require_keywords(overrides)
    plant = load_model(options.plant, "PLANT", (Plant, *other_kinds), **overrides)
    if not plant.Bw.shape[-1]:
        warn("the plant has no noise; give its level with --Q and --R, or --noise")
    return sampled(plant, options.discretize, "plant", required=discrete)


def sampled(model: Any, period: float | None, name: str, *, required: bool) -> Any:
    """The model after --discretize."""
    if period is not None and not isinstance(model, Plant | Observer):
        raise InputError(f"--discretize does not apply to a {type(model).__name__}")
    if period is None and required and period_of(model) == 0:
        raise InputError(
            f"the {name} is continuous (dt = 0), but this command works on samples; "
            "give their period with --discretize H"
        )
    return model if period is None else model.discretize(period)


def require_distinct(inputs: Sequence[str], outputs: Sequence[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    others = [Path(name).expanduser() for name in inputs if name != "-"]
    for path in list(others):
        with suppress(InputError, OSError):  # reading it will say what is wrong
            others += (set_of_files(path) or {}).values()
    for path in (Path(name) for name in outputs if name is not None and name != "-"):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        for other in others:
            linked = path.is_file() and other.exists() and path.samefile(other)
            if linked or os.path.realpath(path) == os.path.realpath(other):
                raise InputError(f"writing {path} would overwrite {other}; choose another name")
        others.append(path)


@contextmanager
def csv_output(name: str | None) -> Iterator[Callable[[str], object]]:
    """A function that writes text to standard output, or to a file that appears when complete."""
    if name is None or name == "-":
        yield sys.stdout.write
        return
    if Path(name).suffix.lower() in _NOT_CSV:
        raise InputError(f"the estimates are written as CSV, so {name} should end in .csv")
    with replacing(Path(name)) as stream:
        yield lambda text: stream.write(text.encode())


class Picture:
    """The figure of --plot. Make it before the work, so that a mistake shows at once."""

    def __init__(self, name: str) -> None:
        figures = import_extra("matplotlib.figure", extra="plot", purpose="--plot")
        self.figure = figures.Figure(figsize=(8, 4.5), layout="constrained")
        self._path = Path(name)
        self._format = self._path.suffix.lower().removeprefix(".")
        # PGF output needs a TeX installation.
        if self._format not in self.figure.canvas.get_supported_filetypes().keys() - {"pgf"}:
            raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {name}")

    def save(self) -> None:
        """Write the file."""
        with replacing(self._path) as stream:
            self.figure.savefig(stream, format=self._format, dpi=120)
