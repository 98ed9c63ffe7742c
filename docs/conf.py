"""Sphinx's settings. The site needs no network, to build or to read."""

from docutils import nodes
from latex2mathml.converter import convert

import simstudy

project = "simstudy"
release = simstudy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # parameters that share a description stay on one line
napoleon_use_rtype = False
smartquotes = False  # a quoted value can then be pasted
default_role = "literal"
highlight_language = "none"

html_theme = "furo"
html_title = f"simstudy {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def write_inline(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(translator, node):
    translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    raise nodes.SkipNode


def setup(app):
    # Browsers set MathML themselves, whereas Sphinx's MathJax would be fetched from the web.
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
