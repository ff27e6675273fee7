"""The manual's settings. Its source is the project's root, so links work as in the repository."""

import re
from pathlib import Path

import rocreg

project, release = "rocreg", rocreg.__version__
author = copyright = "The rocreg developers"
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "data/README.md", "CHANGELOG.md"]
exclude_patterns = ["docs/_build", "docs/_templates", "docs/_static", "docs/_root", "**/.*"]
nitpicky = True  # a reference that leads nowhere is a warning, and `make docs` fails on those

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",  # the site serves MathJax itself
]
templates_path = [str(Path(__file__).with_name("_templates"))]
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_excludepatterns = ["*.ipynb"]  # they are stored with their output
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"  # progress bars; the tests see to it that no example warns

html_theme = "pydata_sphinx_theme"
html_title = f"rocreg {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_extra_path = ["_root"]
html_show_sourcelink = html_show_copyright = False
html_show_search_summary = False  # excerpts need a web server, and the manual is read from disk
html_context = {"default_mode": "light"}  # the figures are drawn for paper
html_sidebars = {"docs/tutorial": [], "docs/gallery": []}
html_theme_options = {"header_links_before_dropdown": 5, "navigation_with_keys": False}

_NOTEBOOK_HEADER = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"


def _run_examples(app, name, source):
    """The pages have plain python blocks, which read well anywhere. Here each becomes a cell."""
    if name.startswith("docs/") and "```python" in source[0]:
        cells = re.sub("^```python$", "```{code-cell}", source[0], flags=re.MULTILINE)
        source[0] = _NOTEBOOK_HEADER + cells


def setup(app):
    app.connect("source-read", _run_examples)
