"""What a simulation is given beside its models: the horizon, the inputs, the start, the noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, as_array, as_count, as_number, as_square, as_vector, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_STEPS, require_memory
from obsfilt._certificate.realization import Realization
from obsfilt._certificate.stacked import Setting, System
from obsfilt._model.base import BasePlant, Model, horizon_of, signal_sizes
from obsfilt._model.names import in_named_order
from obsfilt._model.signals import as_signal, require_finite_rows
from obsfilt._numerics.factors import covariance_factor
from obsfilt._simulation.noise import GAUSSIAN, Noise, as_noise


@dataclass(eq=False)
class Scenario:
    """`inputs` holds those of u and d that are not zero, each (steps, width)."""

    steps: int
    inputs: dict[str, Array]
    # The mean of x(0), and then the columns of a factor of its covariance.
    starts: Array
    noise: Noise = GAUSSIAN
    # Whether step k must draw w(k) itself, so that separate studies share it.
    verbatim: bool = False
    # The times in each step whose errors z stacks.
    instants: int = 1

    @property
    def at_rest(self) -> bool:
        """Whether nothing but the noise moves the plant."""
        return not (self.inputs or any(self.starts.ravel().tolist()))

    @property
    def setting(self) -> Setting:
        """What the models' matrices are cut to."""
        widths = {name: signal.shape[1] for name, signal in self.inputs.items()}
        return Setting(self.steps, widths, self.starts)

    def shortened(self, steps: int) -> "Scenario":
        """The same up to an earlier end."""
        inputs = {name: signal[:steps] for name, signal in self.inputs.items()}
        return replace(self, steps=steps, inputs=inputs)

    def known(self, lead: int = 0) -> Array:
        """The inputs side by side, with their last values held for `lead` more steps."""
        signal = np.hstack([np.empty((self.steps, 0)), *self.inputs.values()])
        return np.vstack([signal, np.repeat(signal[-1:], lead, axis=0)]) if lead else signal

    def columns_in(self, form: Realization) -> list[int]:
        """The columns of `form.B` that take `known`."""
        for name in sorted(form.constrained.intersection(self.inputs)):
            raise InputError(
                f"{name} cannot be chosen freely, since the plant has surplus equations that "
                f"restrict it; leave {name} out"
            )
        if "w" in form.constrained and self.noise != GAUSSIAN:
            raise InputError(
                "the entries of w cannot be independent, since the plant has surplus equations "
                "that restrict them; leave noise out"
            )
        spans = [form.inputs[name] for name in self.inputs]
        return [column for span in spans for column in range(span.start, span.stop)]


def realized_system(form: Realization, scenario: Scenario) -> System:
    """A realization that takes its inputs `form.lead` steps early; its start lacks their noise."""
    known, noise = scenario.columns_in(form), form.inputs["w"]
    B, D, start = form.B[None], form.D[None], form.start[None] @ scenario.starts
    system = System(
        form.A[None],
        B[..., known],
        B[..., noise],
        form.C[None],
        D[..., known],
        D[..., noise],
        start,
    )
    if not form.lead:
        return system
    return system.preloaded(form.preload[..., known], scenario.known(form.lead))


def as_scenario(
    plant: BasePlant, steps: object, u: object, d: object, x0: object, P0: object, noise: object
) -> Scenario:
    """Check the arguments against a plant of any kind. The scenario owns its arrays."""
    count = as_count(steps, "steps", least=1, most=MAX_STEPS)
    require_horizon(plant, "plant", count)
    states = plant.A.shape[-1]
    if u is None and d is None and x0 is None and P0 is None:
        return Scenario(count, {}, np.zeros((states, 1)), as_noise(noise))
    widths = {"d": 0} | signal_sizes(plant)
    names = plant.names
    x0 = in_named_order(x0, "x0", names.get("x"))
    inputs = {
        name: as_input(in_named_order(value, name, names.get(name)), name, count, widths[name])
        for name, value in (("u", u), ("d", d))
        if value is not None
    }
    mean = np.zeros(states) if x0 is None else as_vector(x0, "x0", states)
    starts = np.hstack([mean[:, None], _start_factor(P0, states, names.get("x"))])
    inputs = {name: signal for name, signal in inputs.items() if signal.any()}
    return Scenario(count, inputs, starts, as_noise(noise))


def _start_factor(P0: Any, states: int, labels: tuple[str, ...] | None) -> Array:
    if P0 is None:
        return np.empty((states, 0))
    if hasattr(P0, "columns"):
        P0 = in_named_order(in_named_order(P0, "P0", labels).T, "P0", labels).T
    given = as_array(P0, "P0")
    if given.ndim == 0:
        given = as_number(given, "P0") * np.eye(states)
    return covariance_factor(as_square(given, "P0", states), "P0")


def require_horizon(model: Model, name: str, steps: int) -> None:
    """Refuse to run a time-varying model past its end."""
    horizon = horizon_of(model)
    if horizon and steps > horizon:
        raise InputError(f"steps is {steps}, but the {name} has only {horizon} steps")


def as_input(value: object, name: str, steps: int, width: int) -> Array:
    """A signal, (steps, width), which may be given as a constant."""
    require_memory(32 * steps * width, f"{name} over {steps:,} steps", "use fewer steps")
    given = as_array(value, name, finite=False)
    if width and given.shape in ((), (width,)):
        given = np.broadcast_to(given, (steps, width))
    signal = as_signal(given, name, width)
    if signal.shape != (steps, width):
        raise InputError(
            f"{name} must have shape ({steps}, {width}), a row for each step, or be a constant "
            f"vector, but has shape {given.shape}"
        )
    require_finite_rows(signal[None], name)
    return frozen(signal)
