"""Sphinx's settings. The reference is written afresh from each public module's `__all__`."""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import fsopt

DOCS = Path(__file__).parent
MODULE_CELL = re.compile(r"(?m)^\| `([\w.]+)` \|")
MODULES = MODULE_CELL.findall((DOCS / "reference.md").read_text(encoding="utf-8"))

project = html_title = "fsopt"
release = fsopt.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_external_toc",
]
html_theme = "furo"
html_math_renderer = "mathml"  # which browsers draw without fetching a script
html_show_copyright = False
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries = False

# The methods that users call or override. The classes have others, which are fsopt's own.
METHODS = """
    fit predict predict_proba decision_function score error_rates drop_certificate project
    value derivative curvature conjugate check_targets evaluate count_passes query certificate
    build values contains
""".split()  # noqa: SIM905
BASES = {"Method", "Oracle"}
BLOCK = '<div style="overflow-x: auto; padding: 0.4em">{}</div>'
# Left alone, browsers stretch the bars of a norm, and ignore the font of an argument's name.
TOUCHES = {
    "<mo>&#x02016;</mo>": "<mi>&#x02016;</mi>",
    "<mo>&#x0007C;</mo>": "<mi>&#x0007C;</mi>",
    "<mi>log</mi>": '<mo lspace="0.17em" rspace="0.17em">log</mo>',
    'mathvariant="monospace"': 'style="font-family: monospace; font-size: 90%"',
}


def page_of(module: str, name: str, value: object) -> str:
    title = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n"
    if not inspect.isclass(value):
        return f"{title}.. autofunction:: {name}\n"
    methods = [each for each in METHODS if inspect.isfunction(getattr(value, each, None))]
    methods += ["iterate"] * (name in BASES)
    members = "".join(f"   .. automethod:: {each}\n" for each in methods)
    return f"{title}.. autoclass:: {name}\n\n{members}"


def write_reference(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "modules").mkdir(parents=True)
    for place, name in enumerate(MODULES):
        module = importlib.import_module(name)
        names = [each for each in module.__all__ if callable(getattr(module, each))]
        for each in names:
            text = page_of(name, each, getattr(module, each))
            (folder / f"{name}.{each}.rst").write_text(f":orphan:\n\n{text}", encoding="utf-8")
        listing = "".join(f"   {each}\n" for each in names)
        text = f"{name}\n{'=' * len(name)}\n\n.. automodule:: {name}\n\n.. autosummary::\n"
        text += f"   :nosignatures:\n\n{listing}"
        (folder / "modules" / f"{place:02}-{name}.rst").write_text(text, encoding="utf-8")


def link_modules(app: Any, page: str, source: list[str]) -> None:
    if page == "reference":
        source[0] = MODULE_CELL.sub(r"| {py:mod}`\1` |", source[0])


def typeset(writer: Any, node: Any) -> None:
    is_inline = isinstance(node, nodes.math)
    formula = convert(node.astext(), display="inline" if is_inline else "block")
    for plain, better in TOUCHES.items():
        formula = formula.replace(plain, better)
    writer.body.append(formula if is_inline else BLOCK.format(formula))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    write_reference(DOCS / "generated")
    app.connect("source-read", link_modules)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
