"""To and from the systems of python-control and scipy.signal."""

import sys
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_array, as_choice, as_period
from obsfilt._base.errors import InputError, import_extra, warn
from obsfilt._base.tolerances import LOST_RESPONSE, POLYNOMIAL_FORM
from obsfilt._model.assembly import assemble_keywords, require_keywords
from obsfilt._model.base import OutputObserver, TimeInvariantPlant, signal_sizes
from obsfilt._model.names import Names
from obsfilt._numerics.realization import realize_polynomials, realize_roots

# The leading coefficient that `scipy.signal.normalize` takes as zero, also for python-control.
_DROPPED_BY_SCIPY = 1e-14


def plant_keywords(system: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `Plant`, for the arguments of `Plant.from_statespace`."""
    require_keywords(keywords)
    system, period = _as_statespace(system)
    given = {key: getattr(system, key) for key in "ABCD"} | dict(keywords)
    given["dt"] = _settle_period(period, keywords.get("dt"))
    names = keywords.get("names") or {}
    if hasattr(system, "input_labels") and isinstance(names, Mapping):
        own = {"x": system.state_labels, "y": system.output_labels}
        if "C" in keywords:
            del own["y"]
        given["names"] = own | dict(names)
    return assemble_keywords(given, getattr(system, "input_labels", None))


def _as_statespace(system: Any) -> tuple[Any, Any]:
    """A realization, and its period in python-control's terms."""
    # A library that has not been imported cannot have made the system.
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    try:
        if signal and isinstance(system, signal.lti | signal.dlti):
            discrete = isinstance(system, signal.dlti)
            return _realize_scipy(system, discrete), (system.dt or True) if discrete else 0
        if control and isinstance(system, getattr(control, "TransferFunction", ())):
            system = _realize_control(system, control)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"sys has no state-space form: {error}") from None
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "sys must be a linear system of python-control or scipy.signal, not of type "
            f"{type(system).__name__}; plain matrices go to Plant itself"
        )
    return system, system.dt


def _realize_scipy(system: Any, discrete: bool) -> Any:
    if hasattr(system, "A"):
        return system
    if hasattr(system, "num"):
        matrices = _realize_fraction(system.num, system.den)
    else:
        zeros, poles = np.atleast_2d(system.zeros) + 0j, np.ravel(system.poles) + 0j
        if not (np.isfinite(zeros).all() and np.isfinite(poles).all()):
            raise InputError("its zeros and poles must be finite")
        gains = np.broadcast_to(as_array(system.gain, "its gain").reshape(-1, 1), (len(zeros), 1))
        matrices = realize_roots(zeros, poles, gains, discrete)
    return SimpleNamespace(**dict(zip("ABCD", matrices, strict=True)))


def _realize_fraction(numerator: Any, denominator: Any) -> tuple[Array, ...]:
    return realize_polynomials(
        as_array(numerator, "its numerator"), as_array(denominator, "its denominator")
    )


def _realize_control(system: Any, control: Any) -> Any:
    """python-control's own realization where it is right, since `Cz` or `Q` may refer to it."""
    rows = zip(system.num, system.den, strict=True)
    leading = [abs(b[0] / a[0]) for row in rows for b, a in zip(*row, strict=True)]
    if not any(0 < coefficient <= _DROPPED_BY_SCIPY for coefficient in leading):
        realized = control.ss(system)
        if _responds_alike(realized, system):
            return realized
    if not system.issiso():
        raise InputError(
            "python-control loses part of its response in converting it; give its matrices, "
            "or use units in which the gains are nearer to 1"
        )
    matrices = _realize_fraction(system.num[0][0], system.den[0][0])
    return control.ss(
        *matrices, system.dt, inputs=system.input_labels, outputs=system.output_labels
    )


