"""The keywords of `Plant`, from those that files and other libraries supply: noise in any form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, Layout, as_array, as_matrix, fit_matrices
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.wording import suggest
from obsfilt._model.plant_layout import LAYOUT, complete_matrices, read_matrix
from obsfilt._model.roles import ROLES, split_inputs, system_sizes
from obsfilt._numerics.factors import noise_matrices

COVARIANCES = ("Q", "R", "S", "G")
NOISE_MATRICES = frozenset(("Bw", "Dw", "Dzw"))
KEYWORDS = (*LAYOUT, *COVARIANCES, "B", "D", *ROLES, "dt", "names")


def require_keywords(keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword that `assemble_keywords` does not take."""
    for key in keywords:
        if key not in KEYWORDS:
            ending = suggest(key, KEYWORDS) or f"; the keywords are {', '.join(KEYWORDS)}"
            raise InputError(f"{key} is not a keyword of a plant{ending}")


def assemble_keywords(
    keywords: Mapping[str, Any], inputs: Sequence[str] | None = None
) -> dict[str, Any]:
    """Those of `Plant`, from `KEYWORDS` that include A, C and dt. `inputs` names B's columns."""
    given = {key: value for key, value in keywords.items() if value is not None}
    for direct, covariance in (("Bw", "Q"), ("Bw", "G"), ("Dw", "Q"), ("Dw", "R")):
        if direct in given and covariance in given:
            raise InputError(
                f"{direct} and {covariance} both describe the noise; give Bw and Dw, or Q and R"
            )
    if "B" in given:
        given = split_inputs(given.pop("B"), given.pop("D", None), inputs, given)
    elif roles := [role for role in ROLES if role in given]:
        raise InputError(f"{roles[0]} lists columns of B, but there is no B")
    elif as_array(given.pop("D", 0), "D").any():
        raise InputError(
            "D is given without B; name it Du, Dw or Dd, after the input that it takes"
        )
    covariances = {key: given.pop(key) for key in COVARIANCES if key in given}
    if not covariances:
        return given
    if "Bw" in given:
        return _with_covariances(given, **covariances)
    return _from_covariances(given, covariances)


def _from_covariances(given: dict[str, Any], covariances: dict[str, Any]) -> dict[str, Any]:
    for key, noise in (("Q", "process"), ("R", "sensor")):
        if key not in covariances:
            raise InputError(
                f"{key}, the covariance of the {noise} noise, is missing; give 0 if there is none"
            )
    sources, _, sensors = system_sizes(given)
    if "G" in covariances:
        sources = as_matrix(covariances["G"], "G", sources).shape[1]
    covariances["Q"] = _as_covariance(covariances["Q"], "Q", sources)
    covariances["R"] = _as_covariance(covariances["R"], "R", sensors)
    Q, R, S, G = map(covariances.get, COVARIANCES)
    return with_factored_noise(given.pop("A"), given.pop("C"), Q, R, S, G, given)


def with_factored_noise(
    A: Any, C: Any, Q: Any, R: Any, S: Any, G: Any, others: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords for `Plant.from_covariances`: A, C, Bw, Dw, and the `others`."""
    others = without_noise(others)
    given = {"A": read_matrix(A, "A"), "C": read_matrix(C, "C")}
    given |= {"Q": as_array(Q, "Q"), "R": as_array(R, "R")}
    given |= {name: as_array(M, name) for name, M in (("G", G), ("S", S)) if M is not None}
    fitted, _ = fit_matrices(given, covariance_layout(G, others.get("E")))
    Bw, Dw = noise_matrices(fitted["Q"], fitted["R"], fitted.get("S"), fitted.get("G"))
    return others | {"A": fitted["A"], "C": fitted["C"], "Bw": Bw, "Dw": Dw}


def without_noise(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that go with Q and R; any that describes the noise too is refused."""
    for name in sorted(NOISE_MATRICES):
        if keywords.get(name) is not None:
            raise InputError(f"{name} cannot be given with Q and R, which define the noise w")
    return {name: value for name, value in keywords.items() if name not in NOISE_MATRICES}


def covariance_layout(G: object, E: object) -> Layout:
    """The signals behind A, C and the covariances, which depend on whether G and E are given."""
    state = "x" if E is None else "E x"
    process = state if G is None else "the process noise"
    layout = {"A": (state, "x"), "C": ("y", "x"), "G": (state, process)}
    return layout | {"Q": (process, process), "R": ("y", "y"), "S": (process, "y")}


def _with_covariances(
    given: dict[str, Any], Q: Any = 1, R: Any = 0, S: Any = None, G: Any = None
) -> dict[str, Any]:
    """The keywords once the noise inputs have the covariance Q, and the sensors have R added."""
    matrices = complete_matrices({k: read_matrix(given[k], k) for k in LAYOUT if k in given})
    Bw, Dw, Dzw = (matrices[name] for name in ("Bw", "Dw", "Dzw"))
    if G is not None:
        raise InputError("G and the noise inputs both say where the process noise enters; drop one")
    sources, sensors = Bw.shape[1], Dw.shape[0]
    process, sensor = noise_matrices(
        as_matrix(_as_covariance(Q, "Q", sources), "Q", sources, sources),
        as_matrix(_as_covariance(R, "R", sensors), "R", sensors, sensors),
        None if S is None else as_matrix(S, "S", sources, sensors),
    )
    names = given.get("names")
    if isinstance(names, Mapping):
        names = {signal: labels for signal, labels in names.items() if signal != "w"}
    noises = {"Bw": Bw @ process, "Dw": Dw @ process + sensor, "Dzw": Dzw @ process}
    return given | noises | {"names": names}


def _as_covariance(value: Any, name: str, size: int) -> Array:
    """A covariance that is given in full, by its diagonal, or as one variance for every entry."""
    array = as_array(value, name)
    if array.shape not in ((), (1,), (size,)):
        return array
    require_memory(64 * size**2, f"{name} for {size:,} entries", "let the noise enter through G")
    return np.diag(np.broadcast_to(array, size))
