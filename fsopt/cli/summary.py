"""What `fsopt fit` prints for people."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fsopt.cli import report
from fsopt.cli.fitted import Fitted
from fsopt.cli.rates import promise
from fsopt.data.checks import Vector
from fsopt.io.tables import Dataset
from fsopt.solving.result import Result

LISTED = 10
SAMPLED_ROWS = 20_000  # enough to rank the columns


def summary(
    fitted: Fitted, data: Dataset, rates: dict[str, dict[str, Any]], output: str | None
) -> Iterator[str]:
    """`rates` has those of the training rows first, and then of any others, by their title."""
    yield f"{fitted.model} on {data.X.shape[0]} rows and {data.X.shape[1]} features"
    yield from data.notes
    yield ""
    if fitted.model == "fair":
        yield "The convex step that gave this classifier:"
    yield from str(_with_losses_named(fitted)).split("\n")
    if training := rates["training"]:
        is_surrogate = fitted.columns.task in ("binary", "multiclass")
        where = (
            "On the training rows:"
            if len(rates) == 1
            else "On the training rows, and on unseen ones:"
        )
        yield from ("", f"{'Those are losses, not error rates. ' if is_surrogate else ''}{where}")
        yield from report.rate_lines(rates)
        if lines := [
            line for line in (promise(fitted, training), *_outlook(fitted, rates)) if line
        ]:
            yield from ("", *lines)
    if fitted.model == "mean-variance":
        x, names = fitted.result.x, data.feature_names
        largest = np.argsort(-np.abs(x), kind="stable")[:LISTED]
        yield from ("", "Largest holdings:")
        yield from report.aligned([(names[j], f"{x[j]:.4g}") for j in largest])
    elif fitted.columns.task != "none" and fitted.coefficients.any():
        yield from ("", "Largest coefficients, by the standard deviation that they give the score:")
        yield from report.aligned(_largest_coefficients(fitted, data))
    yield ""
    yield "Not saved; -o MODEL.npz saves the result." if output is None else f"Saved to {output}"


def _with_losses_named(fitted: Fitted) -> Result:
    """A cap's name says whose rows it covers, and could pass for that of a rate."""
    result = fitted.result
    if fitted.model == "fair":
        return replace(result, _limits=(), constraints=np.empty(0), multipliers=np.empty(0))
    if fitted.model not in ("neyman-pearson", "group-risk"):
        return result
    count = 1 if fitted.model == "neyman-pearson" else None  # the rest are signs of --monotone
    limits = tuple(
        ("loss on negatives" if count else f"loss in {name}", level)
        for name, level in result._limits[:count]
    )
    parts = {name: getattr(result, name)[:count] for name in ("constraints", "multipliers")}
    return replace(result, _limits=limits, _floors=None, **parts)


def _outlook(fitted: Fitted, rates: dict[str, Any]) -> Iterator[str]:
    if (delta := fitted.parameters.get("delta")) is not None:
        limit = fitted.parameters.get("alpha") or fitted.parameters["bound"]
        yield f"The bound of {limit:.2%} holds for the population, with confidence {1 - delta:g}."
    if len(rates) == 1 and fitted.columns.task != "none":
        yield "New rows can do worse; --holdout 0.3 or --test FILE measures that."


def _largest_coefficients(fitted: Fitted, data: Dataset) -> list[tuple[str, ...]]:
    ramps, x = fitted.ramps, np.atleast_2d(fitted.coefficients)
    X = ramps.apply(data.X[:: -(-data.X.shape[0] // SAMPLED_ROWS)])
    owners, classes = ramps.owners, np.abs(x).argmax(axis=0)
    largest = x[classes, np.arange(len(owners))]
    parts = sparse.csr_array((largest, (np.arange(len(owners)), owners)))
    spreads, names = _deviations(X @ parts), data.feature_names
    rows: list[tuple[str, ...]] = []
    for column in np.argsort(-spreads, kind="stable")[: min(LISTED, np.count_nonzero(spreads))]:
        place = int(np.searchsorted(owners, column))
        text = "curved" if column in ramps.knots else f"{largest[place]:.4g}"
        label = f" for {fitted.columns.classes[classes[place]]}" if len(x) > 1 else ""
        rows.append((names[column] + label, text, f"({spreads[column]:.3g})"))
    return rows


@np.errstate(over="ignore", invalid="ignore")
def _deviations(X: Any) -> Vector:
    if not sparse.issparse(X):
        return X.std(axis=0)
    means, squares = (np.asarray(each.mean(axis=0)).ravel() for each in (X, X * X))
    return np.sqrt(np.maximum(squares - means**2, 0))
