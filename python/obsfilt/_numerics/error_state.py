"""An observer's error in the state e = s - T x, for matrices or for stacks of them.

The observer is s' = F s + By y + Bu u, with the estimate H s + Dy y + Du u. A signal that enters
the plant's (x', y, z) through (to_x, to_y, to_z) enters e' and the error through

    By to_y - T' to_x    and    Dy to_y - to_z,

where T' is the next step's T. To these, u adds Bu and Du, and x adds F T and H T. For x they are
the residuals of the Sylvester equations T' A = F T + By C and Cz = H T + Dy C; where those vanish,
x drops out of the error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import ENTRYWISE


class SylvesterResidual(NamedTuple):
    """How signals enter e' or the error, and the size of the terms summed for each entry."""

    gains: Array
    terms: Array

    def plus(self, matrix: Array, T: Array | None = None) -> "SylvesterResidual":
        """With the observer's own term, `matrix @ T`; no T stands for the identity."""
        if T is None:
            return SylvesterResidual(self.gains + matrix, self.terms + np.abs(matrix))
        return SylvesterResidual(self.gains + matrix @ T, self.terms + np.abs(matrix) @ np.abs(T))

    def is_rounding(self) -> NDArray[np.bool_]:
        """For each column, of each matrix in a stack, whether it is zero but for rounding."""
        return np.all(np.abs(self.gains) <= ENTRYWISE * self.terms, axis=-2)


def error_gains(
    By: Array, Dy: Array, next_T: Array | None, to_x: Array, to_y: Array, to_z: Array
) -> tuple[Array, Array]:
    """How a signal enters e' and the error through the plant; no T stands for the identity."""
    return By @ to_y - (to_x if next_T is None else next_T @ to_x), Dy @ to_y - to_z


def error_residuals(
    By: Array, Dy: Array, next_T: Array | None, to_x: Array, to_y: Array, to_z: Array
) -> tuple[SylvesterResidual, SylvesterResidual]:
    """The `error_gains`, each with the size of its terms."""
    gains = error_gains(By, Dy, next_T, to_x, to_y, to_z)
    sizes = None if next_T is None else np.abs(next_T)
    terms = error_gains(np.abs(By), np.abs(Dy), sizes, -np.abs(to_x), np.abs(to_y), -np.abs(to_z))
    return SylvesterResidual(gains[0], terms[0]), SylvesterResidual(gains[1], terms[1])
