"""Redraws the comparison of the restarted primal-dual methods with PDSG.

The curves leave out the work on certificates, which the paper's methods do not have. As in the
paper, each method shows its best step size, here the best of three multiples of its default.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fsopt
from bench.harness.data import REPOSITORY, DataFolder, add_data_option
from bench.harness.report import print_heading, print_table
from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.rspd import ARSPD, PDSG, RSPDSC
from fsopt.methods.rspd.driver import saddle_of
from fsopt.methods.tolerance import Tolerance
from fsopt.problems.quadratic import AUCProblem
from fsopt.problems.robust import RobustProblem

Problem = RobustProblem | AUCProblem

METHODS = {"rspd-sc": RSPDSC, "arspd": ARSPD, "pdsg": PDSG}
COLOURS = {"rspd-sc": "#0072B2", "arspd": "#009E73", "pdsg": "#D55E00"}
MULTIPLES = (0.1, 1.0, 10.0)


@dataclass(frozen=True)
class Curve:
    method: str
    multiple: float
    gradients: Vector
    seconds: Vector
    errors: Vector


def trace(problem: Problem, optimum: float, name: str, multiple: float, passes: float) -> Curve:
    """The error after each stage, up to the first that ends beyond so many passes of steps."""
    judge = problem._judge(1, Meter())
    settings = Settings(judge.starting_point(), False, None, Tolerance(0), np.random.default_rng(0))
    saddle = saddle_of(judge, settings)
    default = METHODS[name]()._first_plan(saddle, saddle.shortest_stage)
    method = METHODS[name](primal_step=multiple * default.primal_step)
    records, began = [], time.process_time()
    for average in method.averages(saddle, saddle.anchor(settings.start)):
        records.append((saddle.gradients, time.process_time() - began, average.objective - optimum))
        if saddle.gradients >= passes * saddle.n_rows:
            break
    return Curve(name, multiple, *np.array(records).T)


def error_at(curve: Curve, gradients: float) -> float:
    """Interpolated between stages, on logarithmic axes."""
    logs = np.log(curve.gradients), np.log(curve.errors.clip(min=1e-9))
    return float(np.exp(np.interp(np.log(gradients), *logs)))


def draw(panels: dict[str, list[Curve]], path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    columns = figure.subplots(2, len(panels), sharey="col").T
    for (title, curves), (above, below) in zip(panels.items(), columns, strict=True):
        for curve in curves:
            style = {"color": COLOURS[curve.method], "marker": "o", "markersize": 3}
            label = f"{curve.method}, {curve.multiple:g} x default step"
            above.loglog(curve.gradients, curve.errors, label=label, **style)
            below.loglog(curve.seconds, curve.errors, **style)
        above.set(title=title, xlabel="Stochastic gradients", ylabel="Objective - optimum")
        below.set(xlabel="CPU seconds", ylabel="Objective - optimum")
        above.legend(loc="lower left")
        for axes in (above, below):
            axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--passes", type=float, default=135, help="of stochastic steps, per run")
    parser.add_argument("--output", type=Path, default=REPOSITORY / "docs/figures/rspd.png")
    arguments = parser.parse_args()
    folder = DataFolder.find(arguments.data)
    X, y = fsopt.read_libsvm(folder.file("a9a"))
    cases: dict[str, tuple[Problem, str]] = {
        "dro, penalty=1, l2=0.001": (fsopt.models.dro(X, y, penalty=1, l2=1e-3), "rspd-sc"),
        "auc, L2Ball(10)": (fsopt.models.auc(X, y, domain=fsopt.L2Ball(10)), "arspd"),
        "auc, L1Ball(1)": (fsopt.models.auc(X, y, domain=fsopt.L1Ball(1)), "arspd"),
    }
    print_heading("Restarted primal-dual methods against PDSG, on a9a")
    gradients, panels, rows = arguments.passes * len(y), {}, []
    for title, (problem, restarted) in cases.items():
        optimum, curves = fsopt.solve(problem, tol=1e-7).lower_bound, []
        for name in (restarted, "pdsg"):
            tried = [trace(problem, optimum, name, each, arguments.passes) for each in MULTIPLES]
            errors = [error_at(curve, gradients) for curve in tried]
            curves.append(best := tried[int(np.argmin(errors))])
            rows.append([title, name, *errors, 1e9 * best.seconds[-1] / best.gradients[-1]])
        panels[title] = curves
    print(f"The error after {arguments.passes:g} passes, by multiple of the default step.\n")
    print_table(["Problem", "Method", *(f"{each:g} x" for each in MULTIPLES), "ns a step"], rows)
    draw(panels, arguments.output)


if __name__ == "__main__":
    main()
