"""The largest requests that are taken, checked before anything is allocated."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from obsfilt._base.cgroups import cpu_quota, memory_room
from obsfilt._base.errors import InputError

MAX_DENSE_STATES = 10_000
# A sparse plant above this size is not made dense: `reduce_model` serves it far sooner.
MAX_DENSIFIED_STATES = 3_000
# A longer z, as a reduced plant may have, is designed for and certified in the span that it fills.
MAX_ENTRYWISE_Z = 3_000
# Beyond these, SCS takes minutes.
MAX_LMI_STATES = 60
MAX_LMI_UNKNOWNS = 6_000
# The columns of a low-rank factor, before it is truncated.
MAX_LOW_RANK_COLUMNS = 4_000
MAX_LOW_RANK_SIGNALS = 200
# The unstable and undamped modes that a reduction computes one by one.
MAX_KEPT_MODES = 100
# Up to this many differential equations, a plant without a low-rank form is reduced densely.
MAX_EXPLICIT_STATES = 2_000
MAX_STEPS = 10**10
MAX_TRIALS = 10**10
MAX_THREADS = 1024
MAX_STARTS = 10_000
# Of a line in a record, in characters.
MAX_LINE_LENGTH = 2**22

# Smaller requests are not worth the system calls.
_ALWAYS_AVAILABLE = 2**26


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse `what` if it needs more bytes than this process can get."""
    if size <= _ALWAYS_AVAILABLE:
        return
    available = _available_memory()
    if size > available:
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, "
            f"but {max(available, 0) / 1e9:.3g} GB is available; {advice}"
        )


def usable_cores() -> int:
    """The cores that this process may run on, but no more than its cgroups give it time for."""
    if sys.platform == "linux":
        return math.ceil(min(len(os.sched_getaffinity(0)), cpu_quota()))
    return os.cpu_count() or 1


def _available_memory() -> float:
    """The least of the free memory and the room under the caps of the process and its cgroups."""
    bounds = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with suppress(OSError, KeyError):
            bounds.append(_read_sizes("/proc/meminfo")["MemAvailable"])
            used = _read_sizes("/proc/self/status")
            for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
                cap = resource.getrlimit(kind)[0]
                if cap != resource.RLIM_INFINITY:
                    bounds.append(cap - used[field])
            bounds.append(memory_room(used["VmRSS"]))
    return min(bounds)


def _read_sizes(path: str) -> dict[str, int]:
    lines = [line.split() for line in Path(path).read_text().splitlines() if line.endswith(" kB")]
    return {fields[0].rstrip(":"): 1024 * int(fields[1]) for fields in lines}
