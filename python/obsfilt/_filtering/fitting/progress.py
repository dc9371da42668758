"""The progress bar of a fit, whose number of passes is not known beforehand."""

import importlib.util
import math
import sys
import time
from typing import Any

from obsfilt._base.checks import as_flag
from obsfilt._base.errors import import_extra

_PATIENCE_SECONDS = 2.0


class Progress:
    """Counts passes over the records. With `wanted=None`, only on a terminal, once work is long."""

    def __init__(self, wanted: object) -> None:
        self._bar: Any = None
        self._passes, self._best = 0, -math.inf
        self._due = time.monotonic() + _PATIENCE_SECONDS if wanted is None else math.inf
        if wanted is not None and as_flag(wanted, "progress"):
            self._open()

    def _open(self) -> None:
        tqdm = import_extra("tqdm", extra="progress", purpose="progress=True").tqdm
        self._bar = tqdm(desc="fit", unit=" passes", initial=self._passes)

    def tick(self, log_likelihood: float) -> None:
        """Count one pass."""
        self._passes += 1
        if log_likelihood > self._best:
            self._best = log_likelihood
        if self._bar is not None:
            self._bar.set_postfix_str(f"log-likelihood {self._best:.3f}", refresh=False)
            self._bar.update()
        elif time.monotonic() > self._due:
            self._due = math.inf
            if sys.stderr and sys.stderr.isatty() and importlib.util.find_spec("tqdm"):
                self._open()

    def close(self) -> None:
        """End the bar's line."""
        if self._bar is not None:
            self._bar.close()
