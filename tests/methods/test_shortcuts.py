"""What makes the Newton oracle quick changes no answer, and weakens no bound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fsopt
from fsopt.data.stack import Meter
from fsopt.methods.newton.running_grams import RunningGrams
from fsopt.problems.risks.bound import dual_value
from fsopt.problems.risks.round_off import value_round_off
from fsopt.testing import strategies
from tests.support.examples import certified, solve_quietly


def tall(n_rows=40_000, n_columns=6):
    rng = np.random.default_rng(0)
    y = rng.choice([-1.0, 1.0], n_rows)
    X = (rng.normal(size=(n_rows, n_columns)) + 0.5 * y[:, None]) * np.logspace(0, 2, n_columns)
    return X, y, rng.integers(0, 3, n_rows)


TALL_MODELS = {
    "neyman_pearson": lambda X, y, w: fsopt.models.neyman_pearson(X, y, level=0.2, radius=5),
    "weighted": lambda X, y, w: fsopt.models.neyman_pearson(
        X, y, level=0.3, radius=0.3, loss="logistic", intercept=True, weights=w
    ),
    "svm": lambda X, y, w: fsopt.models.svm(X, y, l2=1e-4, loss="squared_hinge"),
}


@pytest.mark.parametrize("model", TALL_MODELS)
def test_a_start_from_a_sample_saves_passes(model):
    X, y, weights = tall()
    problem = TALL_MODELS[model](X, y, weights)
    sampled = certified(problem)
    plain = certified(problem, warm_start=np.zeros(X.shape[1]))
    assert sampled.objective == pytest.approx(plain.objective, abs=1e-6)
    assert sampled.passes < plain.passes
    for max_passes in (0, 1.5, 3, 6):
        early = solve_quietly(problem, "auto", max_passes=max_passes)
        assert early.passes <= max_passes
        assert fsopt.verify(problem, early).lower_bound <= plain.objective


def test_a_sample_that_misses_the_rows_that_matter_does_no_harm():
    X, y, _ = tall()
    X[:3] = -1e5 * y[:3, None]
    problem = fsopt.models.svm(X, y, l2=1e-4, loss="squared_hinge")
    plain = certified(problem, warm_start=np.zeros(X.shape[1]))
    assert certified(problem, "newton").objective == pytest.approx(plain.objective, abs=1e-6)


@pytest.mark.parametrize("loss", ["smoothed_hinge", "logistic"])
def test_running_grams_follow_fresh_ones(loss):
    X, y, _ = tall(10_000)
    problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=5, loss=loss)
    stack, widths = problem._judge(1, Meter()).stack, np.zeros(2)
    running, rng = RunningGrams(stack), np.random.default_rng(1)
    point = np.zeros(X.shape[1])
    for size in (1, 0.1, 0.01, 0.01, 3, 0.001):
        point = point + size * rng.normal(size=len(point)) / np.abs(X).mean(axis=0) / 3
        at, weights = stack.linearise(point, widths), rng.random(2)
        curvatures = stack.curvatures(at, at.slopes, widths)
        fresh = np.tril(stack.gram(curvatures, weights))
        sizes = np.sqrt(np.outer(fresh.diagonal(), fresh.diagonal()))
        assert_allclose(np.tril(running.gram(curvatures, weights)) / sizes, fresh / sizes, 0, 1e-12)


@given(spec=strategies.constrained_problems(), radius=st.none() | st.floats(0, 1e6), data=st.data())
def test_the_cautious_dual_value_is_never_above_the_careful_one(spec, radius, data):
    domain = None if radius is None else fsopt.L2Ball(radius)
    problem = replace(spec, domain=domain, l2=spec.l2 or float(radius is None)).build()
    result = solve_quietly(problem, "am-fls", max_passes=data.draw(st.integers(0, 40)))
    judge, weights = problem._judge(1, Meter()), result.certificate.weights
    sums = judge.stack.combine(np.concatenate(result.certificate.slopes))
    value, allowance = judge.cautious.dual_value(weights, sums)
    careful, round_off = dual_value(judge.program, weights, sums, judge.column_sizes)
    assert value - allowance <= careful - round_off + 1e-300


@given(spec=strategies.constrained_problems(), seed=strategies.seeds())
def test_the_compiled_rounding_of_values_is_that_of_verify(spec, seed):
    judge = spec.build()._judge(1, Meter())
    point = np.random.default_rng(seed).normal(size=judge.stack.size)
    values = judge.values(point)
    plain = value_round_off(judge.program, values, point, judge.column_sizes)
    assert_allclose(judge.value_round_off(values, point), plain, rtol=1e-12)


@pytest.mark.parametrize("weights", [[0.3, 0.7], [0.0, 1.0]])
def test_compiled_allowances_on_long_vectors(weights):
    X, y, _ = tall(50, 700)
    judge = fsopt.models.neyman_pearson(X, y, level=0.2, radius=5)._judge(1, Meter())
    point, weights = np.random.default_rng(1).normal(size=700) / 1e3, np.array(weights)
    at = judge.stack.linearise(point, np.zeros(2))
    plain = value_round_off(judge.program, at.values, point, judge.column_sizes)
    assert_allclose(judge.value_round_off(at.values, point), plain, rtol=1e-12)
    value, allowance = judge.cautious.dual_value(weights, at.sums(point))
    careful, round_off = dual_value(judge.program, weights, at.sums(point), judge.column_sizes)
    assert value == pytest.approx(careful, rel=1e-12) and round_off <= allowance < 1e-7


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize("penalty", [{"l2": 1e-4}, {"l2": 0, "l1": 1e-3}])
def test_old_and_thinned_hessians_reach_the_optimum_on_heavy_tails(penalty, spread):
    rng = np.random.default_rng(0)
    X = rng.standard_t(2, size=(9000, 190))
    y = X[:, :20].sum(axis=1) + 3 * rng.normal(size=len(X)) > 0
    X = (X + 1) * 10 ** rng.uniform(0, spread, 190)
    problem = fsopt.models.svm(X, y, loss="logistic", **penalty)
    result = fsopt.solve(problem)
    found = fsopt.verify(problem, result)
    assert result.status == "optimal" and result.passes < 150
    assert found.objective - found.lower_bound <= 1.001e-6


@pytest.mark.parametrize("shared", [0, 1])
def test_a_thinned_model_may_miss_the_only_rows_that_tell_columns_apart(shared):
    rng = np.random.default_rng(0)
    common, rare = rng.normal(size=(6000, 30)), rng.random((6000, 10)) < 1e-3
    X = np.hstack([common, rare + shared * common[:, :10]])
    y = common.sum(axis=1) + 2 * rng.normal(size=6000) > 0
    result = fsopt.solve(fsopt.models.svm(X, y, l2=0, l1=1e-4, loss="logistic"), "coordinate")
    assert result.status == "optimal" and result.passes < 40
