"""Sphinx settings for `make docs`, which builds the Markdown pages and the API reference without a network."""

import surrogate_flows

# The package imports its public names on first use, and autodoc lists only those that are there already.
vars(surrogate_flows).update({name: getattr(surrogate_flows, name) for name in surrogate_flows.__all__})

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
