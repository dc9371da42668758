"""A dense plant's bare matrices, which steps pass on without checking them again."""

from typing import NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._numerics.descriptor import divide_by_e


class PlantArrays(NamedTuple):
    """The matrices and the period of a `Plant`, without its names."""

    A: Array
    C: Array
    Bu: Array
    Du: Array
    Bw: Array
    Dw: Array
    Bd: Array
    Dd: Array
    Cz: Array
    Dzu: Array
    Dzw: Array
    Dzd: Array
    E: Array
    dt: float

    def divided_by_e(self) -> "PlantArrays":
        """With E = I if E is safely invertible, and else as they are."""
        solved = divide_by_e(self.E, self.A, self.Bu, self.Bw, self.Bd)
        if solved is None:
            return self
        A, Bu, Bw, Bd = solved
        return self._replace(E=np.eye(len(A)), A=A, Bu=Bu, Bw=Bw, Bd=Bd)
