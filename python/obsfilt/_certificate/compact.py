"""A sparse plant or a very long z, replaced for a certificate by a small equivalent."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array, frozen
from obsfilt._base.limits import MAX_ENTRYWISE_Z, require_memory
from obsfilt._base.tolerances import CERTIFIED_RESPONSE
from obsfilt._model.observer import Observer, with_details
from obsfilt._model.plant import Plant, dense_plant, replace_matrices

_TO_Z = ("Cz", "Dzu", "Dzw", "Dzd")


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
        plant = dense_plant(plant, "the certificate")
        if len(plant.Cz) <= MAX_ENTRYWISE_Z:
            return CompactPair(plant, observer)
    else:
        # No dense plant needs this, and it is slow to import.
        from obsfilt._model.large_plant import reduced_plant

        plant, _ = reduced_plant(plant, CERTIFIED_RESPONSE, "the certificate")
    rows = span_of_z(plant, observer.C, observer.Dy, observer.Du)
    if rows is None:
        return CompactPair(plant, observer)
    return CompactPair(plant_in_span(plant, rows), observer_for(rows.T, observer), rows)


def compact_length_of_z(plant: Plant, observer: Observer) -> int:
    """That in the `compact_pair` of a dense plant."""
    if len(observer.C) <= MAX_ENTRYWISE_Z:
        return len(observer.C)
    matrices = (*(getattr(plant, name) for name in _TO_Z), observer.C, observer.Dy, observer.Du)
    return min(len(observer.C), sum(M.shape[1] for M in matrices))


def span_of_z(plant: Plant, *estimates: Array) -> Array | None:
    """Orthonormal columns that span z and these matrices; None if they would be no fewer than z.

    Taking z in their coordinates changes no norm of an error.
    """
    matrices = [*(getattr(plant, name) for name in _TO_Z), *estimates]
    if len(plant.Cz) <= sum(M.shape[1] for M in matrices):
        return None
    basis = scipy.linalg.qr(np.hstack(matrices), mode="economic")[0]
    # The transform evens out the rows, so that none is left with mere rounding.
    return scipy.fft.dct(basis, norm="ortho") if basis.size else None


def plant_in_span(plant: Plant, rows: Array) -> Plant:
    """The plant with `rows.T @ z` for its z."""
    return replace_matrices(plant, **{name: rows.T @ getattr(plant, name) for name in _TO_Z})


def observer_for(mix: Array, observer: Observer) -> Observer:
    """The observer of `mix @ z`, without a certificate."""
    outputs = {name: frozen(mix @ getattr(observer, name)) for name in ("C", "Dy", "Du")}
    return with_details(observer, certificate=None, _names={}, **outputs)
