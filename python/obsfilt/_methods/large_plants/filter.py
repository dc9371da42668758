"""The Kalman filter of a large sparse plant, as a small observer.

With y whitened, so that Dw Dw' = I, the gain is L = E P C' + Bw Dw', where

    A P E' + E P A' + Bw Bw' - L L' = 0.

Algebraic equations first pass their share of Bw to Dw and Dzw. _numerics/low_rank finds L without
P, and then reduces E s' = (A - L C) s + L y + (Bu - L Du) u. None of the five papers treats large
plants; joining these steps is ours.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse

from obsfilt._base.checks import Array, as_array, frozen, require_type
from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError
from obsfilt._base.limits import MAX_LOW_RANK_SIGNALS
from obsfilt._base.tolerances import RANK
from obsfilt._base.wording import name_modes
from obsfilt._certificate import Certificate
from obsfilt._methods.large_plants.checks import as_tolerance, require_within
from obsfilt._model.base import signal_sizes
from obsfilt._model.large_plant import large_system
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant
from obsfilt._numerics.equations import solve_continuous_are
from obsfilt._numerics.factors import compress_factor
from obsfilt._numerics.low_rank.iteration import NotConverged
from obsfilt._numerics.low_rank.modes import KeptModes, is_undamped
from obsfilt._numerics.low_rank.progress import Report, reporter
from obsfilt._numerics.low_rank.response import Reduction, reduced_response
from obsfilt._numerics.low_rank.riccati import solve_for_gain
from obsfilt._numerics.low_rank.system import LargeSystem, independent_columns
from obsfilt._numerics.rank import RankRule

_BY_SMALL_MODEL = "design a filter for the small plant that reduce_model gives"
# With its loop opened, the small filter has the plant's modes to this share of its slowest pole.
_OPENED_LOOP_ERROR = 1e-4
# Removing a bias changes the response by some multiple of its error, so that starts this far below.
_ROOM_FOR_CORRECTION = 30.0


def low_rank_filter(plant: Plant, *, tol: float = 1e-6, progress: bool | None = None) -> Observer:
    """A small observer that responds as the Kalman filter of a large sparse plant does.

    No n by n array is formed. The observer is checked by a sparse solve with the plant at a
    frequency that was not used to build it, and has no bias in the plant's unstable modes.

    Parameters
    ----------
    plant : Plant
        Continuous, in any units, with no d and with noise of its own on each sensor. A and E are
        (n, n), and E may be singular of index one. y, u and w have up to 200 entries each.
    tol : float
        The largest error in the response from (y, u) to the estimate, relative to the H-infinity
        norm of the full filter; from 1e-11 to below 1.
    progress : bool, optional
        Whether to report on standard error. By default, work that has lasted 10 s does.

    Returns
    -------
    Observer
        Its `gain` is the full filter's L, (n, ny), as in E s' = A s + Bu u + L (y - C s - Du u).

    Raises
    ------
    InputError
        For any other plant.
    InfeasibleError
        If white noise enters z directly, and no sensor carries it.
    AccuracyError
        If y does not see a mode that is not stable, the noise does not drive an undamped one, the
        plant has no low-rank form, or `tol` cannot be verified.

    Examples
    --------
    >>> import numpy as np, scipy.sparse, obsfilt as of
    >>> n = 2000
    >>> A = n**2 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    >>> rod = of.Plant(A, np.eye(1, n, n // 2), Bw=np.ones((n, 1)) * [1, 0], Dw=[0, 0.1], dt=0)
    >>> observer = of.low_rank_filter(rod)
    >>> observer.order < 30, observer.gain.shape
    (True, (2000, 1))
    """
    require_type(plant, "plant", Plant)
    tol, report = as_tolerance(tol), reporter("low_rank_filter", progress)
    _require_suitable(plant)
    system, sizes = large_system(plant, "low_rank_filter"), signal_sizes(plant)
    try:
        full = _FullFilter(system, sizes["y"], sizes["u"], tol, report)
        reduction = full.reduced()
    except NotConverged as failure:
        if not failure.diverged:
            raise AccuracyError(f"this plant's filter cannot be found, since {failure}") from None
        raise _no_stable_filter("a mode that does not decay") from None
    small, sensors = reduction.small, sizes["y"]
    (By, Bu), (Dy, Du) = (np.hsplit(M, [sensors]) for M in (small.B, reduction.D[sensors:]))
    initial_map = _least_squares_map(small.basis) / system.columns
    observer = Observer(
        small.A, By, small.C[sensors:], dt=0, Bu=Bu, Dy=Dy, Du=Du, initial_map=initial_map
    )
    certificate = Certificate(plant, observer)
    if not certificate.stable:
        raise AccuracyError("the reduced filter is not stable; try a smaller tol")
    gain = frozen(full.gain / system.rows[:, None])
    return with_details(with_names(observer, plant.names), certificate=certificate, gain=gain)


class _FullFilter:
    """The large filter, as a system from (y, u) to C s and the estimate."""

    def __init__(
        self, system: LargeSystem, sensors: int, known: int, tol: float, report: Report
    ) -> None:
        self._plant, self._known, self._tol, self._report = system, known, tol, report
        regular = system.without_algebraic_inputs()
        Bw, (Dw, Dzw) = regular.B[:, known:], np.vsplit(regular.D[:, known:], [sensors])
        self._whiten, sensed, unsensed = _split_noise(Dw)
        if np.abs(Dzw @ unsensed).max(initial=0.0) > RANK * np.abs(Dzw).max(initial=0.0):
            raise InfeasibleError(
                "every filter has an infinite variance: white noise enters z directly (by Dzw, or "
                "through an algebraic equation), and the sensors do not carry the same noise; "
                "remove it from z"
            )
        self._J, self._C = Dzw @ sensed @ self._whiten, as_array(system.C[:sensors], "C")
        W, self._white_C = Bw @ unsensed, self._whiten @ self._C
        sources, mix = independent_columns(W)
        W = W[:, sources] @ compress_factor(mix)
        solution = solve_for_gain(system.pencil, Bw @ sensed, self._white_C, W, tol, report)
        self._white_gain = solution.gain

    @property
    def gain(self) -> Array:
        return self._white_gain @ self._whiten

    def reduced(self) -> Reduction:
        """A small filter, checked against this one."""
        # The H-infinity norm gathers the errors of all inputs.
        tol = self._tol / np.sqrt(max(len(self._C) + self._known, 1))
        reduction = self._reduced_to(tol)
        if self._stabilizes(reduction):
            reduction = self._reduced_to(tol)
        modes = self._lasting_modes(reduction)
        if modes.count:
            reduction = self._unbiased(self._reduced_to(tol / _ROOM_FOR_CORRECTION), modes)
        points = 3 if modes.count else 1
        require_within(reduction.verify(self._system(), points, self._report), self._tol)
        return reduction

    def _reduced_to(self, tol: float) -> Reduction:
        return reduced_response(self._system(), tol, self._report, search_at_rest=False)

    def _system(self) -> LargeSystem:
        plant, sensors, L, J = self._plant, len(self._C), self.gain, self._J
        Bu, (Du, Dzu) = plant.B[:, : self._known], np.vsplit(plant.D[:, : self._known], [sensors])
        C = plant.C
        if J.any():
            fed = scipy.sparse.csr_array(np.vstack([np.zeros((sensors, sensors)), J]))
            C = C - fed @ C[:sensors]
        D = np.vstack([np.zeros((sensors, sensors + self._known)), np.hstack([J, Dzu - J @ Du])])
        pencil = plant.pencil.with_gain(self._white_gain, self._white_C)
        return replace(plant, pencil=pencil, B=np.hstack([L, Bu - L @ Du]), C=C, D=D)

    def _stabilizes(self, reduction: Reduction) -> bool:
        """Add the gain for the unstable modes that no noise drives, if there are any.

        For modes M of the closed loop, on the subspace V, P gains V X V', where X is the
        stabilizing solution of M X + X M' - X (C V)' (C V) X = 0. That mirrors the unstable ones.
        """
        small, kept = reduction.small, slice(reduction.kept)
        M, V, seen = small.A[kept, kept], small.basis[:, kept], small.C[: len(self._C), kept]
        modes = np.linalg.eigvals(M).astype(complex)
        lasting = modes[is_undamped(modes, False)]
        if not len(lasting):
            return False
        seen = self._whiten @ seen
        try:
            X = solve_continuous_are(M.T, seen.T, np.zeros_like(M), np.eye(len(seen)))
        except (InfeasibleError, AccuracyError):
            raise _no_stable_filter(name_modes(lasting)) from None
        self._white_gain = self._white_gain + self._plant.pencil.E @ (V @ (X @ seen.T))
        return True

    def _lasting_modes(self, reduction: Reduction) -> KeptModes:
        """The plant's modes that do not decay, from those of the filter with its loop opened."""
        small, sensors, kept = reduction.small, len(self._C), KeptModes(self._plant.pencil)
        if reduction.kept == len(small.A):  # nothing was truncated, so there is no bias to remove
            return kept
        margin = _OPENED_LOOP_ERROR * np.abs(np.linalg.eigvals(small.A)).min(initial=np.inf)
        estimates = np.linalg.eigvals(small.A + small.B[:, :sensors] @ small.C[:sensors])
        estimates = estimates[(estimates.real > -margin) & (estimates.imag >= 0)]
        # An error scatters a double mode by about its root.
        if (np.abs(estimates) <= margin / np.sqrt(_OPENED_LOOP_ERROR)).any():
            kept.find_at_rest()
        for estimate in estimates[np.abs(estimates) > margin]:
            kept.find_near(complex(estimate))
        return kept

    def _unbiased(self, reduction: Reduction, modes: KeptModes) -> Reduction:
        """The least change of its outputs that makes it follow these modes of the plant exactly.

        If x = V v with v' = M v, the filter's state is S v, where S M = A S + By C V. Else the
        truncation's error would grow with x.
        """
        small, outputs, states, targets = reduction.small, self._system().C, [], []
        for cluster in modes.clusters:
            drive = small.B[:, : len(self._C)] @ (self._C @ cluster.right)
            states.append(scipy.linalg.solve_sylvester(small.A, -cluster.dynamics, -drive))
            targets.append(outputs @ cluster.right)
        S = np.hstack(states)
        C = small.C + (np.hstack(targets) - small.C @ S) @ np.linalg.pinv(S)
        check = reduction.check and reduction.check.loosened(_ROOM_FOR_CORRECTION)
        return replace(reduction, small=replace(small, C=C), check=check)


def _no_stable_filter(modes: str) -> AccuracyError:
    return AccuracyError(
        f"no stable Kalman filter was found, because of {modes}: y must see every mode that is not "
        "stable, and the noise must drive every undamped one. For what can still be estimated, "
        "analyze the small plant that reduce_model gives"
    )


def _require_suitable(plant: Plant) -> None:
    sizes = signal_sizes(plant)
    if plant.dt:
        raise InputError(f"low_rank_filter takes a continuous plant (dt = 0); {_BY_SMALL_MODEL}")
    if sizes["d"]:
        raise InputError(f"low_rank_filter takes no unknown inputs; {_BY_SMALL_MODEL}")
    for signal in "yuw":
        if sizes[signal] > MAX_LOW_RANK_SIGNALS:
            raise InputError(
                f"{signal} has {sizes[signal]:,} entries, but a low-rank method needs few: "
                f"the limit is {MAX_LOW_RANK_SIGNALS}"
            )


def _split_noise(Dw: Array) -> tuple[Array, Array, Array]:
    """M that makes the rows of M Dw orthonormal, and bases of the noise in y and of the rest."""
    in_y, identity = Dw.any(axis=0), np.eye(Dw.shape[1])
    sizes = np.maximum(np.abs(Dw).max(axis=1, initial=0.0), np.finfo(float).tiny)
    split = RankRule().compress(Dw[:, in_y] / sizes[:, None], 1.0)
    if split.rank < len(Dw):
        raise InputError(
            f"low_rank_filter needs noise of its own on each sensor, but Dw has rank {split.rank} "
            f"for {len(Dw)} sensors; add sensor noise, or drop a repeated sensor"
        )
    # The entries of w that no sensor carries stay apart, since their sizes may differ widely.
    unsensed = np.hstack([identity[:, ~in_y], identity[:, in_y] @ split.kernel])
    whiten = split.image.T / split.values[:, None] / sizes
    return whiten, identity[:, in_y] @ split.coimage, unsensed


def _least_squares_map(basis: Array) -> Array:
    """The state that comes closest to a given large one, in the directions that are resolved."""
    return scipy.linalg.pinvh(basis.T @ basis, rtol=RANK) @ basis.T if basis.size else basis.T
