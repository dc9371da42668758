"""The certificate, and the check with which every design ends."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from obsfilt._base.checks import Array, ComplexArray, require_type
from obsfilt._base.errors import AccuracyError
from obsfilt._base.immutable import Immutable
from obsfilt._base.limits import require_memory
from obsfilt._base.tolerances import LEAK, LEVEL, ROUNDED_LEAK
from obsfilt._base.wording import name_modes
from obsfilt._certificate.compact import CompactPair, compact_pair
from obsfilt._certificate.error import ErrorDynamics, error_dynamics, rounded_leak
from obsfilt._certificate.noise import System, noise_response, output_covariance
from obsfilt._certificate.rounding import rounding_is_harmless
from obsfilt._certificate.stability import is_clearly_stable, is_stable
from obsfilt._model.base import require_matching
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.norms import peak_gain
from obsfilt._numerics.region import Region

# Working results, which are not worth pickling.
_BULKY = ("_compact", "_error", "_noise")


class Certificate(Immutable):
    """What an observer achieves on a plant. Each figure is computed when it is first read.

    The norms are those from w to the error, and are not squared. They are `inf` if the observer is
    unstable, or if w drives an unstable mode that leaks.
    """

    _plant: Plant
    _observer: Observer

    def __init__(self, plant: Plant, observer: Observer) -> None:
        self._assign(_plant=plant, _observer=observer)

    @cached_property
    def stable(self) -> bool:
        """Whether every pole of the observer is stable by more than rounding."""
        return self._clearly_stable or is_stable(self._observer.A, discrete=self._discrete)

    @cached_property
    def poles(self) -> ComplexArray:
        """The observer's poles, sorted by real part."""
        return _read_only(np.sort_complex(np.linalg.eigvals(self._observer.A)))

    @cached_property
    def leak(self) -> float:
        """What u, d and the plant's unstable modes leave in the error, beside what they do to z.

        It is the largest over the entries of z, of the order of rounding for an unbiased observer,
        and at most 1.
        """
        leak = self._error.leak
        return rounded_leak(*self._compact[:2]) if leak is None else leak

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance of the error under white noise w, (nz, nz)."""
        return _read_only(self._compact.for_all_of_z(self._compact_covariance))

    @cached_property
    def h2(self) -> float:
        """The root mean square of the error under white noise w."""
        return math.sqrt(self._compact_covariance.trace())

    @cached_property
    def hinf(self) -> float:
        """The largest ratio of the error's energy to that of w, as a square root."""
        if self._noise is None:
            return math.inf
        return peak_gain(*self._noise, discrete=self._discrete)[0]

    @property
    def _discrete(self) -> bool:
        return self._observer.dt > 0

    @cached_property
    def _clearly_stable(self) -> bool:
        return is_clearly_stable(self._observer.A, discrete=self._discrete)

    @cached_property
    def _compact(self) -> CompactPair:
        return compact_pair(self._plant, self._observer)

    @cached_property
    def _compact_covariance(self) -> Array:
        if self._noise is None:
            return np.full((len(self._compact.observer.C),) * 2, math.inf)
        return output_covariance(self._noise, self._discrete, minimal=self._error.minimal)

    @cached_property
    def _error(self) -> ErrorDynamics:
        plant, observer, _ = self._compact
        return error_dynamics(plant, observer, stable=self.stable)

    @cached_property
    def _noise(self) -> System | None:
        return noise_response(self._error, self._discrete) if self.stable else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name not in _BULKY}

    def __repr__(self) -> str:
        norms = [f"{name} {vars(self)[name]:.7g}" for name in ("h2", "hinf") if name in vars(self)]
        verdict = "stable" if self.stable else "unstable"
        return f"<Certificate: {', '.join([verdict, f'leak {self.leak:.2g}', *norms])}>"

    def __str__(self) -> str:
        return (
            f"{'stable' if self.stable else 'unstable'}, leak {self.leak:.2g}, "
            f"H2 norm {self.h2:.7g}, H-infinity norm {self.hinf:.7g}"
        )


def _read_only(array: Any) -> Any:
    array.flags.writeable = False
    return array


def certify(plant: Plant, observer: Observer) -> Certificate:
    """Measure any observer on any plant, from their matrices alone.

    Raises InputError if the two differ in their sampling period or in the size of y, u or z.
    """
    plant = dense_plant(plant, "certify")
    require_type(observer, "observer", Observer)
    require_matching(plant, observer)
    order = observer.order + observer.delay * len(observer.C)
    require_memory(8 * 16 * order**2, "this certificate", "use a shorter delay or fewer states")
    if observer.certificate is not None:
        observer = with_details(observer, certificate=None)
    return Certificate(plant, observer)


def certified(
    plant: Plant,
    observer: Observer,
    *,
    gamma: float | None = None,
    known_start: bool = False,
    **details: Any,
) -> Observer:
    """The designed observer with its certificate and `details`, or an AccuracyError.

    It must be free of leak, meet `gamma` if one is given, and be stable unless `known_start`.
    """
    certificate = certify(plant, observer)
    fault = None
    if not (certificate.stable or known_start):
        fault = _instability(certificate.poles, plant.dt > 0)
    elif not _is_unbiased(certificate):
        fault = f"u, d or an unstable mode leaks into its error (by {certificate.leak:.2g})"
    elif gamma is not None and gamma < math.inf and not _meets(certificate, gamma):
        fault = f"its H-infinity norm is {certificate.hinf:.8g}, above the level {gamma:.8g}"
    if fault:
        raise AccuracyError(
            f"the computed observer failed its check against the plant: {fault}. The plant is "
            "too ill-conditioned, or too close to one that has no such observer; a realization "
            "in physical or modal coordinates may help"
        )
    named = with_names(observer, plant.names)
    return with_details(named, certificate=certificate, gamma=gamma, **details)


def _instability(poles: ComplexArray, discrete: bool) -> str:
    outside = poles[~Region(discrete).contains(poles)]
    if len(outside):
        return f"it is not stable ({name_modes(outside)})"
    nearest = poles[[np.argmax(np.abs(poles) if discrete else poles.real)]]
    return (
        "its stability could not be verified, since rounding could move its poles across the "
        f"boundary (the nearest is {name_modes(nearest)})"
    )


def _is_unbiased(certificate: Certificate) -> bool:
    """Whether the leak is small enough; an exact observer is allowed what rounding must leave."""
    if certificate._error.leak is not None:
        return certificate.leak <= LEAK
    plant, observer, _ = certificate._compact
    return rounding_is_harmless(plant, observer) or certificate.leak <= ROUNDED_LEAK


def _meets(certificate: Certificate, gamma: float) -> bool:
    """Whether the norm is at most gamma, but for what rounding adds to an error that is zero."""
    if certificate.hinf <= gamma * (1 + LEVEL):
        return True
    error = certificate._error
    B, D = (M[:, error.inputs["w"]] for M in (error.drive_rounding, error.rounding))
    floor = peak_gain(error.A, B, error.C, D, discrete=certificate._discrete)[0]
    return floor < math.inf and certificate.hinf <= gamma + floor


def certified_pair(certificate: Certificate) -> tuple[Plant, Observer]:
    """The plant and the observer that a certificate speaks of."""
    return certificate._plant, certificate._observer


def noise_to_error(certificate: Certificate) -> System | None:
    """The stable system from w to the error; None if the error is unbounded."""
    return certificate._noise


def has_clear_margin(certificate: Certificate) -> bool:
    """Whether every pole of the observer is stable by a wide margin."""
    return certificate._clearly_stable
