"""Zeros beside SLICOT, and how the time for V* grows."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import obsfilt as of
from support.plants.equations import random_system
from support.plants.matrices import rotation
from support.plants.planted import hidden_quarter


def slicot_zeros(A, B, C, D):
    import slycot

    count, *_, F, E = slycot.ab08nd(len(A), B.shape[1], len(C), A, B, C, D)
    return scipy.linalg.eigvals(F[:count, :count], E[:count, :count]) if count else np.zeros(0)


def same_zeros(ours, theirs):
    assert len(ours) == len(theirs)
    gaps = np.abs(ours[:, None] - theirs) / (1 + np.abs(theirs))
    assert gaps[linear_sum_assignment(gaps)].max(initial=0) < 1e-9


@pytest.mark.parametrize(("outputs", "target"), [(4, 1), (6, None)], ids=["square", "tall"])
@pytest.mark.parametrize("n", [200, 800])
def test_zeros(race, n, outputs, target):
    system = *random_system(np.random.default_rng(n), n, 4, outputs), np.zeros((outputs, 4))
    race(
        f"Zeros, n = {n}, 4 inputs, {outputs} outputs",
        lambda: of.geometry.invariant_zeros(*system),
        {"AB08ND, then QZ": lambda: slicot_zeros(*system)},
        agree=same_zeros,
        target=target,
    )


def test_growth_of_v_star(timed, figure):
    """The worst case: one state a step, and a hidden quarter that only eigenvectors reveal."""
    sizes, times = (100, 200, 400, 800), []
    for n in sizes:
        A, B, C = hidden_quarter(np.random.default_rng(n), n, 2, 3, feedback=False)
        Q = rotation(np.random.default_rng(0), n)
        A, B, within = Q @ A @ Q.T, Q @ B, of.geometry.kernel(C @ Q.T)
        V, seconds = timed(lambda A=A, B=B, K=within: of.geometry.max_controlled_invariant(A, B, K))
        assert V.dim == n // 4
        times.append(seconds)
    power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    listed = ", ".join(f"{1e3 * seconds:.0f}" for seconds in times)
    figure("V*, n = 100, 200, 400, 800", f"{listed} ms: n^{power:.2f}", "n^3 at most")
