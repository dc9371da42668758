"""One run of a plant."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from obsfilt._base.checks import Array, require_type
from obsfilt._base.errors import InputError
from obsfilt._base.limits import require_memory
from obsfilt._certificate import explicit_form
from obsfilt._certificate.stacked import System, plant_system
from obsfilt._model.base import require_discrete
from obsfilt._model.names import in_named_order
from obsfilt._model.plant import Plant, dense_plant, without_e
from obsfilt._model.varying_plant import TimeVaryingPlant
from obsfilt._simulation.noise import GAUSSIAN, NoiseLike, as_seed, draw_noise, draw_start
from obsfilt._simulation.scenario import Scenario, as_input, as_scenario, realized_system


@dataclass(frozen=True, eq=False)
class Simulation:
    """One run of a plant, from `simulate`.

    Attributes
    ----------
    x, y, z, w : (steps, size) ndarray
        The state, the measurement, the quantity to estimate, and the noise.
    seed : int
        The seed that repeats the run.

    Examples
    --------
    >>> of.simulate(of.Plant(0.5, 2, dt=1), 3, x0=4).y.ravel()
    array([8., 4., 2.])
    """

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
    w: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    noise: NoiseLike = "gaussian",
) -> Simulation:
    """Drive a discrete plant with white noise w of unit covariance, or with a given w.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
    steps : int
    u, d : (steps, size) array or a constant, optional
        Zero by default.
    x0 : (n,) array, optional
        x(0), or its mean; zero by default. A descriptor plant keeps of it what its algebraic
        equations leave free.
    seed : int or numpy.random.Generator, optional
    w : (steps, nw) array or a constant, optional
        Used in place of random noise; 0 gives a run without noise.
    P0 : float or (n, n) array, optional
        The covariance of a Gaussian start about x0.
    noise : "gaussian", "uniform", "laplace" or ("student", nu)
        The distribution of each entry of w. They are independent, with unit variance; nu > 2.

    Returns
    -------
    Simulation
        `x`, `y`, `z` and `w`, each (steps, size), and the `seed`.

    Raises
    ------
    InputError
        For a continuous plant or a bad argument.
    AccuracyError
        If the state overflows.

    Examples
    --------
    >>> import obsfilt as of
    >>> of.simulate(of.Plant(0.5, 1, dt=1, Bw=1), 3, w=[1, 0, 0]).y.ravel().tolist()
    [0.0, 1.0, 0.5]
    """
    require_type(plant, "plant", Plant, TimeVaryingPlant)
    require_discrete(plant, "plant", "simulate")
    if isinstance(plant, Plant):
        plant = dense_plant(plant, "simulate")
    scenario, seed = as_scenario(plant, steps, u, d, x0, P0, noise), as_seed(seed)
    scenario = replace(scenario, starts=draw_start(seed, scenario.starts))
    given = None if w is None else _as_given_noise(w, plant, scenario)
    width = plant.A.shape[-1] + plant.C.shape[-2] + plant.Cz.shape[-2] + plant.Bw.shape[-1]
    require_memory(16 * scenario.steps * width, "this simulation", "use fewer steps")
    explicit = without_e(plant) if isinstance(plant, Plant) else plant
    if explicit is None:
        assert isinstance(plant, Plant)
        return Simulation(**_descriptor_signals(plant, scenario, seed, given), seed=seed)
    drive = _noise(given, scenario, seed, plant.Bw.shape[-1])
    system = plant_system(explicit, scenario.setting)
    return Simulation(*_signals(system, plant, scenario, drive), drive, seed)


def _as_given_noise(w: object, plant: Plant | TimeVaryingPlant, scenario: Scenario) -> Array:
    if scenario.noise != GAUSSIAN:
        raise InputError("w is given, so no noise is drawn; leave out either w or noise")
    ordered = in_named_order(w, "w", plant.names.get("w"))
    return as_input(ordered, "w", scenario.steps, plant.Bw.shape[-1])


def _noise(given: Array | None, scenario: Scenario, seed: int, width: int, lead: int = 0) -> Array:
    """w for `lead` more steps than the horizon; a given one keeps its last value."""
    if given is None:
        return draw_noise(seed, scenario.steps + lead, width, noise=scenario.noise)
    return np.pad(given, ((0, lead), (0, 0)), mode="edge")


def _signals(
    system: System, plant: Plant | TimeVaryingPlant, scenario: Scenario, w: Array
) -> tuple[Array, Array, Array]:
    known = scenario.known()
    x = system.states(known, w, "the plant's state")
    sensors = plant.C.shape[-2]
    y, z = (system.read(x, known, w, rows) for rows in (slice(sensors), slice(sensors, None)))
    return x, y, z


def _descriptor_signals(
    plant: Plant, scenario: Scenario, seed: int, given: Array | None
) -> dict[str, Array]:
    form = explicit_form(plant, with_state=True)
    if given is not None and given.any() and "w" in form.constrained:
        raise InputError(
            "w cannot be chosen freely, since the plant has surplus equations that restrict it; "
            "leave w out"
        )
    system, lead = realized_system(form, scenario), form.lead
    known = scenario.known(lead)[lead:]
    noise = _noise(given, scenario, seed, plant.Bw.shape[1], lead)
    system = system.preloaded(form.preload[:, :, form.inputs["w"]], noise)
    states = system.states(known, noise[lead:], "the plant's state")
    return {name: system.read(states, known, noise[lead:], form.outputs[name]) for name in "xyzw"}
