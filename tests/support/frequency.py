"""An observer's error on a plant, from the transfer functions alone."""

import numpy as np
from flint import acb, acb_mat, ctx


def error_response(plant, observer, points, signal="w"):
    """The transfer matrices from a signal to the error at these points; A and E must be square."""
    B, D, Dz = (getattr(plant, name + signal) for name in ("B", "D", "Dz"))
    points = np.asarray(points)[:, None, None]
    x = np.linalg.solve(points * plant.E - plant.A, np.broadcast_to(B, (len(points), *B.shape)))
    y = plant.C @ x + D
    known = signal == "u"
    drive = observer.By @ y + (observer.Bu if known else 0)
    s = np.linalg.solve(points * np.eye(observer.order) - observer.A, drive)
    estimate = observer.C @ s + observer.Dy @ y + (observer.Du if known else 0)
    return estimate - (plant.Cz @ x + Dz) / points**observer.delay


def norms_on_grid(plant, observer, count=4000):
    """The H2 and H-infinity norms of the error, by the midpoint rule."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    if plant.dt:
        points, weights = np.exp(1j * angles), np.ones(count)
    else:
        points, weights = 1j * np.tan(angles / 2), 0.5 / np.cos(angles / 2) ** 2
    response = error_response(plant, observer, points)
    energy = np.sum(np.abs(response) ** 2, axis=(1, 2))
    return np.sqrt(np.mean(weights * energy)), np.linalg.norm(response, 2, axis=(1, 2)).max()


def precise_leak(plant, observer, points):
    """The largest response from u to the error, in 200 bits: a high gain magnifies rounding."""

    def exact(matrix):
        return acb_mat(*matrix.shape, matrix.ravel().tolist())

    def resolved(point, E, A, right):
        return (exact(E) * point - exact(A)).solve(right, algorithm="approx")

    peak = 0.0
    with ctx.workprec(200):
        for point in map(acb, points.tolist()):
            x = resolved(point, plant.E, plant.A, exact(plant.Bu))
            y, z = exact(plant.C) * x + exact(plant.Du), exact(plant.Cz) * x + exact(plant.Dzu)
            drive = exact(observer.By) * y + exact(observer.Bu)
            s = resolved(point, np.eye(observer.order), observer.A, drive)
            estimate = exact(observer.C) * s + exact(observer.Dy) * y + exact(observer.Du)
            error = estimate - z / point**observer.delay
            peak = max(peak, *(abs(complex(entry.mid())) for entry in error.entries()))
    return peak
