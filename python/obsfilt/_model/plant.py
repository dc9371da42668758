"""The linear time-invariant plant."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import (
    SHORT_SIGNAL,
    Array,
    as_array,
    as_flag,
    as_number,
    as_period,
    is_sparse,
    require_type,
)
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_DENSIFIED_STATES, MAX_LOW_RANK_SIGNALS, require_memory
from obsfilt._base.wording import name_period, name_sizes
from obsfilt._core import models
from obsfilt._model.assembly import NOISE_MATRICES, with_factored_noise
from obsfilt._model.base import (
    BasePlant,
    TimeInvariantPlant,
    require_continuous,
    signal_sizes,
    with_names_of,
)
from obsfilt._model.names import NamesLike, as_names
from obsfilt._model.plant_layout import LAYOUT, SLOTS, complete_matrices, read_matrix
from obsfilt._model.statespace import export_plant, plant_keywords
from obsfilt._numerics.descriptor import divide_by_e
from obsfilt._numerics.discretization import sample_averaged, sample_plant


class Plant(TimeInvariantPlant):
    """A linear time-invariant plant, in discrete or continuous time.

    With x' standing for x(k+1) if dt > 0, and for dx/dt if dt == 0, the equations are

        E x' = A x + Bu u + Bw w + Bd d
           y = C x + Du u + Dw w + Dd d        measured
           z = Cz x + Dzu u + Dzw w + Dzd d    to be estimated

    The input u is known, w is white noise of unit covariance (unit intensity if dt == 0), and d is
    unknown and arbitrary. A plant is immutable. Each matrix reads back under its own name as a
    read-only 2-D array, except that a sparse matrix of over a million entries stays sparse.

    Parameters
    ----------
    A : (m, n) array_like
        The state matrix. It is square unless E is rectangular.
    C : (ny, n) array_like
        The sensor matrix. Any matrix may be a scalar or 1-D if only one shape fits.
    dt : float
        The sampling period, or 0 for continuous time.
    Bu, Du, Dzu : array_like, optional
        How u enters: (m, nu), (ny, nu) and (nz, nu). Zero by default.
    Bw, Dw, Dzw : array_like, optional
        How w enters: (m, nw), (ny, nw) and (nz, nw). Zero by default. Independent process and
        sensor noises take separate columns.
    Bd, Dd, Dzd : array_like, optional
        How d enters: (m, nd), (ny, nd) and (nz, nd). Zero by default.
    Cz : (nz, n) array_like, optional
        The combinations of states to estimate. By default z = x.
    E : (m, n) array_like, optional
        The descriptor matrix, which may be singular. The identity by default.
    names : dict, optional
        Names for the entries of any of "x", "y", "z", "u", "w" and "d", such as
        ``{"y": ["flow"]}``. If Cz is omitted, z has the names of x.

    Raises
    ------
    InputError
        If a matrix is not real and finite, or the shapes do not fit together.

    Examples
    --------
    A cart with a random force (the first entry of w) and a noisy position sensor (the second):

    >>> cart = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bw=[[0, 0], [0.2, 0]], Dw=[0, 0.01])
    >>> cart.C.shape, cart.Cz.shape
    ((1, 2), (2, 2))
    """

    # Known to be dense, and too small to be worth a check of memory.
    _is_small = False

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        *,
        dt: float,
        Bu: ArrayLike | None = None,
        Du: ArrayLike | None = None,
        Bw: ArrayLike | None = None,
        Dw: ArrayLike | None = None,
        Bd: ArrayLike | None = None,
        Dd: ArrayLike | None = None,
        Cz: ArrayLike | None = None,
        Dzu: ArrayLike | None = None,
        Dzw: ArrayLike | None = None,
        Dzd: ArrayLike | None = None,
        E: ArrayLike | None = None,
        names: NamesLike | None = None,
    ) -> None:
        period, attributes = as_period(dt), self.__dict__
        given = (A, C, Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd, E)
        if not (small := models.complete(attributes, SLOTS, given)):
            pairs = zip(LAYOUT, given, strict=True)
            read = {k: read_matrix(M, k) for k, M in pairs if M is not None or k in ("A", "C")}
            self._assign(**complete_matrices(read))
            small = max(self.A.shape[0], *signal_sizes(self).values()) <= SHORT_SIGNAL
        attributes["dt"], attributes["_is_small"] = period, small
        attributes["_names"] = labels = {} if names is None else as_names(names, signal_sizes(self))
        if Cz is None and "x" in labels:
            labels.setdefault("z", labels["x"])

    @classmethod
    def from_covariances(
        cls,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        S: ArrayLike | None = None,
        *,
        dt: float,
        G: ArrayLike | None = None,
        **matrices: Any,
    ) -> Plant:
        """Build a plant whose noise is given by covariances.

        The process noise v and the sensor noise e have the joint covariance [Q S; S' R] in

            x' = A x + G v + ...
             y = C x + e + ...

        They are factored into Bw and Dw. If dt == 0, then Q, R and S are intensities.

        Parameters
        ----------
        A, C : array_like
            The state matrix (n, n) and the sensor matrix (ny, n).
        Q, R : array_like
            The covariances of v, (nv, nv), and of e, (ny, ny). Either may be singular.
        S : (nv, ny) array_like, optional
            The covariance between v and e. Zero by default.
        dt : float
            The sampling period, or 0 for continuous time.
        G : (n, nv) array_like, optional
            How v enters the state. The identity by default.
        **matrices
            Other keywords of `Plant`, except Bw, Dw and Dzw.

        Returns
        -------
        Plant

        Raises
        ------
        InputError
            If the covariance is not symmetric and semidefinite, or the shapes do not fit.

        Examples
        --------
        >>> level = of.Plant.from_covariances(A=1, C=1, Q=4, R=9, dt=1)
        >>> print(level.Bw @ level.Bw.T, level.Dw @ level.Dw.T)
        [[4.]] [[9.]]
        """
        noise = models.noise(A, C, Q, R, S, G, 0)
        if isinstance(noise, tuple) and NOISE_MATRICES.isdisjoint(matrices):
            return cls(A, C, dt=dt, Bw=noise[0], Dw=noise[1], **matrices)
        return cls(dt=dt, **with_factored_noise(A, C, Q, R, S, G, matrices))

    @classmethod
    def from_statespace(
        cls,
        sys: Any,
        *,
        known: Any = None,
        noise: Any = None,
        unknown: Any = None,
        **matrices: Any,
    ) -> Plant:
        """Build a plant from a python-control or scipy.signal system.

        The system's outputs become y, and its signal names are kept.

        Parameters
        ----------
        sys : StateSpace or TransferFunction
            A system of either library.
        known, noise, unknown : list or "all", optional
            The inputs that make up u, w and d, by index or name. Each input has one role.
        **matrices
            Other keywords of `Plant`, or the covariances Q and R. Q is that of the noise inputs
            (of noise on the state, if there are none), and R that of noise added to y. A number
            stands for a multiple of the identity.

        Returns
        -------
        Plant

        Raises
        ------
        InputError
            If an input has no role or two, or the system has no time base and dt is not given.

        Examples
        --------
        >>> import scipy.signal
        >>> lag = scipy.signal.StateSpace([[-1]], [[1, 2]], [[1]], [[0, 0]])
        >>> plant = of.Plant.from_statespace(lag, known=[0], noise=[1], R=0.01)
        >>> print(plant.Bu, plant.Bw @ plant.Bw.T)
        [[1.]] [[4.]]
        """
        roles = {"known": known, "noise": noise, "unknown": unknown}
        return Plant(**plant_keywords(sys, roles | matrices))

    def to_statespace(self, *, library: str = "control") -> Any:
        """Convert to a state-space system from the inputs (u, w, d) to y.

        Parameters
        ----------
        library : {"control", "scipy"}, optional
            Whether the result is for python-control, with signal names, or for scipy.signal.

        Returns
        -------
        StateSpace

        Raises
        ------
        InputError
            If E is not invertible.

        Examples
        --------
        >>> of.Plant(-1, 1, dt=0, Bu=2, Bd=3).to_statespace(library="scipy").B
        array([[2., 3.]])
        """
        explicit = without_e(dense_plant(self, "to_statespace"))
        if explicit is None:
            raise InputError("this plant has no state-space form, since its E cannot be inverted")
        B, D, _ = input_matrices(explicit)
        return export_plant((explicit.A, B, explicit.C, D), self, library)

    def discretize(self, h: float, *, averaged: bool = False) -> Plant:
        """The exact discrete form of a continuous plant, with the period h and the same state.

        u and d are held over each step, and the process noise is integrated. y(k) and z(k) sample
        the state at k h, with their direct noise averaged over the next step. The new w starts
        with that average, times sqrt(h); its further entries drive the state alone. A singular E
        is taken if the plant has index one, and gives a descriptor plant again.

        Parameters
        ----------
        h : float
            The sampling period.
        averaged : bool
            True makes y(k) the mean of all of y over the step from k h, as an integrating converter
            gives it at (k + 1) h. This is Theorem 2.1 of Haddad, Huang and Bernstein (1994). The
            further entries of w then reach y too.

        Returns
        -------
        Plant
            With dt = h, and the same names.

        Raises
        ------
        InputError
            If the plant is discrete, has an index above one, or overflows within h.

        Examples
        --------
        >>> mass = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0)
        >>> mass.discretize(0.5).C.tolist(), mass.discretize(0.5, averaged=True).C.tolist()
        ([[1.0, 0.0]], [[1.0, 0.25]])
        """
        require_continuous(self, "discretize")
        h = as_number(h, "h", positive=True)
        plant = dense_plant(self, "discretize")
        # Checking the default would show in the time for a small plant.
        is_averaged = averaged is not False and as_flag(averaged, "averaged")
        sample = sample_averaged if is_averaged else sample_plant
        sampled: dict[str, Any] = sample(plant_matrices(plant), h)
        return with_names_of(plant, Plant(dt=h, **sampled))

    def __repr__(self) -> str:
        time = name_period(self.dt)
        sizes = name_sizes(signal_sizes(self))
        return f"<Plant, {time}{', descriptor' if is_descriptor(self) else ''}; {sizes}>"


def plant_matrices(plant: Plant) -> dict[str, Array]:
    """The matrices by name, as `Plant` takes them."""
    return {name: getattr(plant, name) for name in LAYOUT}


def input_matrices(plant: Plant, inputs: str = "uwd") -> tuple[Array, Array, Array]:
    """How these inputs, side by side, enter the state equation, y and z of a dense plant."""
    to_x, to_y, to_z = (
        np.hstack([getattr(plant, prefix + signal) for signal in inputs])
        for prefix in ("B", "D", "Dz")
    )
    return to_x, to_y, to_z


def replace_matrices(plant: Plant, **changes: Any) -> Plant:
    """A copy of the plant with some keywords changed; None restores a default.

    A signal keeps its names while it keeps its size.
    """
    kept: dict[str, Any] = {"dt": plant.dt, **plant_matrices(plant)}
    changed = Plant(**(kept | changes))
    return changed if "names" in changes else with_names_of(plant, changed)


def is_descriptor(plant: Plant) -> bool:
    """Whether E is anything but the identity."""
    E: Any = plant.E
    nonzeros = E.count_nonzero() if is_sparse(E) else np.count_nonzero(E)
    return not (E.shape[0] == E.shape[1] == nonzeros and (E.diagonal() == 1).all())


def has_unknown_input(plant: BasePlant) -> bool:
    """Whether d acts on a dense plant at all."""
    return bool(plant.Bd.any() or plant.Dd.any() or plant.Dzd.any())


def dense_plant(plant: Plant, caller: str) -> Plant:
    """The entry check of every dense method: a `Plant`, with any sparse matrix made dense."""
    if isinstance(plant, Plant) and plant._is_small:
        return plant
    require_type(plant, "plant", Plant)
    sparse: dict[str, Any] = {
        name: M for name, M in plant_matrices(plant).items() if not isinstance(M, np.ndarray)
    }
    states = max(plant.A.shape)
    advice = _advice_when_large(plant) if states > SHORT_SIGNAL else "use fewer signals"
    if "A" in sparse and states > MAX_DENSIFIED_STATES:
        raise InputError(
            f"{caller} works on dense matrices, and this sparse plant has {states:,} states, "
            f"above its limit of {MAX_DENSIFIED_STATES:,}; {advice}"
        )
    require_memory(8 * 24 * states**2, f"{caller} for {states:,} states", advice)
    if not sparse:
        return plant
    return replace_matrices(plant, **{name: as_array(M, name) for name, M in sparse.items()})


def _advice_when_large(plant: Plant) -> str:
    """It names a call for large plants only with the conditions that this plant may not meet."""
    sizes = signal_sizes(plant)
    if plant.A.shape[0] != plant.A.shape[1]:
        return "use fewer states, or one equation for each, which is what a reduction needs"
    if max(driving_inputs(plant, signal) for signal in "uwd") > MAX_LOW_RANK_SIGNALS:
        return (
            f"use fewer states, or let at most {MAX_LOW_RANK_SIGNALS} entries of each of u, w and "
            "d drive them, which is what a reduction needs"
        )
    advice = "reduce_model (obsfilt reduce) gives a small plant with the same response"
    if not plant.E.diagonal().all():
        return f"{advice}, provided that it is proper, as it is for index one"
    is_noisy = (abs(plant.Dw).sum(axis=1) > 0).all()
    is_few = sizes["y"] <= sizes["w"] and max(sizes["u"], sizes["w"]) <= MAX_LOW_RANK_SIGNALS
    if is_noisy and is_few and not plant.dt and not sizes["d"]:
        return f"{advice}, and low_rank_filter its Kalman filter"
    return advice


def driving_inputs(plant: Plant, signal: str) -> int:
    """How many entries of u, w or d enter the state equation."""
    return int(np.count_nonzero(abs(getattr(plant, f"B{signal}")).sum(axis=0)))


def without_e(plant: Plant) -> Plant | None:
    """The same dense plant, in the same state, with E = I; None unless E is safely invertible."""
    if not is_descriptor(plant):
        return plant
    solved = divide_by_e(plant.E, plant.A, plant.Bu, plant.Bw, plant.Bd)
    if solved is None:
        return None
    A, Bu, Bw, Bd = solved
    return replace_matrices(plant, E=None, A=A, Bu=Bu, Bw=Bw, Bd=Bd)


def require_explicit(plant: Plant, caller: str, advice: str = "design takes any E") -> Plant:
    """The dense plant with E = I, for a method that takes no other."""
    explicit = without_e(plant)
    if explicit is None:
        raise InputError(
            f"{caller} needs an invertible E, but this E is singular, nearly so, or not square; "
            f"{advice}"
        )
    return explicit
