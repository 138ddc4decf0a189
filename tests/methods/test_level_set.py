import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fsopt
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.level_set.methods import ORACLES
from fsopt.methods.level_set.oracle import Candidate
from tests.support import reference, strategies
from tests.support.examples import capped_classifier, certified, solve_quietly
from tests.support.reference import at_most

every_oracle = pytest.mark.parametrize("oracle", ORACLES)
every_method = pytest.mark.parametrize("method", ["am-fls", "in-ls"])
every_step = pytest.mark.parametrize("step", ["bracket", "paper"])
few = settings(max_examples=settings().max_examples // 5)


@every_oracle
@few
@given(
    spec=strategies.problems(feasible=True, textures=strategies.WELL_SCALED),
    offset=st.sampled_from([-0.3, 0.3]),
)
def test_the_five_properties_of_an_affine_minorant_oracle(oracle, spec, offset):
    theta, eps, optimum = 2.0, 1e-3, reference.optimum(spec)
    assume(math.isfinite(optimum))
    judge = spec.build()._judge(1, Meter())
    level = optimum + offset * (1 + abs(optimum))
    heights = {
        r: reference.level_function(spec, r, judge.scales) for r in (level, level - 1, level + 1)
    }
    assume(all(map(math.isfinite, heights.values())))
    start, levels = judge.starting_point(), np.array([level, *spec.levels])
    options = Settings(start, False, None, 1e-6, 0, np.random.default_rng(0))
    answers = ORACLES[oracle](judge, options, Candidate(start, judge.values(start))).answers(levels)
    for answer in itertools.islice(answers, 5000):
        assert at_most(heights[level], answer.upper)
        excess = judge.scales * (spec.values(*judge.unpack(answer.point)) - levels)
        assert at_most(excess.max(), answer.upper, 1e-10)
        for r, height in heights.items():
            assert at_most(answer.lower + answer.slope * (r - level), height)
        if answer.passes_gap_check(theta, eps):
            break
    if level <= optimum:
        assert answer.upper <= max(eps, theta * answer.lower)
    else:
        assert theta * answer.upper <= answer.lower


@every_oracle
@settings(max_examples=settings().max_examples // 2)
@given(spec=strategies.problems(), max_passes=st.integers(0, 30) | st.just(150))
def test_bounds_enclose_clarabels_optimum_however_the_run_ends(oracle, spec, max_passes):
    optimum = reference.optimum(spec)
    assume(not math.isnan(optimum))
    problem = spec.build()
    for method, step in itertools.product(["am-fls", "in-ls"], ["bracket", "paper"]):
        result = solve_quietly(problem, method, oracle=oracle, step=step, max_passes=max_passes)
        fsopt.verify(problem, result)
        values = spec.values(result.x, result.intercept)
        assert_allclose([result.objective, *result.constraints], values, rtol=1e-8, atol=1e-8)
        assert result.passes <= max_passes
        for record in result.history:
            assert at_most(record.lower_bound, optimum)
            assert record.violation > 0 or at_most(optimum, record.objective)
        assert result.status != "infeasible" or optimum == math.inf
        assert result.status != "unbounded" or optimum == -math.inf


@every_oracle
@every_step
@few
@given(spec=strategies.problems(feasible=True))
def test_am_fls_stays_feasible_and_never_gets_worse(oracle, step, spec):
    states = []
    solve_quietly(
        spec.build(), "am-fls", oracle=oracle, step=step, max_passes=80, callback=states.append
    )
    path = list(itertools.dropwhile(lambda state: state.violation > 0, states))
    assume(path)
    for state in path:
        assert (spec.values(state.x, state.intercept)[1:] <= spec.levels).all()
        assert spec.domain is None or spec.domain._contains(state.x)
    for earlier, later in itertools.pairwise(path):
        assert later.objective <= earlier.objective
        assert later.lower_bound >= earlier.lower_bound


@every_oracle
@every_method
@every_step
def test_every_combination_certifies_a_classifier(oracle, method, step):
    problem = capped_classifier()
    result = certified(problem, method, oracle=oracle, step=step, tol=1e-3)
    assert result.method == method
    assert result.violation <= (0 if method == "am-fls" else 1e-3)


@every_method
@given(spec=strategies.problems(textures=strategies.WELL_SCALED))
def test_default_settings_settle_well_scaled_problems(method, spec):
    optimum = reference.optimum(spec)
    assume(not math.isnan(optimum))
    problem = spec.build()
    result = solve_quietly(problem, method, max_passes=5000)
    fsopt.verify(problem, result)
    expected = {math.inf: "infeasible", -math.inf: "unbounded"}.get(optimum, "optimal")
    assert result.status == expected, f"{problem}\n{result}"
    assert at_most(result.lower_bound, optimum)
