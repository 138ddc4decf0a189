"""Tampered certificates prove no more than the optimum, and the rest is refused by name."""

import math
import subprocess
import sys
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from flint import ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import fsopt
from fsopt.rigorous import bounds, reading, repair
from fsopt.rigorous.program import Dual
from tests.support.examples import capped_classifier, certified, two_classes
from tests.support.rigorous import ceiling, proved_bound

X, Y = two_classes(16, 2, seed=1)
LOGISTIC, RETURNS = (fsopt.Risk(X, Y, loss=loss) for loss in ("logistic", "linear"))
PROBLEMS = {
    "capped": capped_classifier(X, Y, level=0.4, intercept=True),
    "unpenalised": fsopt.RegularizedProblem(LOGISTIC, intercept=True),
    "lasso": fsopt.models.elastic_net(X, Y, l1=0.1, l2=0, domain=fsopt.Box(0, np.inf)),
    "dro": fsopt.models.dro(X, Y, penalty=0.5, l2=0.1),
    "auc": fsopt.models.auc(X, Y, domain=fsopt.L1Ball(0.2)),
    "mandate": fsopt.ConstrainedProblem(
        fsopt.CVaR(RETURNS, tail=0.3) + fsopt.ChiSquare(LOGISTIC, penalty=1),
        [LinearConstraint([1, 1], 0.5, np.inf), LOGISTIC <= 2, RETURNS <= 5],
    ),
}
FAULTS = st.sampled_from([math.nan, math.inf, -math.inf, 0.0, -1.0, 1.5, 1e300, -1e-300])


@cache
def solved(name):
    result = certified(PROBLEMS[name])
    assert abs(result.lower_bound) > 0.01  # or slopes of zero would prove as much
    return result, ceiling(PROBLEMS[name], [(result.x, result.intercept)])


def tampered(value, draw):
    if isinstance(value, tuple):
        return tuple(tampered(each, draw) for each in value)
    if value is None or not len(value):
        return value
    value = value * draw(st.sampled_from([1, 1, 1 + 1e-9, 1.01, 0.9, -1]))
    if draw(st.booleans()):
        value[draw(st.integers(0, len(value) - 1))] = draw(FAULTS)
    return value


