"""Optimal observers and filters for linear plants. Every answer is checked."""

from importlib.metadata import version as _version

from obsfilt import linalg as linalg
from obsfilt._errors import AccuracyError as AccuracyError
from obsfilt._errors import InfeasibleError as InfeasibleError
from obsfilt._errors import InputError as InputError
from obsfilt._errors import NotAttainedWarning as NotAttainedWarning
from obsfilt._errors import ObsfiltError as ObsfiltError
from obsfilt._model.observer import Observer as Observer
from obsfilt._model.plant import Plant as Plant

__version__ = _version("obsfilt")
