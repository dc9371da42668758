"""Lines on standard error during long work."""

import sys
import time
from collections.abc import Callable
from typing import TypeAlias

from obsfilt._base.checks import as_flag

Report: TypeAlias = Callable[[str], None]

_LONG_SECONDS = 10.0
_SECONDS_BETWEEN = 5.0


def silent(_: str) -> None:
    """The report that says nothing."""


def reporter(caller: str, progress: object) -> Report:
    """One that speaks from the start, never, or (for None) once the work has become long."""
    if progress is not None and not as_flag(progress, "progress"):
        return silent
    start = time.monotonic()
    due = start if progress else start + _LONG_SECONDS

    def report(stage: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due and sys.stderr is not None:
            print(f"{caller}, {now - start:.0f} s: {stage}", file=sys.stderr, flush=True)
            due = now + _SECONDS_BETWEEN

    return report
