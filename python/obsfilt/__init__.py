"""Optimal observers and filters for linear plants. Every answer is checked."""

from importlib.metadata import version as _version

from obsfilt import geometry as geometry
from obsfilt import linalg as linalg
from obsfilt import plot as plot
from obsfilt._certificate import Certificate as Certificate
from obsfilt._certificate import certify as certify
from obsfilt._errors import AccuracyError as AccuracyError
from obsfilt._errors import InfeasibleError as InfeasibleError
from obsfilt._errors import InputError as InputError
from obsfilt._errors import NotAttainedWarning as NotAttainedWarning
from obsfilt._errors import ObsfiltError as ObsfiltError
from obsfilt._files.models import load as load
from obsfilt._files.models import save as save
from obsfilt._model.controller import Controller as Controller
from obsfilt._model.observer import Observer as Observer
from obsfilt._model.plant import Plant as Plant
from obsfilt._model.plant_batch import PlantBatch as PlantBatch
from obsfilt._model.sampled_data_observer import SampledDataObserver as SampledDataObserver
from obsfilt._model.varying_observer import TimeVaryingObserver as TimeVaryingObserver
from obsfilt._model.varying_plant import TimeVaryingPlant as TimeVaryingPlant
from obsfilt._simulation.monte_carlo import MonteCarloResult as MonteCarloResult
from obsfilt._simulation.monte_carlo import monte_carlo as monte_carlo
from obsfilt._simulation.simulate import Simulation as Simulation
from obsfilt._simulation.simulate import simulate as simulate
from obsfilt._synthesis.decoupling.design import decouple as decouple
from obsfilt._synthesis.decoupling.mport import MPort as MPort
from obsfilt._synthesis.design import design as design
from obsfilt._synthesis.functional.family import FilterFamily as FilterFamily
from obsfilt._synthesis.functional.filter import functional_filter as functional_filter
from obsfilt._synthesis.low_rank import low_rank_filter as low_rank_filter
from obsfilt._synthesis.observer_batch import ObserverBatch as ObserverBatch
from obsfilt._synthesis.sampled.design import sampled_data_observer as sampled_data_observer
from obsfilt._synthesis.singular.decomposition import Decomposition as Decomposition
from obsfilt._synthesis.singular.decomposition import decompose as decompose
from obsfilt._synthesis.singular.observer import singular_observer as singular_observer
from obsfilt._synthesis.unknown_inputs.analysis import Analysis as Analysis
from obsfilt._synthesis.unknown_inputs.analysis import analyze as analyze
from obsfilt._synthesis.unknown_inputs.differentiating import (
    DifferentiatingObserver as DifferentiatingObserver,
)
from obsfilt._synthesis.unknown_inputs.differentiating import (
    differentiating_observer as differentiating_observer,
)
from obsfilt._synthesis.unknown_inputs.observers import (
    unknown_input_observer as unknown_input_observer,
)
from obsfilt._synthesis.unknown_inputs.observers import (
    zero_sensitivity_observer as zero_sensitivity_observer,
)
from obsfilt._synthesis.varying.finite_horizon import time_varying_filter as time_varying_filter
from obsfilt._synthesis.varying.kalman import KalmanResult as KalmanResult
from obsfilt._synthesis.varying.kalman import kalman_filter as kalman_filter
from obsfilt._synthesis.varying.steady_state import reduced_order_filter as reduced_order_filter

__version__ = _version("obsfilt")
