"""Pictures of a solve's progress, a path of solutions, and a model's effects. Needs matplotlib."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fsopt.data.checks import as_choice
from fsopt.extras import require
from fsopt.solving.path import SolutionPath
from fsopt.solving.result import Record, Result, Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["coefficient_path", "convergence", "effects", "trade_off"]

_NAMED_COEFFICIENTS = 10  # the colours in matplotlib's default cycle
_LONGEST_NAME = 32
_MARKED_POINTS = 40
_MOST_EFFECTS, EFFECTS_IN_A_ROW = 16, 4


def convergence(result: Result, against: str = "passes", ax: "Axes | None" = None) -> "Axes":
    """Draws a solve's objective and lower bound as they approach each other.

    The gap and any violation go on a logarithmic axis at the right.

    Parameters
    ----------
    result : Result
    against : {"passes", "seconds"}
        What the horizontal axis counts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those of the objective and the bound.

    Examples
    --------
    >>> import fsopt
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> ax = fsopt.plot.convergence(fsopt.solve(fsopt.models.svm(X, y, l2=0.1)))
    """
    if not isinstance(result, Result):
        raise TypeError(f"result is a {type(result).__name__}; give what fsopt.solve returns.")
    as_choice(against, "against", ["passes", "seconds"])
    ax = _axes(ax)
    series = {
        field: _finite([getattr(record, field) for record in (*result.history, result)])
        for field in Record._fields
    }
    work = series[against]
    marker = "." if len(work) <= _MARKED_POINTS else None
    for field, colour in (("objective", "C0"), ("lower_bound", "C2")):
        if not np.isnan(series[field]).all():
            ax.plot(work, series[field], color=colour, marker=marker, label=field.replace("_", " "))
    _ignore_early_extremes(ax, series["objective"], series["lower_bound"])
    ax.set(xlabel=against, ylabel="bounds", title=f"{result.method}: {result.status}")
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=6)

    lines = list(ax.lines)
    errors = {"gap": "C3", "violation": "C1"}
    drawn = [field for field in errors if (series[field] > 0).any()]
    if drawn:
        right = ax.twinx()
        right.set(yscale="log", ylabel=" and ".join(drawn))
        for field in drawn:
            positive = np.where(series[field] > 0, series[field], np.nan)
            lines += right.plot(
                work, positive, "--", color=errors[field], marker=marker, label=field
            )
        # A logarithmic axis has no place for these, so they sit on its lower edge.
        closed = work[series["gap"] <= 0]
        if len(closed):
            lines += _mark_edge(right, closed, "v", "gap ≤ 0")
    if lines:
        ax.legend(
            handles=lines, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False
        )
    return ax


def trade_off(path: SolutionPath, ax: "Axes | None" = None) -> "Axes":
    """Draws the objective against the level that `fsopt.solve_path` varied.

    Infeasible levels are marked on the lower edge. A solve that ended short of optimal shows its
    lower bound as well.

    Parameters
    ----------
    path : sequence of Result
        As `fsopt.solve_path` returns it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fsopt
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> ax = fsopt.plot.trade_off(fsopt.solve_path(problem, level=[0.05, 0.1, 0.2]))
    """
    _check_path(path)
    if path.parameter != "level":
        raise ValueError(f"This path varies {path.parameter}; give solve_path a `level` instead.")
    ax = _axes(ax)
    order = np.argsort(path.values)
    levels, results = path.values[order], [path[int(i)] for i in order]
    optimal = np.array([result.status == Status.OPTIMAL for result in results])
    infeasible = np.array([result.status == Status.INFEASIBLE for result in results])
    unfinished = ~optimal & ~infeasible
    objectives = _finite([result.objective for result in results])
    if optimal.any():
        ax.plot(levels[optimal], objectives[optimal], "o-", color="C0", label="optimal")
    if unfinished.any():
        bounds = _finite([result.lower_bound for result in results])
        ax.plot(levels[unfinished], objectives[unfinished], "o", color="C1", label="unfinished")
        ax.plot(levels[unfinished], bounds[unfinished], "^", color="C2", label="lower bound")
    if infeasible.any():
        _mark_edge(ax, levels[infeasible], "x", "infeasible")
    if not optimal.all():
        ax.legend()
    ax.set(xlabel=_parameter_label(path), ylabel="objective")
    return ax


def coefficient_path(
    path: SolutionPath, names: Iterable[object] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draws each coefficient against the path's parameter.

    The ten that grow largest get a colour and a name; the others are grey.

    Parameters
    ----------
    path : sequence of Result
        As `fsopt.solve_path` returns it.
    names : sequence of str, optional
        A name for each column.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fsopt
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> path = fsopt.solve_path(fsopt.models.elastic_net(X, y, l1=1, l2=0), l1=[0.3, 0.1, 0.03])
    >>> ax = fsopt.plot.coefficient_path(path, names=["width", "height"])
    """
    _check_path(path)
    width = len(path[0].x)
    labels = [f"x[{j}]" for j in range(width)] if names is None else [str(each) for each in names]
    if len(labels) != width:
        raise ValueError(f"names has {len(labels)} entries; give one for each of {width} columns.")
    ax = _axes(ax)
    order = np.argsort(path.values)
    values = path.values[order]
    solved = np.array([path[int(i)].status not in ("infeasible", "unbounded") for i in order])
    coefficients = np.array([path[int(i)].x for i in order])[solved]
    sizes = np.abs(coefficients).max(axis=0, initial=0)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, others = ranked[:_NAMED_COEFFICIENTS], ranked[_NAMED_COEFFICIENTS:]

    if path.parameter != "level" and values[-1] > 0:
        if values[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=values[values > 0][0])
    ax.axhline(0, color="black", linewidth=0.5)
    lines: list = []
    for j in named:
        label = literal(labels[j])
        lines += ax.plot(values[solved], coefficients[:, j], ".-", label=label, zorder=3)
    if len(others):
        # One collection draws thousands of lines far faster than an artist for each.
        segments = np.stack(np.broadcast_arrays(values[solved], coefficients[:, others].T), axis=-1)
        grey = require("matplotlib.collections", extra="plot").LineCollection(
            segments, color="0.75", linewidth=0.6, label=f"{len(others):,} more"
        )
        lines.append(ax.add_collection(grey))
    if not solved.all():
        lines += _mark_edge(ax, values[~solved], "x", "no solution")
    if lines:
        ax.legend(handles=lines, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel=_parameter_label(path), ylabel="coefficient")
    return ax


