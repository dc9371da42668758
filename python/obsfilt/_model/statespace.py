"""To and from the systems of python-control and scipy.signal."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_choice, as_period
from obsfilt._base.errors import InputError, import_extra, warn
from obsfilt._model.assembly import assemble_keywords, require_keywords
from obsfilt._model.base import OutputObserver, TimeInvariantPlant, signal_sizes
from obsfilt._model.names import Names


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
            return system.to_ss(), system.dt or 0
        if control and isinstance(system, getattr(control, "TransferFunction", ())):
            system = control.ss(system)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"sys has no state-space form: {error}") from None
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "sys must be a linear system of python-control or scipy.signal, not of type "
            f"{type(system).__name__}; plain matrices go to Plant itself"
        )
    return system, system.dt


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
