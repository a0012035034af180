"""The site: python -m sphinx -W docs build/site"""

import sys
from pathlib import Path

import lrsdp

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "lrsdp"
release = lrsdp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["formulas", "gallery", "pages", "reference"]

myst_heading_anchors = 4
smartquotes = False  # they would turn --flag into a dash
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lrsdp {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
