"""A plant as the low-rank methods take it, and the small plant that they give back."""

from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_array
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import MAX_LOW_RANK_SIGNALS, require_memory
from obsfilt._model.base import signal_sizes
from obsfilt._model.plant import Plant, driving_inputs
from obsfilt._numerics.low_rank.iteration import NotConverged
from obsfilt._numerics.low_rank.progress import Report, silent
from obsfilt._numerics.low_rank.response import Reduction, reduced_response
from obsfilt._numerics.low_rank.system import LargeSystem, balanced_system

# Bytes for each state and input: few plants need less than 20 steps, with two copies of each.
_LEAST_BYTES = 8 * 20 * 2
_LEAST_CHECKED_POINTS = 4


def large_system(plant: Plant, caller: str) -> LargeSystem:
    """The system from (u, w, d) to (y, z), in balanced units."""
    (equations, states), driving = plant.A.shape, 0
    if equations != states or not states:
        raise InputError(
            f"{caller} needs a state, and one equation for each of its entries, but A is "
            f"{equations:,} by {states:,}; give a free entry of x as an input"
        )
    for signal in "uwd":
        count = driving_inputs(plant, signal)
        if count > MAX_LOW_RANK_SIGNALS:
            raise InputError(
                f"{count:,} entries of {signal} drive the state, so there is no low-rank form: "
                f"the limit is {MAX_LOW_RANK_SIGNALS}; let {signal} enter through a few columns of "
                f"B{signal}{' (or of G)' if signal == 'w' else ''}"
            )
        driving += count
    size = _LEAST_BYTES * states * (driving + 1)
    require_memory(size, f"{caller} for {states:,} states", "use fewer inputs, or a coarser model")
    B, D, Dz = (_all_inputs(plant, prefix) for prefix in ("B", "D", "Dz"))
    outputs = [plant.C, plant.Cz]
    return balanced_system(plant.A, plant.E, B, outputs, np.vstack([D, Dz]), discrete=plant.dt > 0)


def _all_inputs(plant: Plant, prefix: str) -> Array:
    return np.hstack([as_array(getattr(plant, prefix + s), prefix + s) for s in "uwd"])


def reduced_plant(
    plant: Plant, tol: float, caller: str, report: Report = silent
) -> tuple[Plant, float]:
    """A small plant with the same response, and the largest relative error that was measured."""
    system = large_system(plant, caller)
    try:
        reduction = reduced_response(system, tol, report)
    except NotConverged as failure:
        more = ", and that could not be told from its neighbours" if failure.diverged else ""
        raise AccuracyError(f"{caller} cannot reduce this plant, since {failure}{more}") from None
    error = reduction.verify(system, _LEAST_CHECKED_POINTS, report)
    return _small_plant(plant, reduction), error


def _small_plant(plant: Plant, reduction: Reduction) -> Plant:
    sizes, small = signal_sizes(plant), reduction.small
    (C, Cz), (D, Dz) = (np.vsplit(M, [sizes["y"]]) for M in (small.C, reduction.D))
    ends = np.cumsum([sizes["u"], sizes["w"]])
    matrices: dict[str, Any] = {
        prefix + signal: part
        for prefix, whole in (("B", small.B), ("D", D), ("Dz", Dz))
        for signal, part in zip("uwd", np.hsplit(whole, ends), strict=True)
    }
    names = {signal: labels for signal, labels in plant.names.items() if signal != "x"}
    return Plant(small.A, C, dt=plant.dt, Cz=Cz, names=names, **matrices)
