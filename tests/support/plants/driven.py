"""Stable discrete plants and observers with known inputs, to simulate."""

import numpy as np

import obsfilt as of
from support.plants.matrices import (
    independent_noise,
    plant_matrices,
    with_radius,
)


def random_plant(seed=0, n=3, ny=2, radius=0.9, full=True):
    """A plant with known inputs; with `full`, also with every other matrix."""
    draw = np.random.default_rng(seed).standard_normal
    A = with_radius(draw((n, n)), radius)
    noise = independent_noise(draw((n, n)), ny)
    names = "Bu Du Bd Dd Dw Cz Dzu Dzw Dzd C" if full else "Bu Du C"
    return of.Plant(
        A, dt=1, **noise | plant_matrices(draw, names, x=n, y=ny, z=2, u=2, w=n + ny, d=1)
    )


def random_observer(order=3, ny=2, nu=1, nz=2, delay=0):
    draw = np.random.default_rng(order).standard_normal
    A = 0.9 * np.linalg.qr(draw((order, order)))[0]
    return of.Observer(
        A,
        draw((order, ny)),
        draw((nz, order)),
        dt=1,
        Bu=draw((order, nu)),
        Dy=draw((nz, ny)),
        Du=draw((nz, nu)),
        delay=delay,
        initial_map=draw((order, 2)),
    )
