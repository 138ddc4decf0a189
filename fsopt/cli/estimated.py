"""The models that the command leaves to an estimator: those of rates, and those with knots."""

import re
import warnings
from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fsopt.cli import terminal
from fsopt.cli.models import parse_domain
from fsopt.io.tables import ColumnEncoding, Dataset
from fsopt.io.tables.spelling import key
from fsopt.io.tables.wording import listing, show
from fsopt.problems.base import CertificateError, Problem
from fsopt.solving.result import ConvergenceWarning, Result
from fsopt.terms.losses import Huber, Quantile

SHAPES = "knots", "monotone"
CONSTRAINTS = "demographic-parity", "equalized-odds", "true-positive-rate", "false-positive-rate"
REGRESSION_LOSSES = "squared", "absolute", "quantile", "huber", "poisson", "gamma"


class Estimated(NamedTuple):
    estimator: str
    task: str
    purpose: str
    parameters: tuple[str, ...]  # beside the shapes


ESTIMATED = {
    "neyman-pearson": Estimated(
        "NeymanPearsonClassifier",
        "binary",
        "classify, capping false alarms",
        ("alpha", "delta", "level", "radius", "loss", "intercept"),
    ),
    "fair": Estimated(
        "FairClassifier",
        "binary",
        "classify, bounding the gaps between groups' rates",
        ("bound", "constraint", "delta", "l2", "class_weight"),
    ),
    "regression": Estimated(
        "LinearRegressor",
        "regression",
        "regress on the mean, a quantile, counts or amounts",
        ("loss", "quantile", "huber_delta", "l1", "l2", "domain", "intercept"),
    ),
    "svm": Estimated("SVMClassifier", "binary", "", ("l2", "l1", "loss", "intercept")),
    "elastic-net": Estimated(
        "ElasticNetRegressor", "regression", "", ("l1", "l2", "domain", "intercept")
    ),
}


class Estimate(NamedTuple):
    """An estimator's model, in the units of the file, and what its fit chose."""

    coefficients: Any
    intercept: float
    knots: dict[int, Any]
    state: dict[str, Any]


def is_estimated(arguments: Namespace) -> bool:
    asked = (getattr(arguments, name, None) for name in ("alpha", *SHAPES))
    return arguments.model in ("fair", "regression") or any(each is not None for each in asked)


def given_parameters(arguments: Namespace) -> dict[str, Any]:
    """Checks the flags before a long read, and returns those that were given."""
    names = (*ESTIMATED[arguments.model].parameters, *SHAPES)
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.model == "neyman-pearson" and "alpha" not in given:
        raise ValueError(
            "--knots and --monotone go with a cap on the rate; give --alpha 0.05, say."
        )
    if arguments.warm_start is not None or ("alpha" in given and arguments.l1):
        flag = "--l1" if arguments.warm_start is None else "--warm-start"
        raise ValueError(f"{flag} does not go with this model and these flags; leave it out.")
    for name, loss in ("quantile", "quantile"), ("huber_delta", "huber"):
        if name in given and given.setdefault("loss", loss) != loss:
            raise ValueError(f"--{name.replace('_', '-')} is for --loss {loss}; leave one out.")
    _require_estimators()
    return given


def estimate(
    name: str, parameters: Mapping[str, Any], data: Dataset, solving: dict[str, Any]
) -> tuple[Any, Estimate]:
    """The fitted estimator and its model. `solving` is for each solve."""
    from fsopt.estimators.states import state_of

    estimator = _build(name, parameters, data.encoding)
    estimator.set_params(method=solving.pop("method"), tol=solving.pop("tol"))
    if not solving["rtol"]:
        del solving["rtol"]  # a regressor has its own
    estimator._solving = solving
    if hasattr(estimator, "random_state"):
        estimator.random_state = solving["seed"]
    groups = {"sensitive_features": data.groups} if name == "fair" else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ConvergenceWarning)  # the summary says the same
        try:
            estimator.fit(data.X, data.y, data.weights, **groups)
        except ValueError as error:
            raise ValueError(with_flags(str(error))) from None
    for each in caught:
        terminal.tell(f"warning: {with_flags(str(each.message))}")
    knots = dict(estimator._shape.ramps.knots) if estimator._shape else {}
    return estimator, Estimate(*_model_of(estimator), knots, state_of(estimator))


