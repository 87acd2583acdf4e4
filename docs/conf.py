"""How Sphinx builds the manual: `make docs`."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from spdlearn import __version__

project = html_title = "spdlearn"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"  # in a docstring, `name` is code, as it is in Markdown
autosummary_ignore_module_all = False
autodoc_typehints = "none"  # the docstrings give types with their shapes
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # keeps the last underscore of a fitted attribute
napoleon_use_rtype = False
add_module_names = False

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # 100 columns fit
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False


def write_mathml(page: HTML5Translator, formula: nodes.Element) -> None:
    """Browsers draw MathML themselves, so formulas need neither a script nor a network."""
    page.body.append(tex2mathml(formula.astext(), isinstance(formula, nodes.math_block)))
    raise nodes.SkipNode


def keep_bars(app: Sphinx, kind: str, name: str, value: object, _: object, lines: list) -> None:
    """In our docstrings |x| is an absolute value, where reStructuredText sees a substitution."""
    for number, line in enumerate(lines):
        if "`" not in line and not line.lstrip().startswith((">>>", "...")):
            lines[number] = line.replace("|", r"\|")


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_bars)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
