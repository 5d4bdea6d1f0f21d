"""Sphinx settings for `make docs`, which builds the Markdown pages and the API reference without a network."""

project = html_title = "surrogate-flows"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_show_copyright = html_copy_source = False

myst_heading_anchors = 4  # Links to headings use the same anchors as on GitHub, and are checked.

default_role = "code"  # Single backticks in a docstring mean code, as in Markdown.
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's aliases would expand to several lines each.
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
