"""Writes the reference from the docstrings: an index for the repository, and pages for the site.

Run it, or `make docs`, after changing a public signature or the first line of a docstring.
"""

import inspect
from pathlib import Path

import obsfilt as of
from obsfilt._filtering.consistency import Consistency
from obsfilt._methods.decoupling.family import EquivalentDynamics
from obsfilt._methods.singular.canonical import CanonicalForm
from obsfilt._model.observer import KalmanGains
from obsfilt._model.running import Stream

INDEX = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

These are the public names, as reached through `import obsfilt as of`. `help(name)` and the site
that `make docs` builds give each one's arguments, shapes, errors and an example; the examples also
assume `import numpy as np`. Time runs along the first axis of a signal, and `dt=0` means continuous
time. The last sections are the submodules `geometry`, `linalg` and `plot`. The `obsfilt` command
has [its own page](command-line.md).
"""
# Classes that users get from a call, and never name.
RESULT_CLASSES = (CanonicalForm, Consistency, EquivalentDynamics, KalmanGains, Stream)
# The section of a top-level name follows from the package that defines it.
SECTION_OF_PACKAGE = {
    "_model": "Models",
    "_design": "Design and analysis",
    "_certificate": "Design and analysis",
    "_filtering": "Records",
    "_simulation": "Simulation",
    "_methods": "Special methods",
    "_files": "Files",
    "_base": "Errors",
}


def sections():
    """For each section's title, its functions and classes by their import path."""
    top = {f"obsfilt.{name}": getattr(of, name) for name in of.__all__}
    top |= {f"{cls.__module__}.{cls.__name__}": cls for cls in RESULT_CLASSES}
    found = {title: {} for title in SECTION_OF_PACKAGE.values()}
    for path, value in top.items():
        if inspect.ismodule(value):
            found[path] = {f"{path}.{name}": getattr(value, name) for name in value.__all__}
        else:
            found[SECTION_OF_PACKAGE[value.__module__.split(".")[1]]][path] = value
    return found


def members(value):
    """The public methods and properties that the package gives to a class."""
    owners = [cls for cls in getattr(value, "__mro__", ()) if cls.__module__.startswith("obsfilt")]
    names = sorted({name for cls in owners for name in vars(cls) if not name.startswith("_")})
    found = {name: getattr(value, name) for name in names}
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) or isinstance(member, property)
    }


def is_called_by_users(value):
    """Whether it is a function, a method, or a class whose docstring lists its parameters."""
    if inspect.isclass(value):
        return "Parameters\n" in inspect.getdoc(value)
    return inspect.isfunction(value) or inspect.ismethod(value)


def parameters(value):
    """The parameters that a user passes, without their annotations."""
    listed = inspect.signature(value).parameters.values() if is_called_by_users(value) else ()
    return [each.replace(annotation=each.empty) for each in listed if each.name != "self"]


def signature(value):
    """The parameters as they are written in a call; nothing for a result class."""
    written = str(inspect.Signature(parameters(value))).replace("'", '"')
    return written if is_called_by_users(value) else ""


def index(*, linked=False):
    """A table for each section. On the site, each name links to its full entry."""
    lines = [INTRODUCTION]
    for title, entries in sections().items():
        lines += [f"## {title}\n", "| Name | Summary |", "|---|---|"]
        for path, value in entries.items():
            methods = {f"{path}.{n}": m for n, m in members(value).items() if is_called_by_users(m)}
            for target, item in ({path: value} | methods).items():
                name = path.rpartition(".")[2] + target.removeprefix(path)
                shown = f"{{py:obj}}`{name} <{target}>`" if linked else f"`{name}{signature(item)}`"
                summary = " ".join(inspect.getdoc(item).partition("\n\n")[0].split())
                lines.append(f"| {shown} | {summary} |")
        lines.append("")
    return "\n".join(lines)


def write_pages(folder):
    """One page of autodoc directives for each section, named in the order of the index."""
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for number, (title, entries) in enumerate(sections().items()):
        lines = [title, "=" * len(title), ""]
        for path, value in entries.items():
            if not inspect.isclass(value):
                lines += [f".. autofunction:: {path}", ""]
                continue
            lines.append(f".. autoclass:: {path}{'' if is_called_by_users(value) else '()'}")
            if names := ", ".join(members(value)):
                lines += [f"   :members: {names}", "   :inherited-members:"]
            lines.append("")
        name = title.lower().replace(" ", "-").replace(".", "-")
        (folder / f"{number:02}-{name}.rst").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    INDEX.write_text(index(), encoding="utf-8")
