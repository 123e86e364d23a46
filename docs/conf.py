"""Sphinx's settings. The pages are plain Markdown, and the site fetches nothing."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "catell"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False

default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = html_css_files = ["site.css"]

# A one-letter symbol with a subscript, like C_ℓ or w_i.
SUBSCRIPT = re.compile(r"(?<=\b\w)(\*?)_([a-zA-Zℓχ]{1,3})(?![a-z_])")


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Makes the side bar from the lists of index.md."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.split("\n")[0]
        pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\)", section, re.MULTILINE))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def lower_subscripts(app: Sphinx, tree: nodes.document, page: str) -> None:
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.emphasis):
            first, *rest = SUBSCRIPT.split(text)
            parts: list[nodes.Node] = [nodes.Text(first)]
            for star, index, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
                parts += [nodes.Text(star), nodes.subscript(text=index), nodes.Text(after)]
            text.parent.replace(text, parts)


def mathml(node: nodes.Element, display: str) -> str:
    # Browsers would raise and shrink a prime, which fonts have done already.
    return convert(node.astext().replace("'", "′"), display=display)


def inline_formula(html: HTML5Translator, node: nodes.math) -> None:
    html.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def displayed_formula(html: HTML5Translator, node: nodes.math_block) -> None:
    html.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("doctree-resolved", lower_subscripts)
    app.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
