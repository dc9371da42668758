"""Large sparse plants beside pyMOR, whose RADI only solves the filter's Riccati equation."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import obsfilt as of
from obsfilt._numerics.low_rank.riccati import solve_for_gain
from obsfilt._numerics.low_rank.shifts import ShiftedPencil
from support.data import ROOT, shared_path
from support.kalman import relative_miss
from support.plants import large
from support.plants.heat import heat_plant


def pymor_gain(plant):
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.equations import RiccatiEquation
    from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

    set_log_levels({"pymor": "ERROR"})
    deviation = plant.Dw.max()
    C = plant.C / deviation
    equation = RiccatiEquation.from_matrices(plant.A.tocsc(), None, plant.Bw[:, :2], C)
    factor = equation.solve_lr(RADIRiccatiSolver()).to_numpy()
    return factor @ (C @ factor).T / deviation


def same_gain(observer, gain):
    assert np.linalg.norm(observer.gain - gain) <= 1e-6 * np.linalg.norm(gain)


@pytest.mark.parametrize("side", [100, 300])
def test_heat_plant(race, figure, side):
    plant, observers = heat_plant(side), []

    def ours():
        observers[:] = [of.low_rank_filter(plant)]
        return observers[0]

    rivals = {"pyMOR RADI": lambda: pymor_gain(plant)}
    race(f"Sparse heat plant, n = {side**2:,}", ours, rivals, agree=same_gain, target=1.5)
    figure(f"Order of the heat filter, n = {side**2:,}", str(observers[0].order), "under 200")


def test_steel_rail(figure):
    m = scipy.io.loadmat(shared_path("plants", "rail_5177.mat"))
    Bw, Dw = np.pad(m["B"], ((0, 0), (0, 6))), np.eye(6, 13, 7)
    plant = of.Plant(m["A"], m["C"], E=m["E"], Bw=Bw, Dw=Dw, dt=0)
    observer = of.low_rank_filter(plant)
    pencil = ShiftedPencil(plant.A, plant.E)
    exact = solve_for_gain(pencil, np.zeros(plant.C.T.shape), plant.C, m["B"], 1e-9)
    used = solve_for_gain(pencil, np.zeros(plant.C.T.shape), plant.C, m["B"], 1e-6)
    miss = relative_miss(plant, observer, exact.gain, np.geomspace(1e-7, 100, 40))
    figure("Order of the rail filter, n = 5,177", str(observer.order), "under 500")
    figure("Its distance from the full filter", f"{miss:.1e}", "1e-6")
    figure("Its Riccati residual", f"{used.residual:.1e}", "1e-8")


def plate_with_few_outputs(side):
    """pyMOR's method needs a low-rank Gramian for the outputs too, so z is what y measures."""
    plant = heat_plant(side)
    return of.Plant(plant.A, plant.C, Bu=plant.Bu, Cz=plant.C, dt=0)


def pymor_truncation(plant, tol=1e-6):
    """To the least order whose error bound is `tol` times the largest Hankel value."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    model = LTIModel.from_matrices(plant.A.tocsc(), plant.Bu, plant.C)
    A, B, C, _, E = BTReductor(model).reduce(tol=tol * model.hsv()[0]).to_matrices()
    return of.Plant(A, C, E=E, Bu=B, Cz=C, dt=0)


@pytest.mark.parametrize("side", [100, 300])
def test_reduce_model(race, side):
    plant = plate_with_few_outputs(side)

    def both_within_tol(*models):
        for small in models:
            assert large.reduction_error(plant, small, [0, 40, 300, 2e3]) <= 1e-6

    ours, theirs = lambda: of.reduce_model(plant, progress=False), lambda: pymor_truncation(plant)
    rivals = {"pyMOR balanced truncation": theirs}
    race(f"Model reduction, n = {side**2:,}", ours, rivals, agree=both_within_tol, target=2)


def test_reductions_are_within_tol(figure):
    heat, angles = np.append(0, np.geomspace(3.3, 3e5, 11)), np.geomspace(2e-3, 3.1, 12)
    cases = {f"{k} plate": (p, angles if p.dt else heat) for k, p in large.plates(100).items()}
    cases["power network"] = large.power_network(300, 6500), np.linspace(0.05, 25, 40)
    rail = of.load(shared_path("plants", "rail_5177.mat"), dt=0, known="all")
    cases["steel rail"] = rail, np.append(0, np.geomspace(1e-5, 30, 11))
    for name, (plant, frequencies) in cases.items():
        small = of.reduce_model(plant, progress=False)
        error = large.reduction_error(plant, small, frequencies)
        what = f"Error of the reduced {name}, n = {plant.A.shape[0]:,} to {len(small.A)}"
        figure(what, f"{error:.1e}", "1e-6")


GROWTH = """
import resource, sys, time
import obsfilt as of
from support.plants.heat import heat_plant

plant = heat_plant(int(sys.argv[1]))
start = time.process_time()
order = len(of.reduce_model(plant).A)
seconds, kilobytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(f"order {order}, {seconds:.0f} s, {kilobytes / 1e6:.1f} GB")
"""


@pytest.mark.parametrize("side", [316, 1000])
def test_growth(figure, side):
    """Each in a process of its own, for its peak memory. z is the whole state."""
    if side == 1000 and not os.environ.get("OBSFILT_BENCH_MILLION"):
        pytest.skip("it takes minutes and over 10 GB; set OBSFILT_BENCH_MILLION=1")
    paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", GROWTH, str(side)], env=environment)
    figure(f"Model reduction, n = {side**2:,}", output.decode().strip(), "")
