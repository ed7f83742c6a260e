"""The site's settings. Build it from the repository's root, which is the source folder.

    sphinx-build -W --keep-going -c docs . build/site

With the root as the source, links between docs/ and notebooks/ work here as on a code host.
"""

from pathlib import Path

from docutils.nodes import Element
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

import bayes_reserve

project = "bayes_reserve"
release = bayes_reserve.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",  # puts MathJax in the site, so that formulas need no network
    "sphinxcontrib.typer",
]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "notebooks/*.ipynb", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks keep their outputs, and the tests run them

default_role = "py:obj"
add_module_names = False  # submodules are private
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = "bayes_reserve"
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "show_toc_level": 2,
    "navbar_persistent": [],
}
html_context = {"default_mode": "light"}  # the plots have a white ground
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def link_short_name(
    app: Sphinx, env: BuildEnvironment, node: Element, text: Element
) -> Element | None:
    """Link a name such as `Fit.report`, whichever module the docstring that cites it is in."""
    name = node["reftarget"]
    if node.get("refdomain") != "py" or not (name[0].isupper() or name in bayes_reserve.__all__):
        return None
    for full_name, entry in env.domains["py"].objects.items():
        if full_name.endswith(f".{name}") and not entry.aliased:
            return make_refnode(app.builder, node["refdoc"], entry.docname, entry.node_id, text)
    return None


def write_front_door(app: Sphinx, error: Exception | None) -> None:
    """Send a visitor to the site's root on to its first page."""
    if error is None and app.builder.format == "html":
        Path(app.outdir, "index.html").write_text(
            f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
        )


def setup(app: Sphinx) -> None:
    """Connect the two hooks."""
    app.connect("missing-reference", link_short_name)
    app.connect("build-finished", write_front_door)
