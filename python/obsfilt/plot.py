"""Pictures of estimates and of their errors. They need matplotlib, from the extra [plot].

Each function draws on `ax`, or else on a new figure, and returns the axes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, as_array, as_number, require_type
from obsfilt._base.errors import InputError, import_extra
from obsfilt._certificate import Certificate
from obsfilt._certificate.certificate import certificate_of, certified_pair, noise_to_error
from obsfilt._certificate.certify import certify
from obsfilt._filtering.innovation_plot import draw_innovations
from obsfilt._filtering.result import KalmanResult
from obsfilt._model.base import horizon_of, period_of
from obsfilt._model.names import in_named_order
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._model.signals import as_signal
from obsfilt._model.varying_observer import TimeVaryingObserver
from obsfilt._numerics.norms import frequency_response, peak_gain
from obsfilt._numerics.region import modes_of
from obsfilt._simulation.monte_carlo import MonteCarloResult

__all__ = ["error_gain", "estimates", "hold", "innovations", "spread"]

_LARGEST_LEGEND = 12
_FREQUENCIES = 400
_OFFSETS = 17
_OBSERVERS = (Observer, SampledDataObserver, TimeVaryingObserver)


def estimates(
    estimate: Any,
    covariance: Any = None,
    *,
    time: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Estimates (N, nz) against time, each in a band of two standard deviations.

    Parameters
    ----------
    estimate : (N, nz) array_like, DataFrame or KalmanResult
        A result brings its own covariance, names and times. A frame is read by name.
    covariance : (nz, nz) or (N, nz, nz) array_like, Certificate or Observer, optional
        A designed observer also supplies the period and the names.
    time : (N,) array_like, optional
    truth : (N, nz) array_like or DataFrame, optional
        It is drawn dashed.
    names : sequence of str, optional
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the shapes or the labels disagree.

    Examples
    --------
    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1, names={"x": "level"})
    >>> of.plot.estimates(of.kalman_filter(level, [1, 2, 3])).lines[0].get_label()
    'level'
    """
    if isinstance(estimate, KalmanResult):
        covariance = estimate.covariance if covariance is None else covariance
        names = estimate.names.get("z") if names is None else names
        estimate, time = estimate.estimate, estimate.time if time is None else time
    period = 0.0
    if isinstance(covariance, _OBSERVERS):
        names = covariance.names.get("z") if names is None else names
        period, covariance = period_of(covariance) or 0.0, covariance.certificate
    elif isinstance(covariance, Certificate) and names is None:
        names = certified_pair(covariance)[0].names.get("z")
    if names is None and all(isinstance(name, str) for name in getattr(estimate, "columns", [0])):
        names = list(estimate.columns)
    values = _as_columns(estimate, "estimate", names)
    labels = _labels(names, values.shape[1])
    times = np.arange(len(values)) * (period or 1) if time is None else np.asarray(time)
    if times.shape != values.shape[:1]:
        raise InputError(f"time must have one entry for each of the {len(values)} estimates")
    deviations = None if covariance is None else _deviations(covariance, values.shape)
    if deviations is not None and np.ndim(getattr(covariance, "covariance", covariance)) == 3:
        # An estimate that the record does not yet determine is arbitrary.
        values = np.where(np.isnan(deviations), np.nan, values)
    true = None if truth is None else _as_columns(truth, "truth", names, values.shape)
    ax = _axes(ax)
    for index, (column, label) in enumerate(zip(values.T, labels, strict=True)):
        color = ax.plot(times, column, label=label)[0].get_color()
        if deviations is not None:
            edges = column - 2 * deviations[:, index], column + 2 * deviations[:, index]
            band = {"color": color, "alpha": 0.25, "linewidth": 0}
            ax.fill_between(
                times, *edges, **band, label=_once("± 2 standard deviations", index, labels)
            )
        if true is not None:
            ax.plot(
                times, true[:, index], "k--", linewidth=0.8, label=_once("truth", index, labels)
            )
    return _finish(ax, "step" if time is None and not period else "time", "estimate")


