"""The matrices of continuous systems in discrete time; see cpp/sampling."""

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._core import sampling
from obsfilt._numerics.integrals import held_response, overflow_within, require_room_to_hold

_HIGHER_INDEX = (
    "discretize needs a descriptor plant of index one, whose algebraic equations fix the "
    "states that E leaves out. Here they do not, so the state depends on derivatives of "
    "the inputs, which held signals and white noise lack, or is not determined at all"
)


def sample_plant(system: dict[str, Array], h: float, threads: int = 1) -> dict[str, Array]:
    """A plant's matrices after `Plant.discretize`, with E only if it is singular.

    Any of them may be a stack. The noise is then padded with zeros to the greatest width.
    """
    n = _state_count(system)
    require_room_to_hold(
        n, system["Bu"].shape[-1] + system["Bd"].shape[-1] + system["Bw"].shape[-1]
    )
    found = sampling.plants(system, h, threads)
    if isinstance(found, dict):
        return found
    index, mode = found
    reason = _HIGHER_INDEX if mode is None else overflow_within(h, mode)
    stacked = any(M.ndim == 3 for M in system.values())
    raise InputError(f"plant {index}: {reason}" if stacked else reason)


def _state_count(system: dict[str, Array]) -> int:
    rows, n = system["A"].shape[-2:]
    if rows != n:
        raise InputError(f"discretize needs as many equations as states, but E is {rows} by {n}")
    return int(n)


def sample_averaged(system: dict[str, Array], h: float) -> dict[str, Array]:
    """As `sample_plant`, with the mean of y over each step for y.

    That mean is a further state with m' = y / h, which starts the step at zero. Its rows after one
    step are (2.14) and (2.16) of Haddad, Huang and Bernstein (1994).
    """
    n, sensors = _state_count(system), len(system["C"])
    pairs = {"A": "C", "Bu": "Du", "Bw": "Dw", "Bd": "Dd"}
    joint = system | {x: np.vstack([system[x], system[y] / h]) for x, y in pairs.items()}
    joint |= {name: np.pad(joint[name], ((0, 0), (0, sensors))) for name in ("A", "C", "Cz")}
    joint["E"] = scipy.linalg.block_diag(system["E"], np.eye(sensors))
    sampled = sample_plant(joint, h)
    E = sampled.get("E", np.eye(n + sensors))
    means = E[:, n:].any(axis=1)
    sampled |= {name: sampled[name][:, :n] for name in ("A", "Cz")}
    for x, y in pairs.items():
        rows = sampled[x]
        sampled[x], sampled[y] = rows[~means], np.linalg.inv(E[means, n:]) @ rows[means]
    return sampled | ({"E": E[~means, :n]} if "E" in sampled else {})


def sample_ramped(A: Array, B: Array, C: Array, D: Array, h: float) -> tuple[Array, Array, Array]:
    """The discrete A, B and D of a system whose input v is linear between the samples."""
    n, inputs = B.shape
    require_room_to_hold(n + inputs, inputs)
    # The input is a state too, and its change over the step is what is held.
    ramped = np.block([[A, B], [np.zeros((inputs, n + inputs))]])
    transition, ramp = held_response(ramped, np.eye(n + inputs, inputs, -n) / h, h)
    A, held, ramp = transition[:n, :n], transition[:n, n:], ramp[:n]
    # The state s - ramp v does not need the next sample.
    return A, held - ramp + A @ ramp, D + C @ ramp
