"""Sphinx's settings, for `make docs`.

The source is the whole repository, so the pages' relative links mean the same there and in the site. The README is
the home page, and the tables under its heading "The manual" are the navigation.
"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from bayesqq import __version__ as release

project = "bayesqq"
author = copyright = "the bayesqq developers"

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests run the notebooks

default_role = "literal"
smartquotes = False  # quotation marks in docstrings are Python's
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesqq {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"


def add_navigation(app, name, source):
    if name == root_doc:
        for group in source[0].partition("\n## The manual\n")[2].split("\n### ")[1:]:
            source[0] += toctree(group, f":caption: {group.splitlines()[0]}")
    elif name == "docs/reference":
        source[0] = source[0].replace("\n## ", toctree(source[0]) + "\n## ", 1)


def toctree(text, *options):
    """Of the pages whose links start the rows of a table."""
    rows = re.findall(r"^\| \[(.*?)\]\((\S+)\.\w+\)", text, re.MULTILINE)
    entries = [f"{title} <{page}>" for title, page in rows]
    return "\n".join(["", "```{toctree}", ":hidden:", *options, "", *entries, "```", ""])


def add_index(app, exception):
    Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def typeset(writer, node):
    """As MathML, which browsers draw with no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    formula = formula.replace("&#x00028;</mo><mo>", '&#x00028;</mo><mo form="prefix">')  # a sign after a bracket
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
