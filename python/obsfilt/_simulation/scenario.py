"""What a simulation is given beside its models: the horizon, the inputs, the start, the seed."""

import os
from dataclasses import dataclass, replace

import numpy as np

from obsfilt._base.checks import Array, as_array, as_count, as_vector, frozen
from obsfilt._base.errors import InputError
from obsfilt._base.limits import MAX_STEPS, require_memory
from obsfilt._certificate.realization import Realization
from obsfilt._core import simulation
from obsfilt._model.base import BasePlant, Model, horizon_of, signal_sizes
from obsfilt._model.names import in_named_order
from obsfilt._model.signals import as_signal, require_finite_rows

Key = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scenario:
    """`inputs` holds those of u and d that are not zero, each (steps, width)."""

    steps: int
    inputs: dict[str, Array]
    x0: Array

    @property
    def at_rest(self) -> bool:
        """Whether nothing but the noise moves the plant."""
        return not (self.inputs or any(self.x0.tolist()))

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
        spans = [form.inputs[name] for name in self.inputs]
        return [column for span in spans for column in range(span.start, span.stop)]


def as_scenario(plant: BasePlant, steps: object, u: object, d: object, x0: object) -> Scenario:
    """Check the arguments against a plant of any kind. The scenario owns its arrays."""
    count = as_count(steps, "steps", least=1, most=MAX_STEPS)
    require_horizon(plant, "plant", count)
    states = plant.A.shape[-1]
    if u is None and d is None and x0 is None:
        return Scenario(count, {}, np.zeros(states))
    widths = {"d": 0} | signal_sizes(plant)
    names = plant.names
    x0 = in_named_order(x0, "x0", names.get("x"))
    inputs = {
        name: _as_input(in_named_order(value, name, names.get(name)), name, count, widths[name])
        for name, value in (("u", u), ("d", d))
        if value is not None
    }
    start = np.zeros(states) if x0 is None else frozen(as_vector(x0, "x0", states))
    return Scenario(count, {name: v for name, v in inputs.items() if v.any()}, start)


def require_horizon(model: Model, name: str, steps: int) -> None:
    """Refuse to run a time-varying model past its end."""
    horizon = horizon_of(model)
    if horizon and steps > horizon:
        raise InputError(f"steps is {steps}, but the {name} has only {horizon} steps")


def _as_input(value: object, name: str, steps: int, width: int) -> Array:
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


def as_seed(value: object) -> int:
    """A whole number that repeats the run; drawn from the system or a generator if not given."""
    if value is None:
        return int.from_bytes(os.urandom(8), "little") >> 1
    if type(value) is not int and isinstance(value, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(value).integers(2**63))
    return as_count(value, "seed")


def key_of(seed: int) -> Key:
    """The seed as the core takes it, mixed so that neighbouring seeds are unrelated."""
    return simulation.key(seed.to_bytes((seed.bit_length() + 7) // 8, "little"))


def draw_noise(seed: int, steps: int, width: int, trial: int = 0) -> Array:
    """One trial's standard normal numbers, (steps, width)."""
    noise = np.empty((steps, width))
    simulation.normals(key_of(seed), trial, noise)
    return noise
