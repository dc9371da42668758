"""Comparisons that several areas share."""

import numpy as np


def assert_close(actual, expected, rtol=1e-9):
    """Relative to the norm of the whole, so that an entry near zero needs no digits of its own."""
    assert np.linalg.norm(actual - expected) <= rtol * np.linalg.norm(expected)
