import io
import shlex
import shutil
from dataclasses import dataclass

import pandas as pd
import pytest

from obsfilt._cli import main
from support.data import ROOT


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        exactly = dict.fromkeys(["z0", "z1"], lambda cell: float(cell or "nan"))
        return pd.read_csv(io.StringIO(self.out), converters=exactly)

    @property
    def facts(self):
        assert self.code == 0, self.err
        pairs = (line.partition("  ") for line in self.out.splitlines())
        return {name: value.strip() for name, _, value in pairs}


@pytest.fixture
def obsfilt(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder that holds the Nile's plant and record."""
    for name in ("nile.csv", "nile.plant.json"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        code = main([*shlex.split(line), *map(str, more)])
        return Outcome(code, *capsys.readouterr())

    return run
