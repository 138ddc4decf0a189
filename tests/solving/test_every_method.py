"""Every method in the table, on every kind of problem that it takes, stopped anywhere."""

import re

import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

from fsopt.testing import assert_certificate, strategies
from tests.support import reference
from tests.support.examples import solve_watched
from tests.support.table import method_classes, names_that_take

# A method may decline part of a class, if it names one that fits.
REFERRAL = re.compile(r"; use (method=)?'[a-z0-9-]+'")


def test_every_class_in_the_table_has_a_strategy():
    drawn = [
        find(strategies.problems(kind), lambda _: True).build() for kind in strategies.PROBLEM_KINDS
    ]
    pending = [kind for each in method_classes() for kind in each.takes]
    while pending:
        kind = pending.pop()
        assert any(isinstance(problem, kind) for problem in drawn), f"{kind} has no strategy"
        pending += [each for each in kind.__subclasses__() if each.__module__.startswith("fsopt.")]


@pytest.mark.slow
@pytest.mark.parametrize("kind", strategies.PROBLEM_KINDS)
@settings(max_examples=settings().max_examples // 5)
@given(data=st.data(), max_passes=st.integers(0, 40) | st.integers(0, 300), seed=strategies.seeds())
def test_the_certificate_holds_wherever_a_method_stops(kind, data, max_passes, seed):
    spec = data.draw(strategies.problems(kind))
    problem, witnesses = spec.build(), reference.witnesses(spec)
    results = []
    for method in ["auto", *names_that_take(problem)]:
        try:
            results.append(solve_watched(problem, method, max_passes=max_passes, seed=seed))
        except ValueError as error:
            if method == "auto" or not REFERRAL.search(str(error)):
                raise
    witnesses += [(result.x, result.intercept) for result in results]
    for result in results:
        assert_certificate(spec, result, witnesses=witnesses)
        assert result.passes <= max_passes
