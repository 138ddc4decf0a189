"""`fsopt fit`."""

import shlex
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.cli import estimated, picture, report, terminal
from fsopt.cli.arguments import SOLVE_FLAGS, file_options
from fsopt.cli.codes import Exit
from fsopt.cli.files import check_output, source
from fsopt.cli.fitted import Fitted
from fsopt.cli.interrupts import deferred_interrupt
from fsopt.cli.models import MODELS, parse_domain, parse_levels
from fsopt.cli.rates import measure, weights_of
from fsopt.cli.splitting import split
from fsopt.cli.summary import summary
from fsopt.cli.warm_start import WarmStart
from fsopt.io.tables import Dataset, read_new, read_training
from fsopt.io.tables.spelling import is_numeral
from fsopt.io.tables.wording import show
from fsopt.problems.base import Problem
from fsopt.solving.loop import ended_by
from fsopt.solving.result import ConvergenceWarning, Result, Status
from fsopt.solving.solve import solve

# What the models that treat the two classes differently do with them.
ONE_SIDED = {
    "neyman-pearson": "the cap is on the false alarms among {negative}",
    "f1-svm": "the F1 score is that of finding {positive}",
}
EXIT_OF_STATUS = {
    Status.OPTIMAL: Exit.SUCCESS,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.LIMIT: Exit.LIMIT,
    Status.STALLED: Exit.LIMIT,
    Status.UNBOUNDED: Exit.UNBOUNDED,
    Status.STATIONARY: Exit.STATIONARY,
}


def fit(arguments: Namespace) -> int:
    is_estimated = estimated.is_estimated(arguments)
    parameters = (estimated.given_parameters if is_estimated else _parameters)(arguments)
    if parameters.get("domain") is not None:
        parse_domain(parameters["domain"])  # a mistake shows before a long read
    inputs = [arguments.file, arguments.warm_start, arguments.test]
    check_output("-o", arguments.output, inputs)
    check_output("--plot", arguments.plot, [*inputs, arguments.output])
    if arguments.plot is not None:
        picture.check_picture(arguments.plot)
    saved = None if arguments.warm_start is None else WarmStart.load(arguments.warm_start)
    parts = _read(arguments)
    data, estimator = parts["training"], None
    start = None if saved is None else saved.matched_to(data.encoding)
    if arguments.positive is None and arguments.model in ONE_SIDED:
        _warn_of_common_positive(data, ONE_SIDED[arguments.model])
    problem = None if is_estimated else MODELS[arguments.model].build(data, parameters)
    with deferred_interrupt() as interrupted, ended_by(interrupted):
        if problem is None:
            estimator, estimate = estimated.estimate(
                arguments.model, parameters, data, _solving(arguments)
            )
            result = estimator.result_
        else:
            result, estimate = _solve(problem, arguments, start), None
        result = replace(result, message=estimated.with_flags(result.message))
        holdout = None if arguments.holdout is None else (arguments.holdout, arguments.seed)
        about = arguments.model, parameters, data.encoding, file_options(arguments)
        fitted = Fitted(*about, result, estimate=estimate, holdout=holdout)
        if arguments.model == "auc":
            fitted = replace(fitted, threshold=_midway(fitted, data))
        if arguments.output is not None:
            fitted.save(arguments.output)
    rates = {title: measure(fitted, part) for title, part in parts.items()}
    if arguments.plot is not None:
        picture.draw(arguments.plot, fitted, parts, rates, estimator)
    if arguments.json:
        report.show_json(_fields(fitted, parts, rates) | {"interrupted": bool(interrupted)})
    else:
        terminal.show(summary(fitted, data, rates, arguments.output))
    return Exit.INTERRUPTED if interrupted else EXIT_OF_STATUS[result.status]


def _parameters(arguments: Namespace) -> dict[str, Any]:
    """All of them, so that a later change of a default cannot change a saved problem."""
    parameters = {name: getattr(arguments, name) for name in MODELS[arguments.model].parameters}
    if arguments.model == "group-risk":
        parameters["level"] = parse_levels(parameters["level"])
    if arguments.model == "neyman-pearson":
        if arguments.level is None or arguments.radius is None or arguments.delta is not None:
            raise ValueError(
                "Give --alpha SHARE to cap the false-alarm rate, which --delta also needs; or give "
                "both --level and --radius to cap a loss."
            )
        parameters["intercept"] = bool(arguments.intercept)
    return parameters


def _read(arguments: Namespace) -> dict[str, Dataset]:
    """The training rows, and any that the fit must not see, by their title."""
    model: Any = MODELS.get(arguments.model) or estimated.ESTIMATED[arguments.model]
    roles = "target", "positive", "groups", "weights", "ignore", "categorical", "missing"
    data = read_training(
        source(arguments.file),
        task=model.task,
        groups_are_features=arguments.model != "fair",
        **{name: getattr(arguments, name) for name in roles},
        **file_options(arguments),
    )
    if arguments.holdout is not None:
        parts = split(data, arguments.holdout, arguments.seed)
        return dict(zip(("training", "held out"), parts, strict=True))
    if arguments.test is None:
        return {"training": data}
    test = read_new(source(arguments.test), data.encoding, **file_options(arguments))
    if test.y is None:
        raise ValueError(f"--test {arguments.test} lacks targets; give it the column of --target.")
    data.notes.extend(f"In {arguments.test}: {note}" for note in test.notes)
    return {"training": data, "test": test}


def _fields(fitted: Fitted, parts: dict[str, Dataset], rates: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {"model": fitted.model, "parameters": fitted.parameters}
    fields |= report.result_fields(fitted.result)
    fields |= {"data": report.data_fields(parts["training"]), "rates": rates["training"]}
    for title in list(parts)[1:]:
        fields |= {"test_rows": len(parts[title].lines), "test_rates": rates[title]}
    return fields


def _warn_of_common_positive(data: Dataset, consequence: str) -> None:
    """The alphabet puts "legit" after "fraud", and says nothing of which is to be detected."""
    negative, positive = data.classes
    if all(map(is_numeral, data.classes)) or np.asarray(data.y).sum() <= 0:
        return
    terminal.tell(
        f"warning: {show(positive)} is the positive class because it sorts last, but it is the "
        f"common one, and {consequence.format(negative=show(negative), positive=show(positive))}. "
        f"To detect {show(negative)}, give --positive {shlex.quote(negative)}; naming either "
        "class ends this warning."
    )


def _solving(arguments: Namespace) -> dict[str, Any]:
    verbose = not arguments.quiet and sys.stderr is not None and sys.stderr.isatty()
    flags = {name: getattr(arguments, name) for name in ("method", *SOLVE_FLAGS)}
    return flags | {"verbose": verbose} | dict(arguments.option)


def _solve(problem: Problem, arguments: Namespace, start: Result | None) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the summary says the same
        return solve(problem, warm_start=start, **_solving(arguments))


def _midway(fitted: Fitted, data: Dataset) -> float:
    """A ranking has no intercept, so its labels change between the classes' mean scores."""
    scores, positive = fitted.scores(data), np.asarray(data.y) > 0
    weights = weights_of(data)
    return float(np.mean([np.average(scores, weights=weights * s) for s in (positive, ~positive)]))
