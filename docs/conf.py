"""The Sphinx configuration of the site that `make docs` builds."""

import re
import runpy
from pathlib import Path

HERE = Path(__file__).parent
reference = runpy.run_path(str(HERE / "reference.py"))
reference["write_pages"](HERE / "api")

project = html_title = "obsfilt"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
html_theme = "furo"
html_show_copyright = False
highlight_language = "none"
# Quotes in a docstring are transposes and string values.
smartquotes_action = "D"

# The pages are written as GitHub renders them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False


def link_the_index(app, page, source):
    if page == "reference":
        contents = "```{toctree}\n:glob:\n:hidden:\n\napi/*\n```\n"
        source[0] = f"{reference['index'](linked=True)}\n{contents}"


def keep_equations_verbatim(app, kind, name, value, options, lines):
    """An indented block after a paragraph is an equation. Docstrings need no markup for that."""
    text = re.sub(r"^(\S.*(?<!::))\n\n(?=    +\S)", r"\1\n\n::\n\n", "\n".join(lines), flags=re.M)
    lines[:] = text.split("\n")


def setup(app):
    app.connect("source-read", link_the_index)
    app.connect("autodoc-process-docstring", keep_equations_verbatim, priority=100)
