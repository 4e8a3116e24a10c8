"""The configuration of the documentation site: sphinx-build -W vignettes build/site."""

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import surrqte

SINGLE_PAGES = ("index", "getting-started", "labs/index", "method", "contributing")
# Users receive these classes, and do not construct them.
RETURNED = ("Results", "Outcomes", "Subgroups", "Pooled", "Summary", "Law", "MonteCarlo")

project = "surrqte"
release = surrqte.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["**/.ipynb_checkpoints", "_theme"]
templates_path = ["_theme"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
autosummary_context = {"returned": RETURNED}
# These would share a file with the function of the same name, where file names ignore case.
autosummary_filename_map = {
    f"surrqte.{name}": f"surrqte.{name}-class"
    for name in ("Outcomes", "Subgroups", "simulation.Law")
}

html_theme = "pydata_sphinx_theme"
html_title = "surrqte"
html_static_path = ["_theme/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {page: [] for page in SINGLE_PAGES}
html_theme_options = {"header_links_before_dropdown": 7, "navbar_align": "left"}


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
