"""Which modes of a continuous plant are observed, and the Schur form that puts them first.

That is the form [Au Aus; 0 As] of (2.8) in Haddad, Huang and Bernstein (1994), with As stable.
The projector along the other modes is [I X], where Au X - X As = Aus.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from obsfilt._base.checks import Array, ComplexArray, as_count
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.tolerances import BOUNDARY, MODE_ERROR
from obsfilt._base.wording import name_modes
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import Region, spectrum_of

Observed: TypeAlias = int | Callable[[complex], object] | None
Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class OrderedModes:
    """A = basis form basis'. The modes that are not stable lead, then the other observed ones."""

    form: Array
    basis: Array
    modes: ComplexArray
    unstable: int
    observed: int

    def projector(self) -> Array:
        """From Schur coordinates onto the observed modes, along the other modes."""
        k, n = self.observed, len(self.form)
        if k in (0, n):
            return np.eye(k, n)
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            self.form[:k, :k], self.form[k:, k:], self.form[:k, k:], isgn=-1
        )
        return np.hstack([np.eye(k), coupling / scale])


def order_modes(A: Array, h: float, observed: Observed) -> OrderedModes:
    """Check the choice of modes for a balanced A."""
    if not len(A):
        _choose(np.zeros(0, complex), observed, 0.0)
        return OrderedModes(A, A, np.zeros(0, complex), 0, 0)
    spectrum = spectrum_of(A, Region())
    form, basis, modes = spectrum.form, spectrum.basis, spectrum.modes
    unstable = ~spectrum.inside | (modes.real * h >= -BOUNDARY)
    chosen = _choose(modes, observed, size_of(A))
    if (unstable & ~chosen).any():
        least = np.count_nonzero(unstable)
        raise InputError(
            f"observed leaves out {name_modes(modes[unstable & ~chosen])}; every mode that is not "
            f"stable must be observed, and this plant has {least}"
        )
    ranks = 2 - chosen.astype(int) - unstable
    for rank in (1, 0):
        leading = ranks <= rank
        form, basis = _to_front(form, basis, leading)
        moved = np.argsort(~leading, kind="stable")
        modes, ranks = modes[moved], ranks[moved]
    return OrderedModes(form, basis, modes, int(unstable.sum()), int(chosen.sum()))


def _to_front(form: Array, basis: Array, selected: Flags) -> tuple[Array, Array]:
    form, basis, *_, failed = scipy.linalg.lapack.dtrsen(selected, form, basis, job="N")
    if failed:
        raise AccuracyError("the observed modes are too close to the others to be separated")
    return form, basis


def _choose(modes: ComplexArray, observed: Observed, size: float) -> Flags:
    if observed is None:
        return np.ones(len(modes), dtype=bool)
    if callable(observed):
        return _by_predicate(modes, observed)
    try:
        count = as_count(observed, "observed")
    except InputError as error:
        raise InputError(f"{error}; it may also be a predicate on eigenvalues, or None") from None
    if count > len(modes):
        raise InputError(f"observed is {count}, but the plant has only {len(modes)} modes")
    return _rightmost(modes, count, size)


def _by_predicate(modes: ComplexArray, predicate: Callable[[complex], object]) -> Flags:
    def passes(points: ComplexArray) -> Flags:
        try:
            return np.array([bool(predicate(point)) for point in points.tolist()], dtype=bool)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"observed must map each complex eigenvalue to True or False, but: {error}"
            ) from error

    chosen = passes(modes)
    split = chosen != passes(modes.conj())
    if split.any():
        raise InputError(
            f"observed splits the complex pair of {name_modes(modes[split])}; "
            "it must take both or neither"
        )
    return chosen


def _rightmost(modes: ComplexArray, count: int, size: float) -> Flags:
    """Of modes that are level but for rounding, those of lower frequency come first."""
    places = np.argsort(-modes.real, kind="stable")
    ties = np.cumsum(np.diff(modes.real[places], prepend=np.inf) < -MODE_ERROR * size)
    places = places[np.lexsort((np.abs(modes.imag[places]), ties))]
    upper = (modes.real + 1j * np.abs(modes.imag))[places]
    if 0 < count < len(modes) and upper[count - 1] == upper[count]:
        group = np.flatnonzero(upper == upper[count])
        kind = (
            "the complex pair" if len(group) == 2 and upper[count].imag else "the repeated copies"
        )
        raise InputError(
            f"observed = {count} splits {kind} of {name_modes([upper[count]])}; "
            f"a count of {group[0]} or {group[-1] + 1} does not"
        )
    return np.isin(np.arange(len(modes)), places[:count])
