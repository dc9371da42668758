"""Observers whose error is free of unknown inputs, or of errors in the plant's matrices.

After chapter 4 of Cevik (1984). The state of s' = N s + M y, with the estimate L s + K y, follows
T x whatever d is if (Theorem 4.2.1, here with the same d in the state and in the sensors)

    N T - T A + M C = 0,    T Bd = M Dd,    L T + K C = Cz,    K Dd = Dzd.

The rows of T span a subspace of the dual plant: R* for free poles (4.2.16), Vg* for stable ones
(4.2.14), or V* for a known start (4.1.13). Then M = -T F' for a friend F of that subspace.

The thesis has E = I. For another E, the state is that of `Problem`: one that describes all
solutions of the equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.attempts import successes
from obsfilt._base.checks import Array, as_matrix, is_sparse
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.tolerances import ROUNDING
from obsfilt._base.wording import counted, listed
from obsfilt._certificate import certified
from obsfilt._design.estimability.problem import Problem, any_problem
from obsfilt._design.tracking import tracking_observer
from obsfilt._methods.unknown_inputs.request import OPTIONS, Request, read_request, refusal
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, replace_matrices, without_e
from obsfilt._numerics.chains import FunctionalProblem
from obsfilt._numerics.covers import Cover, Covers
from obsfilt._numerics.echelon import annihilator
from obsfilt._numerics.placement import placement_error
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.region import modes_of
from obsfilt._numerics.staircase import Split
from obsfilt._numerics.subspace import image, spanning

# The claim of a state that no sensor reads to be left out of the observer; a measured one has 1.
_UNMEASURED_WEIGHT = 1e-4


def unknown_input_observer(
    plant: Plant,
    *,
    poles: ArrayLike | None = None,
    region: Callable[[complex], object] | None = None,
    feedthrough: bool = True,
    known_start: bool = False,
    least_order: bool = False,
    tol: float | None = None,
) -> Observer:
    """An observer of z whose error does not depend on u or d. Noise plays no part in the design.

    Its poles are free ones and, only if z needs them, the zeros from d to y that lie in `region`.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete, with any E.
    poles : array_like, shape (free poles,), optional
        The free poles, which may repeat. By default they are put in `region`.
    region : callable, optional
        A predicate on a complex number. The default is the stable poles.
    feedthrough : bool
        False forces Dy = 0.
    known_start : bool
        Use zeros outside the region if need be. The observer must then start at
        `initial_map @ x0`, and may be unstable.
    least_order : bool
        Look for an observer with few states. The plant may then fix poles other than its zeros,
        though only in `region`. With `poles`, it has those poles and no others but zeros.
    tol : float, optional
        As for `analyze`.

    Returns
    -------
    Observer
        With its `certificate`. Its state follows `initial_map @ x`.

    Raises
    ------
    InfeasibleError
        If there is no such observer; the message names the mode or input at fault.
    AccuracyError
        If there is one, but it cannot be computed in floating point.
    InputError
        For a wrong number of `poles`, with the right one.

    Examples
    --------
    >>> mass = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0)
    >>> of.unknown_input_observer(mass).order
    2
    >>> of.unknown_input_observer(mass, least_order=True, poles=[-3]).A.round(9).tolist()
    [[-3.0]]
    """
    plant = dense_plant(plant, "unknown_input_observer")
    request = read_request(plant, poles, region, feedthrough, known_start, least_order, tol)
    return _design(plant, request)


def zero_sensitivity_observer(
    plant: Plant,
    *,
    dA: Iterable[ArrayLike] = (),
    dBu: Iterable[ArrayLike] = (),
    dC: Iterable[ArrayLike] = (),
    **options: Any,
) -> Observer:
    """An observer whose error is blind to any multiples, even varying ones, of the perturbations.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete, with any E.
    dA, dBu, dC : lists of array_like
        Matrices of the shape of A, Bu and C. What they add counts as further unknown inputs.
    **options
        Those of `unknown_input_observer`.

    Returns
    -------
    Observer
        With its `certificate` against the nominal plant.

    Raises
    ------
    InfeasibleError, AccuracyError
        As `unknown_input_observer` does. A refusal leaves open whether an observer exists for
        constant multiples alone.

    Examples
    --------
    >>> plant = of.Plant([[0.5, 1], [0, 0.9]], [[1, 0], [0, 1]], dt=1)
    >>> observer = of.zero_sensitivity_observer(plant, dC=[[[0, 0], [0, 1]]])
    >>> bool(abs(observer.By[:, 1]).max() < 1e-12)  # it ignores the sensor of uncertain gain
    True
    """
    plant = dense_plant(plant, "zero_sensitivity_observer")
    for name in options.keys() - OPTIONS:
        raise InputError(f"{name} is not an option of zero_sensitivity_observer")
    request = read_request(plant, **options)
    drives = _directions(dA, "dA", plant.A) | _directions(dBu, "dBu", plant.Bu)
    errors = _directions(dC, "dC", plant.C)
    added = scipy.linalg.block_diag(
        np.hstack([plant.A[:, :0], *drives.values()]), np.hstack([plant.C[:, :0], *errors.values()])
    )
    perturbed = replace_matrices(
        plant,
        Bd=np.hstack([plant.Bd, added[: len(plant.A)]]),
        Dd=np.hstack([plant.Dd, added[len(plant.A) :]]),
        Dzd=np.pad(plant.Dzd, ((0, 0), (0, added.shape[1]))),
    )
    sources = [f"the effect of {name}" for name, M in (drives | errors).items() for _ in M.T]
    try:
        observer = _design(perturbed, request, sources)
    except InfeasibleError as error:
        raise InfeasibleError(
            f"{error} (each perturbation counts as an arbitrary input; an observer that is blind "
            "only to constant multiples may still exist)"
        ) from None
    return certified(plant, observer, known_start=request.may_be_unstable)


def _directions(perturbations: Any, name: str, nominal: Array) -> dict[str, Array]:
    """For each perturbation of a matrix, columns that span its image."""
    if is_sparse(perturbations) or getattr(perturbations, "ndim", None) == 2:
        perturbations = [perturbations]
    if isinstance(perturbations, str) or not np.iterable(perturbations):
        raise InputError(f"{name} must be a list of matrices, not {perturbations!r:.60}")
    named = {f"{name}[{index}]": matrix for index, matrix in enumerate(perturbations)}
    return {
        label: spanning(image(as_matrix(M, label, *nominal.shape))) for label, M in named.items()
    }


def _design(plant: Plant, request: Request, sources: Iterable[str] = ()) -> Observer:
    """`sources` names the last entries of d."""
    explicit = without_e(plant)
    given = any_problem(explicit or plant, request.rule)
    for entry, source in enumerate(reversed(list(sources))):
        given.labels["d"][-1 - entry] = source
    problem = given if request.known_start else given.with_idle_modes_unknown(request.region)
    if request.feedthrough:
        K = problem.fit_by_sensors(problem.z, problem.dual.nulling.outside)
    else:
        K = _fit_by_known_inputs(problem, len(plant.C))
    followed = _followed_functionals(problem, request, problem.z - K @ problem.y)
    if followed is None:
        raise refusal(given, request)
    solve = partial(_solve, problem, followed, K, request.feedthrough)

    def finished(cover: Cover) -> Observer:
        observer = _in_plant_units(plant, explicit, problem, cover)
        return certified(plant, observer, known_start=request.may_be_unstable)

    # Zeros of doubtful stability are left to the check of the plain observer, which rounds less.
    if request.least_order and (request.known_start or followed is not problem.dual.nulling):
        for observer in successes(finished, _smaller(problem, request, *solve(None))):
            return observer
    cover, _ = solve(_friend(problem, request))
    _check_poles(cover.N, problem, request)
    return finished(cover)


def _fit_by_known_inputs(problem: Problem, sensors: int) -> Array:
    """Without Dy there may still be a Du, for those rows of the problem's y that measure u."""
    K = np.zeros((len(problem.z), len(problem.y)))
    if sensors < len(problem.y):
        pairs = problem.all_pairs(problem.dual.nulling.outside)
        seen = problem.rule.compress(problem.y[sensors:] @ pairs, problem.size)
        K[:, sensors:] = problem.z @ pairs @ seen.pseudoinverse()
    return K


