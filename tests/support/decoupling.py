"""Checks of decoupling that use no subspaces."""

import numpy as np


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
