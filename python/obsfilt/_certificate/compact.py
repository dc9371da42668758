"""A large sparse plant, replaced for its certificate by a small one with the same response."""

from typing import NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import CERTIFIED_RESPONSE
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, dense_plant, replace_matrices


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
    """Only `low_rank_filter` leaves its plant sparse."""
    if isinstance(plant.A, np.ndarray):
        return CompactPair(dense_plant(plant, "the certificate"), observer)
    return _reduced_pair(plant, observer)


def _reduced_pair(plant: Plant, observer: Observer) -> CompactPair:
    # No dense plant needs these, and they are slow to import.
    import scipy.fft
    import scipy.linalg

    from obsfilt._model.large_plant import reduced_plant

    small, _ = reduced_plant(plant, CERTIFIED_RESPONSE, "the certificate")
    to_z = [small.Cz, small.Dzu, small.Dzw, small.Dzd, observer.C, observer.Dy, observer.Du]
    rows = None
    if len(small.Cz) > sum(M.shape[1] for M in to_z):
        # The transform evens out the rows, so that none is left with mere rounding.
        rows = scipy.fft.dct(scipy.linalg.qr(np.hstack(to_z), mode="economic")[0], norm="ortho")
        to_z = [rows.T @ M for M in to_z]
    Cz, Dzu, Dzw, Dzd, C, Dy, Du = to_z
    A, By, Bu = observer.A, observer.By, observer.Bu
    return CompactPair(
        replace_matrices(small, Cz=Cz, Dzu=Dzu, Dzw=Dzw, Dzd=Dzd),
        Observer(A, By, C, dt=observer.dt, Bu=Bu, Dy=Dy, Du=Du, delay=observer.delay),
        rows,
    )
