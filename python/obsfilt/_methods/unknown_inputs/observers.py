"""Observers whose error is free of unknown inputs, or of errors in the plant's matrices.

After chapter 4 of Cevik (1984). The state of s' = N s + M y, with the estimate L s + K y, follows
T x whatever d is if (Theorem 4.2.1, here with the same d in the state and in the sensors)

    N T - T A + M C = 0,    T Bd = M Dd,    L T + K C = Cz,    K Dd = Dzd.

The rows of T span a subspace of the dual plant: R* for free poles (4.2.16), Vg* for stable ones
(4.2.14), or V* for a known start (4.1.13). Then M = -T F' for a friend F of that subspace.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, ComplexArray, as_flag, as_matrix, is_sparse
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.tolerances import CLOSE_MARGIN, ROUNDING
from obsfilt._base.wording import name_modes
from obsfilt._certificate import certified
from obsfilt._design.estimability import obstacles
from obsfilt._design.estimability.problem import Problem, explicit_problem
from obsfilt._design.tracking import tracking_observer
from obsfilt._model.balancing import balance_plant
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, replace_matrices, require_explicit
from obsfilt._numerics.placement import as_poles, placement_error
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region, as_region, modes_of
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
    tol: float | None = None,
) -> Observer:
    """An observer of z whose error does not depend on u or d. Noise plays no part in the design.

    Its poles are free ones and, only if z needs them, the zeros from d to y that lie in `region`, a
    predicate on a complex number (default: stable). `poles` sets the free ones, and may repeat;
    without it they are put in `region`. `feedthrough=False` forces Dy = 0. With `known_start`,
    zeros outside the region are used if need be: the observer must then start at
    `initial_map @ x0`, and may be unstable. E must be invertible. `tol` is as for `analyze`.

    Raises InfeasibleError, naming the mode or input at fault, if there is no such observer, and
    AccuracyError if there is one that cannot be computed in floating point.
    """
    plant = dense_plant(plant, "unknown_input_observer")
    request = _read_request(plant, poles, region, feedthrough, known_start, tol)
    return _design(plant, request, "unknown_input_observer")


def zero_sensitivity_observer(
    plant: Plant,
    *,
    dA: Iterable[ArrayLike] = (),
    dBu: Iterable[ArrayLike] = (),
    dC: Iterable[ArrayLike] = (),
    **options: Any,
) -> Observer:
    """An observer whose error is blind to any multiples, even varying ones, of the perturbations.

    Each of `dA`, `dBu` and `dC` lists matrices of the shape of A, Bu and C; what they add counts as
    further unknown inputs. `options` and errors are those of `unknown_input_observer`. An
    InfeasibleError leaves open whether an observer exists for constant multiples alone.
    """
    plant = dense_plant(plant, "zero_sensitivity_observer")
    for name in options.keys() - {"poles", "region", "feedthrough", "known_start", "tol"}:
        raise InputError(f"{name} is not an option of zero_sensitivity_observer")
    request = _read_request(plant, **options)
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
        observer = _design(perturbed, request, "zero_sensitivity_observer", sources)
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


@dataclass(frozen=True, eq=False)
class _Request:
    poles: ComplexArray | None
    region: Region
    feedthrough: bool
    known_start: bool
    rule: RankRule

    @property
    def may_be_unstable(self) -> bool:
        return self.known_start or self.region.predicate is not None

    def obstacle(self, problem: Problem) -> obstacles.Obstacle | None:
        found = obstacles.unseen_input(problem)
        if not self.known_start:
            found = found or obstacles.unseen_modes(problem, self.region)
        return found or obstacles.lag(problem)

    @property
    def outside(self) -> str:
        return "not stable" if self.region.predicate is None else "outside the region"


def _read_request(
    plant: Plant,
    poles: ArrayLike | None = None,
    region: object = None,
    feedthrough: object = True,
    known_start: object = False,
    tol: float | None = None,
) -> _Request:
    request = _Request(
        None if poles is None else as_poles(poles),
        as_region(region, discrete=plant.dt > 0),
        as_flag(feedthrough, "feedthrough"),
        as_flag(known_start, "known_start"),
        RankRule(tol),
    )
    if request.poles is not None:
        stray = request.poles[~request.region.contains(request.poles)]
        if len(stray):
            time = "discrete" if plant.dt else "continuous"
            raise InputError(
                f"poles asks for {name_modes(stray)}: {request.outside} for this {time} plant"
            )
    return request


def _design(plant: Plant, request: _Request, caller: str, sources: Iterable[str] = ()) -> Observer:
    """Solve N T - T A + M C = 0, T Bd = M Dd, L T + K C = Cz and K Dd = Dzd.

    `sources` names the last entries of d.
    """
    explicit = require_explicit(plant, caller)
    system = balance_plant(explicit, "du")
    given = explicit_problem(explicit, system, request.rule)
    for entry, source in enumerate(reversed(list(sources))):
        given.labels["d"][-1 - entry] = source
    problem = given if request.known_start else given.with_idle_modes_unknown(request.region)
    sensors = len(plant.C)

    K = np.zeros((len(plant.Cz), sensors))
    if request.feedthrough:
        K = problem.fit_by_sensors(problem.z, problem.dual.nulling.outside)
    followed = _followed_functionals(problem, request, problem.z - K @ problem.y)
    if followed is None:
        raise _refusal(given, request)
    T, kept = _echelon_rows(problem, followed)
    M = -T @ _friend(problem, request).T
    # The gains are accurate only beside their largest entries; one correction mends the small ones.
    lost = np.delete(np.eye(problem.states), kept, axis=1)
    lost[kept] = -T @ lost
    M += problem.fit_by_sensors(T @ problem.dynamics - M @ problem.y, lost)
    if request.feedthrough:
        K += problem.fit_by_sensors(problem.z - K @ problem.y, lost)

    y_scales, z_scales = system.outputs[:sensors], system.outputs[sensors:, None]
    observer = tracking_observer(
        explicit,
        A=T @ problem.dynamics[:, kept] - M @ problem.y[:, kept],
        By=M / y_scales,
        C=z_scales * (problem.z - K @ problem.y)[:, kept],
        Dy=z_scales * K / y_scales,
        T=T / system.states,
    )
    _check_poles(observer, problem, request)
    return certified(plant, observer, known_start=request.may_be_unstable)


def _followed_functionals(problem: Problem, request: _Request, rest: Array) -> Split | None:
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


def _echelon_rows(problem: Problem, followed: Split) -> tuple[Array, list[int]]:
    """Rows T that span the functionals, and the columns in which T is the identity.

    Unlike an orthonormal basis, this does not mix the plant's slow states with its fast ones, whose
    rounding would swamp them. Measured states are the first to be left out, which keeps the large
    gain on a faint sensor out of the observer's own dynamics.
    """
    lost = followed.outside
    n, count = lost.shape
    weights = np.linalg.norm(problem.y[:, :n] / problem.size, axis=0) + _UNMEASURED_WEIGHT
    order = scipy.linalg.qr(lost.T * weights, pivoting=True)[2].tolist() if count else range(n)
    dropped, kept = list(order[:count]), sorted(order[count:])
    T = np.eye(n)[kept]
    T[:, dropped] = -np.linalg.solve(lost[dropped].T, lost[kept].T).T
    return T, kept


def _friend(problem: Problem, request: _Request) -> Array:
    if request.poles is None:
        return problem.dual.friend_in(request.region)
    return problem.dual.friend_with_poles(request.poles, discrete=problem.discrete)


def _check_poles(observer: Observer, problem: Problem, request: _Request) -> None:
    """Measure the poles again on the finished matrix: under a large gain, rounding moves them."""
    dual = problem.dual
    met = True
    if request.poles is not None:
        met = placement_error(observer.A, request.poles, dual.size, discrete=problem.discrete) <= 1
    elif request.region.predicate is not None:
        wanted = dual.controllability.dim if request.known_start else observer.order
        met = request.region.contains(modes_of(observer.A)).sum() >= wanted
    if not met:
        raise AccuracyError(
            "such an observer exists, but its gain is so large that rounding moves its poles from "
            "where they were put; ask for poles nearer to the plant's own modes, or add sensors"
        )


def _refusal(problem: Problem, request: _Request) -> Exception:
    obstacle = request.obstacle(problem)
    if obstacle is None and not request.feedthrough:
        return InfeasibleError(
            "no observer without feedthrough exists: z depends on something that only the present "
            "y reveals, since d moves it or it is a hidden mode; feedthrough=True would mend it"
        )
    if obstacle is None:
        return AccuracyError(
            "the plant is too close to one that has no such observer for that to be decided; "
            "see the margin of analyze(plant)"
        )
    advice = obstacles.remedy(problem, obstacle, request.obstacle)
    if obstacle.kind == "lag":
        other = "design, with a delay," if problem.discrete else "differentiating_observer"
        advice += f", and {other} may do without"
    elif obstacle.kind == "modes" and obstacles.lag(problem) is None:
        advice += ", and so would known_start=True if x(0) is known exactly"
    reason = obstacles.explain(problem, obstacle, request.outside)
    if problem.rule.margin < CLOSE_MARGIN:
        advice += " (a rank decision was close, so another tol may give another verdict)"
    return InfeasibleError(f"no such observer exists: {reason}; {advice}")
