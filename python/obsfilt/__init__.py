"""Optimal observers and filters for linear plants. Every answer is checked."""

from importlib.metadata import version as _version

from obsfilt import geometry, linalg, plot
from obsfilt._certificate import Certificate, certify
from obsfilt._errors import (
    AccuracyError,
    InfeasibleError,
    InputError,
    NotAttainedWarning,
    ObsfiltError,
)
from obsfilt._files.models import load, save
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
from obsfilt._synthesis.batches.observers import ObserverBatch
from obsfilt._synthesis.decoupling.design import decouple
from obsfilt._synthesis.decoupling.mport import MPort
from obsfilt._synthesis.design import design
from obsfilt._synthesis.functional.family import FilterFamily
from obsfilt._synthesis.functional.filter import functional_filter
from obsfilt._synthesis.low_rank import low_rank_filter
from obsfilt._synthesis.sampled.design import sampled_data_observer
from obsfilt._synthesis.singular.decomposition import Decomposition, decompose
from obsfilt._synthesis.singular.observer import singular_observer
from obsfilt._synthesis.unknown_inputs.analysis import Analysis, analyze
from obsfilt._synthesis.unknown_inputs.differentiating import differentiating_observer
from obsfilt._synthesis.unknown_inputs.observers import (
    unknown_input_observer,
    zero_sensitivity_observer,
)
from obsfilt._synthesis.varying.finite_horizon import time_varying_filter
from obsfilt._synthesis.varying.kalman import KalmanResult, kalman_filter
from obsfilt._synthesis.varying.steady_state import reduced_order_filter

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
