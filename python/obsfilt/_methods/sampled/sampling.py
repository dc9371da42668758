"""A continuous plant behind an averaging converter, as a discrete plant.

Theorem 2.1 and Corollary 2.1 of Haddad, Huang and Bernstein (1994). The mean (2.2) of y is a state
m, with m' = (C x + Du u + Dw w) / h, that starts each interval at zero. One period of (m, x) then
gives (2.20). The noise within the period costs (2.17), a lower bound for every observer.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._model.plant import Plant
from obsfilt._numerics.integrals import held_response, integrate
from obsfilt._numerics.rank import RankRule

# The noise, relative to its signal, that is lent to a combination of sensors that has none.
_LENT_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Sampled:
    """The state (mean of y over the last interval, x) obeys state' = A state + Bu u + Bw w.

    Over the next interval, an error e in that state costs |G e|^2 + `lower_bound`.
    """

    A: Array
    Bu: Array
    Bw: Array
    G: Array
    lower_bound: float
    sensors: int


def sample(plant: Plant, weighted: Array, h: float) -> Sampled:
    """`weighted` x is the output whose mean square is the cost."""
    sensors, n = plant.C.shape
    A = np.hstack([np.zeros((sensors + n, sensors)), np.vstack([plant.C / h, plant.A])])
    output = np.hstack([np.zeros((len(weighted), sensors)), weighted])
    integrals = integrate(A, h, np.vstack([plant.Dw / h, plant.Bw]), output)
    transition, Bu = held_response(A, np.vstack([plant.Du / h, plant.Bu]), h)
    G = integrals.output / np.sqrt(h)
    # The converter starts each interval from zero.
    transition[:, :sensors] = G[:, :sensors] = 0
    return Sampled(transition, Bu, integrals.noise, G, integrals.noise_energy / h, sensors)


def whiten(plant: Plant, sampled: Sampled, h: float, states: Array) -> tuple[Array, Array, Array]:
    """Combinations of the sensors whose noise within one interval is white with unit variance.

    Gives the map from y to them, its inverse, and the factor of further noise for those that have
    none, without which the innovation's covariance would be singular. `states` are the scales of x.
    """
    sensors = sampled.sensors
    spread = np.linalg.norm(sampled.Bw[sensors:], axis=1)
    sizes = np.abs(plant.C) @ spread + np.linalg.norm(plant.Dw, axis=1) / np.sqrt(h)
    typical = np.abs(plant.C) @ states * ((spread / states).max(initial=0) or 1.0)
    sizes = np.where(sizes, sizes, np.where(typical, typical, 1.0))
    noise = np.hstack([sampled.Bw[:sensors] / sizes[:, None], np.zeros((sensors, sensors))])
    # Not `whitening`: its axes may have other signs, which would change the seeded starts.
    directions, values, _ = scipy.linalg.svd(noise, full_matrices=False)
    silent = ~RankRule().significant(values, 1.0)
    values[silent] = _LENT_NOISE
    inverse = sizes[:, None] * directions * values
    return (directions / values).T / sizes, inverse, np.eye(len(sampled.A))[:, :sensors][:, silent]
