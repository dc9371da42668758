"""Imports point one way, and nothing is public by accident."""

import ast

import pytest

import obsfilt as of
from support.data import ROOT

PACKAGE = ROOT / "python" / "obsfilt"
LAYERS = [
    {"_core", "_errors", "_tolerances", "_wording"},
    {"_limits", "_executor"},
    {"_model"},
    {"linalg"},
    {"geometry"},
    {"_certificate"},
    {"_synthesis"},
    {"_simulation"},
    {"_files", "plot"},
    {"_cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("obsfilt."))


@pytest.mark.parametrize("part", sorted(HEIGHT.keys() - {"__init__"}))
def test_a_part_imports_only_from_lower_layers(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert files
    imports = {name for path in files for name in imported_parts(path)} - {part, "__version__"}
    assert {name for name in imports if HEIGHT[name] >= HEIGHT[part]} == set()


@pytest.mark.parametrize("package", [of, of.geometry, of.linalg], ids=lambda p: p.__name__)
def test_a_package_offers_just_the_names_that_it_lists(package):
    assert {name for name in vars(package) if not name.startswith("_")} == set(package.__all__)
