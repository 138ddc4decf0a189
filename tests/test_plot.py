import io
import sys
from dataclasses import replace

import numpy as np
import pytest

import fsopt
from fsopt import plot

Figure = pytest.importorskip("matplotlib.figure").Figure

rng = np.random.default_rng(0)
y = rng.choice([-1, 1], 100)
X = rng.normal(size=(100, 4)) + 0.3 * y[:, None]
CAPPED = fsopt.models.neyman_pearson(X, y, level=0.3, radius=1)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=20)


def drawn(ax):
    return {line.get_label(): line.get_xydata() for each in ax.figure.axes for line in each.lines}


@pytest.mark.parametrize("against", ["passes", "seconds"])
def test_convergence_ends_at_the_result(ax, against):
    result = fsopt.solve(CAPPED)
    lines = drawn(plot.convergence(result, against, ax))
    assert list(lines["objective"][-1]) == [getattr(result, against), result.objective]
    assert lines["lower bound"][-1, 1] == result.lower_bound
    assert lines["gap"][-1, 1] == result.gap


def test_convergence_marks_closed_gaps_and_leaves_out_infinite_bounds(ax):
    result = replace(fsopt.solve(CAPPED), gap=-1e-9, lower_bound=-np.inf)
    lines = drawn(plot.convergence(result, ax=ax))
    assert lines["gap ≤ 0"][-1, 0] == result.passes
    assert np.isnan(lines["lower bound"][-1, 1])


def test_trade_off_sorts_levels_and_sets_infeasible_ones_apart(ax):
    path = fsopt.solve_path(CAPPED, level=[0.5, 1e-4, 0.4])
    lines = drawn(plot.trade_off(path, ax))
    assert lines["optimal"].tolist() == [[0.4, path[2].objective], [0.5, path[0].objective]]
    assert lines["infeasible"][:, 0].tolist() == [1e-4]
    assert ax.get_xlabel() == "level of false alarms"
    assert ax.get_xlim()[0] < 1e-4


def test_coefficient_path_names_only_the_largest_of_thousands(ax):
    wide = np.random.default_rng(1).normal(size=(10, 2000))
    path = fsopt.solve_path(fsopt.models.svm(wide, [-1, 1] * 5, l2=1), l2=[1, 10])
    plot.coefficient_path(path, [f"_${j}^^$" for j in range(2000)], ax)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    largest = np.abs([result.x for result in path]).max(axis=0).argmax()
    assert (len(texts), texts[0], texts[-1]) == (11, rf" _\${largest}^^\$", "1,990 more")


def test_bad_arguments_are_explained(monkeypatch):
    path = fsopt.solve_path(CAPPED, l2=[1])
    with pytest.raises(ValueError, match="varies l2"):
        plot.trade_off(path)
    with pytest.raises(ValueError, match="each of 4 columns"):
        plot.coefficient_path(path, ["a"])
    with pytest.raises(TypeError, match=r"fsopt\.solve returns"):
        plot.convergence(path)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ModuleNotFoundError, match="pip install matplotlib"):
        plot.convergence(path[0])
