"""`certify`, for every kind of observer."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from obsfilt._base.checks import require_type
from obsfilt._base.errors import InputError
from obsfilt._certificate.certificate import Certificate, constant_certificate
from obsfilt._certificate.sampled import sampled_certificate
from obsfilt._certificate.varying import horizon_certificate
from obsfilt._model.base import horizon_of
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.varying_observer import TimeVaryingObserver, as_initial_weight
from obsfilt._model.varying_plant import TimeVaryingPlant


def certify(
    plant: Plant | TimeVaryingPlant,
    observer: Observer | SampledDataObserver | TimeVaryingObserver,
    *,
    initial_weight: ArrayLike | None = None,
) -> Certificate:
    """Measure any observer on any plant, from their matrices alone.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
        It need not be the observer's own. For a `SampledDataObserver` it is continuous.
    observer : Observer, SampledDataObserver or TimeVaryingObserver
    initial_weight : float or (order, order) array, optional
        If either model is time-varying: the inverse covariance of s(0) - T(0) x(0). The default is
        the observer's own, or else `inf`, a known start.

    Returns
    -------
    Certificate
        Its figures are computed when they are first read.

    Raises
    ------
    InputError
        If the two differ in their sampling period or in the size of y, u or z, or if the plant has
        fewer steps than the observer.

    Examples
    --------
    >>> import obsfilt as of
    >>> plant = of.Plant(0.5, 1, dt=1, Bw=[1, 0], Dw=[0, 1])
    >>> sensor = of.Observer(0, 0, 0, dt=1, Dy=1)
    >>> round(of.certify(plant, sensor).h2, 6)
    1.0
    """
    require_type(plant, "plant", Plant, TimeVaryingPlant)
    require_type(observer, "observer", Observer, SampledDataObserver, TimeVaryingObserver)
    given: Any = plant
    if isinstance(observer, SampledDataObserver):
        require_type(plant, "the plant of a SampledDataObserver", Plant)
    elif horizon_of(plant) or horizon_of(observer):
        if initial_weight is None and isinstance(observer, TimeVaryingObserver):
            initial_weight = observer.initial_weight
        weight = math.inf if initial_weight is None else initial_weight
        dense = given if horizon_of(plant) else dense_plant(given, "certify")
        return horizon_certificate(dense, observer, as_initial_weight(weight, observer.order))
    if initial_weight is not None:
        raise InputError("initial_weight is for time-varying models; these figures are stationary")
    if isinstance(observer, SampledDataObserver):
        return sampled_certificate(dense_plant(given, "certify"), observer)
    assert isinstance(observer, Observer)
    return constant_certificate(given, observer)
