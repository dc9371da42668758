"""Large sparse plants from physics, and their response by direct sparse solves."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

import obsfilt as of
from support.coordinates import changed
from support.plants.heat import heat_plant


def edge_heated_plate(side, *, cooling=2.0, growth=0.0, flux=True):
    """Cells of a unit plate with cooled edges, a noisy heater, and a flux d into the left edge.

    y is three temperatures near that edge, and z two further in.
    """
    ends = np.isin(np.arange(side), [0, side - 1])
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    line = side**2 * line + sp.diags_array(ends * float(side**2 - cooling * side))
    across, along = (M.ravel() for M in np.meshgrid(*2 * [(np.arange(side) + 0.5) / side]))

    def spots(*centres):
        M = np.array([np.exp(-((across - a) ** 2 + (along - b) ** 2) / 0.01) for a, b in centres])
        return M / M.sum(axis=1, keepdims=True)

    heater = side**2 * spots((0.6, 0.4)).T
    return of.Plant(
        sp.kronsum(line, line) + growth * sp.eye_array(side**2),
        spots((0.1, 0.3), (0.2, 0.75), (0.45, 0.5)),
        Bu=heater,
        Bw=heater * [1, 0, 0, 0],
        Dw=0.01 * np.eye(3, 4, 1),
        Bd=side * (across < 1 / side)[:, None] if flux else None,
        Cz=spots((0.3, 0.5), (0.8, 0.7)),
        dt=0,
    )


def with_algebraic_rows(plant, share=0.2, seed=0):
    """Some cells, anywhere in the order, have no heat capacity."""
    has_capacity = np.random.default_rng(seed).random(plant.A.shape[0]) > share
    return changed(plant, E=sp.diags_array(has_capacity.astype(float)))


def stepped(plant, h, implicit=1.0):
    """The discrete plant of the theta method; `implicit` is 0 for Euler's, 0.5 for trapezoids."""
    A, E = sp.csr_array(plant.A), sp.csr_array(plant.E)
    inputs = {"Bu": h * plant.Bu, "Bw": h * plant.Bw, "Bd": h * plant.Bd}
    return changed(plant, dt=h, E=E - implicit * h * A, A=E + (1 - implicit) * h * A, **inputs)


def in_units(plant, states, equations=None):
    """The same plant with x = states * (the new x), and its equations scaled; z stays as it is."""
    right = sp.diags_array(states)
    left = sp.diags_array(1 / states if equations is None else equations)
    return transformed(plant, left, right)


def shuffled(plant, seed=0):
    """The same plant with its equations in a random order."""
    identity = sp.eye_array(plant.A.shape[0], format="csr")
    order = np.random.default_rng(seed).permutation(plant.A.shape[0])
    return transformed(plant, identity[order], identity)


def transformed(plant, left, right):
    matrices = {name: left @ sp.csr_array(getattr(plant, name)) @ right for name in "AE"}
    matrices |= {name: left @ getattr(plant, name) for name in ("Bu", "Bw", "Bd")}
    return changed(plant, **matrices, C=plant.C @ right, Cz=plant.Cz @ right)


def power_network(generators, buses, *, damping=1.0, angles=True, seed=0):
    """Swing equations on a meshed grid, with the common angle as a mode at zero.

    x is the rotor angles, their speeds, and the algebraic bus angles. u and w are a generator's
    power and a load. y is a speed and a line's flow, and with `angles` a rotor angle too.
    """
    rng, side = np.random.default_rng(seed), int(np.sqrt(buses))
    near = np.arange(buses)
    rows = np.concatenate([near[1:], near[side:], buses + np.arange(generators)])
    columns = np.concatenate([near[:-1], near[:-side], rng.choice(buses, generators, False)])
    lines = sp.coo_array((rng.uniform(5, 20, len(rows)), (rows, columns)), 2 * [buses + generators])
    laplacian = sp.csr_array(sp.csgraph.laplacian(sp.csr_array(lines + lines.T)))
    bus, rotor = slice(buses), slice(buses, None)
    inertia = rng.uniform(0.03, 0.1, generators)
    drag = sp.diags_array(damping * inertia * rng.uniform(0.5, 1.5, generators))
    A = sp.block_array(
        [
            [None, sp.eye_array(generators), None],
            [-laplacian[rotor, rotor], -drag, -laplacian[rotor, bus]],
            [-laplacian[bus, rotor], None, -laplacian[bus, bus]],
        ]
    )
    E = sp.diags_array(np.concatenate([np.ones(generators), inertia, np.zeros(buses)]))

    def entry(index):
        return np.eye(1, A.shape[0], index)[0]

    flow = entry(2 * generators + 10) - entry(2 * generators + 11)
    C = np.array([entry(generators + 1), flow, entry(2)][: 2 + angles])
    Bw = np.outer(entry(2 * generators + buses // 2), np.eye(1, len(C) + 1))
    Dw, Cz = 1e-3 * np.eye(len(C), len(C) + 1, 1), [entry(generators + 3), entry(4) - entry(5)]
    return of.Plant(A, C, E=E, Bu=entry(generators), Bw=Bw, Dw=Dw, Cz=np.array(Cz), dt=0)


def mass_chain(count, drag, *, free=False):
    """Unit masses and springs, from a force on the first to its position and a speed."""
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(count, count)).tolil()
    K[0, 0] = K[-1, -1] = 2 - free
    A = sp.block_array(
        [[None, sp.eye_array(count)], [-K, -drag * (K if free else sp.eye_array(count))]]
    )
    C, Bw = np.eye(1, 2 * count), np.eye(1, 2 * count, count).T * [1, 0]
    return of.Plant(A, C, Bw=Bw, Dw=[[0, 0.1]], Cz=np.eye(1, 2 * count, count + 2), dt=0)


def plates(side):
    """The four kinds of heat plate, by name."""
    plain = heat_plant(side)
    return {
        "plain": plain,
        "algebraic": with_algebraic_rows(plain),
        "unstable": heat_plant(side, growth=35),
        "discrete": stepped(plain, 1e-3),
    }


def responses(plant, frequencies):
    """From (u, w, d) to (y, z), by one solve a point; in discrete time, at angles."""
    B, D, Dz = (np.hstack([getattr(plant, M + s) for s in "uwd"]) for M in ("B", "D", "Dz"))
    A, E, found = plant.A, plant.E, []
    for frequency in frequencies:
        point = np.exp(1j * frequency) if plant.dt else 1j * frequency
        if len(B) <= 100:
            x = np.linalg.solve(point * E - A, B)
        else:
            x = scipy.sparse.linalg.splu(sp.csc_array(point * E - A)).solve(B.astype(complex))
        found.append(np.vstack([plant.C @ x + D, plant.Cz @ x + Dz]))
    return np.array(found)


def reduction_error(plant, small, frequencies):
    """The largest error in the response from an input, over that input's peak on these points."""
    exact = responses(plant, frequencies)
    errors = np.linalg.norm(responses(small, frequencies) - exact, axis=1).max(axis=0)
    return (errors / np.maximum(np.linalg.norm(exact, axis=1).max(axis=0), 1e-300)).max()
