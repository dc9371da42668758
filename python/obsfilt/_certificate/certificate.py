"""The certificate, and the check with which every design ends."""

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from obsfilt._base.checks import Array, ComplexArray
from obsfilt._base.errors import InputError
from obsfilt._base.immutable import Immutable
from obsfilt._base.limits import require_memory
from obsfilt._certificate.compact import CompactPair, compact_length_of_z, compact_pair
from obsfilt._core import certificate as core
from obsfilt._model.base import require_matching
from obsfilt._model.observer import Observer, with_details, with_names
from obsfilt._model.plant import Plant, dense_plant
from obsfilt._numerics.norms import peak_gain

System: TypeAlias = tuple[Array, Array, Array, Array]

# Working results, which are not worth pickling.
_BULKY = ("_compact", "_error", "_horizon_error", "_lifted")


class Certificate(Immutable):
    """What an observer achieves on a plant. Each figure is computed when it is first read.

    It comes from `certify`, or is the `certificate` of a design. The norms are those from w to the
    error, and are not squared. They are `inf` if the observer is unstable, or if w drives an
    unstable mode that leaks.

    Attributes
    ----------
    stable : bool
    poles : (order,) complex array
        Empty for time-varying models.
    leak : float
        What u, d and the plant's unstable modes leave in the error; rounding if it is unbiased.
    covariance : (nz, nz) array
        That of the stationary error. For a `SampledDataObserver` it is the mean over continuous
        time. For time-varying models it is (steps, nz, nz), and includes the start.
    h2 : float
        The root mean square of the error.
    hinf : float
        The largest gain. For time-varying models it is that over the horizon, from w and the
        weighted start. It is not computed for a `SampledDataObserver`, and raises `InputError`.
    peak_frequency : float or None
        Where `hinf` is reached, in radians per unit of time.

    Examples
    --------
    >>> import obsfilt as of
    >>> plant = of.Plant(-0.5, 0, dt=1, Bw=1)
    >>> certificate = of.certify(plant, of.Observer(0, 0, 0, dt=1))
    >>> round(certificate.hinf, 6), round(certificate.peak_frequency, 4)
    (2.0, 3.1416)
    """

    _plant: Any
    _observer: Any

    def __init__(self, plant: Plant, observer: Observer) -> None:
        self._assign(_plant=plant, _observer=observer)

    @cached_property
    def stable(self) -> bool:
        """Whether every pole of the observer is stable by more than rounding."""
        return core.is_stable(self._observer.A, self._discrete)

    @cached_property
    def poles(self) -> ComplexArray:
        """The observer's poles, sorted by real part."""
        return read_only(np.sort_complex(np.linalg.eigvals(self._observer.A)))

    @cached_property
    def leak(self) -> float:
        """What u, d and the plant's unstable modes leave in the error, beside what they do to z.

        It is the largest over the entries of z, of the order of rounding for an unbiased observer,
        and at most 1.
        """
        leak = self._error[0]
        return core.rounded_leak(*self._compact[:2]) if leak is None else leak

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance of the error under white noise w, (nz, nz)."""
        return read_only(self._compact.for_all_of_z(self._compact_covariance))

    @cached_property
    def h2(self) -> float:
        """The root mean square of the error under white noise w."""
        return math.sqrt(self._compact_covariance.trace())

    @cached_property
    def hinf(self) -> float:
        """The largest ratio of the error's energy to that of w, as a square root."""
        return self._peak[0]

    @cached_property
    def peak_frequency(self) -> float | None:
        """Where `hinf` is reached, in radians per unit of time; None if the error is unbounded."""
        gain, frequency = self._peak
        return None if gain == math.inf else frequency / (self._observer.dt or 1)

    @cached_property
    def _peak(self) -> tuple[float, float]:
        noise = noise_to_error(self)
        return (math.inf, math.nan) if noise is None else peak_gain(*noise, discrete=self._discrete)

    @property
    def _discrete(self) -> bool:
        return self._observer.dt > 0

    @cached_property
    def _compact(self) -> CompactPair:
        return compact_pair(self._plant, self._observer)

    @cached_property
    def _compact_covariance(self) -> Array:
        _, minimal, noise = self._error
        if noise is None:
            return np.full((len(self._compact.observer.C),) * 2, math.inf)
        return core.covariance(noise, self._discrete, minimal)

    @cached_property
    def _error(self) -> tuple[float | None, bool, System | None]:
        plant, observer, _ = self._compact
        return core.error_summary(plant, observer, self.stable)

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name not in _BULKY}

    @property
    def _known_norms(self) -> str:
        found = vars(self)
        return "".join(f", {name} {found[name]:.7g}" for name in ("h2", "hinf") if name in found)

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        return f"<Certificate: {verdict}, leak {self.leak:.2g}{self._known_norms}>"

    def __str__(self) -> str:
        return (
            f"{'stable' if self.stable else 'unstable'}, leak {self.leak:.2g}, "
            f"H2 norm {self.h2:.7g}, H-infinity norm {self.hinf:.7g}"
        )


def read_only(array: Any) -> Any:
    """The same array, locked."""
    array.flags.writeable = False
    return array


def constant_certificate(plant: Plant, observer: Observer) -> Certificate:
    """That of a constant plant and observer, once they are known to fit each other."""
    plant = dense_plant(plant, "certify")
    require_matching(plant, observer)
    order = observer.order + observer.delay * compact_length_of_z(plant, observer)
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
    certificate = constant_certificate(plant, observer)
    vars(certificate).update(core.verify(*certified_pair(certificate), gamma, known_start))
    named = with_names(observer, plant.names)
    return with_details(named, certificate=certificate, gamma=gamma, **details)


def verified_certificate(plant: Plant, observer: Observer, found: dict[str, Any]) -> Certificate:
    """That of an observer that the core has checked, with the attributes that it `found`."""
    certificate = object.__new__(Certificate)
    found["_plant"], found["_observer"] = plant, observer
    object.__setattr__(certificate, "__dict__", found)
    return certificate


def certificate_of(observer: Any) -> Certificate:
    """That which a designed observer carries."""
    if observer.certificate is None:
        raise InputError("this observer has no certificate; pass certify(plant, observer)")
    return observer.certificate


def certified_pair(certificate: Certificate) -> tuple[Any, Any]:
    """The plant and the observer that a certificate speaks of."""
    return certificate._plant, certificate._observer


def noise_to_error(certificate: Certificate) -> System | None:
    """The stable system from w to the error; None if the error is unbounded."""
    return certificate._error[2]
