"""The package's errors and warnings."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

import numpy as np


class ObsfiltError(Exception):
    """The base of every error that obsfilt raises on purpose."""


class InputError(ObsfiltError, ValueError):
    """An argument is wrong; the message names it."""


class InfeasibleError(ObsfiltError, np.linalg.LinAlgError):
    """No such observer or solution exists; the message names the mode or condition at fault."""


class AccuracyError(ObsfiltError, np.linalg.LinAlgError):
    """An answer could not be verified, so none is returned."""


class MissingExtraError(ObsfiltError, ImportError):
    """An optional dependency is not installed; the message says which."""


class NotAttainedWarning(UserWarning):
    """No stable observer attains the optimum; the one returned comes close."""


_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Hold back what `warn` is given, in this thread alone, unlike `warnings.catch_warnings`."""
    held: list[Warning] = []
    token = _collected.set(held)
    try:
        yield held
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that called into the package."""
    held = _collected.get()
    if held is not None:
        held.append(category(message))
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, from obsfilt's extra [{extra}]: pip install {package}"
        ) from error
