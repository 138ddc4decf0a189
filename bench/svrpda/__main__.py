"""SVRPDA against gradient descent and compositional SVRG, and its defaults on every return set."""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fsopt
from bench.harness.data import REPOSITORY, DataFolder, add_data_option
from bench.harness.report import print_heading, print_table
from bench.svrpda import contenders
from bench.svrpda.contenders import BUDGET, TARGET, Curve, Portfolio
from fsopt.data.checks import Vector

METHODS = ("svrpda-1", "svrpda-2")
STYLES = {
    "svrpda-1, default": ("#0072B2", ":"),
    "svrpda-1, tuned": ("#0072B2", "-"),
    "svrpda-2, default": ("#009E73", ":"),
    "svrpda-2, tuned": ("#009E73", "-"),
    "C-SVRG-1, tuned": ("#D55E00", "-"),
    "C-SVRG-2, tuned": ("#CC79A7", "-"),
    "gradient descent, tuned": ("#000000", "-"),
}


def compare(portfolios: list[Portfolio]) -> dict[str, list[Curve]]:
    curves = {}
    for method in METHODS:
        curves[f"{method}, default"] = [contenders.svrpda(each, method) for each in portfolios]
        curves[f"{method}, tuned"] = [contenders.tuned_svrpda(each, method) for each in portfolios]
    for variant in (1, 2):
        curves[f"C-SVRG-{variant}, tuned"] = contenders.tuned_compositional_svrg(
            portfolios, variant
        )
    curves["gradient descent, tuned"] = list(map(contenders.gradient_descent, portfolios))
    return curves


def draw(names: list[str], curves: dict[str, list[Curve]], path: Path) -> None:
    n_rows = -(-len(names) // 3)
    figure = Figure(figsize=(11, 1 + 2.8 * n_rows), layout="constrained")
    for k, name in enumerate(names):
        axes = figure.add_subplot(n_rows, 3, k + 1)
        for label, (colour, style) in STYLES.items():
            curve = curves[label][k]
            axes.plot(curve.calls, curve.gaps, style, color=colour, label=None if k else label)
        axes.set(title=name, yscale="log", xlim=(0, BUDGET), ylim=(1e-10, 0.1))
        axes.set(xlabel="Oracle calls / n", ylabel=None if k % 3 else "Objective gap")
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def describe(curve: Curve) -> str:
    calls, gap = curve.cost
    return f"{calls:.0f}" if calls < np.inf else f"({gap:.0e})"


def certify(sets: dict[str, Vector]) -> None:
    rows = []
    for method, (unit, factor) in product(METHODS, [("per cent", 1), ("fractions", 0.01)]):
        passes = []
        for returns in sets.values():
            problem = fsopt.models.mean_variance(factor * returns)
            result = fsopt.solve(problem, method, tol=1e-9)
            fsopt.verify(problem, result)
            if result.status == "optimal":
                passes.append(round(result.passes))
        extremes = min(passes, default=None), max(passes, default=None)
        rows.append([method, unit, f"{len(passes)} of {len(sets)}", *extremes])
    print_table(["Method", "Returns", "Certified to 1e-9", "Fewest passes", "Most passes"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--all", action="store_true", help="compare on 18 sets, not on three")
    parser.add_argument("--figure", type=Path, default=REPOSITORY / "docs/figures/svrpda.png")
    arguments = parser.parse_args()
    with np.load(DataFolder.find(arguments.data).file("ff25_daily_returns.npz")) as archive:
        sets = {name: archive[name] for name in archive.files if name != "dates"}
    print_heading("SVRPDA on daily returns")
    certify(sets)
    names = list(sets)[:: 1 if arguments.all else 7]
    curves = compare([Portfolio(sets[name]) for name in names])
    print(f"Oracle calls / n to a gap of {TARGET:g}, or (the gap left after {BUDGET} n calls):\n")
    print_table(["Method", *names], [[label, *map(describe, row)] for label, row in curves.items()])
    draw(names, curves, arguments.figure)


if __name__ == "__main__":
    main()
