"""The certificate of a sampled-data observer on a continuous plant.

At the time t after a sample, the error is K(t) v, where v holds the states of the plant and of the
hold, less the noise that has reached z since. The two are independent, so the mean covariance is

    sum of K_a cov(v) K_a'  +  Cz (mean of W(t)) Cz',

where W is the Gramian of the noise, and the K_a are the coefficients of K(t) in an orthonormal
basis of functions on [0, h]. So the discrete pair of lifting.py with the outputs K_a v gives the
first term, and the leak.

The way to the K_a is ours. On an interval short beside every mode they are the values at Gauss's
nodes. Those for twice the interval are K_a and K_a exp(F t), which are then compressed. Only the
index a is ever mixed, so each row keeps the units of its entry of z, and whatever cancels in K(t)
cancels in every K_a.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._base.tolerances import HOLD_BASIS
from obsfilt._certificate.certificate import Certificate, read_only
from obsfilt._certificate.lifting import (
    HeldSystem,
    continuous_plant,
    held_estimate,
    lifted_observer,
    lifted_plant,
    true_output,
)
from obsfilt._model.observer import with_details
from obsfilt._model.plant import Plant
from obsfilt._model.sampled_data_observer import SampledDataObserver
from obsfilt._numerics.integrals import held_response, integrate

# They integrate exp(2 A t) to rounding over an interval in which |A| t <= 1.
_NODES = 8


class SampledCertificate(Certificate):
    """A `Certificate` whose `covariance` and `h2` are means over continuous time."""

    def __init__(self, plant: Plant, observer: SampledDataObserver) -> None:
        self._assign(_plant=plant, _observer=observer)

    @cached_property
    def leak(self) -> float:
        """What a held u or d and the plant's unstable modes leave in the error."""
        return self._lifted.leak

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance of the error, averaged over an interval, (nz, nz)."""
        plant, lifted = self._explicit, self._lifted.covariance
        outputs = len(plant.Cz)
        if plant.Dzw.any() or not np.isfinite(lifted).all():
            return read_only(np.full((outputs, outputs), math.inf))
        count = len(lifted) // max(outputs, 1)
        sampled = np.einsum("aiaj->ij", lifted.reshape(count, outputs, count, outputs))
        fresh = plant.Cz @ _mean_gramian(plant.A, plant.Bw, self._observer.h) @ plant.Cz.T
        return read_only(sampled + (fresh + fresh.T) / 2)

    @cached_property
    def h2(self) -> float:
        """The root mean square of the error over time. Its square is the cost at unit weight."""
        return math.sqrt(self.covariance.trace())

    @cached_property
    def _peak(self) -> tuple[float, float]:
        raise InputError(
            "the H-infinity norm of a sampled-data observer is not computed; read h2 or covariance"
        )

    @property
    def _discrete(self) -> bool:
        return True

    @property
    def _explicit(self) -> Plant:
        return continuous_plant(self._plant, self._observer, "certify")

    @cached_property
    def _lifted(self) -> Certificate:
        plant, observer = self._explicit, self._observer
        truth, estimate = _coefficients([true_output(plant), held_estimate(observer)], observer.h)
        lifted = lifted_plant(plant, observer.h, truth), lifted_observer(observer, estimate)
        return Certificate(*lifted)

    def __str__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        return f"{verdict}, leak {self.leak:.2g}, H2 norm {self.h2:.7g}"


def sampled_certificate(plant: Plant, observer: SampledDataObserver) -> SampledCertificate:
    """That of a dense plant and a `SampledDataObserver`, once they are known to fit each other."""
    continuous_plant(plant, observer, "certify")
    return SampledCertificate(plant, with_details(observer, certificate=None))


def _short_interval(matrices: list[Array], h: float) -> tuple[list[float], Array, Array]:
    """The lengths t, 2 t, ..., h / 2, and Gauss's nodes on [0, t] with weights that sum to 1."""
    balanced = (scipy.linalg.matrix_balance(A, permute=False)[0] for A in matrices if A.size)
    rate = max((np.linalg.norm(A, 1) for A in balanced), default=0.0)
    doublings = max(0, math.frexp(rate * h)[1])
    lengths = [math.ldexp(h, -k) for k in range(doublings, -1, -1)]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return lengths[:-1], lengths[0] * (nodes + 1) / 2, weights / 2


def _coefficients(systems: list[HeldSystem], h: float) -> list[Array]:
    """The K_a of each system's output, in one basis."""
    lengths, nodes, weights = _short_interval([system.A for system in systems], h)
    parts = [system.outputs(nodes) * np.sqrt(weights)[:, None, None] for system in systems]
    for length in lengths:
        parts = [
            np.concatenate([K, K @ system.transition(length)]) / math.sqrt(2)
            for K, system in zip(parts, systems, strict=True)
        ]
        functions = np.hstack([K.reshape(len(K), -1) for K in parts])
        sizes = np.abs(functions).max(axis=0)
        basis, values, _ = np.linalg.svd(functions / np.where(sizes, sizes, 1), full_matrices=False)
        count = max(1, np.count_nonzero(values > HOLD_BASIS))
        # The transform evens out the coefficients, so that none is left with mere rounding.
        mixing = scipy.fft.dct(basis[:, :count].T, type=4, axis=0, norm="ortho")
        parts = [np.tensordot(mixing, K, 1) for K in parts] if values.size else parts
    return parts


def _mean_gramian(A: Array, B: Array, h: float) -> Array:
    """The mean over [0, h] of W(t), by W(t + s) = W(t) + exp(A t) W(s) exp(A' t)."""
    lengths, nodes, weights = _short_interval([A], h)
    first, nothing = lengths[0] if lengths else h, np.empty((0, len(A)))
    mean = np.zeros_like(A)
    for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
        response = held_response(A, nothing.T, node)[0] @ B
        mean += weight * (first - node) * response @ response.T
    for length in lengths:
        interval = integrate(A, length, B, nothing)
        later = interval.transition @ mean @ interval.transition.T
        mean = (mean + interval.noise @ interval.noise.T + later) / 2
    return mean
