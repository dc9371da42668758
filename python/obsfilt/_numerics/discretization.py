"""The matrices of continuous systems in discrete time.

A held input gives x(k+1) = exp(A h) x(k) + G B u, where G is the integral of exp(A t) over [0, h].
The form of the noise is ours: its mean over the step enters like a held input, and is shared with
y and z; what is left is independent of that mean, and drives the state alone.
"""

from collections.abc import Mapping

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._numerics.descriptor import pencil_scales, semi_explicit, split_e
from obsfilt._numerics.factors import full_rank_factor
from obsfilt._numerics.graphs import paths, uncoupled_parts
from obsfilt._numerics.integrals import held_response, integrate, require_room_to_hold
from obsfilt._numerics.rank import RankRule


def sample_state_space(system: Mapping[str, Array], h: float) -> dict[str, Array]:
    """The matrices of a plant with E = I that sampling changes; see `Plant.discretize`."""
    sampled = _sample_motion(system["A"], system["Bu"], system["Bd"], system["Bw"], h)
    further = sampled["Bw"].shape[1] - system["Bw"].shape[1]
    return sampled | {name: _averaged(system[name], h, further) for name in ("Dw", "Dzw")}


def _sample_motion(A: Array, Bu: Array, Bd: Array, Bw: Array, h: float) -> dict[str, Array]:
    transition, held = held_response(A, np.hstack([Bu, Bd, Bw]), h)
    Bu, Bd, by_mean = np.split(held, np.cumsum([Bu.shape[1], Bd.shape[1]]), axis=1)
    noise = np.hstack([by_mean / np.sqrt(h), _noise_beyond_its_mean(A, Bw, h)])
    return {"A": transition, "Bu": Bu, "Bd": Bd, "Bw": noise}


def _averaged(direct: Array, h: float, further_noises: int) -> Array:
    """The matrix of a direct noise term, once that noise is replaced by its mean over a step."""
    return np.hstack([direct / np.sqrt(h), np.zeros((len(direct), further_noises))])


def _noise_beyond_its_mean(A: Array, Bw: Array, h: float) -> Array:
    """A factor, of full column rank, of the covariance of x(h) given x(0) and the mean of w."""
    # A factorization of the whole would leave rounding between parts that share no noise.
    driving = Bw[:, Bw.any(axis=0)]
    factors = [Bw[:, :0]]
    for states, noises in uncoupled_parts(paths(A).astype(float) @ np.abs(np.sign(driving))):
        if len(noises):
            part = _noise_of_one_part(A[states][:, states], driving[states][:, noises], h)
            factors.append(np.zeros((len(A), part.shape[1])))
            factors[-1][states] = part
    return np.hstack(factors)


def _noise_of_one_part(A: Array, Bw: Array, h: float) -> Array:
    noises = Bw.shape[1]
    # With the integral of w as the first states, the triangular factor conditions x on it.
    joint = np.zeros((noises + len(A), noises + len(A)))
    joint[noises:, noises:] = A
    factor = integrate(joint, h, np.vstack([np.eye(noises), Bw])).noise[noises:]
    sizes = np.abs(factor).max(axis=1, keepdims=True)
    rounding = 16 * len(joint) * np.finfo(float).eps
    rest = full_rank_factor(factor[:, noises:] / np.where(sizes, sizes, 1), rounding, 1.0)
    # The mean of its noise fixes a random walk, whose row is thus zero but for rounding.
    return np.where(np.abs(rest).max(axis=1, keepdims=True, initial=0) > rounding, sizes * rest, 0)


def sample_descriptor(system: Mapping[str, Array], h: float) -> dict[str, Array]:
    """Advance the differential part of a plant of index one, and keep its algebraic equations."""
    E, A, Bu, Bd, Bw = (system[name] for name in ("E", "A", "Bu", "Bd", "Bw"))
    n = A.shape[1]
    if len(A) != n:
        raise InputError(f"discretize needs as many equations as states, but E is {len(A)} by {n}")
    rows, columns = pencil_scales(E, A)
    split = split_e(rows * E * columns, RankRule(), by_parts=True)
    # The equations are in the states x / columns.
    differential, algebraic = semi_explicit(split, rows * np.hstack([A * columns, Bu, Bd, Bw]))
    sizes = np.abs(split.cokernel.T) @ np.abs(rows * A * columns).max(axis=1, keepdims=True)
    algebraic /= np.where(sizes, sizes, 1)
    pivot = algebraic[:, :n] @ split.kernel
    if RankRule().rank_of(pivot, 1.0) < len(pivot):
        raise InputError(
            "discretize needs a descriptor plant of index one, whose algebraic equations fix the "
            "states that E leaves out. Here they do not, so the state depends on derivatives of "
            "the inputs, which held signals and white noise lack, or is not determined at all"
        )
    solved = differential - differential[:, :n] @ split.kernel @ np.linalg.solve(pivot, algebraic)
    cuts = np.cumsum([n, Bu.shape[1], Bd.shape[1]])
    A, Bu, Bd, Bw = np.split(solved, cuts, axis=1)
    slow = _sample_motion(A @ split.coimage, Bu, Bd, Bw, h)
    A, Bu, Bd, Bw = np.split(algebraic, cuts, axis=1)
    E, further = split.coimage.T / columns, slow["Bw"].shape[1] - Bw.shape[1]
    return {
        "E": np.vstack([E, np.zeros_like(A)]),
        "A": np.vstack([slow["A"] @ E, A / columns]),
        "Bu": np.vstack([slow["Bu"], Bu]),
        "Bd": np.vstack([slow["Bd"], Bd]),
        "Bw": np.vstack([slow["Bw"], _averaged(Bw, h, further)]),
        "Dw": _averaged(system["Dw"], h, further),
        "Dzw": _averaged(system["Dzw"], h, further),
    }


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
