"""What a command tells the shell: messages and exit codes."""

import sys
from collections.abc import Mapping
from enum import IntEnum


class Exit(IntEnum):
    """The exit codes. 1 is left to Python, for a fault in obsfilt itself."""

    DONE = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNVERIFIED = 4
    SYSTEM = 5
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def say(message: str) -> None:
    """One line on standard error, which keeps standard output for results."""
    print(f"obsfilt: {message}", file=sys.stderr)


def print_facts(facts: Mapping[str, object]) -> None:
    """A table of results, without those that are None."""
    width = max(map(len, facts))
    for name, value in facts.items():
        if value is not None:
            print(f"{name:{width}}  {f'{value:.7g}' if isinstance(value, float) else value}")
