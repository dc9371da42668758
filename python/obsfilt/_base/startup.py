"""Ctrl-C while the command line starts.

Python imports the package, and with it NumPy and SciPy, before `main` can catch anything. So the
package imports this module first. In any program but the `obsfilt` command it does nothing.
"""

import os
import signal
import sys
from contextlib import suppress


def _is_the_command() -> bool:
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m":  # as it is while Python looks for the module
        return sys.orig_argv[-len(arguments) :][:1] in (["obsfilt"], ["-mobsfilt"])
    return os.path.basename(arguments[0]) == "obsfilt"


def _exit_at_once(number: int, _: object) -> None:
    # An extension that is being imported could turn an exception into an ImportError.
    with suppress(OSError):
        os.write(2, b"obsfilt: error: interrupted\n")
    os._exit(128 + number)


def end_startup() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, so that a command can clean up."""
    if signal.getsignal(signal.SIGINT) is _exit_at_once:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):  # outside the main thread
        signal.signal(signal.SIGINT, _exit_at_once)
