"""Sphinx's settings, for `make docs`.

The source folder is the repository's root, so that one relative link serves both the Markdown and the site.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from jax.typing import ArrayLike
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation
from typer.testing import CliRunner

import aeajax
import aeajax.cli
from aeajax._numerics.pytree import Numbers

DOCS = Path(__file__).parent

project = "aeajax"
release = aeajax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb", "experiments/results/*.md"]
exclude_patterns = [".*", "**/.*", "build", "results"]
smartquotes_action = "D"  # dashes only: a quoted word is often a value to type

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_attr_annotations = False
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"aeajax {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False

# The classes that users construct. The others are results, whose constructors are private.
CONSTRUCTED = {"Constraint", "ExponentialFamily", "Gaussian", "Policy", "Problem", "Study"}


def _toctree(pages, caption=""):
    entries = "".join(f"/{page}\n" for page in pages)
    return f"\n```{{toctree}}\n:hidden:\n{f':caption: {caption}' if caption else ''}\n\n{entries}```\n"


def _listed(text):
    """The pages that the lists or tables in this Markdown begin their rows with, from the repository's root."""
    links = re.findall(r"^[-|] \[[^]]+\]\(([^)#]+)\)", text, re.M)
    return [(DOCS / link).resolve().relative_to(DOCS.resolve().parent).with_suffix("").as_posix() for link in links]


def add_menu(app, name, source):
    """Make the menu from the lists in docs/README.md, so that the pages need no markup of Sphinx's own."""
    if name == root_doc:
        contents = DOCS / "README.md"
        source[0] += _toctree(["docs/README"])
        for caption, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", contents.read_text("utf-8"), re.M | re.S):
            source[0] += _toctree(_listed(text), caption)
    elif name == "docs/notebooks":
        source[0] += _toctree(_listed(source[0]))
    elif name.startswith("experiments/"):  # full tables, which the measurements link to
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def write_mathml(translator, node):
    """Typeset a formula while building. Browsers draw MathML themselves, with no script or font to fetch."""
    is_block = isinstance(node, nodes.math_block)
    try:
        formula = tex2mathml(node.astext(), as_block=is_block)
    except MathError as error:
        logging.getLogger(__name__).warning("cannot typeset %r: %s", node.astext(), error, location=node)
    else:
        translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def keep_formulas(app, what, name, obj, options, lines):
    """Show the indented formula after a docstring's first line as it is written."""
    if len(lines) > 2 and not lines[1] and lines[2].startswith("    "):
        lines[2:2] = [".. code-block:: text", ""]


def shorten_signature(app, what, name, obj, options, signature, returns):
    """Hide a private constructor, and give the long unions of array types their names back."""
    if not signature:
        return None
    if what == "class" and obj.__name__ not in CONSTRUCTED:
        return "", None
    for alias, union in ("Numbers", Numbers), ("bool | Numbers", bool | Numbers), ("ArrayLike", ArrayLike):
        signature = signature.replace(stringify_annotation(union, "smart"), alias)
    return signature, returns


class CommandHelp(SphinxDirective):
    """What `aeajax COMMAND --help` prints."""

    required_arguments = 1

    def run(self):
        shown = CliRunner().invoke(aeajax.cli.app, [*self.arguments, "--help"], prog_name="aeajax")
        if shown.exit_code:
            raise self.error(shown.output)
        return [nodes.literal_block(shown.output, shown.output, language="text")]


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_directive("command-help", CommandHelp)
    app.connect("source-read", add_menu)
    app.connect("autodoc-process-docstring", keep_formulas)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("build-finished", add_index)
