"""Continuous plants and observers in discrete time."""

from typing import Any

import numpy as np

from obsfilt import _tolerances
from obsfilt._errors import InputError
from obsfilt._model.checks import Array, as_number
from obsfilt._model.descriptor import pencil_scales, without_e
from obsfilt._model.graphs import paths, uncoupled_parts
from obsfilt._model.integrals import held_response, integrate, require_room_to_hold
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, replace_matrices


def as_interval(h: object, model: Plant | Observer, caller: str) -> float:
    """The sampling period `h` for a model that must be continuous."""
    if model.dt:
        kind = type(model).__name__.lower()
        raise InputError(
            f"{caller} needs a continuous {kind} (dt = 0), but this one has dt = {model.dt:g}"
        )
    return as_number(h, "h", positive=True)


def discretize_plant(plant: Plant, h: float) -> Plant:
    """See `Plant.discretize`."""
    h = as_interval(h, plant, "discretize")
    plant = dense_plant(plant, "discretize")
    explicit = without_e(plant)
    return _discretize_descriptor(plant, h) if explicit is None else _discretize(explicit, h)


def _discretize(plant: Plant, h: float) -> Plant:
    A, held = held_response(plant.A, np.hstack([plant.Bu, plant.Bd, plant.Bw]), h)
    Bu, Bd, Bw = np.split(held, np.cumsum([plant.Bu.shape[1], plant.Bd.shape[1]]), axis=1)
    rest = _noise_beyond_its_mean(plant.A, plant.Bw, h)
    return replace_matrices(
        plant,
        dt=h,
        A=A,
        Bu=Bu,
        Bd=Bd,
        Bw=np.hstack([Bw / np.sqrt(h), rest]),
        Dw=_averaged(plant.Dw, h, rest.shape[1]),
        Dzw=_averaged(plant.Dzw, h, rest.shape[1]),
    )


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
    rest = factor[:, noises:] / np.where(sizes, sizes, 1)
    _, values, directions = np.linalg.svd(rest, full_matrices=False)
    rest = rest @ directions[values > rounding].T
    # The mean of its noise fixes a random walk, whose row is thus zero but for rounding.
    return np.where(np.abs(rest).max(axis=1, keepdims=True, initial=0) > rounding, sizes * rest, 0)


def _svd_by_parts(matrix: Array) -> tuple[Array, Array, Array]:
    """The SVD of a square matrix, with no vector that mixes its uncoupled parts."""
    n = len(matrix)
    left, right, values = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    # Each value has the place of one of its part's rows; null vectors fill the other places.
    partners = np.full(n, -1)
    for rows, columns in uncoupled_parts(matrix):
        u, found, vt = np.linalg.svd(matrix[np.ix_(rows, columns)])
        left[np.ix_(rows, rows)], right[np.ix_(columns, columns)] = u, vt
        values[rows[: len(found)]], partners[rows[: len(found)]] = found, columns[: len(found)]
    partners[partners < 0] = np.setdiff1d(np.arange(n), partners)
    order = np.argsort(-values, kind="stable")
    return left[:, order], values[order], right[partners[order]]


def _discretize_descriptor(plant: Plant, h: float) -> Plant:
    """Advance the differential part of a plant of index one, and keep its algebraic equations."""
    n = plant.A.shape[1]
    if len(plant.A) != n:
        raise InputError(
            f"discretize needs as many equations as states, but E is {len(plant.A)} by {n}"
        )
    rows, columns = pencil_scales(plant)
    left, values, right = _svd_by_parts(rows * plant.E * columns)
    rank = np.count_nonzero(values > _tolerances.RANK)
    # In the states right x / columns, the first `rank` equations give the first derivatives.
    equations = left.T @ (rows * np.hstack([plant.A * columns, plant.Bu, plant.Bd, plant.Bw]))
    sizes = np.abs(left.T[rank:]) @ np.abs(rows * plant.A * columns).max(axis=1, keepdims=True)
    equations[:rank] /= values[:rank, None]
    equations[rank:] /= np.where(sizes, sizes, 1)
    differential, algebraic = equations[:rank], equations[rank:]
    pivot = algebraic[:, :n] @ right[rank:].T
    if np.linalg.svd(pivot, compute_uv=False).min(initial=1) <= _tolerances.RANK:
        raise InputError(
            "discretize needs a descriptor plant of index one, whose algebraic equations fix the "
            "states that E leaves out. Here they do not, so the state depends on derivatives of "
            "the inputs, which held signals and white noise lack, or is not determined at all"
        )
    solved = differential - differential[:, :n] @ right[rank:].T @ np.linalg.solve(pivot, algebraic)
    cuts = np.cumsum([n, plant.Bu.shape[1], plant.Bd.shape[1]])
    A, Bu, Bd, Bw = np.split(solved, cuts, axis=1)
    slow = _discretize(Plant(A @ right[:rank].T, np.zeros((0, rank)), dt=0, Bu=Bu, Bd=Bd, Bw=Bw), h)
    A, Bu, Bd, Bw = np.split(algebraic, cuts, axis=1)
    E, further = right[:rank] / columns, slow.Bw.shape[1] - Bw.shape[1]
    return replace_matrices(
        plant,
        dt=h,
        E=np.vstack([E, np.zeros_like(A)]),
        A=np.vstack([slow.A @ E, A / columns]),
        Bu=np.vstack([slow.Bu, Bu]),
        Bd=np.vstack([slow.Bd, Bd]),
        Bw=np.vstack([slow.Bw, _averaged(Bw, h, further)]),
        Dw=_averaged(plant.Dw, h, further),
        Dzw=_averaged(plant.Dzw, h, further),
    )


def discretize_observer(observer: Observer, h: float) -> Observer:
    """See `Observer.discretize`."""
    h = as_interval(h, observer, "discretize")
    B, D = np.hstack([observer.By, observer.Bu]), np.hstack([observer.Dy, observer.Du])
    n, inputs = B.shape
    require_room_to_hold(n + inputs, inputs)
    # The input is a state too, and its change over the step is what is held.
    ramped = np.block([[observer.A, B], [np.zeros((inputs, n + inputs))]])
    transition, ramp = held_response(ramped, np.eye(n + inputs, inputs, -n) / h, h)
    A, level, ramp = transition[:n, :n], transition[:n, n:], ramp[:n]
    # The state s - ramp [y; u] does not need the next sample.
    By, Bu = np.split(level - ramp + A @ ramp, [observer.By.shape[1]], axis=1)
    Dy, Du = np.split(D + observer.C @ ramp, [observer.By.shape[1]], axis=1)
    kept: dict[str, Any] = {"initial_map": observer.initial_map, "names": observer.names}
    return Observer(A, By, observer.C, dt=h, Bu=Bu, Dy=Dy, Du=Du, **kept)
