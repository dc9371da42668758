"""`low_rank_filter` beside pyMOR, whose RADI only solves the Riccati equation."""

import numpy as np
import pytest
import scipy.io

import obsfilt as of
from obsfilt._numerics.low_rank.riccati import solve_for_gain
from obsfilt._numerics.low_rank.shifts import ShiftedPencil
from support.data import shared_path
from support.kalman import relative_miss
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
