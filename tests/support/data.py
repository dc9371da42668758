"""Where the tests find their data."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared" / "data"


def own_data(name):
    """A JSON file of tests/data: a paper's examples, or the traps."""
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())


def shared_path(*parts):
    """A file of the public benchmark data, which is not in the repository; skips where absent."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip("the benchmark data in ../shared/data is absent")
    return path


def shared_names(folder, pattern):
    """File names to parametrize over; one that skips where the data is absent."""
    return sorted(path.name for path in (SHARED / folder).glob(pattern)) or ["absent"]
