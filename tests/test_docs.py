"""The manual's code runs, its links lead somewhere, and its tables agree with the package."""

import doctest
import importlib
import re
import sys
from pathlib import Path

import pytest
from hypothesis import find

import fsopt
from fsopt.solving.table import METHODS, fastest_method, method_class
from fsopt.testing import strategies

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PUBLIC_MODULES = [
    "fsopt",
    "fsopt.models",
    "fsopt.estimators",
    "fsopt.losses",
    "fsopt.thresholds",
    "fsopt.plot",
    "fsopt.algorithms",
    "fsopt.primitives",
    "fsopt.testing",
    "fsopt.testing.strategies",
]
REAL_FILE = re.compile(r'"([\w.]+\.xz)"')

# The kind of strategy that draws each entry of the table of methods, where it has another name.
KINDS = {
    "ConstrainedProblem": "constrained",
    "neyman_pearson": "constrained",
    "group_risk": "constrained",
    "RegularizedProblem": "regularized",
    "svm": "regularized",
    "elastic_net": "regularized",
    "CompositeProblem": "composite",
    "CompositionProblem": "composition",
    "BilinearProblem": "bilinear",
    "SaddleProblem": "saddle",
}
# These take the model's class, and then refuse every problem of it.
REFUSED = {"auc": {"rspd-sc"}}


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_of(page):
    """The page's Python blocks, with other lines blanked so that tracebacks give its lines."""
    parts = re.split(r"(?ms)(?<=^```python\n)(.*?)(?=^```)", text_of(page))
    return "".join(part if i % 2 else "\n" * part.count("\n") for i, part in enumerate(parts))


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```", "", text_of(page))


def links_of(page):
    """Each local link, as a file and an anchor."""
    targets = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose_of(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in targets]


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page).strip()], ids=lambda page: page.name
)
def test_the_code_runs(page, request, tmp_path, monkeypatch):
    code = code_of(page)
    for name in set(REAL_FILE.findall(code)):
        source = request.getfixturevalue("shared_data") / name
        if not source.exists():
            pytest.skip(f"{source} is absent")
        (tmp_path / name).symlink_to(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(compile(code, str(page), "exec"), {"__name__": "manual"})
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_every_public_name_has_an_example_that_runs(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    module, runner = importlib.import_module(module), doctest.DocTestRunner()
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            assert "Examples\n" in value.__doc__, name
            runner.run(doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, 0))
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert runner.tries and not runner.failures


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links_of(page)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]
    assert not broken


def test_the_first_page_leads_to_every_other():
    assert set(PAGES[1:]) - {DOCS / "index.md"} <= {file for file, _ in links_of(DOCS / "index.md")}


def test_the_reference_has_every_public_module():
    assert re.findall(r"(?m)^\| `([\w.]+)` \|", text_of(DOCS / "reference.md")) == PUBLIC_MODULES


def test_the_table_of_methods_is_true():
    section = text_of(DOCS / "guides/solving.md").partition("## Choose a method")[2]
    rows = re.findall(r"(?m)^\| (`\w.*?) \| (.*?) \| (.*?) \|$", section)
    listed = set()
    for models, automatic, others in rows:
        automatic, others = (set(re.findall(r'"(.+?)"', cell)) for cell in (automatic, others))
        for model in re.findall(r"`(\w+)`", models):
            listed.add(model)
            problem = find(strategies.problems(KINDS.get(model, model)), lambda _: True).build()
            taken = {name for name in METHODS if method_class(problem, name)}
            for name in REFUSED.get(model, ()):
                with pytest.raises(ValueError, match="; use "):
                    fsopt.solve(problem, name)
                taken.remove(name)
            assert automatic | others == taken, model
            assert fastest_method(problem) in automatic, model
    classes = {name for name in fsopt.__all__ if name.endswith("Problem")}
    assert listed == {*fsopt.models.__all__, *classes}
