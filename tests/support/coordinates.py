"""The same plant in other coordinates and units."""

import numpy as np

import obsfilt as of

MATRICES = ("A", "C", "Bu", "Du", "Bw", "Dw", "Bd", "Dd", "Cz", "Dzu", "Dzw", "Dzd", "E")


def changed(plant, **changes):
    return of.Plant(
        **{"dt": plant.dt} | {name: getattr(plant, name) for name in MATRICES} | changes
    )


def dense_change(rng, size, condition):
    """A random matrix of this condition number."""
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(2))
    return left * np.geomspace(condition**-0.5, condition**0.5, size) @ right if size > 1 else left


def unit_change(rng, size, decades):
    return np.diag(10 ** rng.uniform(-decades, decades, size))


def transformed(plant, states, equations=None, sensors=None, unknowns=None):
    """The plant with x = states @ (new x), and likewise d; equations and y are multiplied."""
    descriptor = plant.E.shape[0] != plant.E.shape[1] or (np.eye(len(plant.E)) != plant.E).any()
    rows = equations if descriptor and equations is not None else None
    if rows is None:
        rows = np.eye(len(plant.A)) if descriptor else np.linalg.inv(states)
    sensors = np.eye(len(plant.C)) if sensors is None else sensors
    unknowns = np.eye(plant.Bd.shape[1]) if unknowns is None else unknowns
    return changed(
        plant,
        E=rows @ plant.E @ states if descriptor else None,
        A=rows @ plant.A @ states,
        Bu=rows @ plant.Bu,
        Bw=rows @ plant.Bw,
        Bd=rows @ plant.Bd @ unknowns,
        C=sensors @ plant.C @ states,
        Du=sensors @ plant.Du,
        Dw=sensors @ plant.Dw,
        Dd=sensors @ plant.Dd @ unknowns,
        Cz=plant.Cz @ states,
        Dzd=plant.Dzd @ unknowns,
    )


def hidden(plant, rng, condition=10.0):
    """The plant behind a dense change of its states, and mild ones of its equations, y and d."""
    mild = min(condition, 10.0)
    return transformed(
        plant,
        dense_change(rng, plant.A.shape[1], condition),
        dense_change(rng, len(plant.A), mild),
        dense_change(rng, len(plant.C), mild),
        dense_change(rng, plant.Bd.shape[1], mild),
    )


def in_other_units(plant, rng, decades=4.0):
    """The plant with each state, equation, sensor and unknown input rescaled."""
    sizes = (plant.A.shape[1], len(plant.A), len(plant.C), plant.Bd.shape[1])
    return transformed(plant, *(unit_change(rng, size, decades) for size in sizes))