def error_gain(
    observer: Any, plant: Plant | None = None, *, gamma: float | None = None, ax: Any = None
) -> Any:
    """Plot the largest singular value of the response from w to the error, against frequency.

    Parameters
    ----------
    observer : Observer or Certificate
        A designed observer or a certificate; any observer if `plant` is given.
    plant : Plant, optional
        By default, the plant of the design.
    gamma : float, optional
        A level to mark. By default, that of the design.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the error is unbounded, or the observer is time-varying or sampled-data.

    Examples
    --------
    >>> plant = of.Plant(0.9, 1, dt=1, Bw=[1, 0], Dw=[0, 3])
    >>> of.plot.error_gain(of.design(plant, "hinf", gamma=4)).lines[-1].get_label()
    'gamma = 4'
    """
    if isinstance(observer, Plant) and isinstance(plant, Observer):  # the order of `certify`
        observer, plant = plant, observer
    certificate = _certificate(observer) if plant is None else certify(plant, observer)
    own_plant, measured = certified_pair(certificate)
    if not (isinstance(own_plant, Plant) and isinstance(measured, Observer)):
        raise InputError(
            "a time-varying or sampled-data error has no frequency response; draw it with spread"
        )
    gamma = measured.gamma if gamma is None else as_number(gamma, "gamma")
    if gamma is None and isinstance(observer, Observer):
        gamma = observer.gamma
    system, dt = noise_to_error(certificate), measured.dt
    if system is None:
        raise InputError("the error is unbounded, so it has no gain to draw; see the certificate")
    peak, at = peak_gain(*system, discrete=dt > 0)
    frequencies = _frequency_grid(system[0], at, discrete=dt > 0)
    response = frequency_response(*system, frequencies, discrete=dt > 0)
    gains = np.linalg.svd(response, compute_uv=False).max(axis=1, initial=0.0)
    ax = _axes(ax)
    ax.semilogx(frequencies / (dt or 1), gains, label=f"gain, at most {peak:.5g}")
    if gamma is not None and gamma < math.inf:
        ax.axhline(gamma, color="k", linestyle="--", linewidth=1, label=f"gamma = {gamma:.5g}")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1] if ax.get_autoscaley_on() else None, auto=None)
    return _finish(ax, "frequency (radians per unit of time)", "gain from w to the error")


