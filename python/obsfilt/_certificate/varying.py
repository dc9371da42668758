"""The certificate over a finite horizon, where the plant, the observer or both vary.

The error is taken in the state e = s - T x. It starts at S v, with S S' = inv(initial_weight),
so that |v|^2 is the weighted start of O'Brien and Kiriakidis. x drops out of an unbiased filter's
error. Otherwise x is carried along, from the least x(0) that accounts for e(0) with s(0) = 0.
cpp/simulation/horizon.cpp gives the covariance and the gain.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import ENTRYWISE, LEAK, SMALLEST_ERROR
from obsfilt._certificate.certificate import Certificate, read_only
from obsfilt._certificate.coordinates import (
    ObserverStacks,
    can_track,
    observer_stacks,
    sylvester_residual,
    tracking,
)
from obsfilt._certificate.stacked import Setting, System, block, plant_system
from obsfilt._certificate.survey import misses_by_step, require_room_for_steps
from obsfilt._core import simulation
from obsfilt._model.base import horizon_of, require_discrete, require_matching, signal_sizes
from obsfilt._model.observer import with_details
from obsfilt._model.plant import Plant, require_explicit
from obsfilt._model.start import weight_factor


class _Error(NamedTuple):
    """(A, B, C, D, S) from v and w, and how many entries of x come first in its state."""

    system: tuple[Array, ...]
    carried: int


class HorizonCertificate(Certificate):
    """A `Certificate` whose figures are those of a finite horizon, with the start included."""

    _weight: float | Array

    def __init__(self, plant: Any, observer: Any, weight: float | Array) -> None:
        self._assign(_plant=plant, _observer=observer, _weight=weight)

    @cached_property
    def stable(self) -> bool:
        """Whether the error stays within the range of floating point."""
        return math.isfinite(self.h2)

    @cached_property
    def poles(self) -> ComplexArray:
        """Empty, since the eigenvalues at single steps say nothing about a varying system."""
        return read_only(np.empty(0, complex))

    @cached_property
    def leak(self) -> float:
        """The most that x, u or d leaves in the equations for s - T x, beside their terms."""
        return float(self._misses.max(initial=0.0))

    @cached_property
    def covariance(self) -> Array:
        """That of the error at each step, (steps, nz, nz); `inf` once it has overflowed."""
        system, carried = self._horizon_error
        _, outputs, order = system[2].shape
        entries = self._steps * (outputs**2 + bool(carried) * order)
        require_memory(16 * entries, "the covariance at every step", "use fewer steps")
        covariance = np.empty((self._steps, outputs, outputs))
        deviations = np.empty((self._steps, order)) if carried else None
        simulation.horizon_covariances(system, covariance, deviations)
        covariance[~np.isfinite(covariance).all(axis=(1, 2))] = math.inf
        if deviations is not None:
            _require_digits(covariance, system[2][..., :carried], deviations[:, :carried])
        return read_only(covariance)

    @cached_property
    def h2(self) -> float:
        """The root mean square of the error over the horizon."""
        return math.sqrt(np.sum(self._variances / self._steps))

    @cached_property
    def hinf(self) -> float:
        """The largest ratio of the error's energy to that of w and the start, as a square root."""
        if not self.stable:
            return math.inf
        # The norm of a matrix lies between that of its longest row and that of all its entries.
        bounds = math.sqrt(self._variances.max(initial=0.0)), self.h2 * math.sqrt(self._steps)
        guess = self._observer.gamma or 0.0
        return simulation.horizon_gain(self._horizon_error.system, self._steps, *bounds, guess)

    @cached_property
    def peak_frequency(self) -> float | None:
        """None, since a finite horizon has no frequency response."""
        return None

    @property
    def _steps(self) -> int:
        return horizon_of(self._observer) or self._plant.steps

    @property
    def _variances(self) -> Array:
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    def _stacks(self) -> tuple[System, ObserverStacks]:
        given = self._plant
        if isinstance(given, Plant):
            given = require_explicit(given, "a time-varying observer", "use a constant one")
        sizes, order = signal_sizes(given), self._observer.order
        widths = {name: sizes[name] for name in "ud" if sizes.get(name)}
        setting = Setting(self._steps, widths, np.zeros((sizes["x"], 1)))
        plant, observer = plant_system(given, setting), observer_stacks(self._observer, setting, 0)
        if not can_track(plant, observer):  # Its state stands for nothing in this plant.
            no_map = np.zeros((1, order, sizes["x"]))
            observer = replace(observer, T=no_map, next_T=no_map)
        return plant, observer

    @cached_property
    def _misses(self) -> Array:
        return misses_by_step(*self._stacks())

    @cached_property
    def _horizon_error(self) -> _Error:
        plant, observer = self._stacks()
        states, (_, outputs, order) = plant.A.shape[2], observer.C.shape
        require_room_for_steps(plant, order, outputs, self._steps)
        error = tracking(plant, observer, np.empty((1, order + outputs, 0)), observer.T[:1])
        start = weight_factor(self._weight, order)[None]
        if (self._misses[:states] <= LEAK).all():
            return _Error((error.A, error.Bw, error.C, error.Dw, start), 0)
        require_room_for_steps(plant, states + order, outputs, self._steps)
        gains, terms = sylvester_residual(plant, observer)
        of_x = np.where(np.abs(gains) <= ENTRYWISE * terms, 0.0, gains)[..., :states]
        A = block([[plant.A, np.zeros((1, states, order))], [of_x[:, :order], error.A]])
        B, C = block([[plant.Bw], [error.Bw]]), block([[of_x[:, order:], error.C]])
        start = block([[-np.linalg.pinv(observer.T[:1]) @ start], [start]])
        return _Error((A, B, C, error.Dw, start), states)

    def __repr__(self) -> str:
        return f"<Certificate over {self._steps:,} steps: leak {self.leak:.2g}{self._known_norms}>"

    def __str__(self) -> str:
        return (
            f"over {self._steps:,} steps: leak {self.leak:.2g}, RMS error {self.h2:.7g}, "
            f"H-infinity gain {self.hinf:.7g}"
        )


def horizon_certificate(plant: Any, observer: Any, weight: float | Array) -> HorizonCertificate:
    """That of a dense plant and an observer, once they are known to fit each other."""
    require_discrete(plant, "plant", "the certificate of a time-varying observer")
    require_discrete(observer, "observer", "the certificate on a time-varying plant")
    require_matching(plant, observer)
    steps, wanted = horizon_of(plant), horizon_of(observer)
    if steps and wanted and steps < wanted:
        raise InputError(f"the observer has {wanted} steps, but the plant has only {steps}")
    if observer.delay:
        raise InputError(
            "on a time-varying plant, certify takes no observer with a delay; use monte_carlo"
        )
    if isinstance(plant, Plant):
        require_explicit(plant, "a time-varying observer", "use a constant one")
    return HorizonCertificate(plant, with_details(observer, certificate=None), weight)


def _require_digits(covariance: Array, from_x: Array, deviations: Array) -> None:
    """Refuse an error that is a small difference of large multiples of x."""
    with np.errstate(all="ignore"):
        terms = np.nansum(np.abs(from_x) * deviations[:, None, :], axis=2)
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        # An error that vanishes at one step is judged by its size at the earlier ones.
        lost = np.maximum.accumulate(errors) < SMALLEST_ERROR * terms
    if (lost := (lost & (terms > terms[:1] / SMALLEST_ERROR**0.5)).any(axis=1)).any():
        raise AccuracyError(
            f"the error is lost to rounding from step {np.argmax(lost)} on; give the observer the "
            "T for which its state stands for T x, or use fewer steps"
        )
