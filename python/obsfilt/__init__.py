"""Optimal observers and filters for linear plants.

State a model with `Plant`, ask what can be estimated with `analyze`, and get an observer from
`design`. `kalman_filter` filters or smooths a record, and `monte_carlo` simulates the error.

The examples in the docstrings assume these imports:

>>> import numpy as np
>>> import obsfilt as of
"""

import importlib as _importlib
import typing as _typing

# First, since it answers Ctrl-C during the imports that follow.
from obsfilt._base import startup as _startup  # noqa: F401

# isort: split
# A core that cannot be loaded should fail here, and not in some later call.
from obsfilt import _core  # noqa: F401
from obsfilt._base.errors import (
    AccuracyError,
    InfeasibleError,
    InputError,
    NotAttainedWarning,
    ObsfiltError,
)

__all__ = [
    "AccuracyError",
    "Analysis",
    "Certificate",
    "Controller",
    "Decomposition",
    "DifferentiatingObserver",
    "FilterFamily",
    "Fit",
    "InfeasibleError",
    "InputError",
    "KalmanFilter",
    "KalmanResult",
    "MPort",
    "MonteCarloResult",
    "NotAttainedWarning",
    "Observer",
    "ObserverBatch",
    "ObsfiltError",
    "Plant",
    "PlantBatch",
    "SampledDataObserver",
    "Simulation",
    "TimeVaryingObserver",
    "TimeVaryingPlant",
    "analyze",
    "certify",
    "decompose",
    "decouple",
    "design",
    "differentiating_observer",
    "fit",
    "functional_filter",
    "geometry",
    "kalman_filter",
    "linalg",
    "load",
    "low_rank_filter",
    "monte_carlo",
    "plot",
    "reduce_model",
    "reduced_order_filter",
    "sampled_data_observer",
    "save",
    "simulate",
    "singular_observer",
    "time_varying_filter",
    "unknown_input_observer",
    "zero_sensitivity_observer",
]

# Each module is imported when one of its names is first used.
_SUBMODULES = ("geometry", "linalg", "plot")
_NAMES_BY_MODULE = {
    "_certificate": ("Certificate",),
    "_certificate.certify": ("certify",),
    "_design.batches.observers": ("ObserverBatch",),
    "_design.design": ("design",),
    "_design.estimability.analysis": ("Analysis", "analyze"),
    "_files.models": ("load", "save"),
    "_filtering.fitting.fit": ("fit",),
    "_filtering.fitting.result": ("Fit",),
    "_filtering.kalman": ("kalman_filter",),
    "_filtering.online": ("KalmanFilter",),
    "_filtering.result": ("KalmanResult",),
    "_methods.decoupling.design": ("decouple",),
    "_methods.decoupling.mport": ("MPort",),
    "_methods.functional.family": ("FilterFamily",),
    "_methods.functional.filter": ("functional_filter",),
    "_methods.large_plants.filter": ("low_rank_filter",),
    "_methods.large_plants.reduction": ("reduce_model",),
    "_methods.sampled.design": ("sampled_data_observer",),
    "_methods.singular.decomposition": ("Decomposition", "decompose"),
    "_methods.singular.observer": ("singular_observer",),
    "_methods.unknown_inputs.differentiating": ("differentiating_observer",),
    "_methods.unknown_inputs.observers": ("unknown_input_observer", "zero_sensitivity_observer"),
    "_methods.varying.finite_horizon": ("time_varying_filter",),
    "_methods.varying.steady_state": ("reduced_order_filter",),
    "_model.controller": ("Controller",),
    "_model.differentiating_observer": ("DifferentiatingObserver",),
    "_model.observer": ("Observer",),
    "_model.plant": ("Plant",),
    "_model.plant_batch": ("PlantBatch",),
    "_model.sampled_data_observer": ("SampledDataObserver",),
    "_model.varying_observer": ("TimeVaryingObserver",),
    "_model.varying_plant": ("TimeVaryingPlant",),
    "_simulation.monte_carlo": ("MonteCarloResult", "monte_carlo"),
    "_simulation.simulate": ("Simulation", "simulate"),
}

if _typing.TYPE_CHECKING:
    from obsfilt import geometry, linalg, plot
    from obsfilt._certificate import Certificate
    from obsfilt._certificate.certify import certify
    from obsfilt._design.batches.observers import ObserverBatch
    from obsfilt._design.design import design
    from obsfilt._design.estimability.analysis import Analysis, analyze
    from obsfilt._files.models import load, save
    from obsfilt._filtering.fitting.fit import fit
    from obsfilt._filtering.fitting.result import Fit
    from obsfilt._filtering.kalman import kalman_filter
    from obsfilt._filtering.online import KalmanFilter
    from obsfilt._filtering.result import KalmanResult
    from obsfilt._methods.decoupling.design import decouple
    from obsfilt._methods.decoupling.mport import MPort
    from obsfilt._methods.functional.family import FilterFamily
    from obsfilt._methods.functional.filter import functional_filter
    from obsfilt._methods.large_plants.filter import low_rank_filter
    from obsfilt._methods.large_plants.reduction import reduce_model
    from obsfilt._methods.sampled.design import sampled_data_observer
    from obsfilt._methods.singular.decomposition import Decomposition, decompose
    from obsfilt._methods.singular.observer import singular_observer
    from obsfilt._methods.unknown_inputs.differentiating import differentiating_observer
    from obsfilt._methods.unknown_inputs.observers import (
        unknown_input_observer,
        zero_sensitivity_observer,
    )
    from obsfilt._methods.varying.finite_horizon import time_varying_filter
    from obsfilt._methods.varying.steady_state import reduced_order_filter
    from obsfilt._model.controller import Controller
    from obsfilt._model.differentiating_observer import DifferentiatingObserver
    from obsfilt._model.observer import Observer
    from obsfilt._model.plant import Plant
    from obsfilt._model.plant_batch import PlantBatch
    from obsfilt._model.sampled_data_observer import SampledDataObserver
    from obsfilt._model.varying_observer import TimeVaryingObserver
    from obsfilt._model.varying_plant import TimeVaryingPlant
    from obsfilt._simulation.monte_carlo import MonteCarloResult, monte_carlo
    from obsfilt._simulation.simulate import Simulation, simulate

    __version__: str
else:

    def __getattr__(name: str) -> object:
        homes = [module for module, names in _NAMES_BY_MODULE.items() if name in names]
        if homes:
            value = getattr(_importlib.import_module(f"{__name__}.{homes[0]}"), name)
        elif name in _SUBMODULES:
            value = _importlib.import_module(f"{__name__}.{name}")
        elif name == "__version__":
            value = _importlib.import_module("importlib.metadata").version(__name__)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
