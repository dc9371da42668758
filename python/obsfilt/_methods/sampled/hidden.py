"""What the averaged samples and z can see of the modes that are not stable.

Haddad, Huang and Bernstein (1994) assume a detectable sampled plant; this test is ours. The samples
miss the unobservable subspace of (exp(A h), C mean(exp(A t))). It exceeds that of (A, C) only if
a mode, or the difference of two, is a multiple of 2 pi i / h.
"""

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.reasons import too_slow_to_tell
from obsfilt._base.tolerances import ROUNDING, SAFE_SAMPLING_ANGLE, SLOW_BLOCK_SHARE
from obsfilt._base.wording import name_entries, name_modes
from obsfilt._methods.sampled.modes import OrderedModes
from obsfilt._model.names import Names
from obsfilt._numerics.hidden_modes import rows_in_use
from obsfilt._numerics.integrals import held_response
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.staircase import unobservable_split


class UnstableModes:
    """The block of the modes that are not stable, scaled to size 1."""

    def __init__(self, ordered: OrderedModes) -> None:
        k = ordered.unstable
        self._basis, self._modes = ordered.basis[:, :k], ordered.modes[:k]
        block = ordered.form[:k, :k]
        self._size = max(size_of(block), SLOW_BLOCK_SHARE * size_of(ordered.form)) or 1.0
        self._block = block / self._size
        self._rule = RankRule()

    def move(self, outputs: Array) -> bool:
        """Whether they make these outputs change with time."""
        return not self._rule.vanishes(self._seen_by(outputs) @ self._block, 1.0)

    def hidden(self, C: Array, Cz: Array, h: float, names: Names) -> Array:
        """The subspace that the samples miss, in Schur coordinates. z must miss it too."""
        sensors, rule = self._seen_by(C), self._rule
        in_z = unobservable_split(self._block, self._seen_by(Cz), rule, 1.0).outside.T
        hidden = unobservable_split(self._block, sensors, rule, 1.0).inside
        if not rule.vanishes(in_z @ hidden, 1.0):
            modes, moved = self._set_off(hidden, in_z), self._moved(hidden, Cz)
            if (modes.real < -ROUNDING * self._size / SLOW_BLOCK_SHARE).all():
                raise too_slow_to_tell(modes, moved, names)
            raise InfeasibleError(
                f"no sensor sees {name_modes(modes)}, which {name_entries('z', moved, names)} "
                "sees and which does not decay; add a sensor that does, or leave it out of z"
            )
        if np.abs(self._modes.imag).max(initial=0) * h < SAFE_SAMPLING_ANGLE:
            return hidden
        step = h * self._size
        transition, mean = held_response(self._block, np.eye(len(self._block)) / step, step)
        growth = size_of(transition)
        hidden = unobservable_split(transition / growth, sensors @ mean, rule, 1.0).inside
        if not rule.vanishes(in_z @ hidden, 1.0):
            modes = self._set_off(hidden, in_z)
            raise InfeasibleError(
                f"the sampling period h = {h:.6g} hides {name_modes(modes)} from the "
                "averaged sensors, as it holds a whole number of half periods or of beats between "
                "modes; choose another h"
            )
        return hidden

    def _seen_by(self, outputs: Array) -> Array:
        sizes = np.abs(outputs).max(axis=1, keepdims=True, initial=0)
        return outputs / np.where(sizes, sizes, 1) @ self._basis

    def _moved(self, hidden: Array, Cz: Array) -> list[int]:
        return rows_in_use(self._seen_by(Cz) @ hidden, self._rule.inclusion)

    def _set_off(self, hidden: Array, in_z: Array) -> ComplexArray:
        """The modes that the hidden states set off in z."""
        block = in_z @ self._block @ in_z.T
        reached = unobservable_split(block.T, (in_z @ hidden).T, self._rule, 1.0).outside
        found = self._size * np.linalg.eigvals(reached.T @ block @ reached)
        return self._modes[np.abs(found[:, None] - self._modes).argmin(axis=1)]
