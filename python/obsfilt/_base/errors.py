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
    """The base class of the errors that obsfilt raises.

    Examples
    --------
    >>> issubclass(of.InfeasibleError, of.ObsfiltError)
    True
    """


class InputError(ObsfiltError, ValueError):
    """An argument is invalid, or a request exceeds a limit.

    The message names the argument or the limit. It is also a `ValueError`.

    Examples
    --------
    >>> of.Plant(A=1, C=1, dt=-1)
    Traceback (most recent call last):
    obsfilt._base.errors.InputError: dt must be ...
    """


class InfeasibleError(ObsfiltError, np.linalg.LinAlgError):
    """The requested observer or solution does not exist.

    The message names the mode or condition at fault. It is also a `numpy.linalg.LinAlgError`.

    Examples
    --------
    No sensor sees this unstable state:

    >>> of.design(of.Plant(A=2, C=0, Bw=[1, 0], Dw=[0, 1], dt=1))
    Traceback (most recent call last):
    obsfilt._base.errors.InfeasibleError: ...undetectable...
    """


class AccuracyError(ObsfiltError, np.linalg.LinAlgError):
    """An answer may exist, but none could be verified in double precision.

    It is also a `numpy.linalg.LinAlgError`.

    Examples
    --------
    >>> of.Observer(A=1e10, By=1, C=1, dt=1).run(np.ones(100))
    Traceback (most recent call last):
    obsfilt._base.errors.AccuracyError: the observer's estimate overflows at row 32: ...
    """


class MissingExtraError(ObsfiltError, ImportError):
    """An optional dependency is not installed; the message says which."""


class NotAttainedWarning(UserWarning):
    """No stable observer attains the optimum, so one close to it is returned.

    This happens when no noise drives a mode on the stability boundary, such as a constant bias.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     observer = of.design(of.Plant(A=1, C=1, Dw=1, dt=1))
    >>> caught[0].category is of.NotAttainedWarning
    True
    """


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
