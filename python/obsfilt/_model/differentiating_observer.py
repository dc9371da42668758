"""The estimator that has no state, and reads z off the derivatives of y and u."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.wording import name_period
from obsfilt._model.observer import Observer
from obsfilt._numerics.registers import delayed_system


class DifferentiatingObserver(Immutable):
    """An estimator without a state, from `differentiating_observer`.

    Its estimate is the sum over i of Ky[i] and Ku[i] times the i-th derivatives of y and u or, if
    dt > 0, times y(k + i) and u(k + i). The sum is exact without noise, and amplifies noise. It has
    no certificate itself; `to_observer` gives an observer that has one.

    Attributes
    ----------
    Ky, Ku : ndarray
        Of shapes (degree + 1, nz, ny) and (degree + 1, nz, nu).
    dt : float
        The sampling period, or 0 for continuous time.

    Examples
    --------
    The velocity is the first derivative of the position:

    >>> mass = of.Plant([[0, 1], [0, 0]], [1, 0], dt=0, Bd=[0, 1], Cz=[0, 1])
    >>> np.allclose(of.differentiating_observer(mass).Ky.ravel(), [0, 1])
    True
    """

    Ky: Array
    Ku: Array
    dt: float

    # Gives an observer what only the design knows: its plant's names, state and certificate.
    _complete: Callable[[Observer], Observer] | None = None

    def __init__(self, Ky: Array, Ku: Array, dt: float) -> None:
        self._assign(Ky=Ky, Ku=Ku, dt=dt)

    def to_observer(self) -> Observer:
        """The same sum as an observer that can be run, for a discrete plant.

        Returns
        -------
        Observer
            Its `delay` is the degree, and its state holds the partial sums of so many estimates.
            It has the plant's names and a certificate, unless this estimator came from a file.

        Raises
        ------
        InputError
            In continuous time, where no observer differentiates.

        Examples
        --------
        >>> mass = of.Plant([[1, 1], [0, 1]], [1, 0], dt=1, Bd=[0, 1], Cz=[0, 1])
        >>> observer = of.differentiating_observer(mass).to_observer()
        >>> observer.delay, observer.run([0, 1, 4, 9]).round(9).ravel().tolist()
        (1, [1.0, 3.0, 5.0])
        """
        if not self.dt:
            raise InputError(
                "to_observer needs a discrete plant, where a delay takes the place of each "
                "derivative, but dt is 0; use differentiating_observer(plant.discretize(h))"
            )
        terms, nz, ny = self.Ky.shape
        weights = np.concatenate([self.Ky, self.Ku], axis=2)
        A, B, C, D = delayed_system(np.zeros((0, 0)), weights[0, :0], np.zeros((nz, 0)), weights)
        (By, Bu), (Dy, Du) = np.hsplit(B, [ny]), np.hsplit(D, [ny])
        observer = Observer(A, By, C, dt=self.dt, Bu=Bu, Dy=Dy, Du=Du, delay=terms - 1)
        return self._complete(observer) if self._complete else observer

    def __repr__(self) -> str:
        terms, z, y = self.Ky.shape
        time = name_period(self.dt)
        sizes = f"y: {y}, u: {self.Ku.shape[2]}, z: {z}"
        return f"<DifferentiatingObserver of degree {terms - 1}, {time}; {sizes}>"
