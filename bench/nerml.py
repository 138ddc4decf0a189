"""Draws the certified gap against oracle calls and time, for NERML and its relatives."""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import fsopt
from bench.harness.data import REPOSITORY, DataFolder, add_data_option
from bench.harness.report import print_heading, print_table
from fsopt.data.checks import Vector
from fsopt.methods.nerml.search import Search
from fsopt.problems.base import Problem

CONTENDERS: dict[str, tuple[str, dict[str, Any], str]] = {
    "nerml, memory 1": ("nerml", {"memory": 1}, "#56B4E9"),
    "nerml, memory 10": ("nerml", {"memory": 10}, "#0072B2"),
    "nerml, memory 30": ("nerml", {"memory": 30}, "#000000"),
    "mirror-level": ("mirror-level", {}, "#009E73"),
    "mirror-descent": ("mirror-descent", {}, "#D55E00"),
    "smoothed-cg": ("smoothed-cg", {}, "#CC79A7"),
}


class Curve(NamedTuple):
    calls: Vector
    seconds: Vector
    gaps: Vector


def trace(problem: Problem, name: str, calls: int, seconds: float) -> Curve:
    method, options, _ = CONTENDERS[name]
    records = []
    # Passes also count the work on bounds, so the oracle's calls are counted apart.
    with mock.patch.object(Search, "query", autospec=True, side_effect=Search.query) as query:

        def record(state: Any) -> bool:
            records.append((query.call_count, state.seconds, state.gap))
            return query.call_count >= calls

        result = fsopt.solve(problem, method, callback=record, time_limit=seconds, **options)
    fsopt.verify(problem, result)
    return Curve(*np.array(records).T)


def uniform_fit() -> Problem:
    """Least largest residual over an l1 ball."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(400, 200))
    b = A[:, :10].sum(axis=1) / 8 + rng.uniform(-0.1, 0.1, 400)

    def vertex(z: Vector) -> Vector:
        x, place = np.zeros(len(z)), np.argmax(np.abs(z))
        x[place] = -np.sign(z[place])
        return x

    return fsopt.BilinearProblem(A, b, vertex, dual_domain=fsopt.L1Ball(1))


def draw(panels: dict[str, dict[str, Curve]], path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    columns = figure.subplots(2, len(panels), sharey="col").T
    for (title, curves), (above, below) in zip(panels.items(), columns, strict=True):
        for name, curve in curves.items():
            above.loglog(curve.calls, curve.gaps, color=CONTENDERS[name][2], label=name)
            below.loglog(curve.seconds, curve.gaps, color=CONTENDERS[name][2])
        above.set(title=title, xlabel="Oracle calls", ylabel="Certified gap")
        below.set(xlabel="Seconds", ylabel="Certified gap")
    columns[0][0].legend(loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--calls", type=int, default=1000, help="of the oracle, per run")
    parser.add_argument("--seconds", type=float, default=3, help="per run")
    parser.add_argument("--output", type=Path, default=REPOSITORY / "docs/figures/nerml.png")
    arguments = parser.parse_args()
    X, y = fsopt.read_libsvm(DataFolder.find(arguments.data).file("dna.scale"))
    problems = {
        "multiclass_svm on dna (entropic)": fsopt.models.multiclass_svm(X, y, radius=1),
        "Uniform fit over an l1 ball (Euclidean)": uniform_fit(),
    }
    print_heading("NERML and its relatives, to a gap of 1e-6")
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)
    panels = {
        title: {
            name: trace(problem, name, arguments.calls, arguments.seconds) for name in CONTENDERS
        }
        for title, problem in problems.items()
    }
    print_table(
        ["problem", "method", "oracle calls", "seconds", "gap"],
        [
            (title, name, int(curve.calls[-1]), curve.seconds[-1], f"{curve.gaps[-1]:.1e}")
            for title, curves in panels.items()
            for name, curve in curves.items()
        ],
    )
    draw(panels, arguments.output)


if __name__ == "__main__":
    main()
