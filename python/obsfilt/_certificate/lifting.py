"""A continuous plant and a sampled-data observer, as a discrete pair with the same error.

As in Theorem 2.1 of Haddad, Huang and Bernstein (1994), the mean m of y is a state, with
m' = (C x + Du u + Dd d + Dw w) / h, that starts each interval at zero. The discrete plant has the
state (x, m) and the output m. Its z stacks linear functions of the continuous z over the next
interval, such as values at some offsets, and the observer's estimate stacks the same of its hold.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._model.base import require_continuous, require_matching_sizes
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, input_matrices, require_explicit
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._numerics.integrals import held_response, integrate


class HeldSystem(NamedTuple):
    """x' = A x + B v with the output C x + D v, for an input v that is held."""

    A: Array
    B: Array
    C: Array
    D: Array

    def transition(self, time: float) -> Array:
        """The matrix that takes (x, v) ahead by this time."""
        states, inputs = self.B.shape
        upper = np.hstack(held_response(self.A, self.B, time))
        return np.vstack([upper, np.eye(inputs, states + inputs, states)])

    def outputs(self, times: Array) -> Array:
        """From (x, v) to the output at each time: (times, outputs, states + inputs)."""
        return np.array([np.hstack([self.C, self.D]) @ self.transition(t) for t in times.tolist()])


def continuous_plant(plant: Plant, observer: SampledDataObserver, caller: str) -> Plant:
    """The dense plant with E = I, once it is known to fit the observer."""
    require_continuous(plant, f"for a SampledDataObserver, {caller}")
    require_matching_sizes(plant, observer)
    return require_explicit(plant, caller, "eliminate the algebraic states")


def true_output(plant: Plant) -> HeldSystem:
    """z without noise, from x and the held (u, d)."""
    B, _, D = input_matrices(plant, "ud")
    return HeldSystem(plant.A, B, plant.Cz, D)


def held_estimate(observer: SampledDataObserver) -> HeldSystem:
    """The estimate, from the hold's state and u."""
    return HeldSystem(observer.hold_A, observer.hold_B, observer.hold_C, observer.hold_D)


def lifted_plant(plant: Plant, h: float, outputs: Array, offsets: Array | None = None) -> Plant:
    """The discrete plant whose z is `outputs` (count, nz, n + nu + nd) times (x, u, d).

    If those are the `true_output` at some `offsets`, z also gets the noise since the sample.
    """
    sensors, n = plant.C.shape
    A = np.hstack([np.vstack([plant.A, plant.C / h]), np.zeros((n + sensors, sensors))])
    to_x, to_y, _ = input_matrices(plant, "ud")
    transition, held = held_response(A, np.vstack([to_x, to_y / h]), h)
    transition[:, n:] = 0
    times = np.empty(0) if offsets is None else offsets
    factors = _noise_factors(A, np.vstack([plant.Bw, plant.Dw / h]), np.append(times, h))
    inputs = plant.Bu.shape[1]
    Cz, Dzu, Dzd = np.hsplit(np.concatenate(outputs), [n, n + inputs])
    return Plant(
        transition,
        np.eye(sensors, n + sensors, n),
        dt=h,
        Bu=held[:, :inputs],
        Bd=held[:, inputs:],
        Bw=factors[-1],
        Cz=np.pad(Cz, ((0, 0), (0, sensors))),
        Dzu=Dzu,
        Dzd=Dzd,
        Dzw=None if offsets is None else np.concatenate(plant.Cz @ factors[:-1, :n]),
    )


def _noise_factors(A: Array, B: Array, times: Array) -> Array:
    """From common white noise to the state at each time, which is zero at the time 0."""
    distinct, places = np.unique(times, return_inverse=True)
    order = len(A)
    require_memory(64 * (len(times) * order) ** 2, "the noise at these offsets", "use fewer")
    factors, width = np.zeros((len(distinct), order, len(distinct) * order)), 0
    for index, gap in enumerate(np.diff(distinct, prepend=0).tolist()):
        if gap:
            interval = integrate(A, gap, B, np.empty((0, order)))
            fresh = np.hstack([interval.transition @ factors[index - 1, :, :width], interval.noise])
            width = fresh.shape[1]
            factors[index, :, :width] = fresh
    return factors[places, :, :width]


def lifted_observer(observer: SampledDataObserver, outputs: Array) -> Observer:
    """The discrete observer whose estimate is `outputs` times (the hold's state, u)."""
    from_hold, Du = np.hsplit(np.concatenate(outputs), [len(observer.hold_A)])
    # A design's state ends with the predicted mean of y. The certifier checks that it is so.
    sensors = min(observer.By.shape[1], observer.order)
    witness = scipy.linalg.block_diag(
        observer.initial_map[: observer.order - sensors], np.eye(sensors)
    )
    return Observer(
        observer.A,
        observer.By,
        from_hold @ observer.reset_s,
        dt=observer.h,
        Bu=observer.Bu,
        Dy=from_hold @ observer.reset_y,
        Du=Du,
        initial_map=witness,
    )
