"""The plants of tests/data/physical.json, whose answers came from another many-digit program.

Each has the keywords of `Plant`, a step `h` (0 for none) and its `least_delay`. Some have the least
`h2` by delay, and a `record` with filtered estimates, null where doubles cannot hold them.
"""

import pytest

from support.data import own_data

_CASES = own_data("physical")


def cases_with(key):
    """Parameters for a test, one for each plant that has this key."""
    return [pytest.param(c, id=f"{c['name']} h={c['h']:g}") for c in _CASES if key in c]
