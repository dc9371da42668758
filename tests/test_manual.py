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


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_has_a_summary_its_parameters_and_an_example(path):
    item = PUBLIC[path]
    text = inspect.getdoc(item)
    assert text
    if not callable(item):
        return
    assert "\n" not in text.partition("\n\n")[0], "the summary must be one line"
    assert re.search(r"^Examples\n-+\n(?s:.*)^>>> ", text, flags=re.MULTILINE)
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n\w+\n---", text, re.MULTILINE | re.DOTALL)
    entries = re.findall(r"^\S[^:\n]*", section[1], flags=re.MULTILINE) if section else []
    described = {name.strip(" *") for entry in entries for name in entry.split(",")}
    assert described == {parameter.name for parameter in REFERENCE["parameters"](item)}


def test_help_shows_short_signatures():
    """Without postponed annotations, `ArrayLike` expands to several lines."""
    for path, item in PUBLIC.items():
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            assert "numpy." not in str(inspect.signature(item)), path


def test_the_reference_is_that_of_the_docstrings():
    current = REFERENCE["INDEX"].read_text(encoding="utf-8") == REFERENCE["index"]()
    assert current, "run python docs/reference.py"


@pytest.mark.parametrize("page", [ROOT / "docs/tutorial.md", *PAGES], ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