@pytest.mark.parametrize("name", PROBLEMS)
@given(data=st.data())
@settings(max_examples=6)
def test_a_tampered_certificate_proves_no_more_than_the_optimum(name, data):
    result, highest = solved(name)
    parts = {
        each.name: getattr(result.certificate, each.name) for each in fields(result.certificate)
    }
    changed = {key: tampered(value, data.draw) for key, value in parts.items()}
    assert (
        proved_bound(PROBLEMS[name], replace(result.certificate, **changed)) <= highest < math.inf
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_certificate_of_the_wrong_length_is_rejected(name):
    result = solved(name)[0]
    short = replace(result.certificate, slopes=result.certificate.slopes[:-1])
    with pytest.raises(ValueError, match=r"does not fit|shorter"):
        proved_bound(PROBLEMS[name], short)
    with pytest.raises(fsopt.CertificateError):
        fsopt.verify(PROBLEMS[name], replace(result, certificate=short), rigorous=True)


HALF, TINY = fmpq(1, 2), fmpq(1, 10**400)


@pytest.mark.parametrize(
    "changes",
    [
        {"pulls": [[-HALF - TINY, HALF + TINY]]},
        {"pulls": [[-HALF, HALF - TINY]]},
        {"masses": [[HALF + TINY, HALF]]},
        {"masses": [[2 * HALF, 0 * HALF]], "pulls": [[0 * HALF, 0 * HALF]]},
        {"masses": [[3 * HALF / 2, HALF / 2]], "pulls": [[0 * HALF, 0 * HALF]], "weights": [HALF]},
        {"weights": [-2 * HALF], "masses": [[-HALF, -HALF]], "pulls": [[HALF, -HALF]]},
        {"weights": [0 * HALF], "masses": [[0 * HALF, 0 * HALF]]},
        {"row_multipliers": [-TINY]},
        {"budget_multiplier": -TINY},
    ],
)
def test_the_bound_itself_accepts_no_fault_however_small(changes):
    """No repair comes first here. The two rows pull the intercept apart, so the optimum is 1."""
    risk = fsopt.CVaR(fsopt.Risk([[0.0], [0.0]], [1, -1], loss="hinge"), tail=0.75)
    rows = LinearConstraint([1], -np.inf, 0)
    problem = fsopt.ConstrainedProblem(risk, rows, domain=fsopt.L2Ball(1), intercept=True)
    program = reading.read_program(problem)
    dual = Dual([2 * HALF], [[HALF, HALF]], [[-HALF, HALF]], [0 * HALF])
    assert bounds.lower_bound(program, dual) == 1
    assert bounds.lower_bound(program, dual._replace(**changes)) == -math.inf


def test_a_false_claim_raises_as_in_the_plain_check():
    result = solved("capped")[0]
    with pytest.raises(fsopt.CertificateError, match="lower bound"):
        fsopt.verify(PROBLEMS["capped"], replace(result, lower_bound=9.0), rigorous=True)


def test_an_unbounded_problem_gets_no_bound():
    problem = fsopt.RegularizedProblem(RETURNS)
    assert fsopt.verify(problem, fsopt.solve(problem), rigorous=True).lower_bound == -math.inf


def test_a_loss_beyond_floats_is_infinite():
    problem = fsopt.RegularizedProblem(fsopt.Risk([[1e60]], [1], loss="poisson"))
    assert ceiling(problem, [([1e60], 0)]) == math.inf
    assert ceiling(problem, [([-1e60], 0)]) == pytest.approx(1e120)


def test_the_callers_precision_is_neither_used_nor_changed():
    result = solved("dro")[0]
    expected = fsopt.verify(PROBLEMS["dro"], result, rigorous=True)
    with ctx.workprec(10):
        assert fsopt.verify(PROBLEMS["dro"], result, rigorous=True) == expected
        assert ctx.prec == 10


class Squared(fsopt.losses.Loss):
    """It has the name of a built-in loss, and twice its value."""

    def value(self, y, s):
        return 2 * (s - y) ** 2

    def derivative(self, y, s):
        return 4 * (s - y)

    def curvature(self, y, s):
        return np.full(len(s), 4.0)

    def conjugate(self, y, a):
        return a * y + a * a / 8


class L2Ball(fsopt.L2Ball):
    pass


def on_dask():
    import dask.array as da

    return fsopt.models.svm(da.from_array(X), da.from_array(Y), l2=1)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: fsopt.RegularizedProblem(fsopt.Risk(X, Y, loss=Squared())), "loss of your own"),
        (lambda: fsopt.RegularizedProblem(LOGISTIC, domain=L2Ball(1)), "domain of your own"),
        (lambda: fsopt.models.f1_svm(X, Y, l2=1), "of the class F1"),
        pytest.param(on_dask, "Dask", marks=pytest.mark.slow),
    ],
)
def test_what_is_not_covered_is_refused_by_name(build, reason):
    with pytest.raises(ValueError, match=f"does not cover .*{reason}"):
        fsopt.verify(build(), solved("capped")[0], rigorous=True)


def test_a_factor_that_overflowed_is_refused():
    risk = fsopt.ChiSquare(1e-300 * LOGISTIC, penalty=1e50)
    with pytest.raises(ValueError, match="needs finite numbers"):
        ceiling(fsopt.RegularizedProblem(risk), [([0, 0], 0)])


def test_too_many_equations_are_refused(monkeypatch):
    monkeypatch.setattr(repair, "MOST_EQUATIONS", 2)
    with pytest.raises(ValueError, match="3 equations on 16 rows"):
        fsopt.verify(PROBLEMS["unpenalised"], solved("unpenalised")[0], rigorous=True)


@pytest.mark.slow
def test_the_missing_package_is_named():
    code = "import sys; sys.modules['flint'] = None; import fsopt.rigorous"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install python-flint" in finished.stderr
