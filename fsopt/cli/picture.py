"""The picture of `--plot`: what the model does, and how its solve went."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fsopt import plot
from fsopt.cli.fitted import Fitted
from fsopt.cli.rates import GROUP_RATES, roc_curve, weights_of
from fsopt.extras import require
from fsopt.io.atomic import replacing
from fsopt.io.tables import Dataset

FORMATS = ("png", "svg", "pdf")
MOST_GROUPS, MOST_POINTS, MOST_EFFECTS = 10, 2000, 8


def check_picture(path: str) -> None:
    """Fails now, before the solve, if the picture could not be drawn."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise ValueError(f"--plot is {path!r}; give a name that ends in .png, .svg or .pdf.")
    require("matplotlib.figure", extra="plot")


def draw(
    path: str, fitted: Fitted, parts: dict[str, Dataset], rates: dict[str, Any], estimator: Any
) -> None:
    """`parts` and `rates` have the training rows and any others, by their title."""
    title = next(each for each in reversed(parts) if rates[each] or each == "training")
    panels: list[Callable[[Any], object]] = []
    if fitted.columns.task == "binary":
        panels.append(partial(_roc, fitted, parts, rates))
    if fitted.columns.task == "regression":
        panels.append(partial(_predicted, fitted, parts[title], title))
    if "groups" in rates[title]:
        panels.append(partial(_groups, rates[title]["groups"], title))
    panels.append(lambda ax: plot.convergence(fitted.result, ax=ax))
    curves = _widest_curves(fitted, estimator)
    heights = [4.4, *([2.3 * -(-len(curves) // plot.EFFECTS_IN_A_ROW)] if curves else [])]
    size = 5.2 * len(panels) + 1, sum(heights)
    figure = require("matplotlib.figure", extra="plot").Figure(size, layout="constrained")
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for panel, ax in zip(panels, rows[0].subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(ax)
    if curves:
        plot.draw_effects(curves, rows[1])
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=120)


def _widest_curves(fitted: Fitted, estimator: Any) -> dict[Any, Any]:
    names, knots = fitted.columns.feature_names if fitted.ramps.knots else [], fitted.ramps.knots
    widest = sorted(knots, key=lambda column: -np.ptp(estimator.effects_[column][1]))
    return {names[column]: estimator.effects_[column] for column in widest[:MOST_EFFECTS]}


def _roc(fitted: Fitted, parts: dict[str, Dataset], rates: dict[str, Any], ax: Any) -> None:
    for place, (title, data) in enumerate(parts.items()):
        if data.y is None:
            continue
        alarms, hits = roc_curve(fitted.scores(data), data.y > 0, weights_of(data))
        shown = np.unique(np.linspace(0, len(hits) - 1, MOST_POINTS).astype(int))
        own, colour = rates[title], f"C{place}"
        ax.plot(alarms[shown], hits[shown], color=colour, label=f"{title}, AUC {own['auc']:.3f}")
        point = own["false_alarm_rate"], 1 - own["miss_rate"]
        label = f"chosen: detects {point[1]:.1%} at {point[0]:.1%}"
        ax.plot(*point, "o", color=colour, markeredgecolor="black", label=label, zorder=3)
    ax.plot([0, 1], [0, 1], ":", color="0.6")
    ax.set(xlabel="false-alarm rate", ylabel="detection rate", title="ROC curve")
    ax.legend(loc="lower right", frameon=False)


def _groups(groups: dict[str, dict[str, float]], title: str, ax: Any) -> None:
    names, places = list(groups)[:MOST_GROUPS], np.arange(len(GROUP_RATES))
    width = 0.8 / len(names)
    for number, name in enumerate(names):
        heights = [100 * groups[name][rate] for rate in GROUP_RATES]
        shift = width * (number + 0.5) - 0.4
        bars = ax.bar(places + shift, heights, width, label=plot.literal(name))
        if len(names) <= 3:
            ax.bar_label(bars, fmt="%.1f")
    ax.set_xticks(places, [rate.replace("_", " ") for rate in GROUP_RATES])
    more = f", the first {len(names)}" if len(groups) > len(names) else ""
    ax.set(ylabel="per cent", title=f"Rates by group{more} ({title})")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)


def _predicted(fitted: Fitted, data: Dataset, title: str, ax: Any) -> None:
    step = -(-len(data.lines) // MOST_POINTS)
    predicted, actual = fitted.predictions(fitted.scores(data))[::step], np.asarray(data.y)[::step]
    ax.plot(predicted, actual, ".", alpha=0.4, markersize=4)
    ax.axline((float(np.median(actual)),) * 2, slope=1, color="black", linewidth=0.8)
    target = plot.literal(fitted.columns.target or "target")
    ax.set(xlabel="predicted", ylabel=target, title=f"Predictions ({title})")
