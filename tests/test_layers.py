"""Imports point one way, a package keeps its private names, and nothing is public by accident."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter

import pytest

import obsfilt as of
from support.data import ROOT

PACKAGE = ROOT / "python" / "obsfilt"
# From the bottom up.
LAYERS = [
    {"_core"},
    {"_base"},
    {"_numerics"},
    {"_model"},
    {"_certificate"},
    {"_gains"},
    {"_design"},
    {"_methods"},
    {"_filtering"},
    {"_simulation"},
    {"_files"},
    {"linalg", "geometry", "plot"},
    {"__init__"},
    {"_cli"},
    {"__main__"},
]
CPP_LAYERS = [
    {"runtime"},
    {"dense"},
    {"subspaces", "scaling"},
    {"structure"},
    {"model"},
    {"equations", "sampling"},
    {"filtering", "simulation"},
    {"gains", "search", "certificate"},
    {"design"},
    {"bindings"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
CPP_HEIGHT = {name: height for height, layer in enumerate(CPP_LAYERS) for name in layer}
# Documented, despite their underscores: of a NamedTuple, `sys` and `os`.
STANDARD_NAMES = {"_replace", "_asdict", "_fields", "_make", "_getframe", "_exit"}
# The way in which a subclass of `Immutable` builds its instances.
STANDARD_NAMES |= {"_assign"}


@cache
def modules():
    """The syntax tree of each module, by its name within the package."""
    paths = sorted(PACKAGE.rglob("*.py"))
    names = (".".join(path.relative_to(PACKAGE).with_suffix("").parts) for path in paths)
    return {name: ast.parse(path.read_text()) for name, path in zip(names, paths, strict=True)}


def part_of(module):
    return module.partition(".")[0]


def imported_names(module):
    """Each dotted name that a module takes from the package, also inside its functions."""
    for node in ast.walk(modules()[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if names == ["obsfilt"] and part_of(module) == "_model":
            continue
        yield from (name.partition(".")[2] for name in names if part_of(name) == "obsfilt")


def module_of(name):
    while name and not {name, f"{name}.__init__"} & modules().keys():
        name = name.rpartition(".")[0]
    return name if name in modules() else f"{name}.__init__".lstrip(".")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_every_part_has_a_layer():
    assert set(map(part_of, modules())) == HEIGHT.keys()
    assert {path.name for path in (ROOT / "cpp").iterdir()} == CPP_HEIGHT.keys()


def test_a_part_imports_only_from_lower_layers():
    pairs = {(m, part_of(module_of(name))) for m in modules() for name in imported_names(m)}
    upward = {(m, p) for m, p in pairs if p != part_of(m) and HEIGHT[p] >= HEIGHT[part_of(m)]}
    assert upward == set()


def test_a_model_takes_from_above_only_the_types_of_its_attributes():
    for module in (name for name in modules() if part_of(name) == "_model"):
        nodes = list(ast.walk(modules()[module]))
        hints = [node.annotation for node in nodes if isinstance(node, ast.AnnAssign)]
        uses = {node for node in nodes if isinstance(node, ast.Name) and node.id == "obsfilt"}
        assert uses <= {node for hint in hints for node in ast.walk(hint)}, module


def test_no_modules_import_each_other_in_a_circle():
    needs = {m: {module_of(name) for name in imported_names(m)} - {m} for m in modules()}
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules())


def test_no_part_imports_a_private_name_of_another():
    taken = {
        (module, name)
        for module in modules()
        for name in imported_names(module)
        if part_of(name) != part_of(module) and any(map(is_private, name.split(".")[1:]))
    }
    assert taken == set()


def declared_names(tree):
    """The fields and methods of a module's classes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def test_no_part_reads_a_private_field_of_another():
    own = {part: set(STANDARD_NAMES) for part in HEIGHT}
    for module, tree in modules().items():
        own[part_of(module)].update(declared_names(tree))
    read = {
        (module, ast.unparse(node))
        for module, tree in modules().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and is_private(node.attr)
        and node.attr not in own[part_of(module)]
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    assert read == set()


def test_a_folder_of_the_core_includes_only_from_lower_layers():
    folder = ROOT / "cpp"
    pairs = {
        (path.relative_to(folder).parts[0], included)
        for path in folder.rglob("*.[ch]pp")
        for included in re.findall(r'^#include "(\w+)/', path.read_text(), flags=re.MULTILINE)
    }
    assert {(a, b) for a, b in pairs if a != b and CPP_HEIGHT[b] >= CPP_HEIGHT[a]} == set()


@pytest.mark.parametrize("package", [of, of.geometry, of.linalg], ids=lambda p: p.__name__)
def test_a_package_offers_just_the_names_that_it_lists(package):
    assert {name for name in dir(package) if not name.startswith("_")} == set(package.__all__)
    assert all(hasattr(package, name) for name in package.__all__)
