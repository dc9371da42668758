"""Whether a filter's standardized innovations are the unit white noise that its model predicts.

The sum of n squares is chi-squared with n degrees of freedom. With the autocorrelations r_k of one
sensor's n innovations, Ljung and Box's n (n + 2) sum r_k^2 / (n - k) over h lags is nearly
chi-squared with h. Innovations stay white when some are left out, so gaps are simply closed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import FALSE_ALARMS
from obsfilt._base.wording import counted

_LAGS = 10
# Once a misfit is established, a correlation of this many standard errors points to its cause.
_HINT = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Consistency:
    """Whether a model fits a record; what `KalmanResult.consistency` gives. It prints as a report.

    Attributes
    ----------
    nis : float
        The mean square of the standardized innovations, which is 1 under the model.
    interval : tuple of two floats
        Where `nis` lies for 99% of the records that follow the model.
    whiteness : (ny,) ndarray
        Ljung and Box's p-value for each sensor; NaN for one with fewer than five innovations.
    sensor_nis : (ny,) ndarray
        The mean square for each sensor; NaN for one without innovations.
    ok : bool
        False for about 1% of the records that follow the model. The tests share that rate, so
        `nis` may lie just outside `interval` while `ok` is true.

    Examples
    --------
    >>> level = of.Plant.from_covariances(A=1, C=1, Q=1, R=4, dt=1)
    >>> report = of.kalman_filter(level, 2 * of.simulate(level, 500, seed=0).y).consistency()
    >>> report.ok, report.nis > report.interval[1]
    (False, True)
    """

    nis: float
    interval: tuple[float, float]
    whiteness: Array
    sensor_nis: Array
    ok: bool
    _report: str = field(default="")

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._report


def check_consistency(
    standardized: Array, names: Sequence[str], gate: float = math.inf, rejected: int = 0
) -> Consistency:
    """Judge the innovations (N, ny), or those of many records together."""
    columns = standardized.reshape(math.prod(standardized.shape[:-1]), standardized.shape[-1]).T
    series = [column[~np.isnan(column)] for column in columns]
    counts = np.array([len(values) for values in series])
    if not counts.any():
        raise InputError(
            "there are no innovations to judge: every reading is missing, or only served to fix "
            "the start or d"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.array([values @ values for values in series])
        sensor_nis, nis = squares / counts, float(squares.sum() / counts.sum())
        whiteness, correlations = np.array([_ljung_box(values) for values in series]).T
    kept, sensors = _kept_variance(gate), np.count_nonzero(counts)
    # Half of the false alarms go to whiteness, and the rest to the mean squares.
    share = FALSE_ALARMS / 2 if sensors == 1 else FALSE_ALARMS / 4
    excess = _side(sensor_nis, np.maximum(counts, 1), share / sensors, kept)
    overall = int(_side(np.array(nis), counts.sum(), share, kept))
    is_colored = whiteness < FALSE_ALARMS / 2 / sensors
    ok = not (overall or excess.any() or is_colored.any())

    low, high = map(float, _interval(counts.sum(), FALSE_ALARMS, kept))
    verdict = "is consistent with" if ok else "does not fit"
    lines = [
        f"The model {verdict} the record: the mean square of {counts.sum():,} standardized "
        f"innovations is {nis:.3g}, against {low:.3g} to {high:.3g} (99%)."
    ]
    width = max(map(len, ["sensor", *names]))
    lines.append(f"  {'sensor':{width}}  mean square  whiteness (p)")
    for name, *figures in zip(names, sensor_nis, whiteness, strict=True):
        square, p = ("-" if math.isnan(x) else f"{x:.3g}" for x in figures)
        lines.append(f"  {name:{width}}  {square:>11}  {p:>13}")
    for i in np.flatnonzero((excess != 0) | is_colored).tolist():
        side = excess[i] or _side(sensor_nis[i], counts[i], 0.05, kept)
        lines.append(f"{names[i]}: {_diagnosis(int(side), correlations[i])}.")
    if overall and not excess.any():
        lines.append(f"All the noise together looks too {'small' if overall > 0 else 'large'}.")
    if rejected:
        lines.append(f"The gate set aside {counted(rejected, 'reading')}.")
    return Consistency(nis, (low, high), whiteness, sensor_nis, ok, "\n".join(lines))


def _kept_variance(gate: float) -> float:
    """The variance of the unit normal numbers that pass the gate."""
    if gate > 40:
        return 1.0
    return float(scipy.special.chdtr(3, gate**2) / scipy.special.chdtr(1, gate**2))


def _interval(count: Array, rate: float, kept: float) -> tuple[Array, Array]:
    """A gate cuts the tails but enlarges the next innovations, so it lowers only the lower end."""
    low, high = (scipy.special.chdtri(count, p) / count for p in (1 - rate / 2, rate / 2))
    return kept * low, high


def _side(mean_square: Array, count: Array, rate: float, kept: float) -> Array:
    """1 above the interval, -1 below it, and 0 within."""
    low, high = _interval(count, rate, kept)
    return 1 * (mean_square > high) - 1 * (mean_square < low)


def _ljung_box(values: Array) -> tuple[float, float]:
    """The p-value, and the correlation at short lags in units of its standard error."""
    count = len(values)
    # The statistic's tail is too heavy unless the lags are few beside the count.
    lags = np.arange(1, min(_LAGS, count // 5, math.isqrt(count) // 3 + 1) + 1)
    if not len(lags) or not values.any():
        return math.nan, 0.0
    values = values / np.abs(values).max()
    correlations = np.array([values[lag:] @ values[:-lag] for lag in lags]) / (values @ values)
    scores = correlations * np.sqrt(count * (count + 2) / (count - lags))
    p = scipy.special.chdtrc(len(lags), scores @ scores)
    return float(p), float(scores @ (1 / lags) / np.linalg.norm(1 / lags))


def _diagnosis(excess: int, correlation: float) -> str:
    """A filter that trusts its model too much lags, which correlates its innovations positively.

    One that trusts the sensor too much chases the noise, which correlates them negatively.
    """
    if correlation > _HINT:
        return {
            1: "the process noise looks too small, or the model leaves something out",
            0: "the process noise looks too small beside the sensor noise, which looks too large",
            -1: "the sensor noise looks too large",
        }[excess]
    if correlation < -_HINT:
        return {
            1: "the sensor noise looks too small",
            0: "the sensor noise looks too small beside the process noise, which looks too large",
            -1: "the process noise looks too large",
        }[excess]
    if excess:
        size = "small" if excess > 0 else "large"
        return f"the sensor noise, or else all the noise together, looks too {size}"
    return "the innovations are not white, as when the model lacks an oscillation"
