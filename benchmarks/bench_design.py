"""`design`, with its checks: the least level, batches, and a large plant."""

import subprocess
import sys
import textwrap
from functools import partial

import numpy as np
import pytest

import obsfilt as of
from support.plants.regular import noisy_matrices


def random_matrices(n, *batch, discrete=True, radius=1.05):
    """A plant, or a stack of them, with noise on every state and sensor."""
    m = noisy_matrices(np.random.default_rng(n), n, max(2, n // 4), radius, *batch)
    return m | ({"dt": 1} if discrete else {"dt": 0, "A": m["A"] - 0.8 * np.eye(n)})


def least_level_by_slicot(plant, tolerance):
    """Bisection on SLICOT's Riccati solver, with no check of the filter."""
    import slycot

    A, C, Z, Q = plant.A, plant.C, plant.Cz, plant.Bw @ plant.Bw.T

    time, sort = "DU" if plant.dt else "CS"

    def feasible(gamma):
        G = C.T @ C - Z.T @ Z / gamma**2
        try:
            P, _, poles = slycot.sb02md(len(A), A.T.copy(), G.copy(), Q.copy(), time, sort=sort)[:3]
            np.linalg.cholesky(P)
            if plant.dt:
                np.linalg.cholesky(np.linalg.inv(P) + G)
        except (ArithmeticError, np.linalg.LinAlgError):
            return False
        return (np.abs(np.abs(poles) - 1 if plant.dt else poles.real) > 1e-7).all()

    high = 1.0
    while not feasible(high):
        high *= 2
    low = high / 2 if high > 1 else 0.0
    while high - low > tolerance * low:
        middle = (low + high) / 2
        low, high = (low, middle) if feasible(middle) else (middle, high)
    return high


def least_level_by_cvxpy(plant):
    """The bounded real lemma for the discrete error system, with W = Y L."""
    import cvxpy as cp

    (ny, n), (nz, nw) = plant.C.shape, plant.Dzw.shape
    Y, W, J = cp.Variable((n, n), symmetric=True), cp.Variable((n, ny)), cp.Variable((nz, ny))
    gamma = cp.Variable()
    state = cp.hstack([Y @ plant.A - W @ plant.C, Y @ plant.Bw - W @ plant.Dw])
    error = cp.hstack([plant.Cz - J @ plant.C, -J @ plant.Dw])

    def weights(size):
        return cp.bmat([[Y, np.zeros((n, size))], [np.zeros((size, n)), gamma * np.eye(size)]])

    system = cp.vstack([state, error])
    lemma = cp.bmat([[weights(nw), system.T], [system, weights(nz)]])
    return cp.Problem(cp.Minimize(gamma), [lemma >> 0]).solve(solver="CLARABEL")


def same_level(observer, level):
    assert observer.gamma == pytest.approx(level, rel=3e-4)


@pytest.mark.parametrize(
    ("n", "discrete", "outputs"),
    [(10, True, 3), (16, True, 16), (30, True, 3), (30, True, 30), (64, True, 64), (30, False, 3)],
)
@pytest.mark.parametrize("tolerance", [1e-6, 1e-4])
def test_least_level_against_bisection(race, n, discrete, outputs, tolerance):
    """The target is set against bisection to 1e-6; `design` itself promises 1e-4."""
    plant = of.Plant(**random_matrices(n, discrete=discrete), Cz=np.eye(outputs, n))
    race(
        f"Least gamma, {'discrete' if discrete else 'continuous'}, n = {n}, {outputs} estimated",
        lambda: of.design(plant, "hinf"),
        {f"SLICOT, bisected to {tolerance:.0e}": lambda: least_level_by_slicot(plant, tolerance)},
        agree=same_level,
        target=3 if n == 30 and tolerance == 1e-6 else None,
    )


@pytest.mark.parametrize(("n", "sensors"), [(16, 4), (64, 8)])
def test_least_gamma_in_riccati_solves(timed, figure, n, sensors):
    """With z = x, over stable and unstable plants, against each one's own Kalman equation."""
    costs = []
    for seed, radius in enumerate([0.9, 1.05] * 3):
        plant = of.Plant(**noisy_matrices(np.random.default_rng(seed), n, sensors, radius), dt=1)
        equation = plant.A.T, plant.C.T, plant.Bw @ plant.Bw.T, plant.Dw @ plant.Dw.T
        solve = timed(partial(of.linalg.solve_discrete_are, *equation))[1]
        costs.append(timed(partial(of.design, plant, "hinf"))[1] / solve)
    what = f"Least gamma, z = x, n = {n}, in Riccati solves: median and worst of 6 plants"
    figure(what, f"{np.median(costs):.0f}, {max(costs):.0f}", "30 at most")


def test_least_level_against_lmi(race):
    plant = of.Plant(**random_matrices(30), Cz=np.eye(3, 30))
    race(
        "Least gamma, discrete, n = 30, 3 estimated",
        lambda: of.design(plant, "hinf"),
        {"cvxpy with Clarabel": lambda: least_level_by_cvxpy(plant)},
        agree=same_level,
        target=100,
    )


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize("n", [20, 200])
def test_hinf_norm(race, n, discrete):
    rng = np.random.default_rng(0)
    A = random_matrices(n, discrete=discrete, radius=0.75)["A"]
    B, C, D = (rng.standard_normal(shape) for shape in [(n, 4), (4, n), (4, 4)])

    def by_slicot():
        import slycot

        return slycot.ab13dd("CD"[discrete], "I", "S", "D", n, 4, 4, A, np.eye(n), B, C, D, 1e-9)[0]

    race(
        f"H-infinity norm, {'discrete' if discrete else 'continuous'}, n = {n}",
        lambda: of.linalg.hinf_norm(A, B, C, D, dt=float(discrete)),
        {"SLICOT": by_slicot},
        agree=lambda ours, theirs: np.testing.assert_allclose(ours, theirs, rtol=1e-7),
    )


@pytest.mark.parametrize("n", [4, 7])
def test_batch_against_bare_equations(race, peers, n):
    """The peer solves only the Riccati equations: it forms no observer and checks nothing."""
    plants = of.PlantBatch(**random_matrices(n, 10_000))
    pairs = plants.A.swapaxes(1, 2).copy(), plants.C.swapaxes(1, 2).copy()
    covariances = [noise @ noise.swapaxes(1, 2) for noise in (plants.Bw, plants.Dw)]
    solve = peers.make_batch_dare(n, plants.C.shape[1])

    def agree(observers, solutions):
        traces = np.trace(solutions, axis1=1, axis2=2)
        np.testing.assert_allclose(observers.h2**2, traces, rtol=1e-7)

    race(
        f"Kalman predictors of 10,000 plants, n = {n}",
        lambda: of.design(plants, feedthrough=False, threads=1),
        {"numba, Riccati alone": lambda: solve(*pairs, *covariances)},
        agree=agree,
    )


@pytest.mark.parametrize(("objective", "count"), [("h2", 100_000), ("hinf", 1_000)])
def test_batch_on_two_threads(race, objective, count):
    plants = of.PlantBatch(**random_matrices(4, count))
    race(
        f'Batch design, "{objective}", {count:,} plants, n = 4, two threads',
        lambda: of.design(plants, objective, threads=2),
        {"one thread": lambda: of.design(plants, objective, threads=1)},
        agree=lambda two, one: np.testing.assert_array_equal(two.By, one.By),
        target=1.7,
        wall=True,
    )


def test_batch_time_is_linear(timed, figure):
    plants = of.PlantBatch(**random_matrices(4, 200_000))
    few = timed(lambda: of.design(plants[:20_000], threads=1))[1]
    many = timed(lambda: of.design(plants, threads=1))[1]
    figure("Batch design, time for 200,000 plants over 20,000", f"{many / few:.1f}", "about 10")


LARGE_DESIGN = """
    import resource, time
    import numpy as np
    import obsfilt as of

    n, ny, rng = 2000, 50, np.random.default_rng(0)
    A, C = rng.standard_normal((n, n)) * (0.98 / np.sqrt(n)), rng.standard_normal((ny, n))
    plant = of.Plant(A, C, dt=1, Bw=np.eye(n, n + ny), Dw=np.eye(ny, n + ny, n))
    A = A @ A  # BLAS takes its buffers at the first product.
    del A

    def peak():
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    with open("/proc/self/statm") as sizes:
        before = int(sizes.read().split()[1]) * resource.getpagesize()
    wall, cpu = time.perf_counter(), time.process_time()
    observer = of.design(plant)
    assert abs(observer.certificate.h2**2 / observer.gains.filtered_covariance.trace() - 1) < 1e-8
    print(time.perf_counter() - wall, time.process_time() - cpu, (peak() - before) / (8 * n**2))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory of a Linux process")
def test_large_plant(figure, monkeypatch):
    """In a process of its own, with BLAS on every core."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    command = [sys.executable, "-c", textwrap.dedent(LARGE_DESIGN)]
    wall, cpu, matrices = map(float, subprocess.check_output(command, text=True).split())
    what = "`design` and its H2 certificate, n = 2,000"
    figure(f"{what}: time", f"{wall:.0f} s on {cpu / wall:.1f} cores", "both cores")
    figure(f"{what}: peak memory", f"{matrices:.0f} n by n matrices", "a small multiple")
