"""A large sparse plant, replaced for its certificate by a small one with the same response."""

from typing import NamedTuple

import numpy as np

from obsfilt._base.checks import Array, as_array
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import CERTIFIED_RESPONSE
from obsfilt._model.base import signal_sizes
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, plant_matrices


class CompactPair(NamedTuple):
    """A dense plant and an observer. With `rows`, their error is `rows.T @` the original's."""

    plant: Plant
    observer: Observer
    rows: Array | None = None

    def for_all_of_z(self, covariance: Array) -> Array:
        if self.rows is None:
            return covariance
        count = len(self.rows)
        require_memory(16 * count**2, "the covariance of z", "read h2, or choose a shorter z by Cz")
        if not np.isfinite(covariance).all():
            return np.full((count, count), np.inf)
        return self.rows @ covariance @ self.rows.T


def compact_pair(plant: Plant, observer: Observer) -> CompactPair:
    """Only `low_rank_filter` leaves its plant sparse. That must be stable, or this raises."""
    if plant.dt or isinstance(plant.A, np.ndarray):
        return CompactPair(dense_plant(plant, "the certificate"), observer)
    return _reduced_pair(plant, observer)


def _reduced_pair(plant: Plant, observer: Observer) -> CompactPair:
    # No dense plant needs these, and they are slow to import.
    import scipy.fft
    import scipy.linalg
    import scipy.sparse

    from obsfilt._numerics.low_rank.response import reduced_response
    from obsfilt._numerics.low_rank.shifts import ShiftedPencil

    m = {name: as_array(M, name) for name, M in plant_matrices(plant).items() if name[0] in "BD"}
    C, sizes = as_array(plant.C, "C"), signal_sizes(plant)
    # y is weighed as z is, so that its accuracy does not depend on its units.
    weights = abs(plant.Cz).max() / np.maximum(np.abs(C).max(axis=1), np.finfo(float).tiny)
    outputs = scipy.sparse.vstack(
        [scipy.sparse.csr_array(M) for M in ((C.T * weights).T, plant.Cz)]
    )
    inputs, no_gain = np.hstack([m["Bu"], m["Bw"]]), np.zeros(C.T.shape)
    pencil = ShiftedPencil(plant.A, plant.E)
    small = reduced_response(
        pencil,
        no_gain,
        C,
        inputs,
        outputs,
        CERTIFIED_RESPONSE,
        "the certificate, which needs a stable plant,",
    )
    to_z = [plant.Cz @ small.basis, m["Dzu"], m["Dzw"], observer.C, observer.Dy, observer.Du]
    rows = None
    if sizes["z"] > sum(M.shape[1] for M in to_z):
        # The transform evens out the rows, so that none is left with mere rounding.
        rows = scipy.fft.dct(scipy.linalg.qr(np.hstack(to_z), mode="economic")[0], norm="ortho")
        to_z = [rows.T @ M for M in to_z]
    Cz, Dzu, Dzw, observer_C, Dy, Du = to_z
    Bu, Bw = np.hsplit(small.B, [sizes["u"]])
    signals = {"Bu": Bu, "Bw": Bw, "Du": m["Du"], "Dw": m["Dw"], "Cz": Cz, "Dzu": Dzu, "Dzw": Dzw}
    return CompactPair(
        Plant(small.A, C @ small.basis, dt=0, names=None, **signals),
        Observer(observer.A, observer.By, observer_C, dt=0, Bu=observer.Bu, Dy=Dy, Du=Du),
        rows,
    )
