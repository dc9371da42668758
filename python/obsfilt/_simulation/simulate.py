"""One run of a plant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, require_type
from obsfilt._base.limits import require_memory
from obsfilt._certificate import explicit_form
from obsfilt._model.base import require_discrete
from obsfilt._model.plant import Plant, dense_plant, without_e
from obsfilt._model.varying_plant import TimeVaryingPlant
from obsfilt._simulation.scenario import Scenario, as_scenario, as_seed, draw_noise
from obsfilt._simulation.system import System, plant_system, realized_system


@dataclass(frozen=True, eq=False)
class Simulation:
    """A plant's signals, each (steps, size), and the seed that repeats them."""

    x: Array
    y: Array
    z: Array
    w: Array
    seed: int

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {getattr(self, name).shape[1]}" for name in "xyzw")
        return f"<Simulation of {len(self.x)} steps, seed {self.seed}; {sizes}>"


def simulate(
    plant: Plant | TimeVaryingPlant,
    steps: int,
    *,
    u: ArrayLike | None = None,
    d: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Drive a discrete plant with white Gaussian noise w of unit covariance, from x(0) = x0.

    u and d are (steps, size), or constant; they and x0 are zero by default. A descriptor plant
    keeps of x0 what its algebraic equations leave free.

    Raises InputError for a continuous plant or a bad argument, and AccuracyError if the state
    overflows.
    """
    require_type(plant, "plant", Plant, TimeVaryingPlant)
    require_discrete(plant, "plant", "simulate")
    if isinstance(plant, Plant):
        plant = dense_plant(plant, "simulate")
    scenario, seed = as_scenario(plant, steps, u, d, x0), as_seed(seed)
    width = plant.A.shape[-1] + plant.C.shape[-2] + plant.Cz.shape[-2] + plant.Bw.shape[-1]
    require_memory(16 * scenario.steps * width, "this simulation", "use fewer steps")
    explicit = without_e(plant) if isinstance(plant, Plant) else plant
    if explicit is None:
        assert isinstance(plant, Plant)
        return Simulation(**_descriptor_signals(plant, scenario, seed), seed=seed)
    w = draw_noise(seed, scenario.steps, plant.Bw.shape[-1])
    return Simulation(*_signals(plant_system(explicit, scenario), plant, scenario, w), w, seed)


def _signals(
    system: System, plant: Plant | TimeVaryingPlant, scenario: Scenario, w: Array
) -> tuple[Array, Array, Array]:
    known = scenario.known()
    x = system.states(known, w, "the plant's state")
    sensors = plant.C.shape[-2]
    y, z = (system.read(x, known, w, rows) for rows in (slice(sensors), slice(sensors, None)))
    return x, y, z


def _descriptor_signals(plant: Plant, scenario: Scenario, seed: int) -> dict[str, Array]:
    form = explicit_form(plant, with_state=True)
    system, lead = realized_system(form, scenario), form.lead
    known = scenario.known(lead)[lead:]
    noise = draw_noise(seed, scenario.steps + lead, plant.Bw.shape[1])
    system = system.preloaded(form.preload[:, :, form.inputs["w"]], noise)
    states = system.states(known, noise[lead:], "the plant's state")
    return {name: system.read(states, known, noise[lead:], form.outputs[name]) for name in "xyzw"}
