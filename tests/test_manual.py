"""Runs every example script, every Python snippet of the manual and every docstring's example."""

import doctest
import inspect
import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

import obsfilt as of
from support.data import ROOT


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


# examples/tutorial.py runs the tutorial.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs/tutorial.md"})]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "reference.py"))
NAMES = {path: item for part in REFERENCE["sections"]().values() for path, item in part.items()}
PUBLIC = NAMES | {
    f"{path}.{name}": member
    for path, item in NAMES.items()
    for name, member in REFERENCE["members"](item).items()
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    with plt.rc_context():
        yield
    plt.close("all")


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_snippets_of_a_page_run_in_order(page):
    namespace = {"__name__": "__main__"}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), namespace)
    assert "of" in namespace


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/**/*.py")), ids=lambda path: path.name
)
def test_example_runs_and_reports(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    report = capsys.readouterr().out
    assert report
    assert not re.search(r"\bnan\b", report)


@pytest.mark.parametrize("path", [p for p in PUBLIC if ">>>" in (inspect.getdoc(PUBLIC[p]) or "")])
def test_the_example_of_a_docstring_prints_what_it_shows(path):
    text, report = inspect.getdoc(PUBLIC[path]), []
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "of": of}, path, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        example, out=report.append
    )
    assert not outcome.failed, "".join(report)
