import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fsopt
from fsopt.models import group_risk
from fsopt.testing import MARGIN_LOSSES, ConstrainedSpec, LossSpec, RiskSpec
from tests.support import reference
from tests.support.examples import capped_classifier, certified, two_classes

X, y = two_classes()
WEIGHTS = np.random.default_rng(1).random(len(y))
GROUPS = np.array(["west", "east", "north"])[np.arange(len(y)) % 3]


def risk_of(rows, loss):
    return RiskSpec(X[rows], y[rows], LossSpec(loss), WEIGHTS[rows])


def assert_solves(problem, spec):
    result = certified(problem)
    assert_allclose(
        [result.objective, *result.constraints], spec.values(result.x, result.intercept)
    )
    assert result.objective == pytest.approx(reference.optimum(spec), abs=3e-6)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", MARGIN_LOSSES)
def test_neyman_pearson_minimises_its_stated_objective(loss, intercept):
    problem = capped_classifier(
        level=0.6, radius=1, loss=loss, intercept=intercept, weights=WEIGHTS
    )
    caps = ((risk_of(y < 0, loss), 0.6),)
    assert_solves(
        problem, ConstrainedSpec(risk_of(y > 0, loss), caps, fsopt.L2Ball(1), 0, intercept)
    )


@pytest.mark.parametrize("form", [dict, pd.Series, lambda levels: sorted(levels.values())])
def test_group_risk_minimises_its_stated_objective(form):
    groups = [risk_of(name == GROUPS, "logistic") for name in ("east", "north", "west")]
    tight = reference.optimum(ConstrainedSpec(groups[0], (), fsopt.L2Ball(2), 0, True)) + 0.005
    level = form({"west": 2.0, "east": tight, "north": 1.5})
    problem = group_risk(X, y, GROUPS, level=level, radius=2, intercept=True, weights=WEIGHTS)
    caps = tuple(zip(groups, [tight, 1.5, 2.0], strict=True))
    assert_solves(
        problem, ConstrainedSpec(risk_of(y != 0, "logistic"), caps, fsopt.L2Ball(2), 0, True)
    )


@pytest.mark.parametrize("labels", [(0, 1), (False, True), (2.5, 7), ("ham", "spam")], ids=str)
def test_the_greater_label_is_the_positive_class(labels):
    relabelled = [labels[int(sign > 0)] for sign in y]
    result = certified(capped_classifier(X, relabelled))
    assert_array_equal(result.x, certified(capped_classifier()).x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones(len(y))}, "one class only"),
        ({"y": GROUPS}, "3 different labels"),
        ({"radius": -1}, "radius is -1"),
        ({"loss": "squared"}, "not for classification"),
        ({"groups": [None, *GROUPS[1:]]}, r"groups\[0\] is None"),
        ({"level": [1, 1]}, "level has 2 entries; give 3, one per group"),
        ({"level": {"east": 1, "west": 1}}, "no entry for group 'north'"),
        ({"level": dict.fromkeys([*GROUPS, "south"], 1)}, "level names 'south'"),
        ({"weights": GROUPS != "east"}, "weights of group east are all zero"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        group_risk(**{"X": X, "y": y, "groups": GROUPS, "level": 1, "radius": 1, **changes})
