"""`decompose`: the singular/regular form, in the user's terms.

Its kernel is (20) of Takahashi, Palhares and Peres (1999), without the known input p.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._methods.singular.form import SingularForm, singular_form
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.subspace import Subspace, from_split


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """A plant split into what is known exactly and what is left to be filtered.

    `exact` holds the vectors c for which c' x(k) follows without error from y and u at the times
    k to k + `delay` (in continuous time, from their first `delay` derivatives). `kernel` is the
    plant of the other states, or None if there are none. It has the same w and z, no u and no d,
    and noise on every output.
    """

    kernel: Plant | None
    exact: Subspace
    delay: int

    def __repr__(self) -> str:
        kernel = "no kernel"
        if self.kernel is not None:
            kernel = "kernel of order {1}, outputs: {0}".format(*self.kernel.C.shape)
        return f"<Decomposition; exact states: {self.exact.dim}, delay {self.delay}; {kernel}>"


def decompose(plant: Plant) -> Decomposition:
    """The singular/regular form of Takahashi, Palhares and Peres (1999).

    Sensors without noise give some states exactly. The equations of those states then act as
    further sensors, which give more states, or d, or noisy readings of the rest.

    Raises `InfeasibleError` if part of d is not revealed in this way (the matching condition),
    `InputError` if E cannot be inverted, and `AccuracyError` if rounding hides the structure.
    `design` takes the first two kinds of plant.
    """
    plant = dense_plant(plant, "decompose")
    form = singular_form(plant, "decompose")
    return Decomposition(
        kernel=_kernel_plant(form, plant.dt) if form.split.dim else None,
        exact=from_split(form.split, form.units.states).complement(),
        delay=form.advances,
    )


def _kernel_plant(form: SingularForm, dt: float) -> Plant:
    """The kernel, with the best determined of the plant's own states as its coordinates."""
    kernel, basis = form.problem, form.split.inside
    kept = np.sort(scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: form.split.dim])
    units = form.units.states[kept]
    forth, back = units[:, None] * basis[kept], np.linalg.inv(basis[kept]) / units
    return Plant(
        forth @ kernel.A @ back,
        kernel.C @ back,
        dt=dt,
        Bw=forth @ kernel.B,
        Dw=kernel.D,
        Cz=form.z_units * kernel.Z @ back,
        Dzw=form.z_units * kernel.Zw,
    )
