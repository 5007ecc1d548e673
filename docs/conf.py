from napari_bispectrum import __version__

project = "napari-bispectrum"
release = __version__
author = "the napari-bispectrum developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False  # Parameters that share a description stay together.
html_theme = "furo"
html_title = project
html_show_copyright = False