def _responds_alike(realized: Any, system: Any) -> bool:
    """Compares each entry at the frequency of each zero and pole, off the stability boundary."""
    origin = 1.0 if system.dt else 0.0
    roots = np.concatenate([np.roots(entry) for row in (*system.num, *system.den) for entry in row])
    rates = np.abs(roots - origin)
    points = origin + np.exp(1j) * (rates[rates > 0] if rates.any() else np.ones(1))
    found, right = (model(points, squeeze=False) for model in (realized, system))
    errors, sizes = np.abs(found - right), np.abs(right)
    if system.issiso():  # which has an accurate form to turn to
        return bool((errors <= POLYNOMIAL_FORM * sizes).all())
    largest = sizes.max(axis=-1)
    return bool((errors.max(axis=-1) <= LOST_RESPONSE * largest)[largest > 0].all())


def _settle_period(own: Any, given: Any) -> float:
    if given is None:
        if own is None:
            raise InputError("sys does not say whether it is discrete; give dt (0 if continuous)")
        if own is True:
            warn("sys is discrete but has no period, so dt is taken as 1; give dt to change that")
        return float(own)
    period = as_period(given)
    if not (own is None or (period > 0 if own is True else period == own)):
        raise InputError(f"dt is {period:g}, but sys has dt={own}; `discretize` changes the period")
    return period


def export_plant(matrices: tuple[Array, ...], plant: TimeInvariantPlant, library: str) -> Any:
    """The system (A, B, C, D) from (u, w, d) to y, with the period and names of the plant."""
    labels = _labels(plant.names, signal_sizes(plant))
    inputs = _distinct(labels["u"] + labels["w"] + labels["d"], [], "_")
    signals = {"inputs": inputs, "outputs": labels["y"], "states": labels["x"]}
    return _export(matrices, plant.dt, signals, library)


def export_observer(observer: OutputObserver, dt: float, library: str) -> Any:
    """The system from (y, u) to the estimate."""
    B, D = np.hstack([observer.By, observer.Bu]), np.hstack([observer.Dy, observer.Du])
    labels = _labels(observer.names, signal_sizes(observer))
    inputs = _distinct(labels["y"] + labels["u"], [], "_")
    # python-control connects signals of the same name, which would feed the estimate back.
    signals = {"inputs": inputs, "outputs": _distinct(labels["z"], inputs, "_hat")}
    return _export((observer.A, B, observer.C, D), dt, signals, library)


def export_controller(
    matrices: tuple[Array, ...], dt: float, measured: str, names: Names, library: str
) -> Any:
    """The system (A, B, C, D) from the plant's signal `measured`, "x" or "y", to its u."""
    labels = _labels(names, dict(zip(("u", measured), matrices[3].shape, strict=True)))
    inputs = labels[measured]
    signals = {"inputs": inputs, "outputs": _distinct(labels["u"], inputs, "_")}
    return _export(matrices, dt, signals, library)


def _labels(names: Names, sizes: Mapping[str, int]) -> dict[str, list[str]]:
    """Names as python-control takes them: it keeps the dot for a subsystem's signals."""
    return {
        signal: _distinct([name.replace(".", "_") for name in names[signal]], [], "_")
        if signal in names
        else [f"{signal}[{index}]" for index in range(size)]
        for signal, size in sizes.items()
    }


def _distinct(labels: list[str], taken: list[str], suffix: str) -> list[str]:
    used, distinct = set(taken), []
    for label in labels:
        while label in used:
            label += suffix
        used.add(label)
        distinct.append(label)
    return distinct


def _export(
    matrices: tuple[Array, ...], dt: float, signals: dict[str, list[str]], library: str
) -> Any:
    copies = [np.array(matrix) for matrix in matrices]
    if as_choice(library, "library", ("control", "scipy")) == "scipy":
        import scipy.signal  # slow to import, and needed nowhere else

        return scipy.signal.StateSpace(*copies, **({"dt": dt} if dt else {}))
    control = import_extra("control", extra="control", purpose="to_statespace")
    return control.ss(*copies, dt, **signals)