def with_flags(message: str) -> str:
    """A message of Python's, with the command's flags in place of its arguments."""
    message = message.replace("sensitive_features= two", "--groups a column with two")
    message = message.replace(" at holdout=0.5", "").replace(
        "alpha, delta or holdout", "--alpha or --delta"
    )
    names = "max_passes|time_limit|alpha|delta|bound|class_weight"
    return re.sub(
        rf'\b({names})="?([\w.+-]*\w)"?', lambda m: f"--{m[1].replace('_', '-')} {m[2]}", message
    )


def restated(
    name: str, parameters: Mapping[str, Any], data: Dataset, saved: Estimate, result: Result
) -> Problem:
    """The problem of a saved estimate. Raises CertificateError if its model does not follow."""
    _require_estimators()
    from fsopt.estimators.states import restate

    table = data.X, data.y, data.weights, data.groups
    try:
        estimator = _build(name, parameters, data.encoding)
        problem = restate(estimator, saved.state, saved.knots, result, *table)
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise CertificateError(f"Its problem cannot be stated on these rows ({error}).") from None
    coefficients, intercept = _model_of(estimator)
    is_same = np.allclose(coefficients, saved.coefficients, rtol=1e-12, atol=0)
    size = 1 + abs(intercept) + np.abs(estimator.center_ * coefficients).sum()
    if not (is_same and abs(intercept - saved.intercept) <= 1e-9 * size):
        raise CertificateError("The saved coefficients do not follow from the result and the rows.")
    return problem


def _require_estimators() -> Any:
    from fsopt import estimators  # it needs scikit-learn, and says so

    return estimators


def _model_of(estimator: Any) -> tuple[Any, float]:
    return np.ravel(estimator.coef_), float(np.ravel(estimator.intercept_)[0])


def _build(name: str, parameters: Mapping[str, Any], columns: ColumnEncoding) -> Any:
    given = dict(parameters)
    if "domain" in given:
        given["domain"] = parse_domain(given["domain"])
    if "constraint" in given:
        given["constraint"] = given["constraint"].replace("-", "_")
    for flag, kind in ("quantile", Quantile), ("huber_delta", Huber):
        if flag in given:
            given["loss"] = kind(given.pop(flag))
    if "knots" in given:
        given["knots"] = _knots(given["knots"], columns)
    if "monotone" in given:
        given["monotone"] = dict(_direction(text, columns) for text in given["monotone"])
    return getattr(_require_estimators(), ESTIMATED[name].estimator)(**given)


def _knots(texts: list[str], columns: ColumnEncoding) -> Any:
    """One number for all columns, COLUMN=NUMBER for some, or both."""
    knots: dict[int, int] = {}
    for column, sign, count in sorted((text.rpartition("=") for text in texts), key=lambda p: p[1]):
        if not count.isdecimal() or not int(count):
            raise ValueError(f"--knots has {count!r}; give a number of pieces, or COLUMN=NUMBER.")
        places = [_place("--knots", column, columns)] if sign else range(columns.n_features)
        knots |= dict.fromkeys(places, int(count))
    return knots


def _direction(text: str, columns: ColumnEncoding) -> tuple[int, int]:
    column, sign, word = text.rpartition("=")
    signs = {"increasing": 1, "up": 1, "1": 1, "+1": 1, "decreasing": -1, "down": -1, "-1": -1}
    if not sign or word.lower() not in signs:
        raise ValueError(f"--monotone is {text!r}; give COLUMN=increasing or COLUMN=decreasing.")
    return _place("--monotone", column, columns), signs[word.lower()]


def _place(flag: str, name: str, columns: ColumnEncoding) -> int:
    names = columns.feature_names
    for same in str, key:
        if same(name) in (known := list(map(same, names))):
            return known.index(same(name))
    numeric = [column.name for column in columns.columns if not column.categories] or names
    raise ValueError(
        f"{flag} names {show(name)}, which is not a column of numbers; choose from "
        f"{listing(numeric)}."
    )
