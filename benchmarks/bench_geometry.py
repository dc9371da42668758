"""Zeros beside SLICOT, and how the time for V* grows."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import obsfilt as of


def random_system(n, inputs, outputs):
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    B, C = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    return A, B, C, np.zeros((outputs, inputs))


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
    system = random_system(n, 4, outputs)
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
        A, B, C, _ = random_system(n, 2, 3)
        seen = n - n // 4
        A[:seen, seen:], C[:, seen:] = 0, 0
        A[seen:, seen:] -= 3 * np.eye(n - seen)
        Q = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
        A, B, within = Q @ A @ Q.T, Q @ B, of.geometry.kernel(C @ Q.T)
        V, seconds = timed(lambda A=A, B=B, K=within: of.geometry.max_controlled_invariant(A, B, K))
        assert V.dim == n // 4
        times.append(seconds)
    power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    listed = ", ".join(f"{1e3 * seconds:.0f}" for seconds in times)
    figure("V*, n = 100, 200, 400, 800", f"{listed} ms: n^{power:.2f}", "n^3 at most")
