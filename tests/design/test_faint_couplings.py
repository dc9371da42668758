"""A coupling too faint to matter must not cost a design its quiet sensors."""

import numpy as np
import pytest

import obsfilt as of
from support.physical.cases import Case

LONGITUDINAL_AND_LATERAL = [
    [-0.3, 0, -0.2, 40, 0],
    [0, 0.1, 0, 0, 50],
    [0.009, 0, -0.1, -6, 0],
    [-0.005, 0, -0.008, -0.7, 0],
    [0, -0.005, 0, 0, -0.3],
]


def two_parts(through=None, coupling=0.0):
    noise = {"Bw": 0.1 * np.eye(5, 10), "Dw": 0.01 * np.eye(5, 10, 5)}
    plant = of.Plant(LONGITUDINAL_AND_LATERAL, np.eye(5), dt=0, Bd=np.eye(5, 1), **noise)
    plant = plant.discretize(0.01)
    matrices = {name: getattr(plant, name).copy() for name in ("A", "C", "Bd", "Bw", "Dw")}
    if through:
        matrices[through][1, 0] = coupling
    return of.Plant(**matrices, dt=0.01)


@pytest.mark.parametrize("through", ["A", "Bd", "C"])
@pytest.mark.parametrize("coupling", 10.0 ** -np.arange(8, 17))
def test_a_faint_coupling_between_two_parts_leaves_the_optimum(through, coupling):
    apart = of.design(two_parts()).certificate.h2
    assert of.design(two_parts(through, coupling)).certificate.h2 == pytest.approx(apart, rel=1e-5)


def test_a_smoother_is_measured_right_where_its_registers_hold_small_differences():
    """Exact sensors on a flexible satellite leave later readings nothing to add."""
    plant = Case(4810).plant
    filtered, smoothed = (of.design(plant, delay=delay).certificate.h2 for delay in (0, 5))
    assert smoothed == pytest.approx(filtered, rel=1e-5, abs=0)


def test_a_slow_quiet_part_beside_a_loud_one_has_its_own_variance():
    """Two clocks beside a chain of integrators; the value is from doubling in 50 digits."""
    variance = of.design(Case(4092).plant).certificate.covariance[0, 0]
    assert variance**0.5 == pytest.approx(6.5094e-10, rel=1e-4, abs=0)
