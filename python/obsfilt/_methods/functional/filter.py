"""`functional_filter`: the unbiased H-infinity filter whose order is the length of z.

It is the filter (15) of Darouach and Zasadzinski (2009). `unbiased` finds the class, `search` its
best member, `lower_bounds` the proof of that, and `family` the others that meet a given gamma.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from obsfilt._base import tolerances
from obsfilt._base.attempts import attempt, first_success
from obsfilt._base.checks import Array, as_flag
from obsfilt._base.errors import (
    AccuracyError,
    InfeasibleError,
    InputError,
    NotAttainedWarning,
    warn,
)
from obsfilt._base.wording import name_modes
from obsfilt._gains import check_options
from obsfilt._methods.functional.errors import ErrorClass
from obsfilt._methods.functional.family import FilterFamily, ball_around, measured_filter
from obsfilt._methods.functional.search import GammaSearch, of_unit_size
from obsfilt._methods.functional.unbiased import UnbiasedFilters, unbiased_filters
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.region import spectral_radius

# How far inside the unit circle the poles must stay. A slow pole magnifies the rounding in the
# unbiasedness equations, so a filter that fails its check is sought again with a wider margin.
_MARGINS = (1e-7, 1e-5, 1e-4, 1e-3)


def functional_filter(
    plant: Plant, *, gamma: float | None = None, method: str = "auto", uncorrelated: bool = False
) -> Observer:
    """Design an unbiased H-infinity filter with as many states as z has entries.

    This is the filter of Darouach and Zasadzinski (2009). It and its error e obey

        s(k+1) = N s(k) + By y(k) + Bu u(k),    estimate of z(k) = s(k) + Dy y(k) + Du u(k)
        e(k+1) = N e(k) + Gamma1 w(k) + Gamma2 w(k+1)

    Parameters
    ----------
    plant : Plant
        A discrete plant. It may have unknown inputs, and a singular or rectangular E.
    gamma : float, optional
        An H-infinity level to meet. By default the level is minimized.
    method : {"auto", "riccati", "lmi"}, optional
        The solver of the convex subproblems. "auto" uses Riccati equations.
    uncorrelated : bool, optional
        If True, require Gamma2 = 0, so that the current noise does not reach the error.

    Returns
    -------
    Observer
        Its `gamma` is the measured level, and `gamma_floor` a lower bound for all filters of this
        form. If the two are equal, the filter is optimal. When a gamma is given, `family` holds
        other filters that meet it.

    Raises
    ------
    InputError
        If the plant is continuous.
    InfeasibleError
        If no filter of this form is unbiased and stable, or none meets gamma.
    AccuracyError
        If gamma lies between the lower bound and the best level found.

    Warns
    -----
    NotAttainedWarning
        If the level keeps falling as a pole approaches the unit circle.

    Examples
    --------
    >>> A, noise = [[0.5, 1], [0, 0.8]], {"Bw": [[0, 0], [1, 0]], "Dw": [0, 0.5]}
    >>> best = of.functional_filter(of.Plant(A, [1, 0], Cz=[0, 1], dt=1, **noise))
    >>> best.order, best.gamma < 1.001 * best.gamma_floor
    (1, True)
    """
    plant = dense_plant(plant, "functional_filter")
    gamma = check_options("hinf", gamma, method)
    if not plant.dt:
        raise InputError(
            "functional_filter needs a discrete plant, but dt is 0; use plant.discretize(h), or "
            "design"
        )
    if not len(plant.Cz):
        raise InputError("Cz has no rows, so there is nothing to estimate")
    filters = unbiased_filters(plant, uncorrelated=as_flag(uncorrelated, "uncorrelated"))
    filters, is_exact = of_unit_size(filters)
    if is_exact:
        return _finish(plant, filters, np.zeros(filters.errors.shape), gamma, lower_bound=0.0)

    search = partial(_search, filters, gamma, method)

    def finish(found: tuple[Array, float]) -> Observer:
        Z, lower_bound = found
        return _finish(plant, filters, Z, gamma, lower_bound)

    if gamma is not None:
        # Room above the least level is best spent on a faster filter. If gamma is impossible with
        # the widest margin, it may still be met with a narrower one.
        fast = attempt(lambda: finish(search(_MARGINS[-1])), skip_impossible=True)
        if fast is not None:
            return fast
    return first_success(finish, map(search, _MARGINS))


def _search(
    filters: UnbiasedFilters, gamma: float | None, method: str, margin: float
) -> tuple[Array, float]:
    """The parameter Z of the best filter found, and the lower bound."""
    search, unit = GammaSearch(filters.errors, method, margin), filters.unit
    search.run(None if gamma is None else gamma / unit)
    if gamma is not None:
        _require_met(gamma, unit * search.best_gamma, unit * search.lower_bound)
        search.prefer_faster(gamma / unit)
    return search.Z, unit * search.lower_bound


def _finish(
    plant: Plant, filters: UnbiasedFilters, Z: Array, gamma: float | None, lower_bound: float
) -> Observer:
    if gamma is None:
        observer = measured_filter(plant, filters.parameters(Z), math.inf, lower_bound)
        _warn_if_not_attained(filters.errors, Z)
        return observer
    Z, left, right = ball_around(filters.errors, Z, gamma / filters.unit)
    left, right = filters.left @ left, right @ filters.directions
    family = FilterFamily(plant, filters.parameters(Z), left, right, gamma, lower_bound)
    return family.at(np.zeros(family.shape))


def _require_met(gamma: float, reached: float, lower_bound: float) -> None:
    if reached <= gamma * (1 + tolerances.LEVEL):
        return
    if reached <= lower_bound * (1 + tolerances.LEAST_LEVEL):
        raise InfeasibleError(
            f"gamma = {gamma:.7g} is too small: the least level is {reached:.7g}, which gamma=None "
            "gives; design, whose observer may have any order, may reach a lower one"
        )
    if gamma < lower_bound:
        raise InfeasibleError(
            f"gamma = {gamma:.7g} is too small: no filter of this class has a level below "
            f"{lower_bound:.7g}, and the best one found, which gamma=None gives, has {reached:.7g}"
        )
    raise AccuracyError(
        f"no filter was found at gamma = {gamma:.7g}, though none is ruled out above "
        f"{lower_bound:.7g}; the best one found, which gamma=None gives, has the level "
        f"{reached:.7g}"
    )


def _warn_if_not_attained(errors: ErrorClass, Z: Array) -> None:
    poles = np.linalg.eigvals(errors.at(Z)[0])
    first_margin = 1 - spectral_radius(errors.F)
    slow = poles[
        1 - np.abs(poles) < min(tolerances.NEAR_CIRCLE, tolerances.DRAWN_IN * first_margin)
    ]
    if len(slow):
        warn(
            f"the level keeps falling as {name_modes(slow / np.abs(slow))} nears the stability "
            "boundary, so no stable filter attains it. This one is stable and comes close, but "
            "forgets its initial error slowly; a gamma a little above its level gives a faster one",
            NotAttainedWarning,
        )
