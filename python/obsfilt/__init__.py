"""Optimal observers and filters for linear plants. Every answer is checked."""

from importlib.metadata import version as _version

from obsfilt import geometry, linalg, plot
from obsfilt._base.errors import (
    AccuracyError,
    InfeasibleError,
    InputError,
    NotAttainedWarning,
    ObsfiltError,
)
from obsfilt._certificate import Certificate, certify
from obsfilt._design.batches.observers import ObserverBatch
from obsfilt._design.design import design
from obsfilt._design.estimability.analysis import Analysis, analyze
from obsfilt._files.models import load, save
from obsfilt._filtering.kalman import KalmanResult, kalman_filter
from obsfilt._methods.decoupling.design import decouple
from obsfilt._methods.decoupling.mport import MPort
from obsfilt._methods.functional.family import FilterFamily
from obsfilt._methods.functional.filter import functional_filter
from obsfilt._methods.large_plants import low_rank_filter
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

__all__ = [
    "AccuracyError",
    "Analysis",
    "Certificate",
    "Controller",
    "Decomposition",
    "DifferentiatingObserver",
    "FilterFamily",
    "InfeasibleError",
    "InputError",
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
    "functional_filter",
    "geometry",
    "kalman_filter",
    "linalg",
    "load",
    "low_rank_filter",
    "monte_carlo",
    "plot",
    "reduced_order_filter",
    "sampled_data_observer",
    "save",
    "simulate",
    "singular_observer",
    "time_varying_filter",
    "unknown_input_observer",
    "zero_sensitivity_observer",
]

__version__ = _version("obsfilt")
