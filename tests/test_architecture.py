"""The recipes of the page on architecture work, and its layers are those that lint enforces."""

import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

import fsopt
from fsopt.solving import table
from tests.support.examples import certified, two_classes

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/internals/architecture.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def recipes():
    namespace = {"__name__": "fsopt.recipes"}
    exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", PAGE)), namespace)
    return SimpleNamespace(**namespace)


def test_the_page_shows_the_layers_of_the_contract():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [set(each.split(" | ")) for each in settings["contracts"][0]["layers"][1:]]
    cells = re.findall(r"(?m)^\| (`.*?) \|", PAGE.partition("## One solve")[0])
    assert [set(re.findall(r"`(\w+)[/.]", cell)) for cell in cells] == layers


def test_the_new_method_minimises_the_new_loss(recipes, monkeypatch):
    monkeypatch.setitem(table.METHODS, "gradient", "gradient:GradientDescent")
    monkeypatch.setattr(table, "load_class", lambda _: recipes.GradientDescent)
    X, y = two_classes()
    loss = recipes.ModifiedHuber()
    result = certified(fsopt.models.svm(X, y, l2=0.1, loss=loss), "gradient")

    def objective(point):
        return loss.value(y, X @ point[1:] + point[0]).mean() + 0.05 * point[1:] @ point[1:]

    optimum = minimize(objective, np.zeros(X.shape[1] + 1)).fun
    assert result.lower_bound <= optimum == pytest.approx(result.objective, abs=1e-6)


def test_the_new_model_finds_a_quantile(recipes):
    problem = recipes.quantile_regression(np.zeros((9, 1)), np.arange(9), quantile=0.3, l2=1)
    assert certified(problem).intercept == pytest.approx(2, abs=1e-4)
