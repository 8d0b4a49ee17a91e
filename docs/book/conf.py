"""Sphinx settings for the book; `build.py` gathers its pages."""

project = "matfactor_lit"
author = "the matfactor_lit authors"
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]

nb_execution_mode = "off"  # the notebooks are committed with their outputs
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "code"
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = "Factor models for matrix time series"
html_theme_options = {"use_download_button": False, "navbar_persistent": []}
html_context = {"default_mode": "light"}
html_static_path = ["book.css", "book.js"]
html_css_files = ["book.css"]
html_js_files = ["book.js"]
html_copy_source = False
html_show_copyright = False
