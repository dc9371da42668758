"""The linear plant whose matrices change from step to step."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Layout
from obsfilt._base.wording import name_sizes
from obsfilt._model import plant_layout
from obsfilt._model.assembly import covariance_layout, without_noise
from obsfilt._model.base import BasePlant, signal_sizes
from obsfilt._model.names import NamesLike, as_names
from obsfilt._model.stacks import TimeVarying, distinct, fit_stacks, repeated
from obsfilt._numerics.factors import noise_matrices

LAYOUT: Layout = {name: axes for name, axes in plant_layout.LAYOUT.items() if name != "E"}


class TimeVaryingPlant(TimeVarying, BasePlant):
    """A discrete linear plant over the steps k = 0 .. steps - 1.

        x(k+1) = A[k] x + Bu[k] u + Bw[k] w + Bd[k] d
             y = C[k] x + Du[k] u + Dw[k] w + Dd[k] d        measured
             z = Cz[k] x + Dzu[k] u + Dzw[k] w + Dzd[k] d    to be estimated

    u is known, w is white noise of unit covariance, and d is unknown and arbitrary.

    Parameters
    ----------
    A, C, Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd : array_like
        (steps, rows, columns), or (rows, columns) if constant. An omitted matrix is zero, but Cz
        is the identity. Each reads back as a read-only array with three axes, and a constant one
        takes the memory of a single entry.
    steps : int, optional
        Needed only if all matrices are constant.
    names : dict, optional
        Labels for the entries of any of x, y, z, u, w and d, as for a `Plant`.

    Raises
    ------
    InputError
        If the shapes or lengths disagree, or an entry is not finite.

    Examples
    --------
    >>> import obsfilt as of
    >>> of.TimeVaryingPlant(1, [[[1.0]], [[2.0]], [[3.0]]], Dw=1).A.shape
    (3, 1, 1)
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        *,
        steps: int | None = None,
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
        names: NamesLike | None = None,
    ) -> None:
        optional = zip(list(LAYOUT)[2:], (Bu, Du, Bw, Dw, Bd, Dd, Cz, Dzu, Dzw, Dzd), strict=True)
        given = {"A": A, "C": C} | {name: value for name, value in optional if value is not None}
        layout = LAYOUT
        if Cz is None:
            layout = {name: ("x" if r == "z" else r, c) for name, (r, c) in layout.items()}
        stacks, sizes, count = fit_stacks(given, layout, steps)
        for name, (rows, columns) in layout.items():
            if name not in stacks:
                shape = (sizes[rows], sizes.get(columns, 0))
                stacks[name] = repeated(np.eye(*shape) if name == "Cz" else np.zeros(shape), count)
        self._assign(steps=count, **stacks)
        labels = as_names(names, signal_sizes(self))
        if Cz is None and "x" in labels:
            labels.setdefault("z", labels["x"])
        if labels:
            self._assign(_names=labels)

    @classmethod
    def from_covariances(
        cls,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        S: ArrayLike | None = None,
        *,
        steps: int | None = None,
        G: ArrayLike | None = None,
        **matrices: Any,
    ) -> TimeVaryingPlant:
        """The plant with x' = A x + G v + ..., y = C x + e + ... and cov(v, e) = [Q S; S' R].

        Parameters
        ----------
        A, C, Q, R, S, G : array_like
            Each a matrix, or one for each step. S is zero and G the identity by default. Any
            covariance may be singular.
        steps, **matrices
            Further keywords of `TimeVaryingPlant`, other than Bw, Dw and Dzw.

        Returns
        -------
        TimeVaryingPlant

        Raises
        ------
        InputError
            If a covariance is not positive semidefinite; the message gives its step.

        Examples
        --------
        >>> import obsfilt as of
        >>> of.TimeVaryingPlant.from_covariances(1, 1, Q=1, R=[[[4.0]], [[9.0]]]).steps
        2
        """
        others = without_noise(matrices)
        given = {"A": A, "C": C, "Q": Q, "R": R}
        given |= {name: M for name, M in (("G", G), ("S", S)) if M is not None}
        is_varying = steps is not None or any(map(_is_stack, given.values()))
        stacks, _, count = fit_stacks(given, covariance_layout(G, None), steps if is_varying else 1)
        m = {name: distinct(stack) for name, stack in stacks.items()}
        Bw, Dw = noise_matrices(m["Q"], m["R"], m.get("S"), m.get("G"))
        return cls(m["A"], m["C"], steps=count if is_varying else None, Bw=Bw, Dw=Dw, **others)

    def __repr__(self) -> str:
        sizes = {signal: n for signal, n in signal_sizes(self).items() if n or signal != "d"}
        return f"<TimeVaryingPlant, steps={self.steps}; {name_sizes(sizes)}>"


def _is_stack(value: Any) -> bool:
    try:
        return np.ndim(value) >= 3
    except ValueError:  # Ragged, which is reported with its name.
        return True
