"""The command line: runs a command, and turns its errors into a line and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from obsfilt._base.errors import AccuracyError, InfeasibleError, InputError, MissingExtraError
from obsfilt._base.startup import end_startup
from obsfilt._cli.parser import build_parser
from obsfilt._cli.terminal import Exit, say

_EXITS = {
    InputError: Exit.BAD_INPUT,
    InfeasibleError: Exit.INFEASIBLE,
    AccuracyError: Exit.UNVERIFIED,
    MissingExtraError: Exit.SYSTEM,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's arguments, and give its exit code."""
    if hasattr(sys.stdout, "reconfigure"):  # a name from a file may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        end_startup()
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("ignore", module="openpyxl")  # of a workbook's styles
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            code = _dispatch(argv)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        code = Exit.CLOSED_PIPE
    except KeyboardInterrupt:
        code = _fail("interrupted", Exit.INTERRUPTED)
    except tuple(_EXITS) as error:
        code = _fail(error, next(code for kind, code in _EXITS.items() if isinstance(error, kind)))
    except MemoryError:
        code = _fail("out of memory", Exit.SYSTEM)
    except OSError as error:
        code = _report_os_error(error)
    return int(code)


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        options = build_parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, the version or its complaint
        return Exit.BAD_INPUT if stop.code else Exit.DONE
    return options.command(options) or Exit.DONE


def _fail(message: object, code: Exit) -> Exit:
    say(f"error: {message}")
    return code


def _report_os_error(error: OSError) -> Exit:
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    wrong_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
    place = f"{error.filename}: " if error.filename else ""
    return _fail(f"{place}{error.strerror or error}", Exit.BAD_INPUT if wrong_path else Exit.SYSTEM)


def _discard_output() -> None:
    """Keeps Python from failing on standard output once more as it exits."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
