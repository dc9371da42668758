"""Plants with a known answer to the decoupling problem, and checks that use no subspaces."""

import numpy as np
import scipy.linalg

import obsfilt as of


def closed_loop(plant, controller):
    """(A, B, C, D) from d to z."""
    n = len(plant.A)
    C, Du, Dd = plant.C, plant.Du, plant.Dd
    if controller.feedback == "state":
        C, Du, Dd = np.eye(n), 0 * plant.Bu, 0 * plant.Bd
    m = np.hstack([C, np.zeros((len(C), controller.order)), Dd])
    s = np.eye(controller.order, m.shape[1], n)
    u = np.linalg.solve(
        np.eye(Du.shape[1]) - controller.D @ Du, controller.C @ s + controller.D @ m
    )
    x, d = np.eye(n, m.shape[1]), np.eye(m.shape[1])[n + controller.order :]
    rows = [
        plant.A @ x + plant.Bu @ u + plant.Bd @ d,
        controller.A @ s + controller.B @ (m + Du @ u),
        plant.Cz @ x + plant.Dzu @ u + plant.Dzd @ d,
    ]
    (A, B), (C, D) = (np.hsplit(M, [n + controller.order]) for M in (np.vstack(rows[:2]), rows[2]))
    return A, B, C, D


def assert_decouples(plant, controller, *, stable, tolerance=1e-9):
    A, B, C, D = closed_loop(plant, controller)
    for point in (0.37 + 1.1j, -0.21 + 3.3j):
        x = np.linalg.solve(point * np.eye(len(A)) - A, B)
        assert np.abs(C @ x + D).max(initial=0) <= tolerance * (
            1 + (np.abs(C) @ np.abs(x)).max(initial=0)
        )
    if stable and len(A):
        poles = np.linalg.eigvals(A)
        assert np.abs(poles).max() < 1 if plant.dt else poles.real.max() < 0


def planted(rng, n, dt, *, inputs=2, sensors=2, feedthrough=False):
    """An open loop, rotated and mostly unstable, that a static gain decouples and stabilizes."""
    held = n // 2
    blocks = [rng.standard_normal((k, k)) / np.sqrt(max(k, 1)) for k in (held, n - held)]
    modes = [np.linalg.eigvals(block) for block in blocks]
    A = scipy.linalg.block_diag(
        *(
            0.8 * M / np.abs(s).max() if dt else M - (s.real.max() + 0.3) * np.eye(len(M))
            for M, s in zip(blocks, modes, strict=True)
        )
    )
    A[:held, held:] = rng.standard_normal((held, n - held)) / np.sqrt(n)
    Bd, Cz = rng.standard_normal((n, 1)), rng.standard_normal((1, n))
    Bd[held:] = Cz[:, :held] = 0
    Bu, C = rng.standard_normal((n, inputs)), rng.standard_normal((sensors, n))
    K = rng.standard_normal((inputs, sensors)) / np.sqrt(n)
    shapes = ((sensors, inputs), (sensors, 1), (1, inputs))
    Du, Dd, Dzu = (feedthrough * rng.standard_normal(shape) for shape in shapes)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    states = {"Bu": Q @ Bu, "Bd": Q @ (Bd - Bu @ K @ Dd), "Cz": (Cz - Dzu @ K @ C) @ Q.T}
    direct = {"Du": Du, "Dd": Dd, "Dzu": Dzu, "Dzd": -Dzu @ K @ Dd}
    return of.Plant(Q @ (A - Bu @ K @ C) @ Q.T, C @ Q.T, dt=dt, **states, **direct)
