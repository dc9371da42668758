"""`sampled_data_observer`: sample the plant, choose a gain, and measure the finished observer.

After Haddad, Huang and Bernstein (1994). With the matrices of `sampling`, cut to the observed modes
and the mean of y, the observer (2.4) has Ae = A - By C (2.25). Its hold (2.5) is that of (2.28):
the estimate at the time t after a sample is Cz exp(A t) times the corrected state.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.attempts import first_success
from obsfilt._base.checks import (
    Array,
    as_array,
    as_count,
    as_flag,
    as_number,
    as_square,
    as_threads,
)
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.limits import MAX_STARTS, require_memory
from obsfilt._base.tolerances import LEVEL
from obsfilt._certificate import certified
from obsfilt._certificate.certificate import certificate_of
from obsfilt._certificate.sampled import SampledCertificate
from obsfilt._methods.sampled.gain import Candidate, candidate_gains
from obsfilt._methods.sampled.hidden import UnstableModes
from obsfilt._methods.sampled.modes import Observed, OrderedModes, order_modes
from obsfilt._methods.sampled.sampling import Sampled, sample, whiten
from obsfilt._model.balancing import balance_plant
from obsfilt._model.base import require_continuous
from obsfilt._model.observer import Observer, with_details
from obsfilt._model.plant import Plant, dense_plant, has_unknown_input, require_explicit
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._numerics.factors import covariance_factor
from obsfilt._numerics.gramians import controllability_gramian
from obsfilt._numerics.integrals import integrate


def sampled_data_observer(
    plant: Plant,
    h: float,
    *,
    observed: Observed = None,
    weight: ArrayLike | None = None,
    feedthrough: bool = True,
    starts: int = 48,
    seed: int = 0,
    threads: int | None = None,
) -> SampledDataObserver:
    """Design a discrete observer that estimates a continuous plant between its samples too.

    This is the observer of Haddad, Huang and Bernstein (1994). Over each interval y is averaged and
    u is held. The cost is the mean over continuous time of e' weight e, for the error e.

    Parameters
    ----------
    plant : Plant
        A continuous plant with an invertible E and no unknown input.
    h : float
        The sampling period.
    observed : int or callable, optional
        The modes to track: a number of rightmost ones, or a predicate on eigenvalues. All by
        default. The order is their number plus ny. The effect of u on the others is not cancelled.
    weight : float or (nz, nz) array_like, optional
        Positive semidefinite. The identity by default.
    feedthrough : bool, optional
        If False, the estimates that follow sample k do not use y(k).
    starts : int, optional
        The number of starting points of the local search that a reduced order needs.
    seed : int, optional
        The seed of those starting points.
    threads : int, optional
        The number of threads for that search. By default, one per core.

    Returns
    -------
    SampledDataObserver
        Its `stationary` says whether the search reached a local minimum.

    Raises
    ------
    InputError
        If `observed` splits a complex pair or a repeated mode, or omits a mode that is not stable.
    InfeasibleError
        If z depends on such a mode and the samples do not, or if Dzw is not zero.
    AccuracyError
        If the observer fails its check.

    Examples
    --------
    >>> body = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 1])
    >>> of.sampled_data_observer(body, 0.1).cost < of.sampled_data_observer(body, 1.0).cost
    True
    """
    plant = dense_plant(plant, "sampled_data_observer")
    require_continuous(plant, "sampled_data_observer")
    h = as_number(h, "h", positive=True)
    plant = _regular(plant)
    options = {
        "starts": as_count(starts, "starts", least=4, most=MAX_STARTS),
        "seed": as_count(seed, "seed"),
        "threads": as_threads(threads),
    }
    feedthrough = as_flag(feedthrough, "feedthrough")
    problem = _prepare(plant, h, _weighted(plant, weight), observed)
    projector = problem.ordered.projector()
    if len(projector) < len(plant.A):
        entries = (len(projector) + len(plant.C)) * len(plant.C)
        what = f"the search over a gain of {entries:,} entries"
        require_memory(8 * (4 + options["threads"]) * entries**2, what, "observe fewer modes")
    return first_success(
        partial(_finish, problem, projector),
        candidate_gains(problem.model, projector, feedthrough=feedthrough, **options),
        if_empty="no gain was found that is stable by more than rounding; try another h",
    )


def _regular(plant: Plant) -> Plant:
    explicit = require_explicit(plant, "sampled_data_observer", "eliminate the algebraic states")
    if has_unknown_input(plant):
        raise InputError(
            "sampled_data_observer takes no unknown input d, but Bd, Dd or Dzd is not zero; "
            "model d as noise, or use design(plant.discretize(h)) if d is held between samples"
        )
    if plant.Dzw.any():
        raise InfeasibleError(
            "Dzw is not zero, so z holds white noise and every observer's cost is infinite; "
            "leave Dzw out, or pass that noise through a filter"
        )
    return explicit


def _weighted(plant: Plant, weight: ArrayLike | None) -> Array:
    if weight is None:
        return plant.Cz
    matrix, nz = as_array(weight, "weight"), len(plant.Cz)
    matrix = matrix * np.eye(nz) if matrix.ndim == 0 else as_square(matrix, "weight", nz)
    return covariance_factor(matrix, "weight").T @ plant.Cz


@dataclass(frozen=True, eq=False)
class _Problem:
    plant: Plant
    h: float
    weighted: Array
    sampled: Sampled
    # Its A, less any hidden modes.
    transition: Array
    # The same with white sensor noise, and x balanced and in the Schur basis.
    model: Sampled
    ordered: OrderedModes
    # From the state of `sampled` to that of `model`, and back.
    inward: Array
    outward: Array
    zero_order_hold_is_bounded: bool


def _prepare(plant: Plant, h: float, weighted: Array, observed: Observed) -> _Problem:
    sensors = len(plant.C)
    balanced = balance_plant(plant, "w")
    states = balanced.states
    ordered = order_modes(balanced.A, h, observed)
    sampled = sample(plant, weighted, h)
    unstable = UnstableModes(ordered)
    hidden = unstable.hidden(plant.C * states, plant.Cz * states, h, plant.names)
    whitening, colouring, lent_noise = whiten(plant, sampled, h, states)
    inward = scipy.linalg.block_diag(whitening, ordered.basis.T / states)
    outward = scipy.linalg.block_diag(colouring, states[:, None] * ordered.basis)
    # Neither y nor z sees the hidden modes, so to the observer they may as well die at once.
    block = np.s_[sensors : sensors + ordered.unstable]
    transition = sampled.A - sampled.A @ outward[:, block] @ hidden @ hidden.T @ inward[block]
    A = inward @ transition @ outward
    for first in (ordered.unstable, ordered.observed):
        A[sensors + first :, : sensors + first] = 0
    Bw = np.hstack([inward @ sampled.Bw, lent_noise])
    model = replace(sampled, A=A, Bu=inward @ sampled.Bu, Bw=Bw, G=sampled.G @ outward)
    bounded = not unstable.move(weighted * states)
    return _Problem(
        plant, h, weighted, sampled, transition, model, ordered, inward, outward, bounded
    )


def _finish(problem: _Problem, projector: Array, candidate: Candidate) -> SampledDataObserver:
    plant = problem.plant
    embed, track = _coordinates(problem, projector)
    matrices = _realize(problem, embed, track, candidate)
    cost = _measure(problem, matrices, track)
    designed = problem.sampled.lower_bound + candidate.cost
    # The noise that was lent to exact sensors is in the design's cost, but not in the true one.
    lent = problem.model.Bw.shape[1] > problem.sampled.Bw.shape[1]
    if not (0 if lent else designed * (1 - LEVEL)) <= cost <= designed * (1 + LEVEL):
        raise AccuracyError(
            f"rounding spoils the observer: its cost measures {cost:.8g}, but was designed to be "
            f"{designed:.8g}; try another h"
        )
    observer = SampledDataObserver(
        h=problem.h,
        cost=cost,
        cost_floor=problem.sampled.lower_bound,
        zero_order_hold_cost=_zero_order_hold_cost(problem, candidate),
        stationary=candidate.stationary,
        names={signal: labels for signal, labels in plant.names.items() if signal in "yuz"},
        hold_A=plant.A,
        hold_B=plant.Bu,
        hold_C=plant.Cz,
        hold_D=plant.Dzu,
        initial_map=track @ np.vstack([plant.C, np.eye(len(plant.A))]),
        **matrices,
    )
    return with_details(observer, certificate=SampledCertificate(plant, observer))


def _coordinates(problem: _Problem, projector: Array) -> tuple[Array, Array]:
    """The maps from the observer's state to the sampled plant's, and back along the other modes.

    That state is x, or the Schur coordinates of the observed modes, and then the mean of y.
    """
    sensors, (observed, n) = problem.model.sensors, projector.shape
    embed = track = np.eye(n)
    if observed < n:
        embed = problem.outward[sensors:, sensors : sensors + observed]
        track = projector @ problem.inward[sensors:, sensors:]
    embed, track = (scipy.linalg.block_diag(np.eye(sensors), M) for M in (embed, track))
    return np.roll(embed, -sensors, axis=1), np.roll(track, -sensors, axis=0)


def _realize(
    problem: _Problem, embed: Array, track: Array, candidate: Candidate
) -> dict[str, Array]:
    """Equations (2.25) and (2.28)."""
    sensors, order = problem.model.sensors, len(track)
    whitening = problem.inward[:sensors, :sensors]
    By = track @ problem.outward[:, :order] @ candidate.gain @ whitening
    reset_y = problem.outward[sensors:] @ candidate.correction @ whitening
    return {
        "A": track @ problem.transition @ embed - By @ embed[:sensors],
        "By": By,
        "Bu": track @ problem.sampled.Bu,
        "reset_s": embed[sensors:] - reset_y @ embed[:sensors],
        "reset_y": reset_y,
    }


def _measure(problem: _Problem, matrices: dict[str, Array], track: Array) -> float:
    """The cost, from the certificate of the finished observer against the sampled plant."""
    sampled, h = problem.sampled, problem.h
    # Some rows of G are mere rounding, beside which any leak is large. Mixing keeps the norm.
    G = scipy.fft.dct(sampled.G, type=4, axis=0, norm="ortho") if len(sampled.G) else sampled.G
    # Only an observer of every mode is free of u.
    inputs = np.s_[:, : None if len(track) == len(sampled.A) else 0]
    C = np.eye(sampled.sensors, len(sampled.A))
    plant = Plant(sampled.A, C, dt=h, Bu=sampled.Bu[inputs], Bw=sampled.Bw, Cz=G)
    C, Dy = (G[:, sampled.sensors :] @ matrices[name] for name in ("reset_s", "reset_y"))
    A, By, Bu = matrices["A"], matrices["By"], matrices["Bu"][inputs]
    observer = Observer(A, By, C, dt=h, Bu=Bu, Dy=Dy, initial_map=track)
    return sampled.lower_bound + certificate_of(certified(plant, observer)).h2 ** 2


def _zero_order_hold_cost(problem: _Problem, candidate: Candidate) -> float:
    """Under a plain hold the error follows the derivative of z, which the stable modes drive."""
    if not problem.zero_order_hold_is_bounded:
        return np.inf
    plant, model, ordered = problem.plant, problem.model, problem.ordered
    sensors, unstable, nz = model.sensors, ordered.unstable, len(problem.weighted)
    stable = np.s_[sensors + unstable :]
    closed = model.A.copy()
    closed[: len(candidate.gain), :sensors] = -candidate.gain
    # The stable part of x, and the observer's error.
    joint = scipy.linalg.block_diag(model.A[stable, stable], closed)
    noise = np.vstack([model.Bw[stable], model.Bw])
    covariance = controllability_gramian(joint, noise, discrete=True)
    z = problem.weighted @ problem.outward[sensors:]
    rates = (
        np.vstack([np.eye(len(plant.A))[unstable:], z[:, sensors:]]) @ ordered.form[:, unstable:]
    )
    A = np.hstack([rates, np.zeros((len(rates), nz))])
    B = np.vstack([problem.inward[stable, sensors:], problem.weighted]) @ plant.Bw
    interval = integrate(A, problem.h, B, np.eye(nz, len(A), len(A) - nz))
    z[:, :sensors] = -z @ candidate.correction
    error = interval.output @ scipy.linalg.block_diag(np.eye(len(A) - nz), z)
    return max(interval.noise_energy + np.sum(error @ covariance * error), 0) / problem.h
