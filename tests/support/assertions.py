"""Comparisons that several areas share."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def assert_close(actual, expected, rtol=1e-9):
    """Relative to the norm of the whole, so that an entry near zero needs no digits of its own."""
    assert np.linalg.norm(actual - expected) <= rtol * np.linalg.norm(expected)


def assert_same_modes(actual, expected, atol):
    assert len(actual) == len(expected)
    gaps = np.abs(np.subtract.outer(actual, expected))
    assert gaps[linear_sum_assignment(gaps)].max(initial=0) <= atol
