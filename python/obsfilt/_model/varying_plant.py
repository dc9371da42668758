"""The linear plant whose matrices change from step to step."""

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Layout
from obsfilt._base.wording import name_sizes
from obsfilt._model import plant_layout
from obsfilt._model.base import BasePlant, signal_sizes
from obsfilt._model.stacks import TimeVarying, fit_stacks, repeated

LAYOUT: Layout = {
    name: plant_layout.LAYOUT[name]
    for name in ("A", "C", "Bu", "Du", "Bw", "Dw", "Cz", "Dzu", "Dzw")
}


class TimeVaryingPlant(TimeVarying, BasePlant):
    """A discrete linear plant over the steps k = 0 .. steps - 1.

        x(k+1) = A[k] x + Bu[k] u + Bw[k] w
             y = C[k] x + Du[k] u + Dw[k] w        measured
             z = Cz[k] x + Dzu[k] u + Dzw[k] w     to be estimated

    A 3-D matrix has one entry per step and a 2-D one is constant; `steps` is needed only if all
    are constant. An omitted matrix is zero, but Cz is the identity. Each reads back as a read-only
    array of shape (steps, rows, columns), and a constant one takes the memory of a single entry.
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
        Cz: ArrayLike | None = None,
        Dzu: ArrayLike | None = None,
        Dzw: ArrayLike | None = None,
    ) -> None:
        optional = zip(list(LAYOUT)[2:], (Bu, Du, Bw, Dw, Cz, Dzu, Dzw), strict=True)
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

    def __repr__(self) -> str:
        sizes = signal_sizes(self)
        return f"<TimeVaryingPlant, steps={self.steps}; {name_sizes(sizes)}>"
