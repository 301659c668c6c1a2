"""How `make docs` builds the site from plain Markdown and from the docstrings."""

import arbordex

project, release, author = "arbordex", arbordex.__version__, "The arbordex authors"
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "arbordex"
default_role = "code"
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
_BUILT_IN = "object, list, tuple, Sequence, BaseException, Exception"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": _BUILT_IN}