def spread(
    result: Any, certificate: Any = None, *, labels: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """The size of a Monte Carlo study's error at each step, against the certified one.

    Parameters
    ----------
    result : MonteCarloResult, or a list of them
        Each gives a curve for its standard deviation, and one for its mean. Errors at several
        offsets are averaged as squares.
    certificate : Certificate or designed observer, or a list with one or None for each result
        Its H2 norm is drawn dashed; for a time-varying observer, its deviation at each step.
    labels : list of str, optional
        The names of the results in the legend.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Raises
    ------
    InputError
        If the lists differ in length, or an observer has no certificate.

    Examples
    --------
    >>> import obsfilt as of
    >>> plant = of.Plant(0.9, 1, dt=1, Bw=[1, 0], Dw=[0, 3])
    >>> filters = [of.design(plant), of.design(plant, "hinf")]
    >>> results = of.monte_carlo(plant, filters, trials=500, steps=30, seed=1)
    >>> ax = of.plot.spread(results, filters, labels=["Kalman", "H-infinity"])
    """
    results = _as_list(result)
    for each in results or [result]:
        if not isinstance(each, MonteCarloResult):
            raise InputError(f"result must come from monte_carlo, not be a {type(each).__name__}")
    count = len(results)
    sources = [None] * count if certificate is None else _as_list(certificate)
    names = [f"observer {index}" for index in range(count)] if labels is None else _as_list(labels)
    for argument, given in (("certificate", sources), ("labels", names)):
        if len(given) != count:
            raise InputError(f"{argument} needs one entry for each of the {count} results")
    certificates = [None if source is None else _certificate(source) for source in sources]
    ax = _axes(ax)
    if count == 1 and labels is None:
        label = f"standard deviation over {results[0].trials:,} trials"
        ax.plot(_size_by_step(results[0].variance), label=label)
        ax.plot(_size_by_step(results[0].mean ** 2), label="mean (the bias)")
        _draw_certified(ax, certificates[0], len(results[0].mean), "k", labelled=True)
        return _finish(ax, "step", "size of the error")
    for each, certified, name in zip(results, certificates, _labels(names, count), strict=True):
        color = ax.plot(_size_by_step(each.variance), label=name)[0].get_color()
        ax.plot(_size_by_step(each.mean**2), ":", color=color)
        _draw_certified(ax, certified, len(each.mean), color, labelled=False)
    ax.plot([], "k:", label="mean (the bias)")
    if any(certificates):
        ax.plot([], "k--", linewidth=1, label="certificate")
    return _finish(ax, "step", "standard deviation of the error")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _size_by_step(squares: Array) -> Array:
    return np.sqrt(squares.sum(axis=-1).reshape(len(squares), -1).mean(axis=1))


def _draw_certified(
    ax: Any, certificate: Certificate | None, steps: int, color: Any, *, labelled: bool
) -> None:
    if certificate is None or certificate.h2 == math.inf:
        return
    style = {"color": color, "linestyle": "--", "linewidth": 1}
    if horizon_of(certified_pair(certificate)[0]) or horizon_of(certified_pair(certificate)[1]):
        sizes = np.sqrt(np.trace(certificate.covariance[:steps], axis1=1, axis2=2))
        ax.plot(sizes, **style, label="certificate" if labelled else None)
    else:
        label = f"certificate: {certificate.h2:.5g}" if labelled else None
        ax.axhline(certificate.h2, **style, label=label)


def hold(
    observer: SampledDataObserver,
    y: ArrayLike | None = None,
    u: ArrayLike | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Plot a sampled-data observer's estimate between the samples, beside a zero-order hold.

    Parameters
    ----------
    observer : SampledDataObserver
    y : (N, ny) array_like, optional
        One record. By default, a unit sample in every sensor at time 0.
    u : (N, nu) array_like, optional
        The known inputs. Required with y if the observer has any.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If y is not one record of the right width.

    Examples
    --------
    >>> body = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1])
    >>> of.plot.hold(of.sampled_data_observer(body, 0.5)).lines[-1].get_label()
    'zero-order hold'
    """
    require_type(observer, "observer", SampledDataObserver)
    if y is None:
        y = np.outer(np.eye(8)[0], np.ones(observer.By.shape[1]))
        u = np.zeros((8, observer.Bu.shape[1])) if u is None else u
    record = as_signal(in_named_order(y, "y", observer.names.get("y")), "y", observer.By.shape[1])
    if record.ndim != 2:
        raise InputError(f"y must be one record, but has shape {record.shape}")
    offsets = np.linspace(0, observer.h, _OFFSETS)
    held = observer.run(record, u, offsets=offsets)
    times = observer.h * np.arange(len(held))[:, None] + offsets
    ax = _axes(ax)
    labels = _labels(observer.names.get("z"), held.shape[2])
    for index, label in enumerate(labels):
        values = held[:, :, index]
        color = ax.plot(_broken(times), _broken(values), label=label)[0].get_color()
        ax.plot(times[:, 0], values[:, 0], "o", color=color, markersize=3)
        steps = _broken(times[:, [0, -1]]), _broken(values[:, [0, 0]])
        ax.plot(
            *steps, ":", color=color, linewidth=1, label=_once("zero-order hold", index, labels)
        )
    return _finish(ax, "time", "estimate")


def innovations(result: KalmanResult, *, ax: Any = None) -> Any:
    """The standardized innovations against their 99% band, with rejected readings marked.

    Parameters
    ----------
    result : KalmanResult
        Of one record. It supplies the times and the names of the sensors.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `result` is anything else, or holds many records.

    Examples
    --------
    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1)
    >>> ax = of.plot.innovations(of.kalman_filter(level, [1, 2, 50, 3], gate=4))
    >>> ax.get_legend_handles_labels()[1]
    ['99% under the model', 'y0', 'rejected']
    """
    require_type(result, "result", KalmanResult)
    if result.innovations.ndim != 2:
        raise InputError(f"result must be of one record, but holds {len(result.innovations)}")
    rows, sensors = result.innovations.shape
    labels = _labels(result.names.get("y") or [f"y{index}" for index in range(sensors)], sensors)
    ax = _axes(ax)
    draw_innovations(ax, result, np.arange(rows) if result.time is None else result.time, labels)
    return _finish(ax, "step" if result.time is None else "time", "standardized innovation")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", extra="plot", purpose="plotting")
    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Any, horizontal: str, vertical: str) -> Any:
    ax.set(xlabel=horizontal, ylabel=vertical)
    ax.grid(True, alpha=0.3)
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _LARGEST_LEGEND:
        ax.legend(loc="best", fontsize="small")
    return ax


def _once(label: str, index: int, labels: Sequence[str]) -> str | None:
    """A label that all curves share, which the legend lists after their names."""
    return label if index == len(labels) - 1 else None


def _labels(names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return [f"z{index}" for index in range(count)]
    labels = [names] if isinstance(names, str) else list(names)
    if len(labels) != count:
        raise InputError(f"there are {count} estimates, but {len(labels)} names")
    # Dollar signs would otherwise enclose a formula.
    return [str(label).replace("$", r"\$") for label in labels]


def _as_columns(
    value: object, name: str, names: Sequence[str] | None, shape: tuple[int, ...] | None = None
) -> Array:
    if names is not None and not isinstance(names, str) and hasattr(value, "columns"):
        value = in_named_order(value, name, tuple(map(str, names)))
    array = as_array(value, name, finite=False)
    columns = array[:, None] if array.ndim == 1 else array
    if columns.ndim != 2 or shape not in (None, columns.shape):
        raise InputError(f"{name} must have shape {shape or '(N, nz)'}, but has {array.shape}")
    return columns


def _deviations(covariance: Any, shape: tuple[int, ...]) -> Array:
    """Standard deviations of the given shape, with NaN, which is not drawn, for an infinite one."""
    if isinstance(covariance, Certificate):
        covariance = covariance.covariance
        # A record may end before the horizon.
        covariance = covariance[: shape[0]] if covariance.ndim == 3 else covariance
    matrices = np.atleast_2d(as_array(covariance, "covariance", finite=False))
    steps, size = shape
    if matrices.shape not in ((size, size), (steps, size, size)):
        raise InputError(
            f"covariance must have shape {(size, size)} or {(steps, size, size)}, "
            f"but has {matrices.shape}"
        )
    deviations = np.sqrt(np.maximum(np.diagonal(matrices, axis1=-2, axis2=-1), 0))
    return np.broadcast_to(np.where(np.isinf(deviations), np.nan, deviations), shape)


def _certificate(source: Any) -> Certificate:
    require_type(source, "the source of the certificate", *_OBSERVERS, Certificate)
    return source if isinstance(source, Certificate) else certificate_of(source)


def _frequency_grid(A: Array, peak: float, *, discrete: bool) -> Array:
    """Frequencies that span the poles, and that include the peak and every resonance."""
    poles = modes_of(A)
    poles = np.log(poles[poles != 0]) if discrete else poles
    rates = np.abs(poles) if len(poles) else np.ones(1)
    high = np.pi if discrete else 30 * rates.max()
    low = min(rates.min() / 30, high / 300)
    grid = np.r_[np.geomspace(low, high, _FREQUENCIES), np.abs(poles.imag), peak]
    return np.unique(grid[(grid >= low) & (grid <= high)])


def _broken(rows: Array) -> Array:
    """The rows as one curve with a break after each."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()
