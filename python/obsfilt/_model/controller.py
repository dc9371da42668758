"""The feedback controller that `decouple` gives."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, Layout, as_array, as_choice, as_period, fit_matrices, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.wording import name_period
from obsfilt._model.names import Names
from obsfilt._model.plant import Plant, dense_plant, input_matrices, replace_matrices
from obsfilt._model.statespace import export_controller

LAYOUT: Layout = {"D": ("u", "m"), "A": ("s", "s"), "B": ("s", "m"), "C": ("u", "s")}
FEEDBACKS = ("state", "static", "dynamic")


class Controller(Immutable):
    """A linear feedback controller, in discrete or continuous time.

    With m the plant's state x for state feedback, and its measurement y otherwise,

        s' = A s + B m
         u = C s + D m

    Parameters
    ----------
    A, B, C, D : array_like
        Of shapes (order, order), (order, nm), (nu, order) and (nu, nm). The order may be 0.
    dt : float
        The sampling period, or 0 for continuous time.
    feedback : {"dynamic", "static", "state"}, optional
        "state" feeds back x, and the others y.

    Raises
    ------
    InputError
        If a matrix is not real and finite, or the shapes do not fit together.

    Examples
    --------
    An integral controller:

    >>> of.Controller(A=0, B=1, C=-2, D=0, dt=0).order
    1
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    feedback: str

    # Those of the plant for which it was designed.
    _names: Names = {}  # noqa: RUF012 (replaced, never changed)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        *,
        dt: float,
        feedback: str = "dynamic",
    ) -> None:
        given = {"A": A, "B": B, "C": C, "D": D}
        fitted, _ = fit_matrices({name: as_array(M, name) for name, M in given.items()}, LAYOUT)
        self._assign(
            dt=as_period(dt),
            feedback=as_choice(feedback, "feedback", FEEDBACKS),
            **{name: frozen(matrix) for name, matrix in fitted.items()},
        )

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def closed_loop(self, plant: Plant) -> Plant:
        """Connect the controller to a plant.

        Parameters
        ----------
        plant : Plant

        Returns
        -------
        Plant
            The closed loop. Its state is (x, s), and its u is added to the controller's output.

        Raises
        ------
        InputError
            If the periods or signal sizes differ, or I - D Du is singular.

        Examples
        --------
        >>> of.Controller(A=0, B=1, C=-2, D=0, dt=0).closed_loop(of.Plant(-3, 1, Bu=1, dt=0)).A
        array([[-3., -2.],
               [ 1.,  0.]])
        """
        plant = dense_plant(plant, "closed_loop")
        n, order = plant.A.shape[1], self.order
        inputs, direct_y, direct_z = input_matrices(plant)
        to_y, to_z = np.hstack([plant.C, direct_y]), np.hstack([plant.Cz, direct_z])
        to_m = np.eye(n, n + inputs.shape[1]) if self.feedback == "state" else to_y
        self._require_fit(plant, len(to_m))
        # The open loop, from (x, s, u, w, d) to (x', s', y, z), and to m.
        table = np.vstack([np.hstack([plant.A, inputs]), self.B @ to_m, to_y, to_z, self.D @ to_m])
        table = np.insert(table, [n] * order, 0, axis=1)
        rows = np.cumsum([len(plant.A), order, len(to_y), len(to_z)])
        columns = np.cumsum([n + order, plant.Bu.shape[1], plant.Bw.shape[1]])
        table[rows[0] : rows[1], n : n + order], table[rows[3] :, n : n + order] = self.A, self.C
        table, commanded = np.split(table, [rows[3]])
        u = np.s_[:, columns[0] : columns[1]]
        try:
            control = np.linalg.solve(np.eye(len(commanded)) - commanded[u], commanded)
        except np.linalg.LinAlgError:
            raise InputError("I - D Du is singular, so the loop does not determine u") from None
        states, y, z = np.split(table + table[u] @ control, rows[1:3])
        E = np.zeros((len(states), n + order))
        E[: rows[0], :n], E[rows[0] :, n:] = plant.E, np.eye(order)
        names = ("A", "Bu", "Bw", "Bd", "C", "Du", "Dw", "Dd", "Cz", "Dzu", "Dzw", "Dzd")
        blocks = [block for part in (states, y, z) for block in np.split(part, columns, axis=1)]
        return replace_matrices(plant, E=E, **dict(zip(names, blocks, strict=True)))

    def to_statespace(self, *, library: str = "control") -> Any:
        """The system from m to u.

        Parameters
        ----------
        library : str
            "control" for python-control, or "scipy" for scipy.signal.

        Returns
        -------
        StateSpace
            Its signals are named as in `Plant.to_statespace`. u is added to the plant's input, so
            `control.feedback` needs `sign=1`.

        Examples
        --------
        >>> lag = of.Controller(-1, 1, -2, 0, dt=0)
        >>> lag.to_statespace(library="scipy").C.tolist()
        [[-2.0]]
        """
        measured = "x" if self.feedback == "state" else "y"
        matrices = self.A, self.B, self.C, self.D
        return export_controller(matrices, self.dt, measured, self._names, library)

    def _require_fit(self, plant: Plant, measured: int) -> None:
        if plant.dt != self.dt:
            raise InputError(f"the plant has dt = {plant.dt:g}, but the controller {self.dt:g}")
        if self.D.shape != (plant.Bu.shape[1], measured):
            raise InputError(
                f"the controller maps {self.D.shape[1]} signals to {len(self.D)} controls, "
                f"but the plant offers {measured} and takes {plant.Bu.shape[1]}"
            )

    def __repr__(self) -> str:
        time = name_period(self.dt)
        sizes = f"{'x' if self.feedback == 'state' else 'y'}: {self.D.shape[1]}, u: {len(self.D)}"
        return f"<Controller of order {self.order}, {self.feedback} feedback, {time}; {sizes}>"


def with_signal_names(controller: Controller, names: Names) -> Controller:
    """Give a controller that has just been built the names of its plant."""
    controller._assign(_names=names)
    return controller