def _solve(
    problem: Problem, followed: Split, K: Array, feedthrough: bool, friend: Array | None
) -> tuple[Cover, list[int]]:
    """The observer for a friend (by default the least), and the states in which its T is I.

    Measured states are the first to be left out of that identity, which keeps the large gain on a
    faint sensor out of the observer's own dynamics.
    """
    weights = np.linalg.norm(problem.blocks[2] / problem.size, axis=0) + _UNMEASURED_WEIGHT
    T, kept = annihilator(followed.outside, weights)
    M = -T @ (problem.dual.nulling.friend if friend is None else friend).T
    # The gains are accurate only beside their largest entries; one correction mends the small ones.
    lost = np.delete(np.eye(problem.states), kept, axis=1)
    lost[kept] = -T @ lost
    M += problem.fit_by_sensors(T @ problem.dynamics - M @ problem.y, lost)
    if feedthrough:
        K = K + problem.fit_by_sensors(problem.z - K @ problem.y, lost)
    N = T @ problem.dynamics[:, kept] - M @ problem.y[:, kept]
    return Cover(T, N, M, (problem.z - K @ problem.y)[:, kept], K), kept


def _smaller(problem: Problem, request: Request, full: Cover, kept: list[int]) -> Iterator[Cover]:
    """Observers of fewer states. Each follows some of the states of `full`, which are free of d."""
    clean = problem.dual.nulling.free_inputs.inside.T
    size = max(problem.size, size_of(full.N))
    C, Z = clean @ problem.y[:, kept], full.L
    inner = FunctionalProblem(full.N, C, Z, request.region, RankRule(problem.rule.tol), size)
    covers = Covers(inner, feedthrough=request.feedthrough, poles=request.poles)
    for part in covers.by_rising_order():
        if len(part.T) < len(full.T):
            M, K = part.T @ full.M + part.M @ clean, full.K + part.K @ clean
            yield Cover(part.T @ full.T, part.N, M, part.L, K)
    most = problem.dual.controllability.dim
    if request.poles is not None and (count := len(request.poles)) != most:
        if count in covers.pole_counts:
            raise AccuracyError(
                f"no observer with just these {counted(count, 'pole')} could be verified; ask for "
                f"poles nearer to the plant's own modes, for {most} of them, or for a region"
            )
        counts = listed(map(str, sorted(covers.pole_counts | {most})), "or")
        raise InputError(f"poles has {count} entries, but the observers found take {counts}")


