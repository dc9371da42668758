"""A plant of any kind, as the compiled Kalman filter takes it."""

import math
from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array, as_number, require_type
from obsfilt._base.errors import InputError
from obsfilt._core import kalman
from obsfilt._filtering.algebraic import Explicit, explicit_form
from obsfilt._filtering.hidden import without_unseen_growth
from obsfilt._model.base import horizon_of, period_of
from obsfilt._model.names import Names
from obsfilt._model.plant import Plant, dense_plant, has_unknown_input, is_descriptor, without_e
from obsfilt._model.signals import start_states
from obsfilt._model.step_matrices import plant_stacks
from obsfilt._model.varying_plant import TimeVaryingPlant


@dataclass(frozen=True, eq=False)
class FilterForm:
    """The matrices with E = I, in the state `to_state @ x`."""

    stacks: dict[str, Array]
    to_state: Array
    # The first so many rows of C are algebraic equations, which read zero.
    equations: int
    # As `period_of` and `horizon_of` give them.
    dt: float | None
    horizon: int | None
    names: Names
    # The sensors of a continuous plant that have white noise, and so no variance at a point.
    noisy_sensors: list[int]

    @property
    def states(self) -> int:
        return len(self.to_state)

    @property
    def readings(self) -> int:
        return int(self.stacks["C"].shape[1]) - self.equations

    @property
    def inputs(self) -> int:
        return int(self.stacks["Bu"].shape[2])

    @property
    def targets(self) -> int:
        return int(self.stacks["Cz"].shape[1])

    def model(self, gate: float) -> tuple[dict[str, Array], bool, int, float]:
        """What the core is told of it."""
        return self.stacks, self.dt == 0, self.equations, gate

    def start(self, x0: object, factors: tuple[Array, Array], records: int) -> kalman.Belief:
        """The belief before the first row, from the factors that `prior_factors` gives."""
        means = start_states(x0, self.to_state, records)
        return kalman.start(means, *factors, self.equations + self.readings)

    def require_rows(self, rows: int) -> None:
        """Refuse to go past the end of a time-varying plant."""
        if self.horizon is not None and rows > self.horizon:
            raise InputError(f"y has {rows} rows, but the plant has only {self.horizon} steps")

    def require_point_readings(self, y: Array) -> None:
        """For readings that come without a variance."""
        for sensor in self.noisy_sensors:
            if not np.isnan(y[..., sensor]).all():
                raise InputError(
                    f"sensor_variance is needed: the plant is continuous, and the noise of "
                    f"y[{sensor}] is an intensity, which says nothing of a reading at one point. A "
                    "sensor that averages over a time h has the variance R / h"
                )


def as_gate(gate: object) -> float:
    """In standard deviations; inf for no gate."""
    return math.inf if gate is None else as_number(gate, "gate", positive=True, infinite=True)


def filter_form(plant: Plant | TimeVaryingPlant, caller: str) -> FilterForm:
    """Check a user's plant, and rewrite it."""
    require_type(plant, "plant", Plant, TimeVaryingPlant)
    dt, horizon, names = period_of(plant), horizon_of(plant), plant.names
    if isinstance(plant, Plant):
        explicit = _explicit(dense_plant(plant, caller))
        reduced, to_quotient = without_unseen_growth(explicit.plant)
        stacks, equations = plant_stacks(reduced), explicit.equations
        to_state = to_quotient if explicit.plant is plant else to_quotient @ explicit.to_state
    else:
        stacks, to_state, equations = plant_stacks(plant), np.eye(plant.A.shape[1]), 0
    noisy_sensors = []
    if dt == 0:
        noisy_sensors = np.flatnonzero(stacks["Dw"][0].any(axis=1)).tolist()
        stacks = _at_points(stacks)
    if stacks["Bd"].shape[2]:
        stacks |= _inputs_in_use(stacks)
    return FilterForm(stacks, to_state, equations, dt, horizon, names, noisy_sensors)


def _explicit(plant: Plant) -> Explicit:
    if not is_descriptor(plant):
        return Explicit(plant, plant.E, 0)
    # Division would leave rounding in Bd, through which d would seem to show.
    solved = None if has_unknown_input(plant) else without_e(plant)
    return explicit_form(plant) if solved is None else Explicit(solved, solved.E, 0)


def _at_points(stacks: dict[str, Array]) -> dict[str, Array]:
    """White noise in z has no finite variance at a point, so it is as good as an unknown input."""
    wider = {"Dzd": np.concatenate([stacks["Dzd"], stacks["Dzw"]], axis=2)}
    for name, like in (("Bd", "Bw"), ("Dd", "Dw")):
        wider[name] = np.concatenate([stacks[name], np.zeros_like(stacks[like])], axis=2)
    return stacks | wider | {name: stacks[name][..., :0] for name in ("Dw", "Dzw")}


def _inputs_in_use(stacks: dict[str, Array]) -> dict[str, Array]:
    names = ("Bd", "Dd", "Dzd")
    used = np.any([stacks[name].any(axis=(0, 1)) for name in names], axis=0)
    return {} if used.all() else {name: stacks[name][..., used].copy() for name in names}
