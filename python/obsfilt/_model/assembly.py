"""A plant from the keywords that files and other libraries supply, with noise in any form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from obsfilt._errors import InputError
from obsfilt._limits import require_memory
from obsfilt._model.checks import Array, as_array, as_matrix
from obsfilt._model.noise import noise_matrices
from obsfilt._model.plant import LAYOUT, Plant, replace_matrices
from obsfilt._model.roles import ROLES, split_inputs, system_sizes
from obsfilt._wording import suggest

COVARIANCES = ("Q", "R", "S", "G")
KEYWORDS = (*LAYOUT, *COVARIANCES, "B", "D", *ROLES, "dt", "names")


def require_keywords(keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword that `assemble_plant` does not take."""
    for key in keywords:
        if key not in KEYWORDS:
            ending = suggest(key, KEYWORDS) or f"; the keywords are {', '.join(KEYWORDS)}"
            raise InputError(f"{key} is not a keyword of a plant{ending}")


def assemble_plant(keywords: Mapping[str, Any], inputs: Sequence[str] | None = None) -> Plant:
    """The plant of some `KEYWORDS`, A, C and dt among them. `inputs` names the columns of B."""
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
        return Plant(**given)
    if "Bw" in given:
        return _with_covariances(Plant(**given), **covariances)
    return _from_covariances(given, covariances)


def _from_covariances(given: dict[str, Any], covariances: dict[str, Any]) -> Plant:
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
    return Plant.from_covariances(**given, **covariances)


def _with_covariances(plant: Plant, Q: Any = 1, R: Any = 0, S: Any = None, G: Any = None) -> Plant:
    """The plant whose noise inputs have the covariance Q, and whose sensors have R added."""
    if G is not None:
        raise InputError("G and the noise inputs both say where the process noise enters; drop one")
    sources, sensors = plant.Bw.shape[1], plant.C.shape[0]
    process, sensor = noise_matrices(
        as_matrix(_as_covariance(Q, "Q", sources), "Q", sources, sources),
        as_matrix(_as_covariance(R, "R", sensors), "R", sensors, sensors),
        None if S is None else as_matrix(S, "S", sources, sensors),
    )
    return replace_matrices(
        plant,
        Bw=plant.Bw @ process,
        Dw=plant.Dw @ process + sensor,
        Dzw=plant.Dzw @ process,
        names={signal: labels for signal, labels in plant.names.items() if signal != "w"},
    )


def _as_covariance(value: Any, name: str, size: int) -> Array:
    """A covariance that is given in full, by its diagonal, or as one variance for every entry."""
    array = as_array(value, name)
    if array.shape not in ((), (1,), (size,)):
        return array
    require_memory(64 * size**2, f"{name} for {size:,} entries", "let the noise enter through G")
    return np.diag(np.broadcast_to(array, size))
