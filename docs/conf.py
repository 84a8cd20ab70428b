"""Sphinx's settings. The source is the repository's root, and the README is the front page."""

import html
import posixpath
import re
import shutil

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "cosskwc-fenicsx"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
default_role = "literal"
html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

# A lone symbol with a subscript or a superscript, or both, as in τ_θ, dρ^α, τ_c^α and m^-2.
_SCRIPT = re.compile(
    r"((?<![A-Za-z_.])d?[^\W\d_][̂̇×]?|\))(?=[_^])"
    r"(?:_([^\W_]{1,3}|\*))?(?:\^(-?[\d.]*\d|[^\W_]{1,3}))?(?![A-Za-z_])"
)
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|(?:[µnm]?m|[kMG]?Pa|[MG]i?B|s|K|W)\b)")


def add_menu(app, name, source):
    """One section for each row of the table of contents."""
    if name != root_doc:
        return
    source[0] += "\n```{toctree}\n:hidden:\ndocs/contents\n```\n"
    contents = (app.confdir / "contents.md").read_text(encoding="utf-8")
    for caption, links in re.findall(r"^\| (.+?) \| (.*\]\(.*) \|$", contents, re.M):
        paths = re.findall(r"\]\((.+?)\.(?:md|rst)\)", links)
        pages = "\n".join(posixpath.normpath(f"docs/{path}") for path in paths)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"


def typeset(app, tree, name):
    """Set subscripts and superscripts, and keep each number on the line of its unit."""
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.literal | nodes.FixedTextElement | nodes.math):
            continue
        first, *rest = _SCRIPT.split(_SPACE_BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", text.astext()))
        parts = [nodes.Text(first)]
        for symbol, lower, upper, after in zip(*[iter(rest)] * 4, strict=True):
            parts.append(nodes.Text(symbol))
            if lower:
                parts.append(nodes.subscript(lower, lower))
            if upper:
                parts.append(nodes.superscript(upper, upper.replace("-", "−")))
            parts.append(nodes.Text(after))
        index = next(i for i, child in enumerate(text.parent.children) if child is text)
        text.parent[index : index + 1] = parts


def write_inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(writer, node):
    """As MathML, which a browser draws with no script and no network."""
    formula, _, tag = node.astext().strip().partition(r"\tag{")
    number = f"<span>({html.escape(tag.removesuffix('}'))})</span>" if tag else ""
    writer.body.append(f'<div class="equation">{convert(formula, display="block")}{number}</div>')
    raise nodes.SkipNode


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    app.connect("source-read", add_menu)
    app.connect("doctree-resolved", typeset)
    app.connect("build-finished", add_front_page)
