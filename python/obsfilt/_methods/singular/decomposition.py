"""`decompose`: the singular/regular form, in the user's terms.

Its kernel is (20) of Takahashi, Palhares and Peres (1999), without the known input p.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._methods.singular.canonical import CanonicalForm, canonical_form
from obsfilt._methods.singular.form import SingularForm, singular_form
from obsfilt._model.plant import Plant, dense_plant, without_e
from obsfilt._numerics.subspace import Subspace, from_split


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """A plant split into exactly known states and a regular kernel, from `decompose`.

    Attributes
    ----------
    exact : Subspace
        The vectors c for which y and u determine c' x(k) without error.
    delay : int
        The number of samples after k that this needs; in continuous time, of derivatives.
    kernel : Plant or None
        The plant of the other states, if there are any. It has the same w and z, no u and no d,
        and noise on every output.

    Examples
    --------
    >>> form = of.decompose(of.Plant([[1, 0.1], [0, 0.9]], [1, 0], Bd=[0, 0.1], dt=0.1))
    >>> form.exact.dim, form.delay, form.kernel
    (2, 1, None)
    """

    kernel: Plant | None
    exact: Subspace
    delay: int
    _canonical: Callable[[], CanonicalForm] | None = None

    @cached_property
    def canonical(self) -> CanonicalForm:
        """The paper's form (8) to (11): its matrices, its blocks, and the transformation to it."""
        if self._canonical is None:
            raise InputError("only a Decomposition from decompose has a canonical form")
        return self._canonical()

    def __repr__(self) -> str:
        kernel = "no kernel"
        if self.kernel is not None:
            kernel = "kernel of order {1}, outputs: {0}".format(*self.kernel.C.shape)
        return f"<Decomposition; exact states: {self.exact.dim}, delay {self.delay}; {kernel}>"


def decompose(plant: Plant) -> Decomposition:
    """The singular/regular form of Takahashi, Palhares and Peres (1999).

    Sensors without noise give some states exactly. The equations of those states then act as
    further sensors, which give more states, or d, or noisy readings of the rest.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete, with an invertible E.

    Returns
    -------
    Decomposition
        With `exact`, `delay`, `kernel` and `canonical`.

    Raises
    ------
    InfeasibleError
        If part of d is not revealed in this way (the matching condition). `design` takes that.
    InputError
        If E cannot be inverted. `design` takes that too.
    AccuracyError
        If rounding hides the structure.

    Examples
    --------
    >>> plant = of.Plant([[0.5, 0], [1, 0]], [0, 1], dt=1, Bw=[[1, 0], [0, 1]])
    >>> form = of.decompose(plant)
    >>> form.exact.dim, form.canonical
    (1, <CanonicalForm; blocks of x: [1, 0, 1, 0, 0], of y: [0, 1, 0, 0]>)
    """
    plant = dense_plant(plant, "decompose")
    form = singular_form(plant, "decompose")
    forth, back = _kernel_coordinates(form)
    return Decomposition(
        kernel=_kernel_plant(form, forth, back, plant.dt) if form.split.dim else None,
        exact=from_split(form.split, form.units.states).complement(),
        delay=form.advances,
        _canonical=partial(_canonical, plant, form, forth),
    )


def _canonical(plant: Plant, form: SingularForm, forth: Array) -> CanonicalForm:
    rows = forth @ form.split.inside.T / form.units.states
    return canonical_form(without_e(plant) or plant, form, rows)


def _kernel_coordinates(form: SingularForm) -> tuple[Array, Array]:
    """From the kernel's state to the best determined of the plant's own, and back."""
    basis = form.split.inside
    if not basis.size:
        return basis[:0], basis[:0]
    kept = np.sort(scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: form.split.dim])
    units = form.units.states[kept]
    return units[:, None] * basis[kept], np.linalg.inv(basis[kept]) / units


def _kernel_plant(form: SingularForm, forth: Array, back: Array, dt: float) -> Plant:
    kernel = form.problem
    return Plant(
        forth @ kernel.A @ back,
        kernel.C @ back,
        dt=dt,
        Bw=forth @ kernel.B,
        Dw=kernel.D,
        Cz=form.z_units * kernel.Z @ back,
        Dzw=form.z_units * kernel.Zw,
    )
