"""Memory caps and CPU quotas of nested control groups, on mock files."""

import os
import sys

import numpy as np
import pytest

import obsfilt as of
from obsfilt._base import cgroups
from obsfilt._base.checks import as_threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has cgroups")

V2 = "0::/batch/job\n"
V1 = "5:cpu,cpuacct:/batch/job\n4:memory:/batch/job\n3:cpuset:/other\n0::/\n"
MB = 10**6


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, content in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}".rstrip() + "\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    cgroups.cpu_quota.cache_clear()
    yield lay_out
    cgroups.cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files", "room"),
    [
        (V2, {"batch/job/memory.max": "max"}, np.inf),
        (V2, {"batch/job/memory.max": 100, "batch/job/memory.current": 30}, 70),
        # Other jobs have used most of the parent's larger cap.
        (
            V2,
            {"batch/job/memory.max": 100, "batch/memory.max": 500, "batch/memory.current": 480},
            20,
        ),
        (
            V2,
            {"memory.max": 100, "memory.current": 90, "memory.stat": "anon 40\ninactive_file 50"},
            60,
        ),
        (V2, {"batch/other/memory.max": 100}, np.inf),
        (
            V1,
            {"memory/batch/memory.limit_in_bytes": 100, "memory/batch/memory.usage_in_bytes": 30},
            70,
        ),
        (V1, {"memory/batch/job/memory.limit_in_bytes": 2**63 - 4096}, np.inf),
        # A container sees its own group as the root, under the host's name for it.
        (V1, {"memory/memory.limit_in_bytes": 100}, 95),
        ("unreadable", {"memory.max": 100}, 95),
    ],
)
def test_the_room_is_the_least_under_any_cap(confine, membership, files, room):
    confine(membership, files)
    assert cgroups.memory_room(resident=5) == room


def test_a_result_beyond_the_cap_of_the_job_is_refused(confine):
    confine(V2, {"batch/job/memory.max": 100 * MB, "batch/job/memory.current": 50 * MB})
    with pytest.raises(of.InputError, match=r"0\.05 GB is available"):
        of.Observer(0.5, 1, np.ones((250, 1)), dt=1).run(np.zeros(100_000))


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        (V2, {"batch/job/cpu.max": "max 100000"}, 64),
        (V2, {"batch/job/cpu.max": "800000 100000", "batch/cpu.max": "250000 100000"}, 3),
        (V2, {"cpu.max": "1000 100000"}, 1),
        (V2, {"cpu.max": "10000000 100000"}, 64),
        (V1, {"cpu/batch/cpu.cfs_quota_us": 200000, "cpu/batch/cpu.cfs_period_us": 50000}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_the_default_threads_keep_to_the_quota(confine, monkeypatch, membership, files, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    confine(membership, files)
    assert (as_threads(None), as_threads(100)) == (threads, 100)