def _in_plant_units(
    plant: Plant, explicit: Plant | None, problem: Problem, cover: Cover
) -> Observer:
    z_scales, T = problem.z_scales[:, None], cover.T @ problem.state_map
    B, C, D = cover.M / problem.y_scales, z_scales * cover.L, z_scales * cover.K / problem.y_scales
    if explicit is not None:
        return tracking_observer(explicit, cover.N, B, C, D, T)
    (By, Bu), (Dy, Du) = (np.hsplit(matrix, [len(plant.C)]) for matrix in (B, D))
    return Observer(cover.N, By, C, dt=plant.dt, Bu=Bu, Dy=Dy, Du=Du, initial_map=T)


def _followed_functionals(problem: Problem, request: Request, rest: Array) -> Split | None:
    """The first of the dual R*, Vg* and V* that holds what feedthrough leaves of z."""
    dual, n = problem.dual, problem.states

    def suffices(followed: Split) -> bool:
        missed = np.hstack([rest[:, :n] @ followed.outside, rest[:, n:]])
        return problem.rule.vanishes(missed, problem.size)

    if suffices(dual.controllability):
        return dual.controllability
    if not suffices(dual.nulling):
        return None
    if suffices(stable := dual.stabilizability(request.region)):
        return stable
    # Zeros that came out inside, but by less than their error, are left to the final checks.
    others = dual.split_zeros(request.region).other_modes
    doubtful = request.region.contains(others, ROUNDING * dual.size).all()
    return dual.nulling if request.known_start or doubtful else None


def _friend(problem: Problem, request: Request) -> Array:
    if request.poles is None:
        return problem.dual.friend_in(request.region)
    return problem.dual.friend_with_poles(request.poles, discrete=problem.discrete)


def _check_poles(N: Array, problem: Problem, request: Request) -> None:
    """Measure the poles again on the finished matrix: under a large gain, rounding moves them."""
    dual = problem.dual
    met = True
    if request.poles is not None:
        met = placement_error(N, request.poles, dual.size, discrete=problem.discrete) <= 1
    elif request.region.predicate is not None:
        wanted = dual.controllability.dim if request.known_start else len(N)
        met = request.region.contains(modes_of(N)).sum() >= wanted
    if not met:
        raise AccuracyError(
            "such an observer exists, but its gain is so large that rounding moves its poles from "
            "where they were put; ask for poles nearer to the plant's own modes, or add sensors"
        )
