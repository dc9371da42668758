"""The estimator that has no state, and reads z off the derivatives of y and u."""

from obsfilt._base.checks import Array
from obsfilt._base.immutable import Immutable
from obsfilt._base.wording import name_period


class DifferentiatingObserver(Immutable):
    """z as the sum over i of Ky[i] and Ku[i] times the i-th derivative of y and u.

    If dt > 0, read y(k + i) and u(k + i). `Ky` is (degree + 1, nz, ny) and `Ku` is
    (degree + 1, nz, nu). The sum is exact in the absence of noise, which it amplifies.
    """

    Ky: Array
    Ku: Array
    dt: float

    def __init__(self, Ky: Array, Ku: Array, dt: float) -> None:
        self._assign(Ky=Ky, Ku=Ku, dt=dt)

    def __repr__(self) -> str:
        terms, z, y = self.Ky.shape
        time = name_period(self.dt)
        sizes = f"y: {y}, u: {self.Ku.shape[2]}, z: {z}"
        return f"<DifferentiatingObserver of degree {terms - 1}, {time}; {sizes}>"
