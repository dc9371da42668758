"""Importing the package loads little, and each name brings what it needs."""

import ast
import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import obsfilt as of

PROGRAM = """
import json, pickle, sys
import scipy.linalg

before, loaded = set(sys.modules), []
import obsfilt as of

loaded.append(sorted(set(sys.modules) - before))
plant = pickle.load(sys.stdin.buffer).discretize(0.5)
assert isinstance(plant, of.Plant)
of.Plant.from_covariances(plant.A, [1], 1, 1, dt=1)
of.kalman_filter(plant, [1.0, 2.0])
of.linalg.solve_discrete_lyapunov(plant.A, 1)
loaded.append(sorted(set(sys.modules) - before))

from obsfilt import *

assert all(name in globals() for name in of.__all__)
json.dump(loaded, sys.stdout)
"""


def test_only_what_a_call_needs_is_imported():
    plant = of.Plant(-1, 1, dt=0, Bw=[1, 0], Dw=[0, 1])
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], input=pickle.dumps(plant))
    at_first, later = json.loads(output)
    own = {name.split(".")[1] for name in at_first if name.startswith("obsfilt.")}
    assert own == {"_base", "_core"}
    assert not {"scipy.sparse", "scipy.optimize", "scipy.io", "scipy.ndimage", "scs"} & set(later)


def test_type_checkers_are_shown_the_names_that_programs_get():
    nodes = ast.walk(ast.parse(Path(of.__file__).read_text()))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    for name in of.__all__:
        assert getattr(of, name) is getattr(importlib.import_module(homes[name]), name)
    with pytest.raises(AttributeError, match="no attribute 'desing'"):
        _ = of.desing
