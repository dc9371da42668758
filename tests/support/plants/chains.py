"""Chains of masses, heat cells, integrators and delays."""

import numpy as np
import scipy.linalg
import scipy.sparse

import obsfilt as of
from support.plants.matrices import (
    independent_noise,
)


def stiffness(count):
    return 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)


def masses(count, damping, sensed=-1, drag=0.0):
    """Unit masses and springs between walls, from a force on the first to one position."""
    K, axes = stiffness(count), np.eye(2 * count)
    A = np.block([[0 * K, np.eye(count)], [-K, -drag * np.eye(count) - damping * K]])
    return A, axes[:, [count]], axes[[sensed % count]]


def rod(count, sensed=-1):
    return -stiffness(count), np.eye(count, 1), np.eye(count)[[sensed]]


def tied_masses(**matrices):
    """Two masses on springs, tied by a rigid link whose force is the fifth variable."""
    A = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-1, 0, -1, 0, 1], [0, -3, 0, 0, -1], [1, -1, 0, 0, 0]]
    E, Bw = np.diag([1, 1, 1, 2, 0]), np.outer([0, 0, 1, 0, 0], [1, 0])
    return of.Plant(A, np.eye(1, 5), E=E, Bw=Bw, Dw=[[0, 1]], dt=0, **matrices)


def flexible_structure(modes, sensors):
    """A rigid body and lightly damped flexible modes."""
    rng = np.random.default_rng(0)
    blocks = [[[0, w], [-w, -0.04 * w]] for w in np.geomspace(2, 60, modes)]
    A = scipy.linalg.block_diag([[0, 1], [0, 0]], *blocks)
    n = len(A)
    noise = independent_noise(rng.standard_normal((n, 2)), sensors, 0.1)
    return of.Plant(A, rng.standard_normal((sensors, n)), dt=0, Cz=np.eye(2, n), **noise)


def tracker(h):
    A = np.array([[1, h, h * h / 2], [0, 1, h], [0, 0, 1]])
    return of.Plant(A, np.eye(1, 3), Bw=[[h**3 / 6, 0], [h * h / 2, 0], [h, 0]], Dw=[0, 1], dt=h)


def integrator_chain(n, noise=1.0):
    Bw = np.outer(np.eye(n)[-1], [0, noise])
    return of.Plant(np.eye(n, k=1), np.eye(1, n), dt=0, Bw=Bw, Dw=[[1, 0]], Cz=np.eye(1, n))


def delay_chain(length, **matrices):
    """d enters a chain of delays, whose far end is measured."""
    A, C = np.eye(length, k=-1), np.eye(1, length, length - 1)
    return of.Plant(A, C, Bd=np.eye(length, 1), Dw=0.5, dt=1, **matrices)
