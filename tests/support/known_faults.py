"""Marks for cases that still fail, each of which the manual lists among its limits."""

import pytest

from obsfilt._core import instruction_set


def fails_without_fma(*values, reason):
    """A case at the edge of double precision, which only the AVX2 build gets right."""
    mark = pytest.mark.xfail(instruction_set == "baseline", reason=reason, strict=False)
    return pytest.param(*values, marks=mark)
