"""Running an observer over a record, and Monte Carlo."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import obsfilt as of
from support.coordinates import changed
from support.plants.driven import random_plant
from support.plants.matrices import wobbled
from support.trials import assert_same_bits, kalman_observer

TRIALS, STEPS, SAMPLES = 10_000, 1_000, 10**6


def plant_of(n, slow=False):
    """With `slow`, the poles of the plant and of its filter are all near the unit circle."""
    plant = random_plant(n, n, max(2, n // 4), radius=0.95, full=False)
    if slow:
        plant = changed(plant, A=0.999 * np.linalg.qr(plant.A)[0], Bw=1e-3 * plant.Bw)
    return changed(plant, Bu=None, Du=None, Dzu=None)


def label(n, slow):
    return f"n = {n}{', slow poles' * slow}"


@pytest.mark.parametrize(
    ("n", "slow", "target"), [(4, False, 3), (7, True, None), (16, False, 2.5)]
)
def test_run(race, peers, n, slow, target):
    observer = kalman_observer(plant_of(n, slow))
    ny = observer.By.shape[1]
    y = np.random.default_rng(0).standard_normal((SAMPLES, ny))
    loop = peers.make_run(n, ny, n)
    race(
        f"`run`, a million samples, {label(n, slow)}",
        lambda: observer.run(y),
        {"numba": lambda: loop(observer.A, observer.By, observer.C, observer.Dy, y)},
        agree=lambda ours, theirs: assert_allclose(ours[::97], theirs[::97], atol=1e-10),
        target=target,
        flops=4 * n * (n + ny) * SAMPLES,
    )


def test_limit_of_run(timed, figure):
    """Whatever the state, its estimates need fresh memory and a product with [C Dy]."""
    observer = kalman_observer(plant_of(16))
    gains, rows = np.c_[observer.C, observer.Dy].T.copy(), 1000
    samples, estimates = np.ones((rows, len(gains))), np.empty((rows, 16))
    clearing = timed(lambda: np.empty(16 * SAMPLES)[::512].fill(0))[1]
    product = timed(lambda: np.matmul(samples, gains, out=estimates))[1] * SAMPLES / rows
    figure(
        "`run`, a million samples, n = 16: clearing the result, and its product in the cache",
        f"{1e3 * clearing:.0f} ms, {1e3 * product:.0f} ms",
        "",
    )


@pytest.mark.parametrize(
    ("trials", "steps", "n", "slow", "target"),
    [
        (TRIALS, STEPS, 4, False, 5),
        (TRIALS, STEPS, 7, True, None),
        (TRIALS, STEPS, 16, False, 3.5),
        (100, 100, 4, False, 3),
        (100, 100, 16, False, 2),
    ],
)
def test_monte_carlo(race, peers, trials, steps, n, slow, target):
    """The peer draws n + ny normals a step for plant and predictor; the error needs only n."""
    plant = plant_of(n, slow)
    observer = kalman_observer(plant, feedthrough=False)
    blocks = np.block([[plant.A, plant.Bw], [plant.C, plant.Dw]]), np.c_[observer.A, observer.By]

    def agree(ours, theirs):
        assert_allclose(ours.variance, theirs[1], rtol=12 / np.sqrt(trials))
        assert ours.mse.mean() == pytest.approx(theirs[2].mean(), rel=3 / np.sqrt(trials))

    rng = np.random.Generator(np.random.SFC64(0))
    race(
        f"Monte Carlo, {trials:,} trials of {steps:,} steps, {label(n, slow)}",
        study_of(plant, observer, trials, steps),
        {"numba": lambda: peers.monte_carlo(*blocks, trials, steps, rng)},
        agree=agree,
        target=target,
        flops=(3 * n + 1) * n * trials * steps,
    )


def study_of(plant, observer, trials=TRIALS, steps=STEPS, threads=1, **options):
    return lambda: of.monte_carlo(
        plant, observer, trials=trials, steps=steps, seed=0, threads=threads, **options
    )


def same_variance(ours, theirs):
    """By the medians, since one draw of heavy-tailed noise can move a mean."""
    assert_allclose(np.median(ours.mse), np.median(theirs.mse), rtol=0.15)


@pytest.mark.parametrize("noise", ["uniform", "laplace", ("student", 3)], ids=str)
@pytest.mark.parametrize("n", [4, 16])
def test_other_noise(race, n, noise):
    """With n entries of w, the Gaussian study draws as many numbers."""
    plant = plant_of(n)
    observer = kalman_observer(plant, feedthrough=False)
    plant = changed(plant, Bw=plant.Bw[:, :n], Dw=None, Dzw=None)
    name = noise if isinstance(noise, str) else "Student (3)"
    race(
        f"Monte Carlo with {name} noise, n = {n}",
        study_of(plant, observer, trials=1024, noise=noise),
        {"Gaussian noise": study_of(plant, observer, trials=1024)},
        agree=same_variance,
        target=0.5,
    )


@pytest.mark.parametrize("n", [4, 16])
def test_two_observers(race, n):
    plant = plant_of(n)
    observers = [of.design(plant), of.design(plant, "hinf")]
    race(
        f"Monte Carlo of a Kalman and an H-infinity filter on common noise, n = {n}",
        study_of(plant, observers, trials=1024),
        {"two studies": lambda: [study_of(plant, each, trials=1024)() for each in observers]},
        agree=lambda ours, theirs: list(map(same_variance, ours, theirs)),
        target=1,
    )


def test_trials_against_the_certificate_of_a_sampled_data_observer(figure):
    plant = of.Plant([[0, 1], [30, 0]], [1, 0], dt=0, Bw=[[0, 0], [1, 0]], Dw=[0, 0.1])
    observer = of.sampled_data_observer(plant, 0.1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    study = study_of(plant, observer, offsets=observer.h * (nodes + 1) / 2)()
    ratio = np.mean(study.variance[50:].sum(axis=2) @ weights / 2) / observer.certificate.h2**2
    assert ratio == pytest.approx(1, abs=0.005)
    figure("Monte Carlo's variance over the sampled-data certificate's", f"{ratio:.4f}", "1")


def test_trials_against_the_certificate_of_a_time_varying_observer(figure):
    constant = plant_of(4)
    A = wobbled(np.random.default_rng(0), constant.A, STEPS, 0.02)
    plant = of.TimeVaryingPlant(A, constant.C, Bw=constant.Bw, Dw=constant.Dw)
    observer = of.time_varying_filter(plant, initial_weight=0.1)
    mse = study_of(plant, observer, P0=10)().mse / observer.certificate.h2**2
    error = mse.std() / np.sqrt(TRIALS)
    assert mse.mean() == pytest.approx(1, abs=4 * error)
    measured = f"{mse.mean():.4f} ± {error:.4f}"
    figure("Monte Carlo's variance over the time-varying certificate's", measured, "1")


def perturbed(plant, count):
    A = wobbled(np.random.default_rng(0), plant.A, count, 0.002)
    return of.PlantBatch(A, plant.C, Bw=plant.Bw, Dw=plant.Dw, dt=1)


@pytest.mark.parametrize("batch", [False, True])
def test_two_threads(race, batch):
    plant = plant_of(4)
    pair = perturbed(plant, TRIALS) if batch else plant, kalman_observer(plant)
    trials = TRIALS if batch else 4 * TRIALS
    race(
        f"Monte Carlo on two threads, n = 4{', a plant for each trial' * batch}",
        study_of(*pair, trials, threads=2),
        {"one thread": study_of(*pair, trials)},
        agree=assert_same_bits,
        target=None if batch else 1.7,
        wall=True,
    )


@pytest.mark.parametrize("grown", ["trials", "steps", "plants"])
def test_cost_is_linear(timed, figure, grown):
    plant = plant_of(4)
    times = []
    for factor in (1, 10):
        trials, steps = (2500, 500 * factor) if grown == "steps" else (2500 * factor, 500)
        plants = perturbed(plant, trials) if grown == "plants" else plant
        times.append(timed(study_of(plants, kalman_observer(plant), trials, steps))[1])
    figure(f"Monte Carlo, time for ten times the {grown}", f"{times[1] / times[0]:.1f}x", "10x")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_of_ten_million_trials(figure, tmp_path):
    plant = plant_of(4)
    paths = [tmp_path / "plant.npz", tmp_path / "observer.npz"]
    for model, path in zip((plant, kalman_observer(plant)), paths, strict=True):
        of.save(model, path)
    program = """
import sys, obsfilt as of
of.monte_carlo(*map(of.load, sys.argv[1:]), trials=10**7, steps=100)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = int(subprocess.check_output([sys.executable, "-c", program, *paths]))
    figure("Ten million trials of 100 steps, peak memory", f"{peak / 1e3:.0f} MB", "under 500 MB")
