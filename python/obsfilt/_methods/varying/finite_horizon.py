"""The finite-horizon H-infinity filter of O'Brien and Kiriakidis.

The filter (4.1) is s' = F s + K y, with the estimate H s + J y. It is unbiased if (4.5) holds:

    [F K; H J] [T(k); C] = [T(k+1) A; Cz].

By Lemma 3 and Theorem 4, the freedom that is left is that of a full-order filter for the plant
(5.4), which the Riccati recursion (3.4) of Theorem 1 settles. cpp/filtering does both.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base import tolerances
from obsfilt._base.checks import Array, as_number, require_type
from obsfilt._base.errors import InfeasibleError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._certificate.varying import HorizonCertificate
from obsfilt._core import recursion
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import with_details, with_names
from obsfilt._model.plant import Plant, has_unknown_input
from obsfilt._model.stacks import compact, repeated
from obsfilt._model.start import weight_factor
from obsfilt._model.step_matrices import plant_stacks
from obsfilt._model.varying_observer import (
    LAYOUT,
    TimeVaryingObserver,
    adopt_stacks,
    as_state_maps,
)
from obsfilt._model.varying_plant import TimeVaryingPlant


def time_varying_filter(
    plant: TimeVaryingPlant,
    *,
    initial_weight: ArrayLike,
    gamma: float | None = None,
    T: ArrayLike | None = None,
) -> TimeVaryingObserver:
    """Design a finite-horizon H-infinity filter, of full or reduced order.

    This is the unbiased filter of O'Brien and Kiriakidis. Summed over the steps, its errors obey

        sum |error|^2 < gamma^2 (sum |w|^2 + e' initial_weight e),    e = s(0) - T(0) x(0).

    Parameters
    ----------
    plant : TimeVaryingPlant
        It sets the horizon, and must have no unknown input.
    initial_weight : float or (order, order) array_like
        The inverse covariance of e, positive definite. inf means a known start.
    gamma : float, optional
        The level to meet. By default it is minimized, to a relative 2e-6. inf minimizes the
        variance, which at full order gives the Kalman filter.
    T : (order, n) or (steps, order, n) array_like, optional
        The filter's state s estimates T x. It has full row rank, and is the identity by default. A
        stack may have one more entry, for the final state.

    Returns
    -------
    TimeVaryingObserver

    Raises
    ------
    InfeasibleError
        If no filter with this T is unbiased, or gamma is too low. The message gives the step that
        fails and the least level.
    AccuracyError
        If the filter fails its check.

    Examples
    --------
    >>> plant = of.TimeVaryingPlant(0.9, 1, steps=20, Bw=[[1, 0]], Dw=[[0, 1]])
    >>> observer = of.time_varying_filter(plant, initial_weight=1)
    >>> observer.order, observer.steps, observer.gamma < 1
    (1, 20, True)
    """
    if isinstance(plant, Plant):
        raise InputError(
            "plant must be a TimeVaryingPlant, which fixes the horizon: give it these matrices and "
            "steps=N, or use reduced_order_filter or design for the steady state"
        )
    require_type(plant, "plant", TimeVaryingPlant)
    if has_unknown_input(plant):
        raise InputError(
            "time_varying_filter takes no plants with unknown inputs d; use kalman_filter, or let "
            "d enter as a further noise w"
        )
    wanted = None if gamma is None else as_number(gamma, "gamma", positive=True, infinite=True)
    steps, states, _ = plant.A.shape
    maps = repeated(np.eye(states), steps + 1)
    if T is not None:
        maps = as_state_maps(T, steps, columns=states)
    factor = weight_factor(initial_weight, maps.shape[1])
    stacks = _allocate(plant, maps.shape[1], reduced=T is not None)
    met, failed_step = recursion.design(
        plant_stacks(plant),
        steps,
        None if T is None else compact(maps),
        factor,
        wanted,
        stacks,
        tolerances.LEAK,
        tolerances.LEVEL,
    )
    if failed_step >= 0:
        raise InfeasibleError(
            f"gamma = {wanted:.7g} cannot be met at step {failed_step}: the least level over these "
            f"{steps} steps is {met:.7g}; raise gamma, or pass gamma=None for the least"
        )
    observer = with_names(adopt_stacks(stacks, maps, met, initial_weight), plant.names)
    certificate = HorizonCertificate(plant, observer, observer.initial_weight)
    return with_details(observer, certificate=certificate)


def _allocate(plant: TimeVaryingPlant, order: int, *, reduced: bool) -> dict[str, Array]:
    """Room for the observer's six stacks."""
    sizes = signal_sizes(plant) | {"s": order}
    shapes = {name: (plant.steps, sizes[r], sizes[c]) for name, (r, c) in LAYOUT.items()}
    entries = sum(map(math.prod, shapes.values()))
    if reduced:
        columns = order + sizes["y"] + plant.Bw.shape[2]
        entries += plant.steps * (order + sizes["y"] + sizes["z"]) * columns
    require_memory(8 * entries, f"a filter over {plant.steps:,} steps", "use fewer steps")
    return {name: np.empty(shape) for name, shape in shapes.items()}
