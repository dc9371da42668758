"""Cuts a header into one name for each column, where a name may itself hold the separator."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_WORD = re.compile(r'"([^"]*)"|((?:\([^()]*\)|\[[^\[\]]*\]|\S)+)')
# Words with single spaces between them.
_PHRASE = re.compile(r'"([^"]*)"|(\S+(?: \S+)*)')
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


class Heading(NamedTuple):
    """A name, and where it stands in its line."""

    name: str
    start: int
    end: int


def phrases(line: str) -> list[Heading]:
    """The names of a line in which two spaces or more part the columns."""
    return _headings(_PHRASE, line)


def words(line: str) -> list[Heading]:
    """The names of a line in which any space parts the columns, but for one before a unit."""
    return _headings(_WORD, line)


def _headings(pattern: re.Pattern[str], line: str) -> list[Heading]:
    found: list[Heading] = []
    for match in pattern.finditer(line):
        name, before = match[1] or match[2] or "", found[-1].name if found else ")"
        is_unit = (_BRACKETED.fullmatch(name) or name == "/") and not before.endswith((")", "]"))
        if is_unit or before.endswith(" /"):
            found[-1] = Heading(f"{before} {name}", found[-1].start, match.end())
        else:
            found.append(Heading(name, *match.span()))
    return found


def aligned_names(line: str, spans: Sequence[tuple[int, int]]) -> list[str] | None:
    """The names over the cells at `spans`, and any beyond them, if each shares an edge with one."""
    names, beyond = [""] * len(spans), []
    for name, start, end in phrases(line):
        below = [k for k, span in enumerate(spans) if span[0] < end and start < span[1]]
        if start > spans[-1][1] and names[-1]:
            beyond.append(name)
        elif len(below) != 1 or names[below[0]]:
            return None
        elif spans[below[0]][0] == start or spans[below[0]][1] == end:
            names[below[0]] = name
        else:
            return None
    return names + beyond


def with_brackets_closed(cells: Sequence[str], separator: str) -> list[str]:
    """The names, of which those such as "T (in, K)" were cut inside their brackets."""
    names: list[str] = []
    for cell in cells:
        if names and re.search(r"[(\[][^()\[\]]*$", names[-1]):
            names[-1] += separator + cell
        else:
            names.append(cell)
    return list(cells) if names and re.search(r"[(\[][^()\[\]]*$", names[-1]) else names