def effects(estimator: Any, columns: Iterable[Any] | None = None) -> "Figure":
    """Draws each column's part of an additive model's score, in panels that share one scale.

    Parameters
    ----------
    estimator
        One of `fsopt.estimators` that was fitted with `knots` or `monotone`.
    columns : list, optional
        Their labels or numbers. By default all, or the 16 whose effects span the most.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt import plot
    >>> from fsopt.estimators import LinearRegressor
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> len(plot.effects(LinearRegressor(knots=8).fit(X, X[:, 0] ** 2)).axes)
    2
    """
    if (curves := getattr(estimator, "effects_", None)) is None:
        raise ValueError("This is no fitted additive model; fit an estimator with knots=10, say.")
    labels = list(curves)
    if columns is None:
        widest = set(sorted(labels, key=lambda label: -np.ptp(curves[label][1]))[:_MOST_EFFECTS])
        columns = [label for label in labels if label in widest]
    chosen = {}
    for column in [columns] if isinstance(columns, str) else columns:
        if column not in curves and column not in range(len(labels)):
            raise ValueError(f"columns names {column!r}, which is not a column of the fit.")
        label = column if column in curves else labels[int(column)]
        chosen[f"column {label}" if isinstance(label, int) else label] = curves[label]
    if not chosen:
        raise ValueError("columns is empty; name at least one.")
    size = 2.8 * min(len(chosen), EFFECTS_IN_A_ROW) + 0.5, 2.4 * -(-len(chosen) // EFFECTS_IN_A_ROW)
    figure = require("matplotlib.pyplot", extra="plot").figure(figsize=size, layout="constrained")
    draw_effects(chosen, figure, getattr(estimator, "classes_", ()))
    return figure


def draw_effects(curves: Mapping[Any, Any], figure: Any, classes: Any = ()) -> None:
    """Each curve is drawn from its first knot, since the intercept takes any shift."""
    width, first = min(len(curves), EFFECTS_IN_A_ROW), None
    for place, (name, (knots, heights)) in enumerate(curves.items()):
        ax = figure.add_subplot(-(-len(curves) // width), width, place + 1, sharey=first)
        first = first or ax
        lines = ax.plot(knots, (heights - heights[..., :1]).T, ".-")
        ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        ax.set(xlabel=literal(str(name)), ylabel="" if place % width else "effect on the score")
        ax.locator_params(axis="x", nbins=4)
    if len(lines) > 1:
        figure.legend(lines, [literal(str(label)) for label in classes], loc="outside right upper")


def _axes(ax: "Axes | None") -> "Axes":
    pyplot = require("matplotlib.pyplot", extra="plot")
    if ax is None:
        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, pyplot.Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; give one matplotlib Axes, or None.")
    return ax


def _check_path(path: SolutionPath) -> None:
    if not isinstance(path, SolutionPath):
        raise TypeError(f"path is a {type(path).__name__}; give what fsopt.solve_path returns.")
    if not path:
        raise ValueError("path is empty; give at least one result.")


def _finite(values: list[float]) -> np.ndarray:
    """The values, with NaN, which matplotlib leaves out, in place of infinities."""
    return np.where(np.isfinite(values), values, np.nan)


def _ignore_early_extremes(ax: "Axes", objectives: np.ndarray, bounds: np.ndarray) -> None:
    """A first bound can be -1e9, which would flatten the rest of the picture."""
    last = [each for each in (objectives[-1], bounds[-1]) if not np.isnan(each)]
    if not last or len(ax.lines) > 2:
        return
    reach = 5 * max(np.abs(last).max(), abs(np.nan_to_num(objectives[0])))
    low, high = ax.get_ylim()
    if reach > 0 and low < min(last) - reach:
        top = np.nanmax(np.concatenate([objectives, bounds]))
        ax.set_ylim(min(last) - reach, min(high, top + reach / 20))


def _mark_edge(ax: "Axes", places: np.ndarray, marker: str, label: str) -> list:
    """Marks places along the lower edge, leaving the vertical scale alone."""
    edge = ax.get_xaxis_transform()
    heights = np.zeros(len(places))
    return ax.plot(places, heights, marker, color="C3", label=label, transform=edge, clip_on=False)


def _parameter_label(path: SolutionPath) -> str:
    if path.parameter == "level":
        for limits in zip(*(problem._limits() for problem in path.problems), strict=True):
            if np.array_equal([level for _, level in limits], path.values):
                return f"level of {literal(limits[0][0])}"
    return path.parameter


def literal(name: str) -> str:
    """A user's name as matplotlib will show it: $ starts a formula, and _ hides a legend entry."""
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME - 1] + "…"
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")
