"""The caps of Linux control groups, by which containers, systemd and Slurm confine a process.

Groups nest, and the cap of each group above the process binds it too. Versions 1 and 2 are read,
at their usual place.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# For each version: the files of the cap and the use, and what the kernel can reclaim of that use.
_MEMORY_FILES = {
    1: (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    2: ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
}
# Version 1 writes "no cap" as a number near 2^63.
_NO_CAP = 2**62


def memory_room(resident: int) -> float:
    """The least room in bytes under any cap. `resident` stands in where a group hides its use."""
    rooms = [math.inf]
    for version, folder in _groups("memory"):
        cap_file, use_file, reclaimable = _MEMORY_FILES[version]
        with suppress(OSError, ValueError):  # version 2 writes "no cap" as "max"
            cap = int((folder / cap_file).read_text())
            if cap < _NO_CAP:
                rooms.append(cap - _memory_in_use(folder / use_file, reclaimable, resident))
    return min(rooms)


def _memory_in_use(file: Path, reclaimable: tuple[str, ...], used: int) -> int:
    with suppress(OSError, ValueError):
        used = int(file.read_text())
        counts = map(str.split, file.with_name("memory.stat").read_text().splitlines())
        used -= sum(int(count) for name, count in counts if name in reclaimable)
    return max(used, 0)


@cache
def cpu_quota() -> float:
    """The least quota of processor time, in cores, as it was at the first call."""
    quotas = [math.inf]
    for version, folder in _groups("cpu"):
        files = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):
            time, period = map(int, " ".join((folder / f).read_text() for f in files).split())
            if time > 0 and period > 0:
                quotas.append(time / period)
    return min(quotas)


def _groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and folder of the process's group and of each above it. Some may not exist."""
    own = {1: "/", 2: "/"}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(errors="surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own[1 if controllers else 2] = path
    for version, mount in ((2, _MOUNT), (1, _MOUNT / controller)):
        group = PurePosixPath(own[version].lstrip("/"))
        yield from ((version, mount / level) for level in (group, *group.parents))
