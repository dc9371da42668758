"""Every file and function to which docs/papers.md sends its reader exists."""

import ast
import re

import pytest

from support.data import ROOT

PAGE = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
FILE = r"`([\w/]+\.(?:py|hpp|cpp))`"
# A place is written `file`: `name`, `name`.
PLACES = sorted(
    {
        (file, name)
        for file, names in re.findall(FILE + r": ((?:`[\w.]+`(?:, )?)+)", PAGE)
        for name in re.findall(r"`([\w.]+)`", names)
    }
)


def definitions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.FunctionDef | ast.ClassDef):
            yield prefix + child.name
            yield from definitions(child, f"{prefix}{child.name}.")


@pytest.mark.parametrize(("file", "name"), PLACES)
def test_the_name_is_defined_in_its_file(file, name):
    if file.endswith(".py"):
        source = (ROOT / "python" / "obsfilt" / file).read_text(encoding="utf-8")
        assert name in set(definitions(ast.parse(source)))
    else:
        source = (ROOT / file).read_text(encoding="utf-8")
        assert re.search(rf"^(?:(?:class|struct) {name}\b|\w.* {name}\()", source, re.MULTILINE)


def test_every_result_of_every_paper_has_a_place_or_a_reason():
    tables = re.findall(r"In the code \|\n\|[-|]+\n((?:\|.*\n)+)", PAGE)
    assert len(tables) == 5
    for row in "".join(tables).splitlines():
        assert re.search(FILE, row) or "Not implemented: " in row
    assert set(re.findall(FILE, PAGE)) == {file for file, _ in PLACES}
